"""A campaign's results gathered in one place: a table, a Zarr group that xarray opens, and a contact sheet."""

import json
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import pictures, zarr_layout
from .csv_text import as_csv
from .results import StoredResult

VERSION = 1
_NUMBERS = ("error", "psnr", "ssim", "held_out_misfit", "lambda", "residual_norm", "iterations", "seconds")
ASSESSED = "noise", "resolution", "smallest_feature", "faintest_source"
_SHEET_PICTURES = 36


@dataclass(frozen=True)
class Member:
    job: str
    parameters: dict[str, Any]
    status: str
    rank: int | None  # 1 is the best
    summary: dict[str, Any] | None
    location: str | None

    @property
    def figures(self) -> dict[str, Any]:
        return figures_of(self.summary)


def figures_of(summary: dict[str, Any] | None) -> dict[str, Any]:
    """With the main ones of its assessment among them."""
    assessed = (summary or {}).get("assessment", {})
    return (summary or {}) | {name: assessed[name] for name in ASSESSED if assessed.get(name) is not None}


def _parameter_names(members: Sequence[Member]) -> list[str]:
    return list(dict.fromkeys(name for member in members for name in member.parameters))


def _number_names(members: Sequence[Member]) -> list[str]:
    return [name for name in (*_NUMBERS, *ASSESSED) if any(name in member.figures for member in members)]


def table(members: Sequence[Member]) -> str:
    names, results = _parameter_names(members), [*_number_names(members), "reason"]
    rows = ([m.rank, m.job, m.status, *map(m.parameters.get, names), *map(m.figures.get, results)] for m in members)
    return as_csv(["rank", "job", "status", *names, *results], rows)


def _coordinate(values: list[Any]) -> np.ndarray:
    if all(isinstance(value, int | float) for value in values):
        return np.array(values)
    if all(isinstance(value, int | float | None) for value in values):
        return np.array(values, np.float64)
    return np.array(
        [value if isinstance(value, str) else json.dumps(value) for value in values], np.dtypes.StringDType()
    )


def _layout(members: Sequence[Member]) -> tuple[dict[str, np.ndarray], list[tuple[int, ...]] | None]:
    """Each parameter's distinct values and each member's place among them, if the members fill a grid.

    Otherwise each parameter's value for every member, and None.
    """
    columns = {name: [member.parameters.get(name) for member in members] for name in _parameter_names(members)}
    # The whole section `lambda` may be swept, and has the name of a result.
    columns = {
        f"job.{name}" if name in (*_NUMBERS, *ASSESSED) else name: _coordinate(values)
        for name, values in columns.items()
    }
    distinct = {name: np.unique(values, return_inverse=True) for name, values in columns.items()}
    places = list(zip(*(inverse.tolist() for _, inverse in distinct.values()), strict=True))
    if len(set(places)) == len(members) == math.prod(len(values) for values, _ in distinct.values()):
        return {name: values for name, (values, _) in distinct.items()}, places
    return columns, None


def write_zarr(members: Sequence[Member], score: str, location: str) -> None:
    """A full grid has one dimension for each parameter, and anything else the one dimension `member`.

    The images are included if they have one shape.
    """
    group, (coordinates, places) = zarr_layout.create_group(location), _layout(members)
    dimensions = list(coordinates) if places else ["member"]
    shape = tuple(map(len, coordinates.values())) if places else (len(members),)
    attributes = {} if places else {"coordinates": " ".join(coordinates)}
    places = places or [(number,) for number in range(len(members))]
    order = sorted(range(len(members)), key=places.__getitem__)
    columns = {name: [member.figures.get(name) for member in members] for name in _number_names(members)}
    columns |= {name: [getattr(member, name) for member in members] for name in ("rank", "job", "status")}

    def store(name: str, values: np.ndarray, over: list[str], attributes: dict[str, Any]) -> None:
        with warnings.catch_warnings(action="ignore"):  # that text arrays are new to the Zarr specification
            group.create_array(name, data=values, dimension_names=over, attributes=attributes)

    for name, values in coordinates.items():
        store(name, values, [name] if name in dimensions else dimensions, {})
    for name, values in columns.items():
        store(name, _coordinate(values)[order].reshape(shape), dimensions, attributes)
    shapes = {tuple(member.summary["shape"]) for member in members if member.summary and member.location}
    images = None
    for member, place in zip(members, places, strict=True) if len(shapes) == 1 else ():
        if not member.location:
            continue
        result = StoredResult(member.location)
        if images is None:
            chunks, over = (*[1] * len(shape), *result.image.chunks), [*dimensions, *result.grid.dimensions]
            whole = (*shape, *result.grid.shape)
            images = zarr_layout.create_array(group, "image", whole, result.image.dtype, over, chunks, attributes)
        for first in range(0, result.grid.shape[0], step := result.image.chunks[0]):
            images[*place, first : first + step] = result.read(slice(first, first + step))
    zarr_layout.commit(group, "campaign", VERSION, {"score": score})


def label(parameters: dict[str, Any], separator: str = ", ") -> str:
    return separator.join(f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v}" for k, v in parameters.items())


def contact_sheet(members: Sequence[Member], score: str) -> bytes:
    """The best members first, all on the grey scale of the very best."""
    shown = sorted((member for member in members if member.location), key=lambda member: member.rank or math.inf)
    shown, limits = shown[:_SHEET_PICTURES], None
    columns = max(1, math.ceil(math.sqrt(len(shown))))
    rows = max(1, -(-len(shown) // columns))
    figure = pictures.new_figure(2.8 * columns, 3.2 * rows)
    for place, member in enumerate(shown, 1):
        axes, image = figure.add_subplot(rows, columns, place), StoredResult(str(member.location)).layer()
        limits = limits or pictures.display_range(image)
        pictures.draw(axes, image, limits)
        scored = f"#{member.rank}: {score} {member.summary[score]:.4g}\n" if member.rank and member.summary else ""
        lines = (scored + label(member.parameters, "\n")).splitlines()
        axes.set_title("\n".join(line[:40] for line in lines), fontsize=8, parse_math=False)
    return pictures.as_png(figure)
