"""The stages on arrays in the caller's own process."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import psutil

from ..common.report import Finding
from ..common.serialising import from_json, to_json
from ..data.arrays import Shape
from ..data.dataset import Dataset
from ..data.grid import Grid
from ..data.lazy import LazyArray
from ..methods.driver import Callback, Monitor, Watching
from ..native.blas import blas_threads
from ..native.threads import thread_count, use_threads
from ..options.job import Options
from ..problem.problem import Inputs
from ..problem.result import History, Reason, Result
from ..reading.case import Case
from ..reading.source import ROWS, Fits, Source
from ..recipes.recipe import Recipe
from ..stages.host import Finished, Host, Inline, Tables, Workspace
from ..stages.opening import recipe_from
from ..stages.plan import Node
from ..stages.run import run
from ..stages.write import as_image

_HELD_SHARE = 0.25  # of the free memory


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Reconstruction(Result):
    """A `Result` with what a job would also store."""

    summary: dict[str, Any]
    choices: dict[str, Any]  # every value that was used, by its path in a job description
    grid: Grid
    uncropped: np.ndarray | None  # `x` on the wider grid, if it was solved on one
    arrays: dict[str, np.ndarray]  # that a stored result would keep beside its image

    @property
    def assessment(self) -> dict[str, Any] | None:
        return self.summary.get("assessment")

    @property
    def deviation(self) -> np.ndarray | None:
        return self.arrays.get("deviation")

    @property
    def psf(self) -> np.ndarray | None:
        """As it was used, with its origin in the middle."""
        return self.arrays.get("psf")


class _Earlier:
    def __init__(self, result: Reconstruction) -> None:
        self.grid, self.image, self.uncropped, self.summary = result.grid, result.x, result.uncropped, result.summary
        self.recipe, self.history = to_json(result.recipe), lambda: dict(result.history)
        self.beside = result.arrays.get


class _Arrays(Source):
    """The options hold the arrays themselves, and the data may be a whole dataset."""

    def entry(self, reference: LazyArray | Dataset, fits: Fits | None = None) -> LazyArray:
        return (reference.as_file()["data"] if isinstance(reference, Dataset) else reference).require_usable()

    def beside(self, reference: LazyArray | Dataset, name: str) -> LazyArray | None:
        return reference.arrays.get(name) if isinstance(reference, Dataset) else None

    def by_rows(self, reference: Any, data: LazyArray, role: str = ROWS) -> LazyArray:
        """A file that is stored frame by frame is read once, if that leaves the memory to solve it."""
        if data.random_access or data.size * data.dtype.itemsize > _HELD_SHARE * psutil.virtual_memory().available:
            return data
        return replace(data, fetch=data.read().__getitem__, random_access=True)

    def result(self, reference: Reconstruction) -> Any:
        return _Earlier(reference)

    def recipe(self, reference: Recipe) -> Any:
        return to_json(reference)


class _Memory(Workspace):
    result: Reconstruction

    def __init__(self, parts: list[Reconstruction]) -> None:
        self.records: dict[str, dict[str, Any]] = {}
        self.kept: dict[str, np.ndarray] = {}
        self.parts = parts  # of the whole job
        self.arrays: dict[str, np.ndarray] = {}

    def load(self, name: str) -> dict[str, Any] | None:
        return self.records.get(name)

    def save(self, name: str, record: dict[str, Any]) -> None:
        self.records[name] = record

    def remove(self, name: str) -> None:
        self.arrays.pop(name, None)
        self.records = {key: record for key, record in self.records.items() if not key.startswith(f"{name}/")}

    def new_array(self, name: str, shape: Shape, chunks: Shape, dtype: str) -> None:
        self.arrays[name] = np.empty(shape, dtype)

    def array(self, name: str) -> np.ndarray:
        return self.arrays[name]

    def part_result(self, number: int) -> Any:
        return _Earlier(self.parts[number]) if number < len(self.parts) else None

    def new_result(self, case: Case) -> str:
        self.x = np.empty(case.grid.shape, case.result_dtype)
        shape = case.uncropped_shape
        self.uncropped = None if shape == case.grid.shape else np.empty(shape, case.settings.dtype)
        return "memory"

    def image(self, location: str, uncropped: bool = False) -> Any:
        return self.uncropped if uncropped else self.x

    def new_beside(self, location: str, name: str, grid: Grid) -> np.ndarray:
        self.kept[name] = np.zeros(grid.shape, np.float32)
        return self.kept[name]

    def remove_beside(self, location: str, name: str) -> None:
        self.kept.pop(name, None)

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
            findings=tuple(from_json(Finding, finding) for finding in summary["findings"]),
            recipe=recipe_from(record["recipe"]) if "recipe" in record else None,
            summary=summary,
            choices=choices,
            grid=case.grid,
            uncropped=self.uncropped,
            arrays=self.kept,
            **{name: summary[name] for name in same},
        )
        return Finished(location, summary)


class _Caller(Host):
    callback: Callback | None = None
    is_cancelled = False

    def monitor(self, inputs: Inputs, case: Case, checkpoints: str | None, total: int | None) -> Monitor:
        """Pilots, which have no checkpoints, are not shown. A slab's iterate is that slab."""

        def shown(iteration: int, x: np.ndarray) -> bool:
            self.show(iteration, case, lambda: x)
            return self.is_cancelled

        return Watching(shown) if self.callback and checkpoints else Monitor()

    def show(self, iteration: int, case: Case, x: Callable[[], np.ndarray]) -> None:
        self.is_cancelled = bool(self.callback and self.callback(iteration, as_image(case, x())))

    def cancelled(self) -> bool:
        return self.is_cancelled


class _OneByOne(Inline):
    def cancelled(self) -> bool:
        return self.host.cancelled()

    def run_parts(self, count: int) -> None:
        host, memory = cast(_Caller, self.host), cast(_Memory, self.workspace)
        while len(memory.parts) < count and not any(part.reason == Reason.CANCELLED for part in memory.parts):
            memory.parts.append(_run(replace(host.options, part=len(memory.parts)), host.callback, memory.parts))
        host.is_cancelled = len(memory.parts) < count or memory.parts[-1].reason == Reason.CANCELLED


def run_in_memory(options: Options, callback: Callback | None = None) -> Reconstruction:
    """Each array among the options is a `LazyArray`."""
    return _run(options, callback, [])


def _run(options: Options, callback: Callback | None, parts: list[Reconstruction]) -> Reconstruction:
    with use_threads(options.threads), blas_threads(None):  # which puts the caller's BLAS threads back afterwards
        host = _Caller(
            options, _Arrays(), memory := _Memory(parts), [Node("", thread_count(), psutil.virtual_memory().available)]
        )
        host.callback = callback
        run(_OneByOne(host))
    return memory.result
