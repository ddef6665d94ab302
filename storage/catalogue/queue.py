"""Jobs as a service process sees them. It holds each on a lease, and every write is fenced by the attempt's number."""

import time
from typing import Any

import sqlalchemy as sa

from .database import Database
from .schema import datasets, jobs, steps

_FREE = (jobs.c.status == "accepted") | ((jobs.c.status == "running") & (jobs.c.lease < sa.bindparam("now")))
_WAITING = sa.select(jobs.c.campaign.is_not(None), jobs.c.small).where(_FREE).distinct()
_RUNNING = sa.select(jobs.c.account, sa.func.count()).where(jobs.c.status == "running").group_by(jobs.c.account)
_SERVED = sa.select(jobs.c.account, sa.func.max(jobs.c.started)).group_by(jobs.c.account)


class Queue:
    def __init__(self, database: Database, owner: str, lease_seconds: float) -> None:
        self.database, self.owner, self.lease_seconds = database, owner, lease_seconds

    def waiting(self) -> set[tuple[bool, bool]]:
        """The kinds, as (member, small), of which there is a job to claim. This takes no write lock."""
        return {(bool(member), small) for member, small in self.database.rows(_WAITING, now=time.time())}

    def _whose_turn(self, *tests: Any) -> Any:
        """Of the users with such a job, the one who has the fewest running, and then has gone longest without one."""
        waiting = self.database.rows(sa.select(jobs.c.account).where(*tests).distinct())
        if len(waiting) < 2:
            return waiting[0] if waiting else None
        running, served = (dict(map(tuple, self.database.rows(query))) for query in (_RUNNING, _SERVED))
        return min(waiting, key=lambda row: (running.get(row.account, 0), served.get(row.account) or 0))

    def claim(self, *, member: bool, small: bool = False) -> Any:
        """A job of this kind that is waiting or whose lease has run out, or None. Users take turns."""
        now = time.time()
        kind = jobs.c.campaign.is_not(None) if member else jobs.c.campaign.is_(None)
        for free in (sa.and_(jobs.c.status == "running", jobs.c.lease < now), jobs.c.status == "accepted"):
            if not (turn := self._whose_turn(*(tests := (free, kind, jobs.c.small == small)))):
                continue
            oldest = sa.select(jobs.c.number).where(*tests, jobs.c.account == turn.account)
            oldest = oldest.order_by(jobs.c.number).limit(1)
            claim = jobs.update().where(
                jobs.c.number == oldest.with_for_update(skip_locked=True).scalar_subquery(), free
            )
            claim = claim.values(
                status="running",
                attempt=jobs.c.attempt + 1,
                owner=self.owner,
                lease=now + self.lease_seconds,
                started=sa.func.coalesce(jobs.c.started, now),
                updated=now,
            )
            if claimed := self.database.change(claim.returning(jobs)):
                return claimed[0]
        return None

    def renew(self, ids: list[str], uploads: list[str]) -> None:
        with self.database.writing() as connection:
            for table, held in ((jobs, ids), (datasets, uploads)):
                ours = table.update().where(table.c.id.in_(held), table.c.owner == self.owner)
                connection.execute(ours.values(lease=time.time() + self.lease_seconds))

    def held(self) -> dict[tuple[str, int], bool]:
        """For each job and attempt that this process holds, whether it is to be cancelled."""
        ours = jobs.c.status == "running", jobs.c.owner == self.owner
        rows = self.database.rows(sa.select(jobs.c.id, jobs.c.attempt, jobs.c.cancelling).where(*ours))
        return {(row.id, row.attempt): row.cancelling for row in rows}

    def owners(self) -> set[str]:
        found = sa.union(*(sa.select(table.c.owner).where(table.c.owner.is_not(None)) for table in (jobs, datasets)))
        return {row[0] for row in self.database.rows(found)}

    def release(self, owner: str) -> None:
        """End the leases of a process that has stopped, so that its jobs are taken up at once."""
        with self.database.writing() as connection:
            for table in (jobs, datasets):
                connection.execute(table.update().where(table.c.owner == owner).values(lease=0, owner=None))

    @staticmethod
    def _fenced(connection: sa.Connection, job: Any, **values: Any) -> bool:
        ours = jobs.update().where(jobs.c.id == job.id, jobs.c.attempt == job.attempt, jobs.c.status == "running")
        return bool(connection.execute(ours.values(updated=time.time(), **values)).rowcount)

    def report(self, job: Any, progress: dict[str, Any], rows: list[dict[str, Any]]) -> None:
        """`rows` end at iteration `progress["done"]`, and replace any from there on that an earlier try reported."""
        with self.database.writing() as connection:
            if self._fenced(connection, job, progress=progress) and rows:
                first = progress["done"] - len(rows) + 1
                connection.execute(steps.delete().where(steps.c.job == job.id, steps.c.iteration >= first))
                numbered = [{"job": job.id, "iteration": number, "row": row} for number, row in enumerate(rows, first)]
                connection.execute(steps.insert(), numbered)

    def finish(self, job: Any, status: str, **values: Any) -> bool:
        """Whether this attempt was still the job's. That is true for one attempt at most."""
        with self.database.writing() as connection:
            ended = {"finished": time.time(), "owner": None, "lease": None, "progress": None}
            if ours := self._fenced(connection, job, status=status, **ended, **values):
                connection.execute(steps.delete().where(steps.c.job == job.id))
            return ours
