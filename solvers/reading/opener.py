"""Opening the arrays that a job's options name."""

import math
from typing import Any

from ..common.errors import InputError
from ..common.report import Report
from ..data.arrays import Shape, require_real
from ..data.lazy import LazyArray
from ..options.job import Options
from ..options.kinds import as_slice
from .source import Fits, Source


def span_of(text: str | None, length: int, what: str, flag: str | None = None) -> slice:
    chosen = as_slice(text)
    span = range(length)[chosen]
    if not span or (chosen.start or 0) < -length:
        asked = f"--{flag or what} {text}"
        raise InputError(f"{asked} selects none of the {length} {what}, which are numbered 0 to {length - 1}.")
    return slice(span.start, span.stop, span.step)


def unfinished(entry: LazyArray) -> InputError:
    count = f"{entry.shape[0]:,} of its {entry.metadata.planned:,} layers"
    return InputError(f"{entry.label} was never fully written: it has {count}. Copy it again once it is whole.")


class Opener:
    """`report` gathers what the files' readers guessed, and what else reading has to say."""

    def __init__(self, options: Options, source: Source) -> None:
        self.options, self.source, self.report = options, source, Report()

    def open(self, reference: Any, fits: Fits | None = None, *, may_lack_frames: bool = False) -> LazyArray:
        entry = self.source.entry(reference, fits)
        if entry.metadata.is_unfinished and not may_lack_frames:
            raise unfinished(entry)
        if not (self.options.operator == "matrix" and entry.dtype.kind == "c"):
            require_real(entry.dtype, entry.shape, entry.label)
        for note in entry.metadata.notes:
            self.report.note("file", note)
        return entry

    def shaped(self, reference: Any, shape: Shape, role: str) -> LazyArray:
        """An array that must have `shape`, but for axes of length one."""
        lengths = tuple(length for length in shape if length > 1) or (1,)
        entry = self.open(reference, lambda entry: entry.squeezed().shape == lengths)
        folded_vector = len(lengths) == 1 and entry.size == lengths[0] and entry.rank > 1
        if entry.nonzeros is not None or folded_vector:
            entry = LazyArray.of(entry.dense().reshape(shape if entry.size == math.prod(shape) else entry.shape))
        if entry.squeezed().shape != lengths:
            raise InputError(f"The {role} has shape {entry.shape}, but must have {shape}. Check the file.")
        axes = iter(range(len(lengths)))
        return entry.squeezed().arranged(tuple(next(axes) if length > 1 else None for length in shape))
