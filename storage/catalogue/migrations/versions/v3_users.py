"""Users, what they own and share, and what it takes up. All that was stored before is the administrator's."""

import sqlalchemy as sa
from alembic import op

revision, down_revision = "3", "2"


def upgrade() -> None:
    op.create_table(
        "users",
        sa.Column("id", sa.String(), primary_key=True),
        sa.Column("name", sa.String(), nullable=False, unique=True),
        sa.Column("token_hash", sa.String(), unique=True),
        sa.Column("roots", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("quota", sa.BigInteger()),
    )
    op.create_table(
        "shares",
        sa.Column("account", sa.String(), primary_key=True),
        sa.Column("thing", sa.String(), primary_key=True),
    )
    for table in ("datasets", "campaigns", "jobs"):
        op.add_column(table, sa.Column("account", sa.String()))
    for table in ("datasets", "jobs"):
        op.add_column(table, sa.Column("stored", sa.BigInteger()))
    op.add_column("datasets", sa.Column("digest", sa.String()))
    op.add_column("datasets", sa.Column("expires", sa.Double()))
    op.create_index("jobs_by_account", "jobs", ["account", "started"])
