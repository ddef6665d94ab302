"""Finding the rotation axis c from sinograms (view, row, column).

Two measurements are made, each with its standard error, and the surer is taken. Opposite views are mirror images, p(θ +
π, s) = p(θ, 2c − s), which holds for any object but needs 180° of views. The centre of mass is Σ s p / Σ p = c + a cos
θ + b sin θ, which uses every view but needs the whole object on the detector. That is the Helgason-Ludwig condition on
the first moment.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter

from ...algebra.statistics import noise_level
from .regrouping import regrouped
from .values import edge_levels

_WIDEST_SEAM = np.deg2rad(12)  # across which views are still extrapolated
_POOR_MATCH = 0.1
_SURE_SLOPE = 3.0  # standard errors, from which a slope of the centres is worth a trial
_ENOUGH_VALUES = 1 << 22  # of a fan, whose views are dear to regroup
_BEST_ERROR = 0.02  # bins, below which no centre is known


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float
    how: str


def _opposite_views(sinograms: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Profiles at some angles θ and at θ + 180°, from lines through the nearest views, and how far those are."""

    def offsets(target: float) -> np.ndarray:
        return (angles - target + np.pi) % (2 * np.pi) - np.pi

    def distance(target: float) -> float:
        return float(np.abs(offsets(target)).min())

    def profile(target: float) -> np.ndarray:
        away = offsets(target)
        near = np.abs(away) <= max(np.sort(np.abs(away))[1], distance(target) + np.deg2rad(1.2)) + 1e-9
        fit = np.vander(away[near], 2 if np.ptp(away[near]) > 1e-3 else 1)
        return np.tensordot(np.linalg.pinv(fit)[-1], sinograms[near], 1)

    ordered = np.sort(angles % (2 * np.pi))
    gaps = np.diff(ordered, append=ordered[0] + 2 * np.pi)
    first, span = ordered[(np.argmax(gaps) + 1) % len(gaps)], 2 * np.pi - gaps.max()
    if span < np.pi - _WIDEST_SEAM:
        return None
    excess = span - np.pi
    targets = first + (
        np.linspace(0, excess, min(32, 1 + int(excess / 0.05))) if excess > 0.05 else np.array([excess / 2])
    )
    if not (targets := [at for at in targets if max(distance(at), distance(at + np.pi)) <= _WIDEST_SEAM]):
        return None
    ahead, behind = (np.concatenate([profile(target + turn) for target in targets]) for turn in (0, np.pi))
    return ahead, behind, sum(distance(at) + distance(at + np.pi) for at in targets) / len(targets) ** 2


