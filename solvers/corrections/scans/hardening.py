"""Beam hardening: long paths seem to absorb too little, since the soft part of a broad spectrum is gone first.

True line integrals of a whole object have the same sum in every parallel view, which is the Helgason-Ludwig condition
on the zeroth moment. So c₂ and c₃ are the least-squares choice that makes Σ (p + c₂p² + c₃p³) the same in all views.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import nnls

from ...algebra.statistics import fill_gaps, noise_level
from ...common.errors import InputError
from ...common.report import Finding, note
from ...common.validation import standard_word
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .regrouping import regrouped
from .trials import CLEAR, Thumbnail
from .values import edge_levels

_WEAKEST = 0.03  # the correction's share at the longest paths, below which it is not worth its risk
_GROUP = np.deg2rad(12)
_EXPLAINED, _WHOLLY = 0.75, 0.95  # shares of the variance of the views' sums
_WAVERING = 0.01  # of their mean


class _Sums(NamedTuple):
    powers: np.ndarray  # (group of views and row, power): the sums of p, p² and p³, less each row's mean
    noise: float
    mass: float
    longest: float  # path


def _given(text: str) -> tuple[float, float]:
    try:
        square, cube = (*map(float, text.split(",")), 0.0)[:2]
    except ValueError:
        square = cube = np.nan
    if text.count(",") > 1 or not np.isfinite([square, cube]).all():
        raise InputError(f"--beam-hardening {text[:40]} is none of auto, off, or numbers such as 0.1,0.02.")
    return square, cube


def _sums_of_powers(sample: Measurements, case: Scan) -> _Sums | None:
    """The sums over each view that the fit needs. There are none if the detector cuts the object off."""
    values, geometry = fill_gaps(sample.values[sample.usable_views()]), case.geometry.plane
    angles, longest = geometry.angles[sample.usable_views()], float(np.percentile(values, 99.5))
    noise, fan = noise_level(values), geometry.pitch * geometry.spread
    ends = np.abs(np.percentile(edge_levels(values[..., :: max(1, case.geometry.bins // 256)]), 90, axis=1)).max(axis=0)
    whole = ends < 0.01 * longest + 2 * noise
    if not whole.any() or longest < 10 * noise:
        return None
    values, widths = values[:, whole], np.ones(case.geometry.bins)
    if fan:
        values, angles = regrouped(values, angles, geometry.centre, fan)
        widths = np.hypot(1, (np.arange(case.geometry.bins) - geometry.centre) * fan) ** -3
    if len(angles) < 16 or np.ptp(angles) < 6 * _GROUP:
        return None
    smooth = uniform_filter1d(values, 3, axis=2)  # or the noise's own square would count
    sums = np.stack([values @ widths, (smooth * smooth) @ widths, (smooth * smooth * smooth) @ widths], axis=-1)
    # The sums change slowly with the angle, so neighbouring views can be averaged.
    group = max(1, round(len(angles) * _GROUP / min(np.ptp(angles), np.pi)))
    sums = (
        sums[np.argsort(angles % np.pi)][: len(angles) // group * group]
        .reshape(-1, group, *sums.shape[1:])
        .mean(axis=1)
    )
    error = float(
        np.sqrt(np.mean(np.diff(values, 2, axis=2).clip(-9 * noise, 9 * noise) ** 2) / 6 * case.geometry.bins / group)
    )
    return _Sums((sums - sums.mean(axis=0)).reshape(-1, 3), error, float(sums[..., 0].mean()), longest)


def _fit(sums: np.ndarray, noise: float, mass: float, longest: float) -> tuple[float, float] | None:
    first, powers = sums[:, 0], sums[:, 1:] / [longest, longest**2]
    if first.std() < 2 * noise or len(first) < 6:
        return None
    shares = np.array([-(powers[:, 0] @ first) / (powers[:, 0] @ powers[:, 0] or 1), 0])
    both = nnls(powers, -first)[0]  # which keeps the curve convex
    left, less = (np.mean((first + powers @ trial) ** 2) for trial in (shares, both))
    if less < 0.6 * left:
        shares, left = both, less
    # A beam that wavers makes the sums vary a little too, and may follow the curve by chance.
    needed = _EXPLAINED if first.std() > _WAVERING * mass else _WHOLLY
    if not _WEAKEST < shares.sum() < 3 or left - 1.5 * noise**2 > (1 - needed) * first.var():
        return None
    return float(f"{shares[0] / longest:.4g}"), float(f"{shares[1] / longest**2:.4g}")


@dataclass(frozen=True)
class Hardening(Correction):
    square: float
    cube: float
    strength: float | None = None  # where it was fitted
    reads_slices = True
    belongs_to, flags = "series", ("beam_hardening",)

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        options = case.options
        asked = options.beam_hardening and standard_word(options.beam_hardening)
        if asked not in (None, "auto", "off"):
            return cls(*_given(asked))
        if (
            not options.automatic(asked)
            or (asked is None and options.phase)
            or case.instrument.sign < 0
            or case.geometry.vectors is not None
        ):
            return None
        if not (measured := _sums_of_powers(sample, case)) or not (fitted := _fit(*measured)):
            return None
        longest = measured.longest
        found = cls(*fitted, strength=fitted[0] * longest + fitted[1] * longest**2)
        return found if found._predicts_better(sample, case) else None

    def _predicts_better(self, sample: Measurements, case: Scan) -> bool:
        """Misfits are weighted back to the unit of the measured values, whose noise the curve stretches."""
        views = sample.usable_views()
        plain = Thumbnail.of(sample.profiles()[views, None], case.geometry.plane[views])
        curved = self.apply(Measurements(sample.values.copy()), case).profiles()[views, None]
        slopes = 1 + plain.data * (2 * self.square + 3 * self.cube * plain.data)
        rival = replace(plain, values=Thumbnail.of(curved, case.geometry.plane[views]).values, weights=slopes**-2)
        return plain.loses_to(rival, "beam hardening", CLEAR / 4)[0]

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        block.values *= 1 + block.values * (self.square + self.cube * block.values)
        return block

    def findings(self) -> list[Finding]:
        if self.strength is None:
            return []
        message = (
            f"Beam hardening was found and corrected by {self.square:g},{self.cube:g}, which adds {self.strength:.0%} "
            "to the longest paths."
        )
        doubt = "One curve is right for one material only. --beam-hardening sets it or turns it off."
        return [note("beam-hardening", f"{message} {doubt}", self.strength)]

    def choices(self) -> dict[str, Any]:
        return {"data.beam_hardening": f"{self.square!r},{self.cube!r}"}
