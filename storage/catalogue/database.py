"""Connecting to SQLite or PostgreSQL, and bringing the schema up to date."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import alembic.command
import alembic.config
import alembic.util
import sqlalchemy as sa
from sqlalchemy import event
from sqlalchemy.exc import ArgumentError, DatabaseError

from ...solvers.common.errors import InputError

_MIGRATION_LOCK = 0x666C6578


class ConflictError(InputError):
    """The request is sound, but cannot be met in the present state."""


class QueueFullError(InputError):
    """Too many jobs are waiting."""


class QuotaError(InputError):
    """The user has no room left in the store."""


def no_such(kind: str, id: str) -> str:
    """Also of another user's, which must not be told from one that does not exist."""
    cure = "Check the id, or upload the file again." if kind == "dataset" else "Check the id; it may have been removed."
    return f"There is no {kind} {id[:60]!r}. {cure}"


def _prepare_sqlite(connection: Any, record: Any) -> None:
    connection.isolation_level = None  # `Database.writing` begins transactions itself
    connection.executescript("PRAGMA busy_timeout=30000; PRAGMA journal_mode=WAL; PRAGMA foreign_keys=ON;")


def _engine(url: sa.URL) -> sa.Engine:
    if url.get_backend_name() == "sqlite":
        engine = sa.create_engine(url, pool_size=8, max_overflow=-1)
        event.listen(engine, "connect", _prepare_sqlite)
        return engine
    # Without the time limits, a host that is cut off would hang, and hold its row locks, for a quarter of an hour.
    options = {
        "connect_timeout": 10,
        "tcp_user_timeout": 15_000,
        "options": "-c idle_in_transaction_session_timeout=30s",
    }
    return sa.create_engine(url.set(drivername="postgresql+psycopg"), pool_pre_ping=True, connect_args=options)


class Database:
    def __init__(self, address: str) -> None:
        try:
            url = sa.make_url(address.replace("postgres://", "postgresql://"))
        except (ArgumentError, ValueError):
            url = None
        if url is None or url.get_backend_name() not in ("sqlite", "postgresql") or not url.database:
            raise InputError("The database must be sqlite:///PATH or postgresql://USER:PASSWORD@HOST/NAME.")
        self.sqlite = url.get_backend_name() == "sqlite"
        # SQLite's own wait for a lock sleeps in long steps, so this process's writers queue here instead.
        self._turn = threading.Lock() if self.sqlite else contextlib.nullcontext()
        try:
            self.engine = _engine(url)
            # One query needs no transaction, whose beginning and end would each cost a round trip.
            self._reader = self.engine if self.sqlite else self.engine.execution_options(isolation_level="AUTOCOMMIT")
            self._migrate()
        except ModuleNotFoundError as error:
            raise InputError("PostgreSQL needs a driver. Install flexrecon with the extra [postgres].") from error
        except DatabaseError as error:
            cause = str(error.orig).splitlines()[0]
            raise InputError(f"The database {url} cannot be opened ({cause}). Check --database.") from error
        except alembic.util.CommandError as error:
            raise InputError(f"The database {url} is from a newer flexrecon. Upgrade this one.") from error

    def _migrate(self) -> None:
        with self.writing() as connection:
            if not self.sqlite:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            config = alembic.config.Config(attributes={"connection": connection})
            config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
            alembic.command.upgrade(config, "head")

    @contextlib.contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        with self._turn, self.engine.begin() as connection:
            if self.sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def rows(self, query: Any, **values: Any) -> list[Any]:
        with self._reader.connect() as connection:
            return list(connection.execute(query, values))

    def row(self, query: Any, **values: Any) -> Any:
        return next(iter(self.rows(query, **values)), None)

    def change(self, statement: Any) -> list[Any]:
        """Run one statement, which must have a RETURNING clause, as a transaction."""
        with self.writing() as connection:
            return list(connection.execute(statement))

    def close(self) -> None:
        self.engine.dispose()
