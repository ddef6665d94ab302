"""The rays of a cone beam, in voxels, and which rows of the detector meet which layers of the volume.

Z points up, and row 0 is at the top of the volume, whose middle is the origin. A view is four vectors (X, Y, Z): the
source, the detector's middle, the step to the next column, and the step to the next row.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from ...data.boxes import Box

_MOST_DRIFT = 0.75  # layers by which a ray may rise within a run of planes
_LONGEST_RUN, _RUN_SHARE = 16, 0.025  # and its most, beside the distance from the source to the axis
_SAMPLED_VIEWS, _SAMPLED_COLUMNS = 48, 17


def circular_orbit(
    angles: np.ndarray,
    distances: tuple[float, float],
    pitch: tuple[float, float],
    offset: tuple[float, float],
    tilt: float = 0.0,
) -> np.ndarray:
    """(view, 4, 3). `pitch` is (height, width). `offset` is the axis's (row, column) from the detector's middle.

    `tilt` is the angle by which the central ray points down.
    """
    cos, sin, zero = np.cos(angles), np.sin(angles), np.zeros_like(angles)
    level, down = np.stack([-sin, cos, zero], axis=1), np.array([0, 0, -1.0])
    ahead = math.cos(tilt) * level + math.sin(tilt) * down
    column = pitch[1] * np.stack([cos, sin, zero], axis=1)
    row = pitch[0] * (math.cos(tilt) * down - math.sin(tilt) * level)
    middle = distances[1] * ahead - offset[0] * row - offset[1] * column
    return np.stack([-distances[0] * ahead, middle, column, row], axis=1)


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.sum(left * right, axis=-1)


def clip_range(start: float, stop: float, length: int) -> range:
    """The whole numbers that cover [start, stop], as far as they are indices."""
    first = min(max(math.floor(start), 0), length)
    return range(first, max(min(math.ceil(stop), length), first))


@dataclass(frozen=True, eq=False)
class ConeGeometry:
    """A value. `geometry[views]` is that of some views, and `part` that of some layers and rows."""

    shape: tuple[int, int, int]
    vectors: np.ndarray  # (view, 4, 3)
    rows: int
    columns: int
    voxel_size: float
    given_run: int | None = None  # a part keeps the `run` of the whole, and 0 if that is not upright

    def __getitem__(self, views: slice | np.ndarray) -> "ConeGeometry":
        return replace(self, vectors=self.vectors[views], given_run=self.run)

    def part(self, layers: range, rows: range, columns: range | None = None) -> "ConeGeometry":
        """Of whole layers."""
        return self.boxed(self._layers(layers), rows, range(self.columns) if columns is None else columns)

    def _layers(self, layers: range) -> Box:
        return Box((layers, range(self.shape[1]), range(self.shape[2])))

    def _middle(self, box: Box) -> np.ndarray:
        """As (X, Y, Z)."""
        doubled = [span.start + span.stop - length for span, length in zip(box.spans, self.shape, strict=True)]
        return np.array(doubled[::-1]) * [0.5, -0.5, -0.5]

    def boxed(self, box: Box, rows: range, columns: range) -> "ConeGeometry":
        """Its matrix is a block of this one's. The ranges may reach past the volume and the detector."""
        vectors, (layers, lines, cells) = self.vectors.copy(), box.shape
        vectors[:, 1] += (rows.start + rows.stop - self.rows) / 2 * vectors[:, 3]
        vectors[:, 1] += (columns.start + columns.stop - self.columns) / 2 * vectors[:, 2]
        vectors[:, :2] -= self._middle(box)
        return ConeGeometry((layers, lines, cells), vectors, len(rows), len(columns), self.voxel_size, self.run)

    @cached_property
    def rays(self) -> np.ndarray:
        """The source, the way from it to the detector's first corner, and the two steps: (view, 4, [layer, y, x]).

        In these coordinates voxel i spans [i, i + 1].
        """
        source, middle, column, row = self.vectors.transpose(1, 0, 2)
        corner = middle - source - self.columns / 2 * column - self.rows / 2 * row
        rays = np.stack([source, corner, column, row], axis=1)[..., ::-1] * [-1, -1, 1]
        rays[:, 0] += np.array(self.shape) / 2
        return np.ascontiguousarray(rays)

    def on_detector(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each view and point (X, Y, Z): its row, its column, and its share of the way to the detector."""
        source, middle, column, row = self.vectors.transpose(1, 0, 2)
        basis = np.stack([row, column, middle - source], axis=2)
        down, across, share = np.linalg.solve(basis, (points - source[:, None]).transpose(0, 2, 1)).transpose(1, 0, 2)
        with np.errstate(all="ignore"):
            return down / share + (self.rows - 1) / 2, across / share + (self.columns - 1) / 2, share

    @cached_property
    def clearance(self) -> np.ndarray:
        """How far each view's source is outside the volume along X, Y and Z."""
        return np.abs(self.vectors[:, 0]) - np.array(self.shape[::-1]) / 2

    @cached_property
    def run(self) -> int:
        """How many planes the upright kernels resample at once, or 0 if they do not suit the geometry."""
        if self.given_run is not None:
            return self.given_run
        source, middle, column, row = self.vectors.transpose(1, 0, 2)
        level = np.hypot(*(middle - source)[:, :2].T)
        gap = float(self.clearance[:, :2].max(axis=1).min())
        is_upright = np.hypot(*row[:, :2].T).max() <= 1e-7 * np.abs(row[:, 2]).min() and np.ptp(np.sign(row[:, 2])) == 0
        is_fine = (np.hypot(*column[:, :2].T) < 0.25 * self._distances).all()  # or a sheet's edge may lie in a plane
        if not is_upright or not is_fine or gap < 2:
            return 0
        reach = (
            np.abs(middle[:, 2] - source[:, 2])
            + (self.rows * np.abs(row[:, 2]) + self.columns * np.abs(column[:, 2])) / 2
        )
        height = np.abs(source[:, 2]) + self.shape[0] / 2
        radii = np.hypot(*source[:, :2].T)
        slope, longest = (
            np.minimum(reach / level, height / radii).max(),
            min(_LONGEST_RUN, gap, _RUN_SHARE * radii.min()),
        )
        return int(np.clip(_MOST_DRIFT / slope, 1, max(longest, 1))) if slope < 1 else 0

    @cached_property
    def _distances(self) -> np.ndarray:
        """From each source to its detector's plane."""
        source, middle, column, row = self.vectors.transpose(1, 0, 2)
        normal = np.cross(column, row)
        return np.abs(_dot(middle - source, normal)) / np.linalg.norm(normal, axis=1)

    def shadow(self, box: Box) -> tuple[range, range]:
        """All rows and columns that have an entry for this box. The ranges may reach past the detector."""
        halves = np.array(box.shape[::-1]) / 2 + [1 + self.run, 1 + self.run, 1]
        *places, shares = self.on_detector(self._middle(box) + halves * list(product((-1, 1), repeat=3)))
        if shares.min() <= 0:
            return range(self.rows), range(self.columns)
        rows, columns = (
            range(math.floor(max(at.min() - 0.5, -count)), math.ceil(min(at.max() + 1.5, 2 * count)))
            for at, count in zip(places, (self.rows, self.columns), strict=True)
        )
        return rows, columns

    def rows_meeting(self, layers: range) -> range:
        """The same, for whole layers."""
        return self.shadow(self._layers(layers))[0]

    def band(self, layers: range) -> range:
        """The same, of the rows that there are."""
        rows = self.rows_meeting(layers)
        return clip_range(rows.start, rows.stop, self.rows)

    @cached_property
    def row_spans(self) -> np.ndarray:
        """(row, [top, bottom]): the layers that each row's rays cross inside the cylinder that the slices hold.

        From a sample of the rays. A row that misses the cylinder has NaN.
        """
        some = np.unique(np.linspace(0, len(self.vectors) - 1, _SAMPLED_VIEWS).round().astype(int))
        some = np.union1d(some, [np.argmin(self.vectors[:, 0, 2]), np.argmax(self.vectors[:, 0, 2])])
        return _row_spans(self.vectors[some].tobytes(), self.shape, self.rows, self.columns)


@lru_cache(maxsize=8)
def _row_spans(vectors: bytes, shape: tuple[int, int, int], rows: int, columns: int) -> np.ndarray:
    """Each of a job's hundreds of tasks asks for the same."""
    source, middle, column, row = np.frombuffer(vectors).reshape(-1, 4, 3).transpose(1, 0, 2)[:, :, None, None]
    across = np.linspace(-0.5, 0.5, _SAMPLED_COLUMNS)[:, None] * (columns - 1)
    ways = middle - source + across * column + (np.arange(rows + 1) - rows / 2)[:, None, None] * row
    level = np.maximum(_dot(ways[..., :2], ways[..., :2]), 1e-18)
    nearest = -_dot(ways[..., :2], source[..., :2]) / level
    misses = _dot(source[..., :2], source[..., :2]) - nearest**2 * level
    with np.errstate(invalid="ignore"):
        half = np.sqrt((max(shape[1:]) ** 2 / 4 - misses) / level)
    layers = shape[0] / 2 - source[..., 2] - np.maximum([nearest - half, nearest + half], 0) * ways[..., 2]
    top, bottom = (extreme.reduce(layers, axis=(0, 1, 3)) for extreme in (np.fmin, np.fmax))
    return np.stack([np.fmin(top[:-1], top[1:]), np.fmax(bottom[:-1], bottom[1:])], axis=1)
