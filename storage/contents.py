"""What a file or a stored dataset holds: arrays by name."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any

from ..solvers.common.errors import InputError
from ..solvers.data.lazy import LazyArray

# What the names of a scan's angles hold, the likeliest first.
ANGLE_WORDS = ("rotation.?angle", "theta", "omega", "angle", "tlt$|tilt", "(?<![a-z])rot(?:ation)?(?![a-z])")


def _steps(key: str) -> list[str]:
    """The folders, groups and structs that lead to an array, and its own name."""
    return re.split(r"::|/|\.(?=[^/]*$)" if "::" in key or "/" not in key else "/", key)


@dataclass
class Contents:
    format: str
    entries: dict[str, LazyArray]
    primary: str | None = None  # the array that the format, or the file, marks as the data
    aliases: dict[str, str] = field(default_factory=dict)  # other names of the same arrays
    name: str = ""  # of the file, for messages
    frames: dict[str, tuple[str, int]] = field(default_factory=dict)  # files of a series that can be named alone
    fetched: bool = False  # whether opening it took a download or an unpacking
    opened: set[Path] = field(default_factory=set)  # the files that all its arrays depend on
    files: dict[str, set[Path]] = field(default_factory=dict)  # and those of each array, where they differ
    used: set[str] = field(default_factory=set)  # the arrays that have been asked for

    def inputs(self) -> set[Path]:
        """The files and the folders of chunks that hold what has been asked for."""
        return self.opened.union(*(self.files.get(key, ()) for key in self.used))

    def key_of(self, name: str) -> str | None:
        return name if name in self.entries else self.aliases.get(name)

    def candidates(self, fits: Callable[[LazyArray], bool] | None = None) -> list[str]:
        numeric = {
            name: entry for name, entry in self.entries.items() if entry.dtype.kind in "biufc" and entry.size > 1
        }
        return [name for name, entry in numeric.items() if fits is None or fits(entry)]

    def overview(self, name: str | None = None) -> dict[str, Any]:
        """What was recognised, as JSON. The main array is the named one, the primary one, or the only one."""
        main = self.get(name) if name or self.primary or len(self.candidates()) == 1 else None
        stated = main.metadata.stated() if main else {}
        if main and not main.metadata.angles and (angles := self.angles_for(main)):
            stated["angles"] = angles
        return {
            "filename": self.name,
            "format": self.format,
            "shape": main and main.shape,
            "dtype": main and main.dtype.name,
            "recognised": {key: value for key, value in stated.items() if key not in ("header", "notes", "places")},
            "arrays": {key: self.entries[key].shape for key in self.candidates()},
        }

    def angles_for(self, data: LazyArray) -> str | None:
        """The one vector that is named like angles, has one for each view of these data, and lies nearest to them."""
        key = next((key for key in self.used if self.entries[key].metadata is data.metadata), "")
        home, ranks = _steps(key)[:-1], {}
        for other in self.candidates(lambda entry: entry.rank == 1 and data.rank > 1):
            entry, steps = self.entries[other], _steps(other)
            title = entry.metadata.title or steps[-1]
            if len(self.entries) == 1 or ("::" not in other and self.format == "folder"):  # it is all of its file
                title = f"{title} {other if self.format == 'folder' else self.name}"
            words = [place for place, word in enumerate(ANGLE_WORDS) if re.search(word, title, re.I)]
            if words and entry.size in (*data.shape, data.metadata.planned):
                shared = len(list(takewhile(lambda pair: pair[0] == pair[1], zip(home, steps, strict=False))))
                ranks[other] = -shared, words[0], title.endswith("_set")
        best = [other for other, rank in ranks.items() if rank == min(ranks.values())]
        return best[0] if len(best) == 1 else None

    def listing(self, names: list[str]) -> str:
        shown = ", ".join(f"{name} {self.entries[name].shape}" for name in names[:20])
        return shown + (f" and {len(names) - 20} more" if len(names) > 20 else "")

    def choose(self, name: str | None = None, fits: Callable[[LazyArray], bool] | None = None) -> str:
        """The key of the named array; or else of the primary one, or the only one that `fits` its role."""
        if name is not None:
            return self._find(name)
        if self.primary and (fits is None or not self.entries[self.primary].shape or fits(self.entries[self.primary])):
            return self.primary
        names = self.candidates(fits) or ([self.primary] if self.primary else self.candidates() or list(self.entries))
        if len(names) == 1:
            return names[0]
        if not names:
            raise InputError(f"{self.name} holds no array of numbers. Check that it is the right file.")
        raise InputError(
            f"{self.name} holds several arrays: {self.listing(names)}. Pick one as FILE::NAME, such as "
            f'{self.name}::{names[0]} (in a job description, with "name").'
        )

    def get(self, name: str | None = None, fits: Callable[[LazyArray], bool] | None = None) -> LazyArray:
        if name in self.frames:
            key, number = self.frames[name]
            return self.get(key).select(slice(number, number + 1)).squeezed()
        key = self.choose(name, fits)
        entry = self.entries[key]
        self.used.add(key)
        entry.label = self.name if len(self.entries) == 1 or entry.metadata.colour else f"{self.name}::{key}"
        return entry.require_usable()

    def _find(self, name: str) -> str:
        known = {key: key for key in self.entries} | self.aliases
        if name in known:
            return known[name]

        def plain(text: str) -> str:
            return "/" + text.replace("::", "/").replace(".", "/").strip("/").lower()

        tests: tuple[Callable[[str], bool], ...] = (
            lambda key: plain(key) == plain(name),
            lambda key: plain(key).endswith(plain(name)),
            lambda key: key == self.primary and plain(key).startswith(plain(name) + "/"),
        )
        for test in tests:
            if len(found := {target for key, target in known.items() if test(key)}) == 1:
                return found.pop()
        raise InputError(f"{self.name} has no single array {name!r}. It holds: {self.listing(self.candidates())}.")
