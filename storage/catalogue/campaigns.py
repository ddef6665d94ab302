"""Campaigns and series. Their members are ordinary jobs, from which a campaign's state follows."""

import time
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError

from ..store import new_id
from .database import Database
from .jobs import NEEDED, RETRIABLE, STATUSES, UNFINISHED, NewJob, insert, queue_again, replayed, require_unneeded
from .listing import Listing
from .schema import campaigns, jobs
from .sharing import with_maker
from .users import ADMINISTRATOR, User


def _of_kind(series: bool) -> Any:
    inputs = campaigns.c.description["inputs"].as_string()
    return with_maker(campaigns).where(inputs.is_not(None) if series else inputs.is_(None))


class Campaigns:
    def __init__(self, database: Database, queue_limit: int, user: User = ADMINISTRATOR) -> None:
        self.database, self.queue_limit, self.user = database, queue_limit, user

    def add(self, description: dict[str, Any], members: Sequence[NewJob], key: str | None = None) -> str:
        try:
            with self.database.writing() as connection:
                row = {"id": new_id(), "created": time.time(), "description": description, "idempotency_key": key}
                connection.execute(campaigns.insert().values(**row, account=self.user.id))
                insert(connection, members, self.queue_limit, self.user, campaign=row["id"])
                return row["id"]
        except IntegrityError:
            if id := self.replayed(key, description):
                return id
            raise

    def replayed(self, key: str | None, description: dict[str, Any]) -> str | None:
        return replayed(self.database, campaigns, key, description)

    def extend(self, id: str, members: Sequence[NewJob]) -> None:
        """Members whose parameters the campaign already has are left out."""
        with self.database.writing() as connection:
            if own := connection.execute(sa.select(campaigns.c.account).filter_by(id=id).with_for_update()).first():
                present = list(connection.scalars(sa.select(jobs.c.parameters).where(jobs.c.campaign == id)))
                if new := [member for member in members if member.parameters not in present]:
                    insert(connection, new, self.queue_limit, self.user, campaign=id, account=own.account)

    def unfinished(self, id: str) -> list[dict[str, Any]]:
        """The descriptions of the members that a retry would run."""
        query = sa.select(jobs.c.description).where(jobs.c.campaign == id, jobs.c.status.in_(RETRIABLE))
        return [row.description for row in self.database.rows(query)]

    def retry(self, id: str) -> None:
        """Queue the failed and dismissed members again."""
        with self.database.writing() as connection:
            queue_again(connection, jobs.c.campaign == id, self.queue_limit, self.user)

    def get(self, id: str, *, series: bool = False) -> Any:
        return self.database.row(_of_kind(series).where(campaigns.c.id == id))

    def page(self, listing: Listing, *, series: bool = False) -> tuple[list[Any], int]:
        name = campaigns.c.description["name"].as_string()
        return listing.page(self.database, self.user, _of_kind(series), campaigns, name)

    def leader(self, job: Any) -> Any:
        """Of a series' other members: the first to have succeeded, or else one before this job that still may."""
        others = jobs.select().where(jobs.c.campaign == job.campaign, jobs.c.id != job.id).limit(1)
        before = others.where(jobs.c.status.in_(UNFINISHED), jobs.c.number < job.number)
        waited_for = self.database.row(before)  # first, since it may succeed between the two queries
        return self.database.row(others.where(jobs.c.status == "successful").order_by(jobs.c.finished)) or waited_for

    def counts(self, id: str) -> dict[str, int]:
        query = sa.select(jobs.c.status, sa.func.count()).where(jobs.c.campaign == id).group_by(jobs.c.status)
        return dict.fromkeys(STATUSES, 0) | dict(map(tuple, self.database.rows(query)))

    def members(self, id: str) -> list[Any]:
        columns = (jobs.c[name] for name in ("id", "parameters", "status", "summary", "problem", "result"))
        return self.database.rows(sa.select(*columns).where(jobs.c.campaign == id).order_by(jobs.c.number))

    def remove(self, id: str) -> list[str]:
        """Returns the ids of its members."""
        with self.database.writing() as connection:
            members = list(connection.scalars(jobs.delete().where(jobs.c.campaign == id).returning(jobs.c.id)))
            require_unneeded(connection, members)
            connection.execute(campaigns.delete().where(campaigns.c.id == id))
            return members

    def expire(self, before: float) -> list[str]:
        """Remove the campaigns whose last member finished before then, and return the members' ids."""
        recent = sa.exists().where(
            jobs.c.campaign == campaigns.c.id,
            (sa.func.coalesce(jobs.c.finished, before) >= before) | jobs.c.id.in_(NEEDED),
        )
        old = self.database.rows(sa.select(campaigns.c.id).where(campaigns.c.created < before, ~recent))
        return [member for campaign in old for member in self.remove(campaign.id)]
