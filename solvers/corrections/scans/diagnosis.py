"""Where the data do not fit the instrument, each likely cause is cured on a thumbnail, and the best cure is named.

Nothing is changed, since these are values that the user or the file gave, or faults that flexrecon cannot mend.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate
from typing import Any, NamedTuple, Self

import numpy as np

from ...common.report import Finding, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...operators.projection.geometry import SliceGeometry, is_full_turn
from ...reading.scan import Scan
from .centre_search import measure_centre
from .pose import Pose
from .shifts import FAN_HARMONICS, aligned, off_harmonics
from .trials import CLEAR, Thumbnail, lowest

_BINS, _VIEWS, _FEWEST = 96, 120, 16  # of the thumbnail at most, and of either at least
_NOTABLE = 0.008  # of the data that is left unexplained, below which no cure is tried
_GROSS = 0.05  # the same, above which the frames may lie on their side
_CURES = 0.5  # of the held-out losses, which a cure must take away
_FAN_STEP = 0.2  # the detector's width over the source's distance, by which the search for that moves
_WIDEST_FAN = 1.0  # the same at most
_LAGS = 2.0, 10.0  # views in which an afterglow fades, a quick one and a slow one
_LAG_STEP = 0.1  # of the light
_FRAMES = 12  # whole ones that are read to find the axis's direction
_STEADIER = 8.0  # times that the columns' sums are, beside the rows', about an axis that lies level


class _Cure(NamedTuple):
    code: str
    advice: str
    value: Any
    thumbnail: Thumbnail


class _Scan:
    """The mean of the sample's rows, and thumbnails of it as changed."""

    def __init__(self, sample: Measurements, case: Scan) -> None:
        usable = np.flatnonzero(sample.usable_views())
        self.case, self.views = case, usable[:: math.ceil(len(usable) / _VIEWS)]
        self.values, self.geometry = case.instrument.sign * sample.profiles()[:, None], case.geometry.plane
        self.plain = Thumbnail.of(self.values[self.views], self.geometry[self.views], _BINS)
        # Under a wrong geometry the views may have been aligned to it, by shifts that change slowly with the angle.
        self.unaligned, pose = self.values, case.instrument.corrections.get("pose")
        if isinstance(pose, Pose) and pose.across and case.options.shifts is None:
            shifts = np.array(pose.across)
            self.unaligned = aligned(self.values, off_harmonics(shifts, self.geometry.angles, FAN_HARMONICS) - shifts)

    def under(self, geometry: SliceGeometry, values: np.ndarray | None = None) -> Thumbnail:
        values, geometry = (self.unaligned if values is None else values)[self.views], geometry[self.views]
        return replace(Thumbnail.of(values, geometry, _BINS), noise=self.plain.noise)

    def centred(self, geometry: SliceGeometry) -> Thumbnail:
        found = measure_centre(
            self.unaligned[self.views], geometry.angles[self.views], geometry.pitch * geometry.spread
        )
        return self.under(replace(geometry, centre=found.value) if found else geometry)

    def best(self, changed: Callable[[float], Thumbnail], step: float) -> tuple[float, Thumbnail]:
        """The search goes on only if its first step gains."""
        thumbnail = cache(lambda amount: changed(amount) if amount or self.unaligned is not self.values else self.plain)
        gains = thumbnail(step).loss < (1 - CLEAR / 2) * thumbnail(0.0).loss
        amount = step + lowest(lambda more: thumbnail(step + more).loss, step) if gains else step
        return amount, thumbnail(amount)


def _angles(scan: _Scan) -> Iterator[_Cure]:
    angles = scan.geometry.angles
    factor, span = (0.5 if is_full_turn(angles) else 2.0), math.degrees(np.ptp(angles))
    advice = f"The views seem to span {factor * span:.4g}°, and not {span:.4g}°. Correct --angles."
    yield _Cure("angles-doubt", advice, factor * span, scan.centred(replace(scan.geometry, angles=factor * angles)))


