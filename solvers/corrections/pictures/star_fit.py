"""The PSF against the picture's own stars or beads. Each is fitted with its flux, its place and a stretched PSF.

Held-out values cannot tell a PSF that is too narrow, since a wider source explains them as well. Points can.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from ...algebra.points import Points, box_around, widths_at
from ...algebra.statistics import MEDIAN_OF_NORMAL
from ...common.report import Finding, note, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...options.declaration import BLUR
from ...reading.picture import Picture
from ...reading.psf import Model
from .stars import points_in

_FEWEST, _MOST = 3, 24  # stars
_MOSTLY = 0.6  # of the brighter peaks that must look alike
_RESOLVED = 1.5  # pixels of FWHM, below which a PSF cannot be moved between pixels
_REACH = 2.5  # FWHM around a star that are fitted
_MOST_VALUES = 1 << 16  # of all their boxes
_HALO = 2.5  # times as wide as a measured PSF are the wings that it may lack
_WIDEST_WINGS = 0.7  # as 1/β, or as their share
_STRETCHES = 0.3, 3.0
_SHAPE_ERROR = 0.05  # of a star's peak, beyond which a pixel counts less
_UNLIKE = 0.08  # the scatter of the stretches, from which they are not points
_BODIES = 1.7  # times the PSF, from which they are taken for bodies and not for points
_WRONG, _SURE = 0.09, 3.0  # a share of the width or of the core's light, and standard errors
_EVALUATIONS = 30

Shape = Callable[[np.ndarray, float], np.ndarray]  # of the offsets (axis, pixel) and the wings


def _shape_of(case: Picture) -> tuple[Shape, float]:
    """And the wings that the PSF has as it is."""
    if model := case.model:
        return lambda offsets, wings: replace(model, wings=wings).at(offsets), model.wings
    spline, origin = ndimage.spline_filter(np.pad(case.typical_psf, 2)), np.array(case.operator.origin)[:, None] + 2

    def measured(offsets: np.ndarray, wings: float) -> np.ndarray:
        own, halo = (ndimage.map_coordinates(spline, offsets / by + origin, prefilter=False) for by in (1, _HALO))
        return (1 - wings) * own + wings * halo / _HALO ** len(origin)

    return measured, 0.0


def _fit(points: Points, number: int, shape: Shape, start: np.ndarray, wings: float | None) -> np.ndarray:
    """A star's stretch along each axis, and then its wings, which are fitted if they are None."""
    from scipy.optimize import least_squares

    place, radii, rank = points.peaks[number], np.ceil(_REACH * points.widths).astype(int), len(start)
    box = box_around(points.values, place, radii)
    offsets = np.indices(box.shape).reshape(rank, -1) - radii[:, None]
    others = np.delete(points.peaks - place, number, 0)
    is_own = np.isfinite(box.ravel())
    for other in others[np.all(np.abs(others) < 2 * radii, axis=1)]:
        is_own &= np.linalg.norm((offsets.T - other) / points.widths, axis=1) > _REACH / 2 + 1 / 2
    offsets, seen = offsets[:, is_own], box.ravel()[is_own] / np.nanmax(box)

    def misses(terms: np.ndarray) -> np.ndarray:
        shift, stretch = terms[:rank, None], terms[rank : 2 * rank, None]
        design = np.c_[shape((offsets - shift) / stretch, terms[-1] if wings is None else wings), np.ones(len(seen))]
        return design @ np.linalg.lstsq(design, seen)[0] - seen

    own = [(0.0, -radius, radius) for radius in radii] + [(np.clip(by, *_STRETCHES), *_STRETCHES) for by in start]
    first, *bounds = np.transpose(own + [(_WIDEST_WINGS / 4, 0, _WIDEST_WINGS)] * (wings is None))
    if len(seen) < 2 * len(first):
        return np.full(rank + 1, np.nan)
    found = least_squares(
        misses, first, bounds=bounds, loss="soft_l1", f_scale=_SHAPE_ERROR, max_nfev=_EVALUATIONS, xtol=1e-3
    )
    return np.r_[found.x[rank : 2 * rank], found.x[-1] if wings is None else wings]


