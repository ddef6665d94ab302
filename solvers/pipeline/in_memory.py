"""The stages on arrays in the caller's own process."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import psutil

from ..entries import Entry
from ..grid import Grid
from ..native.blas import blas_threads
from ..native.threads import thread_count, use_threads
from ..options.job import Options
from ..report import Finding
from ..result import History, Reason, Result
from .decisions import Setup
from .host import Finished, Host, Inline, Tables, Workspace
from .joining import join
from .plan import Node
from .read.model import Model
from .read.source import EarlierResult, Fits, Source
from .run import run
from .slabs.run import run_slabs


@dataclass(frozen=True, eq=False, kw_only=True)
class Reconstruction(Result):
    """A `Result` with what a job would also store."""

    summary: dict[str, Any]
    choices: dict[str, Any]  # every value that was used, by its path in a job description
    grid: Grid
    uncropped: np.ndarray | None = field(repr=False)  # `x` on the wider grid, if it was solved on one


class _Earlier:
    def __init__(self, result: Reconstruction) -> None:
        self.grid, self.image, self.uncropped, self.summary = result.grid, result.x, result.uncropped, result.summary
        self._history = result.history

    def history(self) -> dict[str, np.ndarray]:
        return dict(self._history)


class _Arrays(Source):
    """The options hold the entries themselves."""

    def entry(self, reference: Entry, fits: Fits | None = None) -> Entry:
        return reference.require_usable()

    def result(self, reference: Reconstruction) -> EarlierResult:
        return _Earlier(reference)


class _Memory(Workspace):
    result: Reconstruction

    def __init__(self) -> None:
        self.records: dict[str, dict[str, Any]] = {}
        self.parts: list[Reconstruction] = []

    def load(self, name: str) -> dict[str, Any] | None:
        return self.records.get(name)

    def save(self, name: str, record: dict[str, Any]) -> None:
        self.records[name] = record

    def part_result(self, number: int) -> EarlierResult:
        return _Earlier(self.parts[number])

    def new_result(self, model: Model) -> str:
        self.x = np.empty(model.grid.shape, model.result_dtype)
        self.uncropped = np.empty(model.solve_shape, model.settings.dtype) if model.is_cropped else None
        return "memory"

    def image(self, location: str, uncropped: bool = False) -> Any:
        return self.uncropped if uncropped else self.x

    def commit(
        self, location: str, model: Model, tables: Tables, record: dict[str, Any], choices: dict[str, Any]
    ) -> Finished:
        summary = record["summary"]
        same = ("iterations", "tau", "residual_norm", "noise_norm", "seconds", "forward_products", "adjoint_products")
        self.result = Reconstruction(
            x=self.x,
            reason=Reason(summary["reason"]),
            history=History(tables["history"]),
            lam=summary["lambda"],
            settings=replace(model.settings, **summary.get("chosen", {})),
            warnings=tuple(summary["warnings"]),
            notes=tuple(summary["notes"]),
            findings=tuple(Finding(**finding) for finding in summary["findings"]),
            summary=summary,
            choices=choices,
            grid=model.grid,
            uncropped=self.uncropped,
            **{name: summary[name] for name in same},
        )
        return Finished(location, summary)


def run_in_memory(options: Options) -> Reconstruction:
    """Each array among the options is an `Entry`."""
    memory = _Memory()
    with use_threads(options.threads), blas_threads(None):  # which puts the caller's BLAS threads back afterwards
        host = Host(options, _Arrays(), memory, [Node("", thread_count(), psutil.virtual_memory().available)])
        setup = run(host)
        if isinstance(setup, int):
            memory.parts = [run_in_memory(replace(options, part=number)) for number in range(setup)]
            join(host)
        elif isinstance(setup, Setup):
            run_slabs(Inline(host), setup) if setup.plan.name == "slabs" else run(host, setup)
    return memory.result
