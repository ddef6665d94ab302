"""The users of a service, and the storage that each takes up."""

import hashlib
import re
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError

from ...solvers.common.errors import InputError
from ..store import new_id
from .database import ConflictError, Database, QuotaError
from .schema import PRESENT, WHOLE, datasets, jobs, users

_NAME = re.compile(r"\w[\w.@+-]{0,63}")


@dataclass(frozen=True)
class User:
    id: str | None  # None is the administrator, who is in no table
    name: str
    token_hash: str | None = None
    roots: tuple[str, ...] = ()
    quota: int | None = None  # bytes

    @classmethod
    def of(cls, row: Any) -> "User":
        return cls(row.id, row.name, row.token_hash, tuple(row.roots), row.quota)


ADMINISTRATOR = User(None, "administrator")


def hashed(token: str) -> str:
    """Tokens are random and long, so one round without salt is enough."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def _usage(account: str | None) -> Any:
    sums = (
        sa.select(sa.func.coalesce(sa.func.sum(table.c.stored), 0)).where(table.c.account == account).scalar_subquery()
        for table in (datasets, jobs)
    )
    return sa.select(next(sums) + next(sums))


def require_space(connection: sa.Connection, user: User, wanted: int = 0) -> None:
    if user.quota is not None and (used := int(connection.scalar(_usage(user.id)))) + wanted > user.quota:
        more = f", and this needs {wanted:,} more" if wanted else ""
        raise QuotaError(
            f"{user.name} has stored {used:,} bytes of a quota of {user.quota:,}{more}. "
            "Remove datasets or jobs, or ask the administrator for a larger quota."
        )


def measure(database: Database, kind: str, size_of: Callable[[str], int], limit: int) -> None:
    """Record the sizes of some whole datasets or finished jobs that have none, as those of earlier releases."""
    table, is_whole = {"dataset": (datasets, WHOLE), "job": (jobs, jobs.c.finished.is_not(None))}[kind]
    for row in database.rows(sa.select(table.c.id).where(table.c.stored.is_(None), is_whole).limit(limit)):
        database.change(table.update().filter_by(id=row.id).values(stored=size_of(row.id)).returning(table.c.id))


class Users:
    def __init__(self, database: Database) -> None:
        self.database = database

    def add(self, name: str, roots: tuple[str, ...] = (), quota: int | None = None) -> str:
        """Returns the token, which cannot be had again."""
        if not _NAME.fullmatch(name) or name == ADMINISTRATOR.name:
            raise InputError(f"{name[:80]!r} cannot be a user's name. Use up to 64 letters, digits and . @ + - _")
        token = secrets.token_hex(24)
        row = users.insert().values(id=new_id(), name=name, token_hash=hashed(token), roots=roots, quota=quota)
        try:
            self.database.change(row.returning(users.c.id))
        except IntegrityError:
            raise ConflictError(f"There is a user {name} already. Choose another name, or change that one.") from None
        return token

    def _first(self, test: Any) -> User | None:
        row = self.database.row(users.select().where(test, PRESENT))
        return row and User.of(row)

    def with_token(self, token: str) -> User | None:
        return self._first(users.c.token_hash == hashed(token))

    def with_id(self, id: str) -> User | None:
        return self._first(users.c.id == id)

    def named(self, name: str) -> User:
        if _NAME.fullmatch(name) and (user := self._first(users.c.name == name)):
            return user
        raise InputError(f"There is no user {name[:80]!r}. Check the name.")

    def all(self) -> list[User]:
        return list(map(User.of, self.database.rows(users.select().where(PRESENT).order_by(users.c.name))))

    def change(self, user: User, **values: Any) -> None:
        self.database.change(users.update().where(users.c.id == user.id).values(values).returning(users.c.id))

    def new_token(self, user: User) -> str:
        self.change(user, token_hash=hashed(token := secrets.token_hex(24)))
        return token

    def remove(self, user: User) -> None:
        """Their things stay for the administrator. The name is freed, and whoever gets it next gets none of them."""
        self.change(user, token_hash=None, name=f"{user.name} (removed {secrets.token_hex(3)})")

    def usage(self, user: User) -> int:
        return int(self.database.row(_usage(user.id))[0])

    def require_space(self, user: User, wanted: int = 0) -> None:
        if user.quota is not None:
            with self.database.engine.connect() as connection:
                require_space(connection, user, wanted)
