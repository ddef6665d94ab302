"""Jobs as their users see them: adding, listing, cancelling and removing."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError

from ...solvers.common.errors import InputError
from ..store import new_id
from .database import ConflictError, Database, QueueFullError, no_such
from .listing import Listing
from .schema import datasets, jobs, steps, uses
from .sharing import with_maker
from .users import ADMINISTRATOR, User, require_space

STATUSES = ("accepted", "running", "successful", "failed", "dismissed")
UNFINISHED = STATUSES[:2]
RETRIABLE = STATUSES[3:]
_readers = jobs.alias("readers")
# The datasets and the earlier jobs that unfinished jobs read.
NEEDED = sa.select(uses.c.input).join(_readers, _readers.c.id == uses.c.job).where(_readers.c.status.in_(UNFINISHED))

_LATELY = 60  # seconds within which a dataset's last use is not recorded again
# Built once, since that takes longer than running them.
_LAST_USES = sa.select(datasets.c.id, sa.case((datasets.c.expires.is_(None), datasets.c.used), else_=0))
_LAST_USES = _LAST_USES.where(datasets.c.id.in_(sa.bindparam("ids", expanding=True)))
_LAST_USES = _LAST_USES.with_for_update(read=True, key_share=True)
_WAITING = sa.select(sa.func.count()).where(jobs.c.status == "accepted")
_BY_ID = with_maker(jobs).where(jobs.c.id == sa.bindparam("id"))


@dataclass(frozen=True)
class NewJob:
    description: dict[str, Any]
    datasets: frozenset[str] = frozenset()
    parameters: dict[str, Any] | None = None
    earlier: str | None = None  # the job that it continues
    small: bool = False


def require_room(connection: sa.Connection, wanted: int, limit: int, user: User) -> None:
    """The limit is each user's, so that nobody can shut out the others."""
    require_space(connection, user)
    waiting = connection.scalar(_WAITING.where(jobs.c.account == user.id)) or 0
    if waiting + wanted > limit:
        raise QueueFullError(f"{waiting:,} jobs are waiting, and the limit is {limit:,}. Try again later.")


def require_unneeded(connection: sa.Connection, ids: Sequence[str]) -> None:
    if job := connection.scalar(NEEDED.with_only_columns(_readers.c.id).where(uses.c.input.in_(ids)).limit(1)):
        raise ConflictError(f"The job {job} still needs this. Wait for it, or cancel it.")


def insert(connection: sa.Connection, new: Sequence[NewJob], limit: int, user: User, **shared: Any) -> list[str]:
    require_room(connection, len(new), limit, user)
    now, ids = time.time(), [new_id() for _ in new]
    # The lock keeps the datasets until the jobs are recorded. It is a shared one, so submissions do not queue for it.
    wanted = frozenset().union(*(job.datasets for job in new))
    used = dict(map(tuple, connection.execute(_LAST_USES, {"ids": list(wanted)}))) if wanted else {}
    for lost in wanted - set(used):
        raise InputError(no_such("dataset", lost))
    if stale := [id for id, moment in used.items() if moment < now - _LATELY]:
        connection.execute(datasets.update().where(datasets.c.id.in_(stale)).values(used=now, expires=None))
    shared.setdefault("account", user.id)
    shared |= {"status": "accepted", "created": now, "updated": now, "attempt": 0, "cancelling": False}
    pairs = list(zip(ids, new, strict=True))
    connection.execute(
        jobs.insert(),
        [
            shared | {"id": id, "description": job.description, "parameters": job.parameters, "small": job.small}
            for id, job in pairs
        ],
    )
    if needs := [{"job": id, "input": used} for id, job in pairs for used in {*job.datasets, job.earlier} if used]:
        connection.execute(uses.insert(), needs)
    return ids


