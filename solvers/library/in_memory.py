"""The stages on arrays in the caller's own process."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import psutil

from ..common.report import Finding
from ..data.grid import Grid
from ..data.lazy import LazyArray
from ..native.blas import blas_threads
from ..native.threads import thread_count, use_threads
from ..options.job import Options
from ..problem.result import History, Reason, Result
from ..reading.case import Case
from ..reading.source import EarlierResult, Fits, Source
from ..stages.decide import Setup
from ..stages.host import Finished, Host, Inline, Tables, Workspace
from ..stages.joining import join
from ..stages.plan import Node
from ..stages.run import run
from ..stages.slabs.run import run_slabs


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

    def entry(self, reference: LazyArray, fits: Fits | None = None) -> LazyArray:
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

    def new_result(self, case: Case) -> str:
        self.x = np.empty(case.grid.shape, case.result_dtype)
        self.uncropped = np.empty(case.solve_shape, case.settings.dtype) if case.is_cropped else None
        return "memory"

    def image(self, location: str, uncropped: bool = False) -> Any:
        return self.uncropped if uncropped else self.x

    def commit(
        self, location: str, case: Case, tables: Tables, record: dict[str, Any], choices: dict[str, Any]
    ) -> Finished:
        summary = record["summary"]
        same = ("iterations", "tau", "residual_norm", "noise_norm", "seconds", "forward_products", "adjoint_products")
        self.result = Reconstruction(
            x=self.x,
            reason=Reason(summary["reason"]),
            history=History(tables["history"]),
            lam=summary["lambda"],
            settings=replace(case.settings, **summary.get("chosen", {})),
            warnings=tuple(summary["warnings"]),
            notes=tuple(summary["notes"]),
            findings=tuple(Finding(**finding) for finding in summary["findings"]),
            summary=summary,
            choices=choices,
            grid=case.grid,
            uncropped=self.uncropped,
            **{name: summary[name] for name in same},
        )
        return Finished(location, summary)


def run_in_memory(options: Options) -> Reconstruction:
    """Each array among the options is an `LazyArray`."""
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
