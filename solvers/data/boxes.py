"""Boxes of an array's indices."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Self

from .arrays import Shape


def pieces(span: range, length: int) -> list[range]:
    """Cut at the multiples of `length`, which is where the chunks of a stored array end."""
    firsts = range(span.start - span.start % length, span.stop, length) if span else ()
    return [range(max(first, span.start), min(first + length, span.stop)) for first in firsts]


def as_slice(span: range, first: int = 0) -> slice:
    """In an array that begins at the index `first`."""
    return slice(span.start - first, span.stop - first, None if span.step == 1 else span.step)


def overlap(one: range, other: range) -> range:
    first = max(one.start, other.start)
    return range(first, max(min(one.stop, other.stop), first))


@dataclass(frozen=True)
class Box:
    spans: tuple[range, ...]

    @classmethod
    def of(cls, shape: Shape) -> Self:
        return cls(tuple(map(range, shape)))

    @property
    def shape(self) -> Shape:
        return tuple(map(len, self.spans))

    @property
    def index(self) -> tuple[slice, ...]:
        return tuple(map(as_slice, self.spans))

    def within(self, outer: "Box") -> tuple[slice, ...]:
        """Its index in an array that holds `outer`."""
        return tuple(as_slice(span, other.start) for span, other in zip(self.spans, outer.spans, strict=True))

    def __and__(self, other: "Box") -> "Box":
        return Box(tuple(map(overlap, self.spans, other.spans)))

    def __or__(self, other: "Box") -> "Box":
        """The least box that holds both."""
        pairs = zip(self.spans, other.spans, strict=True)
        return Box(tuple(range(min(one.start, two.start), max(one.stop, two.stop)) for one, two in pairs))

    def without(self, other: "Box") -> list["Box"]:
        """The rest of it, as boxes. Some may be empty."""
        if not all((both := self & other).shape):
            return [self]
        return [
            Box((*both.spans[:axis], rest, *self.spans[axis + 1 :]))
            for axis, (own, inner) in enumerate(zip(self.spans, both.spans, strict=True))
            for rest in (range(own.start, inner.start), range(inner.stop, own.stop))
        ]

    def cut(self, sides: Sequence[int]) -> list["Box"]:
        return [Box(spans) for spans in product(*map(pieces, self.spans, sides))]

    def with_halo(self, halo: Sequence[int]) -> "Box":
        return Box(tuple(range(span.start - own, span.stop + own) for span, own in zip(self.spans, halo, strict=True)))

    def grown(self, sides: Sequence[int], outer: "Box | None" = None) -> "Box":
        """To these sides, about its middle. Where that would leave `outer`, it is moved back in."""
        spans = []
        for axis, (span, side) in enumerate(zip(self.spans, sides, strict=True)):
            first = span.start - (side - len(span)) // 2
            if outer:
                side = min(side, len(limit := outer.spans[axis]))
                first = min(max(first, limit.start), limit.stop - side)
            spans.append(range(first, first + side))
        return Box(tuple(spans))