def _mirror_costs(ahead: np.ndarray, behind: np.ndarray, least_variance: float) -> tuple[np.ndarray, np.ndarray]:
    """For each k = 2 × centre: the squared mismatch over the overlap as a share of its variance, and its width."""
    size = 2 * ahead.shape[1] - 1

    def convolve(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.fft.irfft(np.fft.rfft(left, size + 1) * np.fft.rfft(right, size + 1))[..., :size]

    ones = np.ones(ahead.shape[1])
    overlap, squares = convolve(ones, ones), convolve(np.sum(ahead**2 + behind**2, axis=0), ones)
    mismatch = squares - 2 * convolve(ahead, behind).sum(axis=0)
    variance = squares - np.sum(convolve(ahead + behind, ones) ** 2, axis=0) / (2 * overlap)
    floor = least_variance * variance.max() + 1e-300  # air matches air, and that says nothing
    return (mismatch + floor) / (variance + floor), overlap


def _by_mirror(sinograms: np.ndarray, angles: np.ndarray) -> Estimate | None:
    if not (views := _opposite_views(sinograms, angles)):
        return None
    bins, best = sinograms.shape[-1], None
    columns = np.arange(bins)
    for smoothing in (1.0, 2.5, 6.0):
        ahead, behind = (gaussian_filter1d(profiles, smoothing, axis=1, mode="nearest") for profiles in views[:2])
        # Only a full turn can have its axis near the detector's edge, where the overlap holds little contrast.
        least_overlap, least_variance = (0.06, 1e-4) if len(ahead) > 8 * sinograms.shape[1] else (0.3, 0.01)
        costs, overlap = _mirror_costs(ahead, behind, least_variance)
        allowed = overlap >= max(least_overlap * bins, 4)
        k = int(np.argmin(np.where(allowed, costs, np.inf)))
        if costs[k] > 0.5:
            continue
        low, middle, high = costs[k - 1 : k + 2]
        value = (k + np.clip((low - high) / (2 * max(low - 2 * middle + high, 1e-300)), -0.5, 0.5)) / 2
        inside = (2 * value - columns >= 0) & (2 * value - columns <= bins - 1)
        mirrored = np.array([np.interp(2 * value - columns[inside], columns, profile) for profile in behind])
        miss, slope = ahead[:, inside] - mirrored, np.gradient(ahead[:, inside], axis=1)
        # The product of two independent slopes leaves the noise's own slope out.
        if (strength := np.sum(slope * np.gradient(mirrored, axis=1))) > 0:
            error = float(np.sqrt(np.mean(miss**2) * 4 * smoothing * np.sum(slope**2)) / strength / 2)
            error += 0.01 * bins * float(views[2])  # features move between views, and not in straight lines
            if costs[k] > _POOR_MATCH:  # then others that are nearly as good may as well be the right one
                error = max(error, float(np.ptp(np.flatnonzero(allowed & (costs < 1.3 * costs[k])))) / 8)
            if best is None or error < best.error:
                best = Estimate(float(value), error, "matching opposite views")
    return best


def _by_moments(sinograms: np.ndarray, angles: np.ndarray) -> Estimate | None:
    sinogram, bins = sinograms.sum(axis=1), sinograms.shape[-1]
    masses, middle = sinogram.sum(axis=1), (bins - 1) / 2
    # The flat's noise is the same in every view. What it can explain at the edges is not the object.
    pattern = noise_level(sinogram.mean(axis=0))
    edges = edge_levels(sinogram[:, None]).mean(axis=(1, 2))
    chance = 2.5 * max(pattern, 0.3 * noise_level(sinogram)) / np.sqrt(max(bins // 20, 1))
    left, right = np.sign(edges) * np.maximum(np.abs(edges) - chance, 0)
    design = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=1)
    if masses.min() <= 0 or max(abs(left), abs(right)) * bins > 0.1 * masses.mean() or np.linalg.cond(design) > 12:
        return None
    # Columns that the object never reaches hold only noise, with the longest levers.
    window: Any = max(3, len(angles) // 12), 7
    smooth = uniform_filter(sinogram[np.argsort(angles)], window, mode="nearest").max(axis=0)
    reached = np.flatnonzero(maximum_filter1d(smooth > 0.15 * smooth.max(), 2 * max(bins // 20, 4) + 1))
    is_noisy = pattern * np.sqrt(bins**3 / 12) > 0.2 * masses.mean()
    inside = slice(reached[0], reached[-1] + 1) if is_noisy else slice(None)
    levers, masses = (np.arange(bins) - middle)[inside], sinogram[:, inside].sum(axis=1)
    places, solver = sinogram[:, inside] @ levers / masses, np.linalg.pinv(design)
    fit = solver @ places
    misses = (places - design @ fit)[np.argsort(angles)]
    # Misses that drift from view to view are no noise, and do not average out.
    drift = max(float(np.mean(misses[1:] * misses[:-1])), 0.0)
    scatter = np.sum(solver[0] ** 2) * (np.mean(misses**2) + drift * len(angles) / 2)
    scatter += pattern**2 * np.sum((levers - fit[0]) ** 2) / masses.mean() ** 2
    background = (abs(right - left) * bins**2 / 12 + abs(left + right) / 2 * bins * abs(fit[0])) / masses.mean()
    return Estimate(middle + float(fit[0]), float(np.sqrt(scatter + background**2)), "following the centre of mass")


def measure_centre(sinograms: np.ndarray, angles: np.ndarray, fan: float = 0.0) -> Estimate | None:
    """`fan` is the angle that one central bin subtends at the source. The sinograms hold no NaN."""
    some = slice(None, None, max(sinograms.size // _ENOUGH_VALUES, 1) if fan else 1)
    sinograms, angles, middle = sinograms[some].astype(np.float64), angles[some], (sinograms.shape[-1] - 1) / 2
    best = None
    for _ in range(0 if len(angles) < 6 else 3 if fan else 1):
        views = regrouped(sinograms, angles, best.value if best else middle, fan) if fan else (sinograms, angles)
        if len(views[1]) >= 6 and sinograms.shape[-1] >= 12:
            best = min(filter(None, (_by_mirror(*views), _by_moments(*views))), key=lambda c: c.error, default=None)
    return best


def slope_of_centres(sinograms: np.ndarray, heights: np.ndarray, angles: np.ndarray, fan: float) -> float:
    """Of the line c(height) through the centre of each row, by weighted least squares. Zero where it may be none."""
    found = [measure_centre(sinograms[:, [row]], angles, fan) for row in range(len(heights))]
    points = [(height, it.value, it.error + _BEST_ERROR) for height, it in zip(heights, found, strict=True) if it]
    if len(points) < 3:
        return 0.0
    places, centres, errors = np.transpose(points)
    (slope, offset), spread = np.polyfit(places, centres, 1, w=1 / errors, cov="unscaled")
    excess = float(np.sum(((centres - slope * places - offset) / errors) ** 2)) / (len(points) - 2)
    return float(slope) if slope**2 > _SURE_SLOPE**2 * spread[0, 0] * excess else 0.0
