"""How the holders of one problem's blocks talk to each other.

Every rank runs the same method on its own block of each long vector, and they meet only here. All get
the same bits from a reduction, so all take the same decisions. The base class is a single rank: the in-memory solve.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class Communicator:
    rank = 0
    size = 1

    def exchange(self, outgoing: dict[int, Any], sources: list[int]) -> list[Any]:
        """Send each value to its rank and return what `sources` sent. Every rank calls this at the same point."""
        return [outgoing[source] for source in sources]

    def traffic(self) -> dict[str, int]:
        """What has crossed between the ranks so far, where anything has. Every rank calls this at the same point."""
        return {}

    def collect(self, value: Any) -> list[Any]:
        """Every rank's value, in order of rank."""
        values = [value]  # of this rank and those after it: twice as many after each round
        while (reach := len(values)) < self.size:
            ahead, behind = (self.rank + reach) % self.size, (self.rank - reach) % self.size
            values += self.exchange({behind: values[: self.size - reach]}, [ahead])[0]
        return values[self.size - self.rank :] + values[: self.size - self.rank]

    def neighbours(self, for_previous: Any, for_next: Any) -> tuple[Any, Any]:
        """Trade with the ranks on either side. None stands for one that does not exist."""
        offers = {self.rank - 1: for_previous, self.rank + 1: for_next}
        offers = {rank: value for rank, value in offers.items() if 0 <= rank < self.size}
        received = dict(zip(offers, self.exchange(offers, list(offers)), strict=True))
        return received.get(self.rank - 1), received.get(self.rank + 1)

    def sum(self, values: ArrayLike) -> np.ndarray:
        values = np.asarray(values, np.float64)
        return values if self.size == 1 else np.sum(self.collect(values), axis=0)

    def max(self, value: float) -> float:
        return float(value if self.size == 1 else np.max(self.collect(float(value))))


@dataclass(frozen=True)
class Block:
    """One rank's part of an array that is cut along `axis` at `edges`."""

    communicator: Communicator
    whole_shape: tuple[int, ...]
    edges: tuple[int, ...]
    axis: int = 0

    @classmethod
    def even(cls, communicator: Communicator, shape: tuple[int, ...], axis: int = 0) -> "Block":
        return cls(
            communicator,
            shape,
            tuple(shape[axis] * rank // communicator.size for rank in range(communicator.size + 1)),
            axis,
        )

    @property
    def start(self) -> int:
        return self.edges[self.communicator.rank]

    @property
    def stop(self) -> int:
        return self.edges[self.communicator.rank + 1]

    @property
    def index(self) -> tuple[slice, ...]:
        return (*[slice(None)] * self.axis, slice(self.start, self.stop))

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.whole_shape[: self.axis], self.stop - self.start, *self.whole_shape[self.axis + 1 :])

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def whole(self, part: np.ndarray) -> np.ndarray:
        """Join every rank's part."""
        parts = self.communicator.collect(part.reshape(self.shape))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=self.axis)

    def with_halo(self, part: np.ndarray, before: int, after: int) -> tuple[np.ndarray, int]:
        """This part with up to `before` and `after` layers of its neighbours', and how many came before it."""
        part = part.reshape(self.shape)
        if self.communicator.size == 1:
            return part, 0

        def overlap(owner: int, reader: int) -> range:
            first = max(self.edges[owner], self.edges[reader] - before)
            return range(first, min(self.edges[owner + 1], self.edges[reader + 1] + after))

        ranks, me, layers = range(self.communicator.size), self.communicator.rank, np.moveaxis(part, self.axis, 0)
        wanted = {reader: span for reader in ranks if (span := overlap(me, reader))}
        outgoing = {reader: layers[span.start - self.start : span.stop - self.start] for reader, span in wanted.items()}
        pieces = self.communicator.exchange(outgoing, [owner for owner in ranks if overlap(owner, me)])
        return np.ascontiguousarray(np.moveaxis(np.concatenate(pieces), 0, self.axis)), min(before, self.start)

    def write(self, part: np.ndarray, array: Any) -> None:
        """Into an array that is cut along its first axis. A chunk is written by the rank in whose block it begins."""
        chunk = getattr(array, "chunks", (1,))[0]
        part = self.with_halo(part, 0, chunk - 1)[0]
        first, last = (min(-(-edge // chunk) * chunk, array.shape[0]) for edge in (self.start, self.stop))
        if first < last:
            array[first:last] = part[first - self.start : last - self.start]
