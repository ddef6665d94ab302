"""Padding, packing and threading around the projection kernels."""

import numpy as np

from ...native.simd import aligned_zeros, iota, lanes_for
from ...native.threads import deal, spread, thread_count
from . import slice_kernels, stack_kernels
from .geometry import SliceGeometry, least_slope

_THREAD_WORK = 1_000_000  # pixels × views below which another thread costs more than it saves


def _round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


class SliceEngine:
    """Projects one slice at a time, in any geometry."""

    def __init__(self, geometry: SliceGeometry, dtype: np.dtype, instruction_set: str | None = None) -> None:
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

        deal(work, len(geometry.angles), _THREAD_WORK // size**2)
        return sinogram

    def adjoint(self, sinogram: np.ndarray) -> np.ndarray:
        geometry, size, rows = self.geometry, self.geometry.size, slice_kernels.TILE_ROWS
        values = self._pad_views(sinogram * self.length)
        image = aligned_zeros((_round_up(size, rows), _round_up(size, len(self.lanes))), self.dtype)
        kernel = slice_kernels.back_project_parallel if geometry.two_taps else slice_kernels.back_project
        tables = values, geometry.axes, self.reach, self.sharpness, geometry.beam, size

        def work(start: int, stop: int) -> None:
            kernel(*tables, start * rows, self.lanes, image[start * rows : stop * rows])

        # Shares are whole tiles of either kernel, so the result does not depend on the number of threads.
        deal(work, -(-size // rows), _THREAD_WORK // (rows * size * len(values)))
        return np.ascontiguousarray(image[:size, :size])


class StackEngine:
    """Projects up to `depth` slices at once, for a geometry with `two_taps`."""

    def __init__(self, geometry: SliceGeometry, dtype: np.dtype, depth: int) -> None:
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

    def forward(self, images: np.ndarray, sinograms: np.ndarray, first: int) -> None:
        """From the slices `first` to `first + depth` of `images`, to the same of `sinograms`."""
        geometry, size = self.geometry, self.geometry.size
        packed, ones = self._buffer(size, size), np.ones(size, self.dtype)
        constants = geometry.beam, geometry.pixel_size, least_slope(self.dtype), self.lanes
        source = images.reshape(-1), (first * size**2, min(self.depth, len(images) - first), size**2, size), ones, size

        def project(swapped: bool, rays: np.ndarray, frames: np.ndarray) -> None:
            def work(start: int, stop: int) -> None:
                sums = aligned_zeros((stack_kernels.VIEW_BATCH * stack_kernels.RAY_BATCH * self.depth,), self.dtype)
                runs = rays[start:stop], frames[start:stop]
                stack_kernels.project(packed, size, *runs, *constants, sums, sinograms, first)

            spread(lambda start, stop: stack_kernels.pack(*source, swapped, start, stop, packed), size, 32)
            deal(work, len(rays), max(8, _THREAD_WORK // (8 * size**2)))

        for swapped, runs in zip((False, True), geometry.runs, strict=True):
            if len(runs.rays):
                project(swapped, *runs)

    def adjoint(self, sinograms: np.ndarray, images: np.ndarray, first: int) -> None:
        (views, slices, bins), images = sinograms.shape, images[first : first + self.depth]
        source = sinograms.reshape(-1), (first * bins, len(images), bins, slices * bins), self.length, bins
        packed, size = self._buffer(views, bins), self.geometry.size
        rows = stack_kernels.TILE if size >= 2 * stack_kernels.TILE * thread_count() else 16
        spread(lambda start, stop: stack_kernels.pack(*source, False, start, stop, packed), views, 32)

        def work(start: int, stop: int) -> None:
            sums = aligned_zeros((stack_kernels.TILE**2 * self.depth,), self.dtype)
            span = start * rows, min(stop * rows, size)
            stack_kernels.back_project(packed, self.views, self.geometry.centre, *span, self.lanes, sums, images)

        # Pieces are whole tiles, unless there would then be too few to go round.
        deal(work, -(-size // rows))
