"""A series as a table, and as one HTML file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...solvers.data.window import robust_window
from ...storage import pictures
from ...storage.results import StoredResult
from ...storage.sweeps import ASSESSED
from .fit import Panel
from .html import page, panels, table, tag

_SIDE = 320  # pixels of a member's picture
# A scan stands out at so many times the others' median: of all that its image leaves of the data, or of the part
# that is not noise. A fourfold dose changes the first twofold. Below the second number, neither shows in an image.
_WORSE = {"residual": (3.0, 0.002), "unexplained": (2.5, 0.005)}


@dataclass(frozen=True)
class Member:
    name: str
    status: str  # a job's
    summary: dict[str, Any] | None = None
    error: str | None = None
    picture: str | None = field(default=None, repr=False)  # as a data URL
    stands_out: bool = False

    def cells(self) -> list[Any]:
        summary = self.summary or {}
        fit, assessed = summary.get("fit", {}), summary.get("assessment", {})
        shares = [f"{fit[name]:.2%}" if name in fit else None for name in _WORSE]
        count = len(summary.get("warnings", ()))
        remarks = [self.error, "fits much worse than the others" * self.stands_out, f"{count} warning(s)" * bool(count)]
        figures = [*map(summary.get, ("penalty", "lambda", "seconds")), *shares]
        figures += map(assessed.get, ASSESSED)
        return [self.name, self.status, *figures, "; ".join(filter(None, remarks))]


_HEADER = ["name", "status", "penalty", "lambda", "seconds", "residual", "not noise", *ASSESSED, "remarks"]


def picture_of(result: StoredResult) -> str:
    """In the window of its recipe."""
    window = (result.recipe or {}).get("window") or robust_window(result.image, result.grid)
    return Panel.of("", "", pictures.picture(result.layer(), window[0], window[1], _SIDE)).source


def marked(members: Sequence[Member]) -> list[Member]:
    """With those that fit their recipe much worse than the others."""
    fits = {at: member.summary["fit"] for at, member in enumerate(members) if "fit" in (member.summary or {})}  # pyright: ignore

    if len(fits) < 2:
        return list(members)
    # For any that lies above the median, that of the others is the median of all but the highest.
    usual = {name: np.median(sorted(fit[name] for fit in fits.values())[:-1]) for name in _WORSE}
    limits = {name: max(times * usual[name], least) for name, (times, least) in _WORSE.items()}

    def stands_out(at: int) -> bool:
        return at in fits and any(fits[at][name] > limit for name, limit in limits.items())

    return [replace(member, stands_out=stands_out(at)) for at, member in enumerate(members)]


def table_of(members: Sequence[Member]) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows, with no column that is empty."""
    header, rows = [name.replace("_", " ") for name in _HEADER], [member.cells() for member in members]
    used = [at for at in range(len(header)) if at < 2 or any(row[at] not in (None, "") for row in rows)]
    return [header[at] for at in used], [[row[at] for at in used] for row in rows]


def _body(members: Sequence[Member], is_alike: bool) -> Iterator[str]:
    for member in members:
        worse = "It fits the recipe much worse than the others. Look at it, or reconstruct it alone."
        said = [member.error, worse * member.stands_out, *(member.summary or {}).get("warnings", ())]
        yield from (tag("p", f"{member.name}: {text}", "warning") for text in said if text)
    yield table(*table_of(members))
    yield tag("p", "The residual is what an image leaves of its data. Some of that may not be noise.")
    yield tag("h2", "Middle slices") + tag("p", "All on one grey scale." if is_alike else "Each on its own grey scale.")
    shown = (member for member in members if member.picture)
    yield panels(Panel(it.name, "It stands out." * it.stands_out, str(it.picture)) for it in shown)


def series_report(title: str, members: Sequence[Member], is_alike: bool) -> bytes:
    return page(title, _body(members, is_alike))
