"""An image as a restoring beam shows it: smoothed across by a Gaussian, which keeps its flux."""

import math
from typing import Any

import numpy as np

_REACH = 2.0  # FWHM


class Smoothed:
    """Reads as its image does, by whole numbers and slices."""

    def __init__(self, image: Any, letters: str, fwhm: float) -> None:
        self.image, self.shape, self.dtype, self.nbytes = image, image.shape, image.dtype, image.nbytes
        self.widths = [fwhm * (letter in "YX") for letter in letters]

    def __getitem__(self, index: Any) -> np.ndarray:
        from scipy.ndimage import gaussian_filter

        from ..solvers.reading.psf import FWHM_OF_SIGMA

        index = () if index is Ellipsis else index if isinstance(index, tuple) else (index,)
        read, kept = [], []
        for length, width, part in zip(
            self.shape, self.widths, (*index, *[slice(None)] * len(self.shape)), strict=False
        ):
            span, halo = (
                range(length)[part if isinstance(part, slice) else slice(part, part + 1)],
                math.ceil(_REACH * width),
            )
            first = max(span.start - halo, 0)
            read.append(slice(first, span.stop + halo, 1 if width else span.step))
            own = slice(span.start - first, span.stop - first, span.step) if width else slice(None)
            kept.append(own if isinstance(part, slice) else span.start - first)
        return gaussian_filter(self.image[tuple(read)], np.divide(self.widths, FWHM_OF_SIGMA))[tuple(kept)]
