"""Arrays that are read on demand."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..common.errors import DamagedError, InputError, read_failure
from .arrays import require_real, unmasked
from .metadata import Metadata

# Well above real data, and checked before anything is read.
MAX_VALUES = 2**40  # in one array: a 10,000³ scan
MAX_AXIS = 2**28
MAX_DIMENSIONS = 8

Index = tuple[slice, ...]


def require_within_limits(shape: tuple[int, ...], nonzeros: int | None, label: str) -> None:
    values = math.prod(shape) if nonzeros is None else nonzeros
    if len(shape) > MAX_DIMENSIONS or values > MAX_VALUES or max(shape, default=0) > MAX_AXIS:
        raise InputError(
            f"{label} declares the shape {shape}, beyond the limits of {MAX_DIMENSIONS} dimensions, {MAX_AXIS:,} "
            f"along one and {MAX_VALUES:,} values. Check the file, or split it."
        )


def _block_means(values: np.ndarray, factors: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    for axis, factor in enumerate(factors):
        first, *others = (values[(*[slice(None)] * axis, slice(at, None, factor))] for at in range(factor))
        values = first.astype(dtype) if others else first
        for other in others:
            values += other
    return values.astype(dtype, copy=False) / math.prod(factors)


@dataclass
class LazyArray:
    """One array. `fetch` takes a slice with a positive step for every axis. A sparse one heeds only the first."""

    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[Index], Any]
    metadata: Metadata = field(default_factory=Metadata)
    nonzeros: int | None = None  # set for a sparse matrix
    verify: Callable[[], None] | None = None  # raises if values are missing; run only for arrays that are used
    checksum: str | None = None
    label: str = "The array"
    random_access: bool = False  # whether a part costs no more to read than its own bytes

    @classmethod
    def of(cls, array: Any, metadata: Metadata | None = None) -> "LazyArray":
        """For a sparse matrix, or anything that slices like a NumPy array."""
        if hasattr(array, "nnz"):
            array = array.tocsr()
            return cls(array.shape, array.dtype, lambda index: array[index[0]], metadata or Metadata(), int(array.nnz))
        if isinstance(array, np.ma.MaskedArray):
            array = unmasked(array)
        return cls(tuple(array.shape), np.dtype(array.dtype), array.__getitem__, metadata or Metadata())

    @classmethod
    def checked(cls, values: Any, label: str) -> "LazyArray":
        """For whatever a caller gives as an array. One on disk, such as HDF5's or Zarr's, stays there."""
        if isinstance(values, LazyArray):
            return values
        if not isinstance(getattr(values, "dtype", None), np.dtype) or hasattr(values, "iloc"):
            try:
                values = np.asarray(values)
            except ValueError as error:
                raise InputError(f"{label} is not a regular array: {error}") from error
        return replace(cls.of(values), label=label, random_access=True)

    @classmethod
    def broken(cls, error: InputError) -> "LazyArray":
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

    def require_usable(self) -> "LazyArray":
        require_within_limits(self.shape, self.nonzeros, self.label)
        if self.verify:
            self.verify()
            self.verify = None
        if self.dtype.kind != "c" or 0 in self.shape:  # a linear system may be complex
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
        except Exception as error:
            raise read_failure(self.label, error) from error
        if self.nonzeros is not None:
            return values
        return np.asarray(values, self.dtype.newbyteorder("="))

    def __getitem__(self, index: Any) -> np.ndarray:
        """For whole numbers and slices, as in NumPy."""
        index = () if index is ... else index if isinstance(index, tuple) else (index,)
        spans = [range(length)[at] for at, length in zip(index, self.shape, strict=False)]
        rising = [
            span[:: 1 if span.step > 0 else -1] if isinstance(span, range) else range(span, span + 1) for span in spans
        ]
        values = self.read(*(slice(span.start, span.stop, span.step) if span else slice(0) for span in rising))
        return values[tuple(slice(None, None, np.sign(span.step)) if isinstance(span, range) else 0 for span in spans)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.dense(), dtype)

    def __repr__(self) -> str:
        return f"LazyArray({self.shape}, {self.dtype})"

    def dense(self) -> np.ndarray:
        if self.nonzeros is None:
            return self.read()
        require_within_limits(self.shape, None, self.label)
        return self.read().toarray()

    def select(self, *index: slice) -> "LazyArray":
        """A lazy view of slices, with positive steps, of the leading axes."""
        index = (*index, *[slice(None)] * (len(self.shape) - len(index)))
        spans = [range(length)[part] for part, length in zip(index, self.shape, strict=True)]
        if tuple(map(len, spans)) == self.shape:
            return self

        def fetch(inner: Index) -> np.ndarray:
            chosen = (span[part] for span, part in zip(spans, inner, strict=True))
            return self.read(*(slice(span.start, span.stop, span.step) for span in chosen))

        return LazyArray(
            tuple(map(len, spans)), self.dtype, fetch, self.metadata, label=self.label, random_access=self.random_access
        )

    def arranged(self, order: tuple[int | None, ...]) -> "LazyArray":
        """A lazy view whose axes are these of the array. None adds one of length one; those left out must be so."""
        used = [axis for axis in order if axis is not None]
        shape = tuple(1 if axis is None else self.shape[axis] for axis in order)

        def fetch(index: Index) -> np.ndarray:
            values = self.read(*(index[order.index(axis)] if axis in used else slice(None) for axis in range(rank)))
            values = values.transpose(*used, *(axis for axis in range(rank) if axis not in used))
            return values.reshape([len(range(length)[part]) for part, length in zip(index, shape, strict=True)])

        rank = len(self.shape)
        return replace(self, shape=shape, fetch=fetch, nonzeros=None, verify=None)

    def flipped(self, axes: tuple[int, ...]) -> "LazyArray":
        """A lazy view in which these axes run backwards."""

        def fetch(index: Index) -> np.ndarray:
            parts = list(index)
            for axis in axes:
                span = range(self.shape[axis])[::-1][index[axis]][::-1]
                parts[axis] = slice(span.start, span.stop, span.step)
            return np.flip(self.read(*parts), axes)

        return replace(self, fetch=fetch, verify=None, checksum=None) if axes else self

    def forgiving(self) -> "LazyArray":
        """A lazy view in which a damaged layer of the first axis reads as NaN."""
        dtype = np.promote_types(self.dtype, np.float32)

        def layer(number: int, index: Index) -> np.ndarray:
            try:
                return self.read(slice(number, number + 1), *index).astype(dtype)
            except DamagedError:
                return np.full([1, *(len(range(part.start, part.stop, part.step)) for part in index)], np.nan, dtype)

        def fetch(index: Index) -> np.ndarray:
            try:
                return self.read(*index)
            except DamagedError:
                return np.concatenate([layer(number, index[1:]) for number in range(self.shape[0])[index[0]]])

        return replace(self, dtype=dtype, fetch=fetch, verify=None, checksum=None)

    def binned(self, factors: tuple[int, ...], *, harmonic: bool = False) -> "LazyArray":
        """A lazy view of the means over blocks. An axis of length one stays, and a part of a block is left out."""
        factors = tuple(min(factor, length) for factor, length in zip(factors, self.shape, strict=True))
        dtype = np.promote_types(self.dtype, np.float32) if self.dtype.kind == "f" else np.dtype(np.float32)

        def fetch(index: Index) -> np.ndarray:
            for axis, (part, factor) in enumerate(zip(index, factors, strict=True)):
                if factor > 1 and part.step > 1:  # blocks that lie apart are read apart
                    singles = (slice(at, at + 1, 1) for at in range(part.start, part.stop, part.step))
                    return np.concatenate([fetch((*index[:axis], one, *index[axis + 1 :])) for one in singles], axis)
            fine = (slice(part.start * n, part.stop * n, part.step) for part, n in zip(index, factors, strict=True))
            values = self.read(*fine)
            with np.errstate(all="ignore"):
                return (
                    1 / _block_means(1 / values, factors, dtype) if harmonic else _block_means(values, factors, dtype)
                )

        shape = tuple(length // factor for length, factor in zip(self.shape, factors, strict=True))
        return LazyArray(shape, dtype, fetch, self.metadata, label=self.label)  # worth staging, to be read only once

    def squeezed(self) -> "LazyArray":
        return self.arranged(tuple(axis for axis, length in enumerate(self.shape) if length > 1) or (None,))

    def part(self, places: dict[int, int]) -> "LazyArray":
        """A lazy view without some axes, at one place on each."""
        axes = range(len(self.shape))
        chosen = self.select(
            *(slice(places[axis], places[axis] + 1) if axis in places else slice(None) for axis in axes)
        )
        return chosen.arranged(tuple(axis for axis in axes if axis not in places) or (None,)) if places else self

    def unfolded(self, shape: tuple[int, ...]) -> "LazyArray":
        """A lazy view in which the first axis has become the leading ones of `shape`."""
        if shape == self.shape:
            return self
        count = len(shape) - len(self.shape) + 1
        numbers = np.arange(self.shape[0]).reshape(shape[:count])

        def fetch(index: Index) -> np.ndarray:
            wanted = numbers[index[:count]]
            values = self.frames(wanted.ravel()).read(slice(None), *index[count:])
            return values.reshape(*wanted.shape, *values.shape[1:])

        return replace(self, shape=shape, fetch=fetch, verify=None)

    def frames(self, numbers: np.ndarray) -> "LazyArray":
        """A lazy view of some layers of the first axis, read in consecutive runs."""
        steps = set(np.diff(numbers).tolist()) or {1}
        if len(numbers) and len(steps) == 1 and (step := steps.pop()) > 0:
            chosen = self.select(slice(int(numbers[0]), int(numbers[-1]) + 1, step))
            return replace(chosen, metadata=Metadata(), verify=self.verify)

        def fetch(index: Index) -> np.ndarray:
            wanted = numbers[index[0]]
            runs = np.split(wanted, np.flatnonzero(np.diff(wanted) != 1) + 1)
            parts = [self.read(slice(run[0], run[-1] + 1), *index[1:]) for run in runs]
            return parts[0] if len(parts) == 1 else np.concatenate(parts)

        return replace(self, shape=(len(numbers), *self.shape[1:]), fetch=fetch, metadata=Metadata(), checksum=None)
