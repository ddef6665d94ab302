"""The PSF from the picture's own stars or beads: the mean of the lone, unsaturated points that look alike."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.points import Points, widths_at
from ...algebra.statistics import MEDIAN_OF_NORMAL, fine_detail, quiet
from ...common.errors import InputError
from ...common.report import Finding, note, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...options.declaration import BLUR
from ...reading.picture import Picture, blur_of
from .background import fit_background
from .neighbours import known_values

_REACH = 3.0  # of the PSF, in FWHM


def points_in(sample: Measurements, case: Picture) -> Points | None:
    values = known_values(sample).astype(np.float64)
    with quiet():
        noise = float(np.nanmedian(np.abs(fine_detail(values, case.wide_axes)))) / MEDIAN_OF_NORMAL
    return Points.of(values - fit_background(values), noise)


@dataclass(frozen=True)
class Stars(Correction):
    psf: np.ndarray
    count: int
    widths: list[float]

    operators = BLUR

    @classmethod
    def estimate(cls, sample: Measurements, case: Picture) -> Self | None:
        if not case.options.psf_from_stars:
            return None
        if not (points := points_in(sample, case)):
            raise InputError("No star or bead stands out in the picture. Give --psf FILE, or gaussian:FWHM.")
        psf = points.mean(_REACH * points.widths)
        middle = np.array(psf.shape) // 2
        if np.any(np.abs(np.unravel_index(psf.argmax(), psf.shape) - middle) > points.widths / 2):
            raise InputError("The picture's stars all have brighter neighbours. Give --psf FILE, or gaussian:FWHM.")
        return cls(psf, len(points.averaged), np.round(widths_at(psf, middle), 2).tolist())

    def adjust(self, case: Picture) -> Picture:
        origin = [length // 2 for length in self.psf.shape]
        camera = blur_of(case.opener, case.data.shape, self.psf, origin)
        return replace(case, model=None, given=camera["blur"]).with_instrument(**camera)

    def findings(self) -> list[Finding]:
        widths = " × ".join(f"{width:.3g}" for width in self.widths)
        message = f"The PSF is the mean of {self.count} of the picture's stars. Its FWHM is {widths} pixels."
        if self.count >= 3:
            return [note("psf-stars", message, self.widths)]
        return [warning("psf-stars", f"{message} So few may not be points. Check that, or give a PSF.", self.widths)]
