"""Jitter and drift: views that lie a little to one side.

By the Helgason-Ludwig condition, the centre of mass Σ s p / Σ p moves as c + a cos θ + b sin θ, and what that leaves of
its measured path is the stage's doing. The law needs parallel rays and the whole object in view, so shifts are applied
only if the data then fit better.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...algebra.resampling import resample
from ...algebra.statistics import noise_level
from ...common.report import Finding, note
from ...data.arrays import finite_array
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...operators.projection.geometry import SliceGeometry
from ...reading.scan import Scan
from .trials import CLEARLY_BETTER, centred_misfit, trial_binning
from .values import edge_levels

_SMALLEST = 0.15  # bins


def _off_harmonics(places: np.ndarray, angles: np.ndarray, order: int) -> np.ndarray:
    turns = np.multiply.outer(angles, np.arange(1, order + 1))
    design = np.column_stack([np.ones_like(angles), np.cos(turns), np.sin(turns)])
    return places - design @ np.linalg.lstsq(design, places, rcond=1e-3)[0]


def _path_of_mass(sinogram: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Each view's centre of mass and its error, if the whole object is in view."""
    masses, bins = sinogram.sum(axis=1), sinogram.shape[1]
    ends = np.abs(edge_levels(sinogram[:, None]).mean(axis=(1, 2))).max()
    if masses.min() <= 0 or ends * bins > 0.05 * masses.mean():
        return None
    columns = np.arange(bins) - (bins - 1) / 2
    return sinogram @ columns / masses, noise_level(sinogram) * float(np.linalg.norm(columns) / masses.mean())


def _path_of_detail(sinogram: np.ndarray) -> tuple[np.ndarray, float]:
    """How far the detail moves from each view to the next, added up."""
    bins = sinogram.shape[1]
    slopes = gaussian_filter1d(sinogram, 1.5, axis=1, order=1, mode="nearest")
    slopes = (slopes - gaussian_filter1d(slopes, 8, axis=1)) * np.sin(np.linspace(0, np.pi, bins)) ** 0.5
    spectra, reach = np.fft.rfft(slopes, 2 * bins), max(2, bins // 10)
    matches = np.roll(np.fft.irfft(spectra[1:] * spectra[:-1].conj()), reach, axis=1)[:, : 2 * reach + 1]
    best = matches[:, 1:-1].argmax(axis=1) + 1
    low, middle, high = (np.take_along_axis(matches, best[:, None] + side, 1)[:, 0] for side in (-1, 0, 1))
    fraction = np.clip((high - low) / np.maximum(2 * (2 * middle - low - high), 1e-300), -0.5, 0.5)
    return np.append(0, np.cumsum(best - reach + fraction)), 0.0


def aligned(sinogram: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    return resample(sinogram, np.arange(sinogram.shape[1]) + shifts[:, None])


def roughness(sinogram: np.ndarray) -> float:
    return float(np.mean(np.abs(np.diff(gaussian_filter1d(sinogram, 2, axis=1), 2, axis=0))))


def find_shifts(sinogram: np.ndarray, geometry: SliceGeometry, centre: float | None) -> np.ndarray | None:
    """How many bins each view lies to the right, for views in order of angle. None if they are aligned already."""
    by_mass = _path_of_mass(sinogram)
    places, error = by_mass or _path_of_detail(sinogram)
    shifts = _off_harmonics(places, geometry.angles, 1)
    if shifts.std() < max(_SMALLEST, 2.5 * error):
        return None

    # Jitter shows from one view to the next. Slow shifts show only in the fit of the whole.
    quick, best = _off_harmonics(places, geometry.angles, 4), None
    if by_mass is None:  # the errors of the steps add up to a slow wander
        quick -= gaussian_filter1d(quick, 5, mode="nearest")
    if quick.std() > max(_SMALLEST, 2.5 * error) and roughness(aligned(sinogram, quick)) < 0.85 * roughness(sinogram):
        best = quick
    slow = shifts if best is None else shifts - best
    if best is not None and by_mass and not geometry.spread and slow.std() < 2 * quick.std() * np.sqrt(6 / len(slow)):
        return shifts  # no more slow part than any jitter has
    if slow.std() < _SMALLEST * trial_binning(geometry.bins):
        return best
    candidates = [shifts, *([_off_harmonics(places, geometry.angles, 2)] if geometry.spread else [])]
    before = centred_misfit(sinogram if best is None else aligned(sinogram, best), geometry, centre)
    after = [centred_misfit(aligned(sinogram, candidate), geometry, centre) for candidate in candidates]
    needed = CLEARLY_BETTER if best is None else 0.95
    return candidates[int(np.argmin(after))] if min(after) < needed * before else best


@dataclass(frozen=True)
class Shifts(Correction):
    bins: tuple[float, ...]
    found: bool = False
    reads_slices = True
    is_geometric = True

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        options, views = case.options, len(sample.values)
        if options.shifts is not None:
            given = finite_array(case.opener.shaped(options.shifts, (views,), "list of shifts").read(), "The shifts")
            return cls(tuple((given / case.dataset.bin * (-1 if case.dataset.flips_columns else 1)).tolist()))
        usable = np.flatnonzero(sample.usable_views())
        if not options.automatic(options.align) or min(len(usable), case.geometry.bins) < 16:
            return None
        order = usable[np.argsort(case.geometry.angles[usable], kind="stable")]
        found = find_shifts(
            case.instrument.sign * sample.profiles()[order], case.geometry.plane[order], case.geometry.centre
        )
        if found is None:
            return None
        shifts = np.zeros(views)
        shifts[order] = found
        return cls(tuple(shifts.round(3).tolist()), found=True)

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        return block.resampled(np.arange(case.geometry.bins) + np.array(self.bins)[:, None, None])

    def findings(self) -> list[Finding]:
        size, most = float(np.std(self.bins)), np.abs(self.bins).max()
        message = (
            f"The views were aligned, by {size:.2g} bins on average and {most:.2g} at most. --no-align leaves them."
        )
        return [note("aligned", message, size)] if self.found else []
