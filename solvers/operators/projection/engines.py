"""Padding, packing and threading around the projection kernels."""

import numpy as np

from ...native.simd import aligned_zeros, iota, lanes_for
from ...native.threads import spread
from . import slice_kernels, stack_kernels
from .geometry import Geometry, least_slope

_THREAD_WORK = 2_000_000  # pixels × views below which another thread costs more than it saves


def _round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


class SliceEngine:
    """Projects one slice at a time, in any geometry."""

    def __init__(self, geometry: Geometry, dtype: np.dtype, instruction_set: str | None = None) -> None:
        self.geometry, self.dtype = geometry, dtype
        self.lanes = lanes_for(dtype, instruction_set)
        self.length, *tables = geometry.footprints(dtype)
        self.reach, self.sharpness = tables if geometry.two_taps else map(self._pad_views, tables)

    def _pad_views(self, table: np.ndarray) -> np.ndarray:
        margin, bins = slice_kernels.MARGIN, self.geometry.bins
        padded = np.zeros((len(table), bins + 2 * margin + 1), self.dtype)
        padded[:, margin : margin + bins] = table
        return padded

    def forward(self, image: np.ndarray) -> np.ndarray:
        geometry, size = self.geometry, self.geometry.size
        sinogram = np.zeros((len(geometry.angles), geometry.bins), self.dtype)
        # An odd number of cache lines per row keeps a column from falling into one cache set.
        shape = _round_up(size, 8), _round_up(size + 2 * slice_kernels.MARGIN + 1, 32) + 16
        constants = geometry.beam, geometry.pixel_size, least_slope(self.dtype), self.lanes

        padded = np.zeros((2, *shape), self.dtype)
        for transposed in (False, True):
            slice_kernels.pad_image(image, transposed, padded[int(transposed)])

        def work(start: int, stop: int) -> None:
            for source, (rays, frames) in zip(padded, geometry.runs, strict=True):
                share = slice(*np.searchsorted(geometry.rank[rays[:, 0]], (start, stop)))
                slice_kernels.project(source, size, rays[share], frames[share], *constants, sinogram)

        spread(work, len(geometry.angles), _THREAD_WORK // size**2)
        return sinogram

    def adjoint(self, sinogram: np.ndarray) -> np.ndarray:
        geometry, size, rows = self.geometry, self.geometry.size, slice_kernels.TILE_ROWS
        values = self._pad_views(sinogram * self.length)
        image = np.zeros((_round_up(size, rows), _round_up(size, len(self.lanes))), self.dtype)
        kernel = slice_kernels.back_project_parallel if geometry.two_taps else slice_kernels.back_project
        tables = values, geometry.axes, self.reach, self.sharpness, geometry.beam, size

        def work(start: int, stop: int) -> None:
            kernel(*tables, start * 2 * rows, self.lanes, image[start * 2 * rows : stop * 2 * rows])

        # Shares are whole tiles of either kernel, so the result does not depend on the number of threads.
        spread(work, -(-size // (2 * rows)), _THREAD_WORK // (2 * rows * size * len(values)))
        return np.ascontiguousarray(image[:size, :size])


class StackEngine:
    """Projects up to `depth` slices at once, for a geometry with `two_taps`."""

    def __init__(self, geometry: Geometry, dtype: np.dtype, depth: int) -> None:
        self.geometry, self.dtype, self.depth = geometry, dtype, depth
        self.lanes = iota(depth, dtype)
        length, reach, sharpness = (table[:, 0] for table in geometry.footprints(dtype))
        cos, sin = geometry.axes.T / geometry.pitch
        self.length = length
        self.views = np.zeros((4, _round_up(len(length), stack_kernels.LINES)))
        self.views[:, : len(length)] = cos, -sin, reach, sharpness * geometry.pitch

    def _buffer(self, lines: int, cells: int) -> np.ndarray:
        shape = _round_up(lines, stack_kernels.LINES), (cells + 2 * stack_kernels.MARGIN) | 1, self.depth
        return aligned_zeros(shape, self.dtype)

    def forward(self, images: np.ndarray, sinograms: np.ndarray) -> None:
        geometry, size = self.geometry, self.geometry.size
        packed, ones = self._buffer(size, size), np.ones(size, self.dtype)
        constants = geometry.beam, geometry.pixel_size, least_slope(self.dtype), self.lanes

        def project(source: np.ndarray, rays: np.ndarray, frames: np.ndarray) -> None:
            def work(start: int, stop: int) -> None:
                sums = aligned_zeros((stack_kernels.VIEW_BATCH * stack_kernels.RAY_BATCH * self.depth,), self.dtype)
                stack_kernels.project(packed, size, rays[start:stop], frames[start:stop], *constants, sums, sinograms)

            spread(lambda start, stop: stack_kernels.pack(source, ones, start, stop, packed), size, 32)
            spread(work, len(rays), _THREAD_WORK // (8 * size**2))

        for source, runs in zip((images, images.transpose(0, 2, 1)), geometry.runs, strict=True):
            if len(runs.rays):
                project(source, *runs)

    def adjoint(self, sinograms: np.ndarray, images: np.ndarray) -> None:
        views, _, bins = sinograms.shape
        packed, source = self._buffer(views, bins), sinograms.transpose(1, 0, 2)
        spread(lambda start, stop: stack_kernels.pack(source, self.length, start, stop, packed), views, 32)

        def work(start: int, stop: int) -> None:
            sums = aligned_zeros((stack_kernels.TILE**2 * self.depth,), self.dtype)
            stack_kernels.back_project(packed, self.views, self.geometry.centre, start, stop, self.lanes, sums, images)

        spread(work, self.geometry.size, 16)
