"""One page of a list, searched and sorted."""

from dataclasses import dataclass
from typing import Any, Literal

import sqlalchemy as sa

from .database import Database
from .sharing import visible
from .users import User

Order = Literal["newest", "oldest", "name"]


@dataclass(frozen=True)
class Listing:
    limit: int = 100
    offset: int = 0
    search: str = ""  # a part of the name, or the start of the id
    sort: Order = "newest"

    def page(self, database: Database, user: User, query: Any, table: sa.Table, name: Any) -> tuple[list[Any], int]:
        """Those of the query's rows that the user may see, and how many there are."""
        query, age = query.where(visible(table, user)), table.c.get("number", table.c.created)
        if self.search:
            named = name.icontains(self.search, autoescape=True)
            query = query.where(named | table.c.id.startswith(self.search, autoescape=True))
        orders = {"newest": [age.desc()], "oldest": [age], "name": [sa.func.lower(name).nulls_last(), age]}
        count = sa.select(sa.func.count()).select_from(query.with_only_columns(table.c.id).subquery())
        rows = database.rows(query.order_by(*orders[self.sort]).limit(self.limit).offset(self.offset))
        return rows, database.row(count)[0]