def _usual(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median along the first axis, and the scatter about it."""
    middle = np.median(values, axis=0)
    return middle, np.median(np.abs(values - middle), axis=0) / MEDIAN_OF_NORMAL


def _core_share(shape: Shape, widths: np.ndarray, wings: float) -> float:
    """Of the light that is fitted, that within one FWHM of the centre."""
    steps = np.linspace(-_REACH, _REACH, 21)
    offsets = np.reshape(np.meshgrid(*[steps] * len(widths), indexing="ij"), (len(widths), -1))
    light = shape(offsets * widths[:, None], wings)
    return float(light[np.linalg.norm(offsets, axis=0) <= 1].sum() / light.sum())


@dataclass(frozen=True)
class StarFit(Correction):
    count: int
    stretch: list[float]  # of the stars beside the PSF that was given, along each axis
    wings: float  # of the PSF, as a `Model` has them
    lost: float = 0.0  # the share of a star's light in wings that the PSF lacks
    advice: str = ""  # a model that fits
    is_applied: bool = False
    is_wrong: bool = False  # in its width
    may_be_bodies: bool = False  # and not points, as spots under a microscope and lines in a spectrum often are

    operators = BLUR

    @classmethod
    def estimate(cls, sample: Measurements, case: Picture) -> Self | None:
        options, psf, fits = case.options, case.typical_psf, bool(case.options.fit_psf)
        if options.psf_from_stars or not (fits or options.automatic(None)) or not case.has_one_psf or case.separable:
            return None
        given = np.array(widths_at(np.pad(psf, 1), np.array(case.operator.origin) + 1))
        if (
            not (fits or np.all(given > _RESOLVED))
            or not np.all(given > 0)
            or psf[case.operator.origin] < psf.max() / 2
        ):
            return None
        points = points_in(sample, case)
        if not points or points.share < _MOSTLY or len(points.chosen) < (1 if fits else _FEWEST):
            return None
        most = int(np.clip(_MOST_VALUES // np.prod(2 * _REACH * points.widths), _FEWEST, _MOST))
        (shape, wings), stars = _shape_of(case), points.chosen[:most]
        held, free = (
            np.array([_fit(points, it, shape, points.widths / given, own) for it in stars]) for own in (wings, None)
        )
        held, free = (found[np.isfinite(found[:, 0])] for found in (held, free))
        if len(free) < (1 if fits else _FEWEST) or np.any(_usual(held)[1][:-1] > _UNLIKE * _usual(held)[0][:-1]):
            return None
        if not fits and _usual(held)[0][:-1].min() > _BODIES:
            return None
        return cls._judged(
            case,
            held,
            free,
            [1 - _core_share(shape, given, it) / _core_share(shape, given, wings) for it in free[:, -1]],
        )

    @classmethod
    def _judged(cls, case: Picture, held: np.ndarray, free: np.ndarray, lost: list[float]) -> Self:
        """From each star's fit with the wings held and free, and what its wings take from its core."""
        fits, model, errors = bool(case.options.fit_psf), case.model, _SURE / np.sqrt(len(free))
        (share, doubt), best = _usual(np.array(lost)), _usual(free)[0]
        has_wings = abs(share) > max(_WRONG, errors * doubt)
        takes_wings = fits and bool(model and model.wings)
        found, scatter = _usual(free if takes_wings or (has_wings and not fits) else held)
        is_wrong = not fits and np.any(np.abs(found - 1)[:-1] > np.maximum(_WRONG, errors * scatter[:-1]))
        advice = Model([own * by for own, by in zip(model.widths, best, strict=False)], best[-1]) if model else ""
        return cls(
            len(free),
            found[:-1].round(3).tolist(),
            float(found[-1]),
            float(share) if has_wings and not takes_wings else 0.0,
            str(advice),
            fits,
            bool(is_wrong),
            may_be_bodies=len(case.data.shape) != 2 or bool(case.grid.unit),
        )

    def adjust(self, case: Picture) -> Picture:
        return case.with_blur(stretch=self.stretch, wings=self.wings) if self.is_applied else case

    def findings(self) -> list[Finding]:
        times = " × ".join(f"{by:.2f}" for by in self.stretch)
        stars = f"{self.count} stars or spots that look alike"
        found = []
        if self.is_applied:
            found.append(note("psf-fitted", f"The PSF was made {times} times as wide, to fit {stars}.", self.stretch))
        if self.lost:
            kind = (
                f"hold {self.lost:.0%} of their light in wings that the PSF lacks"
                if self.lost > 0
                else "have weaker wings than the PSF"
            )
            cure = f"--psf {self.advice} fits them" if self.advice else "Give --psf stars"
            tell = note if self.may_be_bodies and self.lost > 0 else warning
            found.append(tell("psf-wings", f"{stars} {kind}, which biases their fluxes. {cure}.", self.lost))
        elif self.is_wrong:
            is_narrow = np.mean(self.stretch) > 1
            verdict = "If they are points, the PSF is too narrow" if is_narrow else "So the PSF is too wide"
            tell = note if is_narrow and self.may_be_bodies else warning
            message = f"{stars} are {times} times as wide as the PSF. {verdict}. --fit-psf fits it to them."
            found.append(tell("psf-width", message, self.stretch))
        return found
