"""Uploaded datasets. One is leased while it is written, so that a killed service's upload is cleaned up."""

import time
from typing import Any

import sqlalchemy as sa

from .database import ConflictError, Database
from .jobs import require_unneeded
from .schema import datasets, uses

_WHOLE = datasets.c.contents.is_not(None)


class Datasets:
    def __init__(self, database: Database) -> None:
        self.database = database

    def begin(self, id: str, owner: str, lease_seconds: float) -> None:
        now = time.time()
        row = datasets.insert().values(id=id, created=now, used=now, owner=owner, lease=now + lease_seconds)
        self.database.change(row.returning(datasets.c.id))

    def complete(self, id: str, size: int, contents: dict[str, Any]) -> Any:
        done = (
            datasets.update().where(datasets.c.id == id).values(bytes=size, contents=contents, owner=None, lease=None)
        )
        if not (rows := self.database.change(done.returning(datasets))):
            raise ConflictError("The upload stalled for so long that it was cleaned up. Send it again.")
        return rows[0]

    def get(self, id: str) -> Any:
        return self.database.row(datasets.select().where(datasets.c.id == id, _WHOLE))

    def page(self, limit: int, offset: int) -> tuple[list[Any], int]:
        return self.database.page(datasets.select().where(_WHOLE).order_by(datasets.c.created.desc()), limit, offset)

    def remove(self, id: str) -> None:
        with self.database.writing() as connection:
            connection.execute(datasets.delete().where(datasets.c.id == id))
            require_unneeded(connection, [id])

    def _remove_where(self, *tests: Any) -> list[str]:
        return [row.id for row in self.database.change(datasets.delete().where(*tests).returning(datasets.c.id))]

    def remove_abandoned(self, before: float) -> list[str]:
        return self._remove_where(datasets.c.lease < before)

    def expire(self, before: float) -> list[str]:
        """Remove those that no job in the catalogue names, and that were last used before then."""
        return self._remove_where(_WHOLE, datasets.c.used < before, ~sa.exists().where(uses.c.input == datasets.c.id))