def _distance(scan: _Scan) -> Iterator[_Cure]:
    """The pixel at the axis stays as wide. A source on the other side is a stage that turns the other way."""
    own, plane = scan.case.geometry, scan.geometry
    width = plane.bins * plane.pitch

    def spread_by(more: float) -> float:
        return float(np.clip(plane.spread * width + more, -_WIDEST_FAN, _WIDEST_FAN)) / width

    def thumbnail(more: float) -> Thumbnail:
        spread = spread_by(more)
        return scan.under(replace(plane, spread=abs(spread), angles=plane.angles * math.copysign(1, spread)))

    more, best = min((scan.best(thumbnail, side * _FAN_STEP) for side in (1, -1)), key=lambda pair: pair[1].loss)
    distance = plane.pixel_size / max(abs(spread_by(more)), 1e-9)
    if not own.distances:
        advice = f"The rays seem to diverge, from a source about {distance:.3g} from the axis in the unit of the pixel"
        yield _Cure("diverging", f"{advice} size. Give --source-distance and --detector-distance.", distance, best)
    else:
        # The data show only the angle of a bin, which is its width over the distance from the source to the detector.
        whole = distance * own.magnification
        advice = f"The detector seems to be about {whole:.3g} from the source, and not {sum(own.distances):.3g}."
        flags = "Check --detector-distance, which counts from the axis, and --detector-pitch."
        yield _Cure("distance-doubt", f"{advice} {flags}", whole, best)


def _afterglow(scan: _Scan) -> Iterator[_Cure]:
    """Each frame is taken to hold a share of a fading mean of the earlier ones' light."""
    if scan.case.instrument.values == "line-integrals":
        return
    light = np.exp(-scan.values)
    for views in _LAGS:
        fading = accumulate(light, lambda old, new, views=views: old + (new - old) / views, initial=1.0)
        glow = np.array(list(fading)[1:])

        def thumbnail(share: float, glow: np.ndarray = glow) -> Thumbnail:
            direct = np.maximum(light + share * (light - glow), light / 4)
            return scan.under(scan.geometry, -np.log(direct))

        more, best = scan.best(thumbnail, _LAG_STEP)
        share = more / (1 + more)
        advice = (
            f"The detector seems to have an afterglow: about {share:.0%} of each frame's light comes in later ones, "
            "which draws arcs. Have the scanner correct its lag, or wait longer between views."
        )
        yield _Cure("afterglow", advice, share, best)


def _level_axis(case: Scan) -> Finding | None:
    """Turning about an upright axis keeps each row's sum from view to view. Is that truer of the columns?

    The sums are compared as they are, and by their spectra, which jumps of the views leave alone.
    """
    whole = case.dataset.whole
    if case.options.axes is not None or min(whole.shape) < _FRAMES:
        return None
    frames = whole.read(slice(None, None, whole.shape[0] // _FRAMES)).astype(np.float32)
    frames = np.nan_to_num(frames, posinf=0, neginf=0)
    sums = [frames.mean(axis) - frames.mean((1, 2))[:, None] for axis in (2, 1)]
    spectra = [np.abs(np.fft.rfft(np.diff(own)))[:, :_FRAMES] for own in sums]
    changes = [own.var(axis=0).mean() for own in sums], [it.var(0).sum() / (np.mean(it**2) or 1) for it in spectra]
    steadier = max(rows / columns if columns else 1.0 for rows, columns in changes)
    if not steadier > _STEADIER:
        return None
    axes = ",".join({"row": "column", "column": "row"}.get(name, name) for name in case.dataset.file_axes)
    how = f"the columns' sums vary {math.sqrt(steadier):.2g} times less than the rows'"
    return warning("axis-horizontal", f"The rotation axis looks horizontal, since {how}. Give --axes {axes}.", axes)


@dataclass(frozen=True)
class Diagnosis(Correction):
    said: Finding

    reads_slices, is_geometric = True, True

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        if not case.options.automatic(None) or min(sample.usable_views().sum(), case.geometry.bins) < _FEWEST:
            return None
        scan = _Scan(sample, case)
        before, is_lost = scan.plain.unexplained, case.says("centre-unknown")
        if (before > _GROSS or is_lost) and (found := _level_axis(case)):
            return cls(found)
        if before < _NOTABLE or case.traits.has_wedge:  # where some image fits any geometry
            return None
        cure = min((*_angles(scan), *_distance(scan), *_afterglow(scan)), key=lambda cure: cure.thumbnail.loss)
        if not scan.plain.loses_to(cure.thumbnail, cure.code, _CURES)[0]:
            return None
        gain = f"On a sample, that took the misfit from {before:.1%} of the data to {cure.thumbnail.unexplained:.1%}."
        return cls(warning(cure.code, f"{cure.advice} {gain}", cure.value))

    def findings(self) -> list[Finding]:
        return [self.said]
