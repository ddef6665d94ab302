"""How much each ray of a diverging beam counts in a back-projection, given that some lines are measured twice.

The ray at tilt γ in the view at θ comes back at tilt −γ in the view at θ + π − 2γ. Each of the two has a trust that
falls smoothly to zero where the scan or the detector ends, and they share the line in that proportion. This is Parker's
weighting for a short scan and Wang's for an offset detector, in one.
"""

import numpy as np

from .geometry import SliceGeometry

_TURN = 2 * np.pi
_TAPER_RANGE = (0.2, 0.8)  # radians over which the trust in the views falls, at an end of the scan


def _gaps(angles: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The views in order of angle, the gap after each, and a mean gap in which repeats and the widest do not count."""
    order = np.argsort(angles % period)
    gaps = np.diff(angles[order] % period, append=angles[order[0]] % period + period)
    others = gaps[gaps < gaps.max()]
    typical = np.sum(others**2) / np.sum(others) if np.sum(others) > 1e-6 else gaps.max()
    return order, gaps, float(typical)


def view_step(angles: np.ndarray) -> float:
    """The usual angle between the directions of parallel views."""
    return _gaps(angles, np.pi)[2]


def view_shares(angles: np.ndarray, period: float = np.pi) -> np.ndarray:
    """The arc that each view stands for. Views at one angle share it, and a missing wedge belongs to none."""
    order, gaps, typical = _gaps(angles, period)
    gaps = np.where(gaps > 4 * typical, typical, gaps)
    arcs = (gaps + np.roll(gaps, 1)) / 2
    group = np.cumsum(np.roll(gaps, 1) > 1e-6)  # the same number for views at one angle
    shares = np.empty(len(angles))
    shares[order] = (np.bincount(group, arcs) / np.maximum(np.bincount(group), 1))[group]
    return shares


def rising(share: np.ndarray) -> np.ndarray:
    """Smoothly from 0 to 1."""
    return np.sin(np.pi / 2 * np.clip(share, 0, 1)) ** 2


def _view_trust(angles: np.ndarray, directions: np.ndarray) -> np.ndarray:
    order, gaps, typical = _gaps(angles, _TURN)
    wedges, trust = gaps > 4 * typical, np.ones(directions.shape)
    taper = np.clip(np.pi - gaps[wedges].sum(), *_TAPER_RANGE)
    for last, gap in zip(angles[order][wedges], gaps[wedges], strict=True):
        from_middle = np.abs((directions - last - gap / 2 + np.pi) % _TURN - np.pi)
        trust = np.minimum(trust, rising((from_middle - (gap - typical) / 2) / taper))
    return trust


def overhang(geometry: SliceGeometry) -> tuple[int, int]:
    """How many bins the detector lacks before its first and after its last, to reach equally far on both sides."""
    excess = min(round(abs(2 * geometry.centre - (geometry.bins - 1))), geometry.bins)
    return (excess, 0) if 2 * geometry.centre < geometry.bins - 1 else (0, excess)


def ray_shares(geometry: SliceGeometry) -> np.ndarray:
    """(view, bin): the arc that each ray stands for. Those along one line add up to the step between views."""
    along = np.arange(geometry.bins) - geometry.centre
    tilts, angles = np.arctan(along * geometry.pitch * geometry.spread), geometry.angles[:, None]
    own, other = (_view_trust(geometry.angles, at) for at in (angles, angles + np.pi - 2 * tilts))
    before, after = overhang(geometry)
    near = min(geometry.centre + 0.5, geometry.bins - 0.5 - geometry.centre)
    if (before or after) and near > 0 and own.min() == 1:
        outwards, taper = along * (1 if after else -1), min(2 * near, 4 * (before + after))
        own, other = own * rising((near - outwards) / taper), other * rising((near + outwards) / taper)
    return view_shares(geometry.angles, _TURN)[:, None] * own / np.maximum(own + other, 1e-300)
