"""The tables as they are today. A change here needs a migration. Times are seconds since 1970."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    String,
    Table,
    false,
)

metadata = MetaData()
_Json = JSON(none_as_null=True)

users = Table(
    "users",
    metadata,
    Column("id", String, primary_key=True),  # the `account` of other tables, where null is the administrator
    Column("name", String, nullable=False, unique=True),
    Column("token_hash", String, unique=True),  # null once the user is removed
    Column("roots", _Json, nullable=False),
    Column("quota", BigInteger),
)

shares = Table(
    "shares",
    metadata,
    Column("account", String, primary_key=True),
    Column("thing", String, primary_key=True),  # a dataset, a job or a campaign
)

datasets = Table(
    "datasets",
    metadata,
    Column("id", String, primary_key=True),
    Column("created", Double, nullable=False),
    Column("used", Double, nullable=False),
    Column("bytes", BigInteger),
    Column("contents", _Json),  # null while it is being uploaded
    Column("owner", String),  # the service process that holds the lease
    Column("lease", Double),
    Column("account", String),
    Column("stored", BigInteger),  # bytes in the store, or null until they are measured
    Column("digest", String),  # of the upload, by which a repeat is known
    Column("expires", Double),  # null once a job has named it
)

campaigns = Table(
    "campaigns",
    metadata,
    Column("id", String, primary_key=True),
    Column("created", Double, nullable=False),
    Column("description", _Json, nullable=False),
    Column("idempotency_key", String, unique=True),
    Column("account", String),
)

jobs = Table(
    "jobs",
    metadata,
    Column("number", Integer, primary_key=True),  # the order of the queue
    Column("id", String, nullable=False, unique=True),
    Column("description", _Json, nullable=False),
    Column("idempotency_key", String, unique=True),
    Column("campaign", String, ForeignKey("campaigns.id", ondelete="CASCADE")),
    Column("parameters", _Json),
    Column("status", String, nullable=False),
    Column("created", Double, nullable=False),
    Column("started", Double),
    Column("finished", Double),
    Column("updated", Double, nullable=False),
    Column("attempt", Integer, nullable=False),  # counts claims, and fences off every earlier holder
    Column("owner", String),
    Column("lease", Double),
    Column("cancelling", Boolean, nullable=False),
    Column("progress", _Json),
    Column("summary", _Json),
    Column("problem", _Json),
    Column("result", String),  # the name in the job's folder, so that a store can be moved
    Column("small", Boolean, nullable=False, server_default=false()),  # a lone job that is over in seconds
    Column("account", String),
    Column("stored", BigInteger),
    Index("jobs_by_account", "account", "started"),
    Index("jobs_by_status", "status", "number"),
    Index("jobs_by_campaign", "campaign", "number"),
)

uses = Table(
    "uses",
    metadata,
    Column("job", String, ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    Column("input", String, primary_key=True, index=True),  # a dataset, or the job that is continued
)

# The history of a job while it runs. Afterwards the result holds it.
steps = Table(
    "steps",
    metadata,
    Column("job", String, ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    Column("iteration", Integer, primary_key=True),
    Column("row", _Json, nullable=False),
)

PRESENT = users.c.token_hash.is_not(None)  # a user who has not been removed
WHOLE = datasets.c.contents.is_not(None)  # a dataset whose import has ended
