"""Padding, packing and threading around the cone beam's kernels."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ...native.simd import aligned_zeros, lanes_for
from ...native.threads import deal, spread
from . import free_kernels, packing_kernels, upright_kernels
from .geometry import ConeGeometry
from .upright_kernels import MARGIN, Layout, Sheets

SLAB_LAYERS = 512  # the most that are packed at a time
VIEW_BATCH = 24
_BAND_VOXELS, _BAND_PLANES = 6144, (16, 48)  # a sheet meets about so many in a band of planes, which stay in the cache
_FREE_PLANES = 32  # that are back-projected together
_THREAD_WORK = 4_000_000  # voxels × views below which another thread costs more than it saves


def _odd_lines(values: int, dtype: np.dtype) -> int:
    """At least so many values, in an odd number of cache lines, so that neighbours fall into different cache sets."""
    line = 64 // dtype.itemsize
    return (-(-values // line) | 1) * line


def _sheets(rays: np.ndarray, columns: int, planes: int, dtype: np.dtype) -> list[Sheets]:
    """For the planes of equal y, and for those of equal x."""
    ways = np.abs(rays[:, None, 1, 1:] + (np.arange(columns)[:, None] + 0.5) * rays[:, None, 2, 1:])
    crosses_y, found = ways[..., 0] * (1 + 1e-9) >= ways[..., 1], []  # the factor settles ties
    for chosen, order in ((crosses_y, [1, 2, 0]), (~crosses_y, [2, 1, 0])):
        views, edges = np.nonzero(np.diff(chosen, axis=1, prepend=False, append=False))
        views = views[::2]
        frames = np.column_stack([rays[views, :3][..., order].reshape(-1, 9), rays[views, 3, 0]])
        with np.errstate(divide="ignore"):
            nearness = 1 / (np.arange(planes) + 0.5 - frames[:, :1]).astype(dtype)
        stretches = np.column_stack([views * columns, edges[::2], edges[1::2]])
        found.append(Sheets(stretches, np.ascontiguousarray(frames), nearness))
    return found


class _Slab:
    """Some layers of the volume, packed, and the band of the detector's rows that they meet."""

    def __init__(self, geometry: ConeGeometry, dtype: np.dtype, instruction_set: str | None) -> None:
        self.geometry, self.dtype, self.lanes = geometry, dtype, lanes_for(dtype, instruction_set)
        (layers, lines, cells), run = geometry.shape, geometry.run
        self.packed = aligned_zeros((lines, cells | 1, _odd_lines(layers, dtype)), dtype)
        line_stride, cell_stride = self.packed[0].size, self.packed.shape[2]
        self.layouts = (
            Layout(lines, cells, layers, line_stride, cell_stride, run),
            Layout(cells, lines, layers, cell_stride, line_stride, run),
        )
        self.band = run * round(int(np.clip(_BAND_VOXELS // layers, *_BAND_PLANES)) / run)
        # Views of neighbouring angles meet nearly the same voxels.
        self.order = np.argsort(np.arctan2(*geometry.vectors[:, 0, :2].T), kind="stable")

    def _detector(self) -> np.ndarray:
        views, geometry = min(VIEW_BATCH, len(self.order)), self.geometry
        return aligned_zeros((views, geometry.columns, _odd_lines(geometry.rows + 2 * MARGIN, self.dtype)), self.dtype)

    def _families(self, views: np.ndarray) -> list[tuple[Layout, Sheets]]:
        geometry = self.geometry
        found = _sheets(geometry.rays[views], geometry.columns, max(geometry.shape[1:]), self.dtype)
        return [(layout, sheets) for layout, sheets in zip(self.layouts, found, strict=True) if len(sheets.frames)]

    def _sweep(
        self, kernel: Callable[..., None], detector: np.ndarray, layout: Layout, sheets: Sheets, bands: range
    ) -> None:
        taps = layout.run * (layout.cells + 3)
        line = aligned_zeros((layout.layers + 2 * MARGIN + 16,), self.dtype)
        scratch = np.empty(taps, np.int64), np.empty(taps, self.dtype), line
        volume, lines = self.packed.reshape(-1), detector.reshape(-1)
        planes = bands.start * self.band, min(bands.stop * self.band, layout.planes), self.band
        kernel(volume, layout, lines, (self.geometry.rows, *detector.shape[1:]), sheets, planes, self.lanes, scratch)

    def forward(self, layers: np.ndarray, band: np.ndarray) -> None:
        geometry = self.geometry
        spread(lambda start, stop: packing_kernels.pack_volume(layers, self.packed, start, stop), len(self.packed), 16)

        def work(start: int, stop: int) -> None:
            detector = self._detector()
            for first in range(start, stop, VIEW_BATCH):
                views = self.order[first : min(first + VIEW_BATCH, stop)]
                for layout, sheets in self._families(views):
                    self._sweep(upright_kernels.project, detector, layout, sheets, range(layout.planes))
                for lines, view in zip(detector, views, strict=False):
                    packing_kernels.unpack_view(lines, geometry.rays[view], geometry.voxel_size, band[view])
                    lines.fill(0)

        deal(work, len(self.order), max(_THREAD_WORK // layers.size, 4))

    def adjoint(self, band: np.ndarray, layers: np.ndarray) -> None:
        detector = self._detector()
        for first in range(0, len(self.order), VIEW_BATCH):
            self._back_project(band, self.order[first : first + VIEW_BATCH], detector)
        spread(
            lambda start, stop: packing_kernels.unpack_volume(self.packed, layers, start, stop), len(self.packed), 16
        )

    def _back_project(self, band: np.ndarray, views: np.ndarray, detector: np.ndarray) -> None:
        geometry = self.geometry

        def pack(start: int, stop: int) -> None:
            for lines, view in zip(detector[start:stop], views[start:stop], strict=True):
                packing_kernels.pack_view(band[view], geometry.rays[view], geometry.voxel_size, lines)

        def add(layout: Layout, sheets: Sheets) -> None:
            """A band of planes is written by one thread, so the result does not depend on their number."""
            kernel, bands = upright_kernels.back_project, -(-layout.planes // self.band)
            grain = _THREAD_WORK // (self.band * layout.cells * layout.layers * len(views))
            deal(lambda start, stop: self._sweep(kernel, detector, layout, sheets, range(start, stop)), bands, grain)

        spread(pack, len(views), _THREAD_WORK // (32 * band[0].size))
        for layout, sheets in self._families(views):
            add(layout, sheets)


class UprightEngine:
    """For a geometry whose `run` is not zero."""

    def __init__(self, geometry: ConeGeometry, instruction_set: str | None = None) -> None:
        self.instruction_set, self.inverted = instruction_set, geometry.vectors[0, 3, 2] > 0
        if self.inverted:  # the kernels need the rows to run downwards
            vectors = geometry.vectors * np.array([1, 1, 1, -1])[:, None]
            geometry = ConeGeometry(
                geometry.shape, vectors, geometry.rows, geometry.columns, geometry.voxel_size, geometry.run
            )
        depth = geometry.shape[0]
        step = -(-depth // (16 * -(-depth // SLAB_LAYERS))) * 16
        self.slabs: list[tuple[slice, slice, ConeGeometry]] = []
        for start, stop in pairwise([*range(0, depth, step), depth]):
            rows = geometry.band(range(start, stop))
            self.slabs.append(
                (slice(start, stop), slice(rows.start, rows.stop), geometry.part(range(start, stop), rows))
            )

    def forward(self, volume: np.ndarray, views: np.ndarray) -> None:
        views.fill(0)
        for layers, rows, geometry in self.slabs:
            if geometry.rows:
                band = (views[:, ::-1] if self.inverted else views)[:, rows]
                _Slab(geometry, volume.dtype, self.instruction_set).forward(volume[layers], band)

    def adjoint(self, views: np.ndarray, volume: np.ndarray) -> None:
        for layers, rows, geometry in self.slabs:
            if geometry.rows:
                band = (views[:, ::-1] if self.inverted else views)[:, rows]
                _Slab(geometry, volume.dtype, self.instruction_set).adjoint(band, volume[layers])
            else:
                volume[layers] = 0


class FreeEngine:
    """For any geometry."""

    def __init__(self, geometry: ConeGeometry) -> None:
        self.geometry = geometry

    def forward(self, volume: np.ndarray, views: np.ndarray) -> None:
        padded, rays = np.pad(volume, 1), self.geometry.rays
        views.fill(0)
        grain = _THREAD_WORK // (8 * volume.size)
        deal(lambda start, stop: free_kernels.project(padded, rays[start:stop], views[start:stop]), len(views), grain)
        views *= views.dtype.type(self.geometry.voxel_size)

    def adjoint(self, views: np.ndarray, volume: np.ndarray) -> None:
        padded, rays = np.zeros(np.add(volume.shape, 2), volume.dtype), self.geometry.rays

        def add(axis: int) -> None:
            """A kernel's rounding can depend on where its planes end, so the threads must not decide that."""
            planes = volume.shape[axis]

            def work(start: int, stop: int) -> None:
                for first in range(start * _FREE_PLANES, stop * _FREE_PLANES, _FREE_PLANES):
                    free_kernels.back_project(padded, rays, views, axis, first, min(first + _FREE_PLANES, planes))

            deal(work, -(-planes // _FREE_PLANES))

        for axis in range(3):
            add(axis)
        np.multiply(padded[1:-1, 1:-1, 1:-1], volume.dtype.type(self.geometry.voxel_size), out=volume)


Engine = UprightEngine | FreeEngine


def engine_for(geometry: ConeGeometry) -> Engine:
    return UprightEngine(geometry) if geometry.run else FreeEngine(geometry)
