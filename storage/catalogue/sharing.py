"""Who may see a dataset, a job or a campaign: its maker, those whom it is shared with, and the administrator."""

import contextlib
from typing import Any, Literal

import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError

from .database import Database
from .schema import PRESENT, campaigns, datasets, jobs, shares, users
from .users import User

TABLES = {"dataset": datasets, "job": jobs, "campaign": campaigns, "series": campaigns}


def visible(table: sa.Table, user: User) -> sa.ColumnElement[bool]:
    """A campaign is shared with its members."""
    if user.id is None:
        return sa.true()
    shared = sa.select(shares.c.thing).where(shares.c.account == user.id)
    own = (table.c.account == user.id) | table.c.id.in_(shared)
    return own | jobs.c.campaign.in_(shared) if table is jobs else own


def with_maker(table: sa.Table) -> Any:
    """The table's rows, each with its maker's name as `user`."""
    return sa.select(table, sa.select(users.c.name).where(users.c.id == table.c.account).label("user"))


class Shares:
    def __init__(self, database: Database) -> None:
        self.database = database

    def right(self, user: User, kind: str, id: str) -> Literal["read", "change"] | None:
        table = TABLES[kind]
        row = self.database.row(sa.select(table.c.account).where(table.c.id == id, visible(table, user)))
        return row and ("change" if user.id in (None, row.account) else "read")

    def names(self, thing: str) -> list[str]:
        sharers = sa.select(shares.c.account).where(shares.c.thing == thing)
        query = sa.select(users.c.name).where(users.c.id.in_(sharers), PRESENT)
        return [row.name for row in self.database.rows(query.order_by(users.c.name))]

    def add(self, thing: str, user: User) -> None:
        with contextlib.suppress(IntegrityError), self.database.writing() as connection:
            connection.execute(shares.insert().values(thing=thing, account=user.id))

    def remove(self, thing: str, user: User) -> None:
        with self.database.writing() as connection:
            connection.execute(shares.delete().where(shares.c.thing == thing, shares.c.account == user.id))

    def forget_lost(self) -> None:
        lost = [~sa.exists().where(table.c.id == shares.c.thing) for table in (datasets, jobs, campaigns)]
        with self.database.writing() as connection:
            connection.execute(shares.delete().where(*lost))
