"""Parallel projection through the Fourier transform, in which a view is a line through the image's spectrum.

Pixels and bins are boxes, and frequencies above the Nyquist limit of either are left out. Two slices share each
complex transform, as its real and imaginary parts.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy.fft

from ...native.fft import blank_slices, in_place, over_pairs
from ...native.simd import aligned_zeros, iota
from ...native.threads import deal
from . import gridding_kernels
from .geometry import SliceGeometry
from .gridding_kernels import STEPS, TAPS

_OVERSAMPLING = 1.25
_LEAST_CELLS = 256  # frequencies within three cells of the grid's edge are lost, which must be few
_SHARPNESS = 0.97 * math.pi * TAPS * (1 - 0.5 / _OVERSAMPLING)  # of the window
_BAND_CELLS = 48  # the width of the rings in which the grid is visited, so that neighbouring views meet in the cache


def _even_fast_length(least: float) -> int:
    return 2 * (scipy.fft.next_fast_len(math.ceil(least / 2), real=True) or 1)


def transform_lengths(geometry: SliceGeometry) -> tuple[int, int]:
    """Of the grid's side, and of a view: so long that no corner of the image wraps round onto the detector."""
    corner = (geometry.size + 2) / math.sqrt(2) / geometry.pitch
    reach = max(abs(geometry.centre), abs(geometry.bins - 1 - geometry.centre))
    cells = _even_fast_length(max(_OVERSAMPLING * geometry.size, _LEAST_CELLS))
    return cells, _even_fast_length(max(geometry.bins, corner + reach + 4))


def _window() -> tuple[np.ndarray, np.ndarray]:
    """The distance from a place to each of its taps, and the tap's weight: (step, tap)."""
    distances = np.arange(TAPS) - (TAPS // 2 - 1) - (np.arange(STEPS)[:, None] + 0.5) / STEPS
    return distances, np.exp(_SHARPNESS * (np.sqrt(1 - (2 * distances / TAPS) ** 2) - 1))


class FourierEngine:
    def __init__(self, geometry: SliceGeometry, dtype: np.dtype) -> None:
        self.geometry, self.dtype, self.complex = geometry, dtype, np.result_type(dtype, np.complex64)
        self.cells, self.length = transform_lengths(geometry)
        distances, window = _window()
        self.weights = np.repeat(window, 2, axis=1).astype(dtype)  # once for the real part, once for the imaginary

        # Interpolating with the window dims the image towards its edges. The signs put k = 0 in the grid's middle.
        places, coarse = np.arange(geometry.size) - geometry.size // 2, np.s_[8::16]
        dimming = np.cos(2 * np.pi / self.cells * np.multiply.outer(places, distances[coarse].ravel()))
        self.scales = ((-1.0) ** places / (dimming @ window[coarse].ravel() * 16 / STEPS)).astype(dtype)

        spacing = self.cells / (self.length * geometry.pitch)  # of a view's frequencies, in cells
        count = min(self.length // 2, int((self.cells / 2 - TAPS / 2 - 0.01) / spacing) + 1)
        directions = geometry.axes * [1, -1]  # along columns and rows
        self.strides, self.order = directions * spacing * STEPS, np.argsort(geometry.angles % np.pi)
        self.factors = self._factors(directions, count).view(dtype)
        width = math.ceil(_BAND_CELLS / spacing)
        self.bands = [(first, min(first + width, count)) for first in range(0, count, width)]

    def _factors(self, directions: np.ndarray, count: int) -> np.ndarray:
        """What each view's frequencies are multiplied by: the boxes' transforms, and the shift to the centre."""
        geometry, per_bin = self.geometry, np.arange(count) / self.length
        per_pixel = per_bin / geometry.pitch
        across, down = (np.multiply.outer(direction, per_pixel).astype(self.dtype) for direction in directions.T)
        scale = geometry.pixel_size / (self.length * geometry.pitch)
        along = scale * np.sinc(per_bin) * np.exp(-2j * np.pi * per_bin * geometry.centre)
        along[0] /= 2  # zero is visited from both sides
        off_middle = geometry.size // 2 - (geometry.size - 1) / 2  # of the pixel that the grid starts at
        turn = -2 * np.pi * off_middle * (across + down)
        return np.sinc(across) * np.sinc(down) * (np.cos(turn) + 1j * np.sin(turn)) * along.astype(self.complex)

    def _buffers(self) -> tuple[np.ndarray, np.ndarray]:
        """The grid, whose extra cache line keeps a column out of one cache set, and the views' spectra."""
        grid = aligned_zeros((self.cells, self.cells + 8), self.complex)
        return grid, aligned_zeros((len(self.order), self.length), self.complex)

    def _image_rows(self, grid: np.ndarray) -> list[np.ndarray]:
        half, cells = self.geometry.size // 2, self.cells
        return [grid[: self.geometry.size - half, :cells], grid[cells - half :, :cells]]

    def _parts(self, views: np.ndarray) -> list[np.ndarray]:
        """The real and the imaginary part of the detector's bins."""
        return [views.view(self.dtype)[:, part : 2 * self.geometry.bins : 2] for part in (0, 1)]

    def _over_bands(self, kernel: Callable[..., None], grid: np.ndarray, spectra: np.ndarray) -> None:
        """Every other band at a time, since neighbours share cells."""
        tables = grid.view(self.dtype), self.weights, self.order, self.strides, self.factors, iota(2 * TAPS, self.dtype)
        for bands in (self.bands[::2], self.bands[1::2]):

            def work(start: int, stop: int, bands: list[tuple[int, int]] = bands) -> None:
                for band in bands[start:stop]:
                    kernel(*tables, *band, spectra.view(self.dtype))

            deal(work, len(bands))

    def forward(self, images: np.ndarray, sinograms: np.ndarray) -> None:
        by_row = sinograms.transpose(1, 0, 2)

        def work(pairs: list[slice]) -> None:
            grid, spectra = self._buffers()
            for pair in pairs:
                gridding_kernels.embed(images[pair], self.scales, grid.view(self.dtype))
                for rows in self._image_rows(grid):
                    in_place(rows, 1)
                in_place(grid[:, : self.cells], 0)
                spectra.fill(0)
                self._over_bands(gridding_kernels.sample, grid, spectra)
                in_place(spectra, 1, inverse=True)
                for part, sinogram in zip(self._parts(spectra), by_row[pair], strict=False):
                    sinogram[...] = part
                by_row[pair][blank_slices(images[pair])] = 0

        over_pairs(work, len(images))

    def adjoint(self, sinograms: np.ndarray, images: np.ndarray) -> None:
        by_row = sinograms.transpose(1, 0, 2)

        def work(pairs: list[slice]) -> None:
            grid, spectra = self._buffers()
            for pair in pairs:
                spectra.fill(0)
                for part, sinogram in zip(self._parts(spectra), by_row[pair], strict=False):
                    part[...] = sinogram
                in_place(spectra, 1)
                grid.fill(0)
                self._over_bands(gridding_kernels.scatter, grid, spectra)
                in_place(grid[:, : self.cells], 0, inverse=True)
                for rows in self._image_rows(grid):
                    in_place(rows, 1, inverse=True)
                gridding_kernels.extract(grid.view(self.dtype), self.scales, images[pair])
                images[pair][blank_slices(by_row[pair])] = 0

        over_pairs(work, len(images))


@lru_cache(maxsize=2)
def fourier_engine(geometry: SliceGeometry, dtype: np.dtype) -> FourierEngine:
    """The pilots and the slabs of a job share its tables."""
    return FourierEngine(geometry, dtype)
