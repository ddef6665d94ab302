"""A result as OME-Zarr: its axes in the order that viewers want, and smaller copies where it is large.

The image is stored slice by slice, which is slow to cut the other way. So the copies are stored in cubes, and a large
volume gets one at full size too. All are written in one pass over the slices.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..solvers.algebra.resampling import shrunk
from ..solvers.data.grid import Grid
from . import zarr_layout

_ORDER = "tczyx"
_LARGE, _HUGE = (
    1 << 22,
    1 << 25,
)  # values of one channel or frame, above which it gets a pyramid, and cubes at full size
_SMALLEST = 256  # pixels along the longest side, at which the pyramid ends
_CUBE, _TILE, _HELD_VALUES = 64, 512, 1 << 25


def _stored(slices: Iterator[np.ndarray], array: Any, place: tuple[int, ...]) -> Iterator[np.ndarray]:
    """Passes the slices on, and writes them a layer of chunks at a time."""
    if array.ndim == len(place) + 2:
        array[place] = plane = next(slices)
        yield plane
        return
    depth, count = array.chunks[-3], array.shape[-3]
    held = np.empty((depth, *array.shape[-2:]), array.dtype)
    for number, plane in enumerate(slices):
        held[at := number % depth] = plane
        if at == depth - 1 or number == count - 1:
            array[(*place, slice(number - at, number + 1))] = held[: at + 1]
        yield plane


def _halved(slices: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    for plane in slices:
        yield shrunk((plane + next(slices, plane)) / 2, 2)


def _chunks(space: list[int], is_tiled: bool) -> list[int]:
    depth = min(max(_HELD_VALUES // math.prod(space[-2:]), 1), _CUBE)
    sides = [_TILE] * 2 if len(space) == 2 else [depth, _CUBE, _CUBE]
    return list(map(min, space, sides)) if is_tiled else [1, *space[-2:]][-len(space) :]


def _fill(image: Any, names: tuple[str, ...], ordered: list[str], levels: list[Any]) -> None:
    """The first level is None where the image itself serves."""
    lengths, apart = dict(zip(names, image.shape, strict=True)), [name for name in ordered if name in "tc"]

    def read(place: tuple[int, ...], z: int) -> np.ndarray:
        at = dict(zip(apart, place, strict=True)) | {"z": z}
        return image[tuple(at.get(name, slice(None)) for name in names)]

    for place in np.ndindex(*(lengths[name] for name in apart)):
        slices: Iterator[np.ndarray] = (read(place, z) for z in range(lengths.get("z", 1)))
        for number, level in enumerate(levels):
            slices = _halved(slices) if number else slices
            slices = slices if level is None else _stored(slices, level, place)
        for _ in slices:
            pass


def _described(grid: Grid, ordered: list[str], paths: list[str]) -> dict[str, Any]:
    space = {"type": "space"} | ({"unit": grid.unit} if grid.unit else {})
    kinds = {"t": {"type": "time", "unit": "second"}, "c": {"type": "channel"}}
    spacing, datasets = dict(zip(grid.dimensions, grid.spacing, strict=True)), []
    for number, path in enumerate(paths):
        scale = [spacing[name] * (1 if name in kinds else 2**number) for name in ordered]
        shift = [(size - spacing[name]) / 2 for name, size in zip(ordered, scale, strict=True)]
        steps = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]
        datasets.append({"path": path, "coordinateTransformations": steps[: 1 + (len(paths) > 1)]})
    axes = [{"name": name} | kinds.get(name, space) for name in ordered]
    return {"ome": {"version": "0.5", "multiscales": [{"name": "image", "axes": axes, "datasets": datasets}]}}


def pyramid_share(grid: Grid) -> float:
    """What its copies add to an image, as a multiple of it. Each level has a quarter or an eighth of the last."""
    space = [length for name, length in zip(grid.dimensions, grid.shape, strict=True) if name in "zyx"]
    if len(space) < 2 or math.prod(space) <= _LARGE:
        return 0.0
    return 1 / (2 ** len(space) - 1) + (len(space) == 3 and math.prod(space) > _HUGE)


def write_ome(group: Any, grid: Grid, with_pyramid: bool) -> dict[str, Any]:
    """Returns the attributes that describe it, which are none for what is no picture."""
    names, image = grid.dimensions, group["image"]
    if not {"y", "x"} <= set(names) <= set(_ORDER):
        return {}
    ordered, lengths = sorted(names, key=_ORDER.index), dict(zip(names, grid.shape, strict=True))
    apart, space = ([lengths[name] for name in ordered if name in kind] for kind in ("tc", "zyx"))
    is_large = with_pyramid and math.prod(space) > _LARGE and image.dtype.kind == "f"
    count = 1 + (max(math.ceil(math.log2(max(space) / _SMALLEST)), 1) if is_large else 0)
    is_copied = ordered != list(names) or (is_large and len(space) == 3 and math.prod(space) > _HUGE)
    if count == 1 and not is_copied:
        return _described(grid, ordered, ["image"])
    folder, levels, paths = group.create_group("ome", overwrite=True), [], []
    for number in range(count):
        name, sides = str(number) if number else "image", [-(-length // 2**number) for length in space]
        chunks = [1] * len(apart) + _chunks(sides, is_large)
        is_own = number or is_copied
        levels.append(
            zarr_layout.create_array(folder, name, apart + sides, image.dtype, ordered, chunks) if is_own else None
        )
        paths.append(f"ome/{name}" if is_own else name)
    _fill(image, names, ordered, levels)
    return _described(grid, ordered, paths)
