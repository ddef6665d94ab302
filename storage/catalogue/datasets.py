"""Uploaded datasets. One is leased while it is written, so that a killed service's upload is cleaned up."""

import time
from typing import Any

import sqlalchemy as sa

from .database import ConflictError, Database
from .jobs import require_unneeded
from .listing import Listing
from .schema import WHOLE, datasets, uses
from .sharing import with_maker
from .users import ADMINISTRATOR, User, require_space


class Datasets:
    def __init__(self, database: Database, user: User = ADMINISTRATOR) -> None:
        self.database, self.user = database, user

    def begin(self, id: str, owner: str, lease_seconds: float) -> None:
        now = time.time()
        row = datasets.insert().values(id=id, created=now, used=now, owner=owner, lease=now + lease_seconds)
        self.database.change(row.values(account=self.user.id).returning(datasets.c.id))

    def complete(self, id: str, size: int, contents: dict[str, Any], **others: Any) -> None:
        """`others` are its `stored` bytes, its `digest`, and when it `expires`."""
        done = datasets.update().values(bytes=size, contents=contents, owner=None, lease=None, **others)
        with self.database.writing() as connection:
            require_space(connection, self.user, others.get("stored", 0))
            if not connection.execute(done.where(datasets.c.id == id)).rowcount:
                raise ConflictError("The upload stalled for so long that it was cleaned up. Send it again.")

    def with_digest(self, digest: str) -> list[Any]:
        """The user's earlier uploads of the same bytes."""
        return self.database.rows(datasets.select().filter_by(digest=digest, account=self.user.id))

    def renew(self, row: Any, filename: str, expires: float) -> bool:
        """For an upload that was sent again. False if it has been removed meanwhile."""
        values = {"contents": row.contents | {"filename": filename}, "used": time.time()}
        values["expires"] = sa.case((datasets.c.expires.is_not(None), expires))
        return bool(
            self.database.change(datasets.update().filter_by(id=row.id).values(values).returning(datasets.c.id))
        )

    def get(self, id: str) -> Any:
        return self.database.row(with_maker(datasets).where(datasets.c.id == id, WHOLE))

    def page(self, listing: Listing) -> tuple[list[Any], int]:
        name = datasets.c.contents["filename"].as_string()
        return listing.page(self.database, self.user, with_maker(datasets).where(WHOLE), datasets, name)

    def remove(self, id: str) -> None:
        with self.database.writing() as connection:
            connection.execute(datasets.delete().where(datasets.c.id == id))
            require_unneeded(connection, [id])

    def _remove_where(self, *tests: Any) -> list[str]:
        return [row.id for row in self.database.change(datasets.delete().where(*tests).returning(datasets.c.id))]

    def remove_abandoned(self, before: float) -> list[str]:
        return self._remove_where(datasets.c.lease < before)

    def remove_unused(self, now: float) -> list[str]:
        return self._remove_where(datasets.c.expires < now)

    def expire(self, before: float) -> list[str]:
        """Remove those that no job in the catalogue names, and that were last used before then."""
        return self._remove_where(WHOLE, datasets.c.used < before, ~sa.exists().where(uses.c.input == datasets.c.id))
