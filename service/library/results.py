"""Results that can save and show themselves."""

import base64
import os
import warnings
from dataclasses import asdict
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ...solvers.api.in_memory import Reconstruction
from ...solvers.common.errors import InputError
from ...solvers.common.serialising import plain, to_json
from ...solvers.data.grid import Grid
from ...solvers.problem.result import Result
from ...storage import results, writers
from ...storage.export import Export
from ...workers.job.description import with_changes
from .. import outputs

_FIGURES = ("method", "penalty", "lambda", "iterations", "reason", "centre", "background", "error", "seconds")


class _InMemory(results.StoredResult):
    def __init__(self, result: "Solution") -> None:
        self.location, self.grid, self.image, self._history = "The result", result.grid, result.x, result.history
        self.record = plain(result._record() | {"grid": asdict(self.grid)})
        self._arrays = result._beside()

    def beside(self, name: str) -> Any:
        return self._arrays.get(name)

    def history(self) -> dict[str, np.ndarray]:
        return dict(self._history)


class Solution(Result):
    """A `Result` that can `save` itself, and that a notebook shows as a picture with its figures."""

    uncropped = None

    @property
    def grid(self) -> Grid:
        return Grid(self.x.shape, (1.0,) * self.x.ndim)

    @property
    def choices(self) -> dict[str, Any]:
        return {}

    @property
    def summary(self) -> dict[str, Any]:
        own = ("iterations", "reason", "tau", "residual_norm", "noise_norm", "seconds", "warnings", "notes")
        summary = {name: getattr(self, name) for name in own} | {"lambda": self.lam, "shape": self.x.shape}
        summary |= {name: getattr(self.settings, name) for name in ("method", "penalty", "rule")}
        return plain(summary | {"plan": "whole", "findings": to_json(self.findings)})

    def _beside(self) -> dict[str, np.ndarray]:
        return self.arrays if isinstance(self, Reconstruction) else {}

    def _record(self) -> dict[str, Any]:
        operator = self.recipe.operator if self.recipe else "matrix"
        job = with_changes({"data": {"source": "DATA"}, "operator": {"type": operator}}, self.choices)
        versions = {"flexrecon": version("flexrecon")}
        return {"summary": self.summary, "recipe": to_json(self.recipe), "job": job, "versions": versions}

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        bits: int | None = None,
        window: tuple[float, float] | str | None = None,
        unit: str | None = None,
        beam: float | None = None,
    ) -> Path:
        """As -o, --bits, --window, --unit and --beam write it. A .zarr also keeps the history and the recipe.

        Warns if much is clipped.
        """
        output = outputs.Output.of(path, Export(bits, window, unit, beam))
        if outputs.is_taken(output.path) and not overwrite:
            raise InputError(f"{output.path} already exists. Choose another name, or give overwrite=True.")
        if output.format != "zarr":
            for message in output.save(_InMemory(self), overwrite).get("warnings", [])[len(self.warnings) :]:
                warnings.warn(message, stacklevel=2)
            return output.path
        writers.require_holds("zarr", self.grid, bits)
        outputs.require_writable(output.path, overwrite)
        with outputs.replacing(output.path) as fresh:
            self._store(str(fresh))
        return output.path

    def _store(self, location: str) -> None:
        solved = self.x if self.uncropped is None else self.uncropped
        results.create_result(location, self.grid, self.x.dtype.name, solved.shape)
        results.image_for_writing(location)[...] = self.x
        if solved.shape != self.x.shape:
            results.image_for_writing(location, uncropped=True)[...] = solved
        for name, values in self._beside().items():
            grid = self.grid if values.shape == self.x.shape else Grid(values.shape, (1.0,) * values.ndim)
            results.create_beside(location, name, grid)[...] = values
        results.commit_result(location, self.grid, {"history": self.history}, self._record())

    def _repr_html_(self) -> str:
        from ...storage import pictures

        summary, png = self.summary, base64.b64encode(pictures.picture(_InMemory(self).layer())).decode()
        figures = {name: summary[name] for name in _FIGURES if summary.get(name) is not None}
        rows = "".join(
            f"<tr><th>{name}</th><td>{escape(f'{value:.4g}' if isinstance(value, float) else str(value))}</td></tr>"
            for name, value in ({"shape": " × ".join(map(str, self.x.shape))} | figures).items()
        )
        image = f'<img src="data:image/png;base64,{png}" alt="The image" style="width: 24rem; max-width: 100%">'
        said = "".join(f"<p><b>Warning:</b> {escape(message)}</p>" for message in self.warnings)
        return f'<div style="display: flex; flex-wrap: wrap; gap: 1rem">{image}<table>{rows}</table></div>{said}'


class Image(Reconstruction, Solution):
    """Of a scan or a picture, whose grid, summary and choices are those of a job."""

    grid: Any = None
    choices: Any = None
    summary: Any = None