def queue_again(connection: sa.Connection, chosen: sa.ColumnElement[bool], limit: int, user: User) -> int:
    """Those of the chosen jobs that failed or were dismissed. Returns their number."""
    again = jobs.update().where(chosen, jobs.c.status.in_(RETRIABLE))
    blank = dict.fromkeys(("started", "finished", "summary", "problem", "result", "stored"))
    queued = again.values(status="accepted", cancelling=False, updated=time.time(), **blank)
    ids = list(connection.scalars(queued.returning(jobs.c.id)))
    require_unneeded(connection, ids)
    require_room(connection, 0, limit, user)
    return len(ids)


def replayed(database: Database, table: sa.Table, key: str | None, description: dict[str, Any]) -> str | None:
    """The id of what an earlier request with this idempotency key made."""
    earlier = key and database.row(sa.select(table.c.id, table.c.description).where(table.c.idempotency_key == key))
    if earlier and earlier.description != description:
        raise InputError("This Idempotency-Key was used for another request. Give each request its own key.")
    return earlier.id if earlier else None


class Jobs:
    """What is added is the user's, and lists hold what the user may see."""

    def __init__(self, database: Database, queue_limit: int, user: User = ADMINISTRATOR) -> None:
        self.database, self.queue_limit, self.user = database, queue_limit, user

    def add(self, job: NewJob, key: str | None = None) -> str:
        try:
            with self.database.writing() as connection:
                return insert(connection, [job], self.queue_limit, self.user, idempotency_key=key)[0]
        except IntegrityError:
            if id := self.replayed(key, job.description):
                return id
            raise

    def require_room(self, wanted: int) -> None:
        with self.database.engine.connect() as connection:
            require_room(connection, wanted, self.queue_limit, self.user)

    def replayed(self, key: str | None, description: dict[str, Any]) -> str | None:
        return replayed(self.database, jobs, key, description)

    def get(self, id: str) -> Any:
        return self.database.row(_BY_ID, id=id)

    def page(self, listing: Listing, status: str | None, members: bool) -> tuple[list[Any], int]:
        tests = ([jobs.c.status == status] if status else []) + ([] if members else [jobs.c.campaign.is_(None)])
        return listing.page(
            self.database, self.user, with_maker(jobs).where(*tests), jobs, jobs.c.description["name"].as_string()
        )

    def counts(self) -> dict[str, int]:
        found = self.database.rows(sa.select(jobs.c.status, sa.func.count()).group_by(jobs.c.status))
        return dict.fromkeys(STATUSES, 0) | dict(map(tuple, found))

    def history(self, id: str, after: int = 0) -> list[dict[str, Any]]:
        """The rows so far of a job that has not finished."""
        query = sa.select(steps.c.row).where(steps.c.job == id, steps.c.iteration > after).order_by(steps.c.iteration)
        return [found.row for found in self.database.rows(query)]

    def cancel(self, **which: str) -> None:
        """By `id`, `campaign` or `account`.

        A job that never began is dismissed at once. Any other is by its holder, who keeps its last iterate.
        """
        chosen, now = jobs.update().filter_by(**which), time.time()
        with self.database.writing() as connection:
            waiting = chosen.where(jobs.c.status == "accepted")
            connection.execute(waiting.values(status="dismissed", finished=now, updated=now, progress=None))
            connection.execute(chosen.where(jobs.c.status == "running").values(cancelling=True, updated=now))

    def retry(self, id: str) -> None:
        with self.database.writing() as connection:
            if not queue_again(connection, jobs.c.id == id, self.queue_limit, self.user):
                raise ConflictError("Only a job that failed or was dismissed can be tried again.")

    def remove(self, id: str) -> None:
        with self.database.writing() as connection:
            connection.execute(jobs.delete().where(jobs.c.id == id))
            require_unneeded(connection, [id])

    def finished_since(self, moment: float) -> list[Any]:
        return self.database.rows(sa.select(jobs.c.id, jobs.c.result).where(jobs.c.finished >= moment))

    def expire(self, before: float) -> list[str]:
        """Remove the lone jobs that finished before then."""
        old = jobs.delete().where(jobs.c.finished < before, jobs.c.campaign.is_(None), jobs.c.id.not_in(NEEDED))
        return [row.id for row in self.database.change(old.returning(jobs.c.id))]
