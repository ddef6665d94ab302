"""What a file or a stored dataset holds: named arrays that are read on demand, and what it says about them."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..solvers.checks import require_real
from ..solvers.errors import InputError
from . import limits

Index = tuple[slice, ...]


@dataclass
class Facts:
    """What the file says about an array. `flat`, `dark` and `angles` name other arrays of the same file."""

    flat: str | None = None
    dark: str | None = None
    angles: str | None = None
    angle_unit: str | None = None
    axes: str | None = None
    values: str | None = None
    pixel_size: float | None = None  # for a scan, the detector's pitch
    length_unit: str | None = None
    source_distance: float | None = None
    detector_distance: float | None = None
    centre: float | None = None
    header: str | None = None  # FITS cards
    notes: list[str] = field(default_factory=list)  # guesses that the reader made

    def stated(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None and value != []}


@dataclass
class Entry:
    """One array. `fetch` takes a slice with a positive step for every axis. A sparse one heeds only the first."""

    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[Index], Any]
    facts: Facts = field(default_factory=Facts)
    nonzeros: int | None = None  # set for a sparse matrix
    verify: Callable[[], None] | None = None  # raises if values are missing; run only for arrays that are used
    checksum: str | None = None
    label: str = "The array"

    @classmethod
    def of(cls, array: Any, facts: Facts | None = None) -> "Entry":
        """For a sparse matrix, or anything that slices like a NumPy array."""
        if hasattr(array, "nnz"):
            array = array.tocsr()
            return cls(array.shape, array.dtype, lambda index: array[index[0]], facts or Facts(), int(array.nnz))
        return cls(tuple(array.shape), np.dtype(array.dtype), array.__getitem__, facts or Facts())

    @classmethod
    def broken(cls, error: InputError) -> "Entry":
        """An array that the file names but cannot supply. The rest of the file stays usable."""

        def fail(*index: Any) -> None:
            raise error

        return cls((), np.dtype(np.float32), fail, verify=fail)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def rank(self) -> int:
        """The number of axes longer than one."""
        return sum(length > 1 for length in self.shape)

    def require_usable(self) -> "Entry":
        limits.require_shape(self.shape, self.nonzeros, self.label)
        if self.verify:
            self.verify()
            self.verify = None
        require_real(self.dtype, self.shape, self.label)
        return self

    def read(self, *index: slice) -> Any:
        """The values in native byte order, for slices of the leading axes."""
        index = (*index, *[slice(None)] * (len(self.shape) - len(index)))
        spans = [range(length)[part] for part, length in zip(index, self.shape, strict=True)]
        try:
            values = self.fetch(tuple(slice(span.start, span.stop, span.step) for span in spans))
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each library has its own ways to report damage
            raise InputError(f"{self.label} is damaged or truncated ({error}). Copy it again.") from error
        if self.nonzeros is not None:
            return values
        return np.asarray(values, self.dtype.newbyteorder("="))

    def dense(self) -> np.ndarray:
        if self.nonzeros is None:
            return self.read()
        limits.require_shape(self.shape, None, self.label)
        return self.read().toarray()

    def select(self, *index: slice) -> "Entry":
        """A lazy view of slices, with positive steps, of the leading axes."""
        index = (*index, *[slice(None)] * (len(self.shape) - len(index)))
        spans = [range(length)[part] for part, length in zip(index, self.shape, strict=True)]
        if tuple(map(len, spans)) == self.shape:
            return self

        def fetch(inner: Index) -> np.ndarray:
            chosen = (span[part] for span, part in zip(spans, inner, strict=True))
            return self.read(*(slice(span.start, span.stop, span.step) for span in chosen))

        return Entry(tuple(map(len, spans)), self.dtype, fetch, self.facts, label=self.label)

    def arranged(self, order: tuple[int | None, ...]) -> "Entry":
        """A lazy view whose axes are these of the array. None adds one of length one; those left out must be so."""
        used = [axis for axis in order if axis is not None]
        shape = tuple(1 if axis is None else self.shape[axis] for axis in order)

        def fetch(index: Index) -> np.ndarray:
            values = self.read(*(index[order.index(axis)] if axis in used else slice(None) for axis in range(rank)))
            values = values.transpose(*used, *(axis for axis in range(rank) if axis not in used))
            return values.reshape([len(range(length)[part]) for part, length in zip(index, shape, strict=True)])

        rank = len(self.shape)
        return Entry(shape, self.dtype, fetch, self.facts, checksum=self.checksum, label=self.label)

    def squeezed(self) -> "Entry":
        return self.arranged(tuple(axis for axis, length in enumerate(self.shape) if length > 1) or (None,))

    def frames(self, numbers: np.ndarray) -> "Entry":
        """A lazy view of some layers of the first axis, read in consecutive runs."""

        def fetch(index: Index) -> np.ndarray:
            wanted = numbers[index[0]]
            runs = np.split(wanted, np.flatnonzero(np.diff(wanted) != 1) + 1)
            parts = [self.read(slice(run[0], run[-1] + 1), *index[1:]) for run in runs]
            return parts[0] if len(parts) == 1 else np.concatenate(parts)

        return Entry((len(numbers), *self.shape[1:]), self.dtype, fetch, verify=self.verify)


@dataclass
class Contents:
    format: str
    entries: dict[str, Entry]
    primary: str | None = None  # the array that the format, or the file, marks as the data
    aliases: dict[str, str] = field(default_factory=dict)  # other names of the same arrays
    name: str = ""  # of the file, for messages

    def candidates(self, fits: Callable[[Entry], bool] | None = None) -> list[str]:
        numeric = {
            name: entry for name, entry in self.entries.items() if entry.dtype.kind in "biufc" and entry.size > 1
        }
        return [name for name, entry in numeric.items() if fits is None or fits(entry)]

    def overview(self, name: str | None = None) -> dict[str, Any]:
        """What was recognised, as JSON. The main array is the named one, the primary one, or the only one."""
        main = self.get(name) if name or self.primary or len(self.candidates()) == 1 else None
        stated = main.facts.stated() if main else {}
        return {
            "filename": self.name,
            "format": self.format,
            "shape": main and main.shape,
            "dtype": main and main.dtype.name,
            "recognised": {key: value for key, value in stated.items() if key not in ("header", "notes")},
            "arrays": {key: self.entries[key].shape for key in self.candidates()},
        }

    def listing(self, names: list[str]) -> str:
        shown = ", ".join(f"{name} {self.entries[name].shape}" for name in names[:20])
        return shown + (f" and {len(names) - 20} more" if len(names) > 20 else "")

    def choose(self, name: str | None = None, fits: Callable[[Entry], bool] | None = None) -> str:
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

    def get(self, name: str | None = None, fits: Callable[[Entry], bool] | None = None) -> Entry:
        key = self.choose(name, fits)
        entry = self.entries[key]
        entry.label = self.name if len(self.entries) == 1 else f"{self.name}::{key}"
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
