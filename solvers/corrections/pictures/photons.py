"""Whether a picture is made of counts, whose variance rises in step with their mean.

This is the photon transfer curve: variance = gain × mean + floor is fitted over bins of brightness, with the variance
taken from differences between neighbours.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import ndimage

from ...algebra.statistics import filled, fine_detail, window
from ...common.errors import InputError
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...options.declaration import BLUR
from ...penalties.table import penalty_for
from ...problem.counts import DARK, Counts
from ...reading.picture import Picture
from .neighbours import known_values, quantum

_BINS, _FEWEST = 12, 24  # of brightness, and the values in one
_LEAST_RISE = 3.0  # of the variance from dark to bright, below which equal weights do as well
_MOST_RANGE = 1e4  # of the variance, so that faint wings that the PSF lacks do not rule the fit


def _variances(values: np.ndarray, case: Picture) -> np.ndarray:
    """Rows of (mean, variance, count) for bins of brightness, but for those in which the scene itself is rough."""
    axes, psf = case.wide_axes, case.typical_psf
    detail = fine_detail(values, axes)
    level = ndimage.uniform_filter(filled(values, axes), window(values, axes, 4))
    level = level[tuple(slice(2, -1) if axis in axes else slice(None) for axis in range(values.ndim))]
    level, squares = level[np.isfinite(detail)], detail[np.isfinite(detail)] ** 2
    if len(level) < 4 * _FEWEST:
        return np.empty((0, 3))
    padded = np.pad(psf, [(4, 4) if axis in axes else (0, 0) for axis in range(psf.ndim)])
    leak = np.sum(fine_detail(padded, axes) ** 2) / np.sum(ndimage.uniform_filter(padded, window(psf, axes, 4)) ** 2)
    low, high = np.percentile(level, 5), np.sort(level)[-_FEWEST]
    bins = np.minimum(np.sqrt(np.maximum(level - low, 0) / (high - low or 1)) * _BINS, _BINS).astype(int)
    rows = []
    for chosen in (chosen for number in range(_BINS + 1) if (chosen := bins == number).sum() >= _FEWEST // 2):
        variance = np.minimum(squares[chosen], 25 * squares[chosen].mean()).mean()
        rows += (
            [(level[chosen].mean(), variance, chosen.sum())]
            if leak * np.mean((level[chosen] - low) ** 2) <= 0.3 * variance
            else []
        )
    return np.array(rows).reshape(-1, 3)


def _line(rows: np.ndarray) -> tuple[float, float, float]:
    """The gain, its standard error, and the variance at a value of zero."""
    mean, variance, count = rows.T
    design, expected = np.c_[mean, np.ones(len(rows))], np.maximum(variance, 1e-3 * variance.max())
    fit, roots = np.zeros(2), np.ones(len(rows))
    for _ in range(4):
        roots = np.sqrt(np.minimum(count, 1000) / 8) / expected  # neighbouring differences overlap
        fit = np.linalg.lstsq(design * roots[:, None], variance * roots)[0]
        expected = np.maximum(design @ fit, np.maximum(variance / 3, 1e-3 * variance.max()))
    error = np.sqrt(np.linalg.pinv((design.T * roots**2) @ design)[0, 0])
    return float(fit[0]), float(error), float(fit[1])


@dataclass(frozen=True)
class Photons(Correction):
    gain: float
    floor: float  # the variance at the level of the background

    operators, belongs_to, flags = BLUR, "series", ("likelihood", "gain", "weights", "method")

    @classmethod
    def estimate(cls, sample: Measurements, case: Picture) -> Self | None:
        options, values, earlier = case.options, known_values(sample).astype(np.float64), case.earlier
        is_asked = options.likelihood == "poisson" or (options.gain is not None and options.likelihood != "gaussian")
        if is_asked and case.settings.algorithm.direction != "descent":
            raise InputError(f"{case.settings.method} has no Poisson likelihood. Use cir-fgks, or leave that out.")
        is_open = options.leaves_lambda_open and (
            earlier.summary.get("likelihood") == "poisson" if earlier else not case.instrument.noise_sigma
        )
        is_free = is_open and options.automatic(options.likelihood) and case.settings.algorithm.direction == "descent"
        is_weighted = sample.weights is not None and len(np.unique(sample.weights[sample.weights > 0])) > 1
        if not (is_asked or (is_free and not is_weighted)) or np.isnan(values).all():
            return None
        background = case.instrument.offset * case.psf_sum
        found = cls._measured(values + background, case, is_asked)
        if found is None:
            return None
        gain, at_zero = found
        brightest = gain * float(np.nanmax(ndimage.uniform_filter(np.nan_to_num(values), 3)))
        floor = max(gain * background + at_zero, DARK * gain**2, brightest / _MOST_RANGE)
        return cls(gain, floor) if is_asked or brightest + floor > _LEAST_RISE * floor else None

    @staticmethod
    def _measured(values: np.ndarray, case: Picture, is_asked: bool) -> tuple[float, float] | None:
        """The gain, and the variance at a value of zero."""
        rows, step, given = _variances(values, case), quantum(values), case.options.gain
        gain, error, at_zero = _line(rows) if len(rows) > 2 and rows[:, 1].any() else (0.0, np.inf, 0.0)

        def ratio(gain: float) -> float:
            return float(rows[:, 2] @ rows[:, 1] / (gain * rows[:, 2] @ rows[:, 0])) if rows[:, 0].sum() > 0 else np.nan

        counted = given or step
        if (
            counted
            and np.nanmin(values) > -0.01 * counted
            and 0.8 < ratio(counted) < 1.25
            and abs(gain - counted) < 3 * error + 0.3 * counted
        ):
            return counted, 0.0  # bare counts
        if given or (is_asked and not gain > 4 * error):
            gain = counted or 1.0
            return gain, float(rows[0, 1] - gain * rows[0, 0]) if len(rows) else 0.0
        is_real = len(rows) and rows[:, 1].max() > (1e-4 * np.nanstd(values)) ** 2 and rows[:, 1].max() > 0.3 * step**2
        return (gain, at_zero) if gain > 4 * error and is_real else None

    def adjust(self, case: Picture) -> Picture:
        if not case.options.states_p and case.settings.p == 1:
            case = case.with_prior(p=penalty_for(case.settings.penalty, counts=True).default_p)
        return case.with_instrument(counts=Counts(self.gain, self.floor))

    def findings(self) -> list[Finding]:
        message = f"The values were taken as counts of {self.gain:.3g} for each photon, with Poisson's likelihood."
        return [
            note("likelihood", f"{message} --gain sets that, and --likelihood gaussian weights all alike.", self.gain)
        ]

    def choices(self) -> dict[str, Any]:
        return {"data.likelihood": "poisson", "data.gain": self.gain}
