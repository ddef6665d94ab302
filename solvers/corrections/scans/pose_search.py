"""Finding the pose. Each value has a first estimate from the data, and is kept only if `select` prefers it."""

import math
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from ...algebra.resampling import resample
from ...algebra.statistics import fill_gaps
from ...common.report import Finding, note, warning
from ...instruments.instrument import Scanner
from ...instruments.measurements import Measurements
from ...operators.projection.geometry import SliceGeometry
from ...reading.scan import SAMPLE_ROWS, Scan
from ...recipes.following import changed
from . import shifts
from .centre_search import Estimate, measure_centre, slope_of_centres
from .pose import Pose
from .regrouping import in_order
from .trials import BINS, CLEAR, Thumbnail, lowest

_FEWEST = 16  # views, bins or rows, from which anything but a centre can be told
_BAND = 128  # rows in which shifts along the axis are measured
_FINEST = 512  # bins of a thumbnail, for a change that a usual one would not show
_SHOWS = 0.4  # bins of a thumbnail by which a change must move the data, to show clearly
_UNSEEN = 0.25  # bins by which the axis may be off without any image showing it
_UNSURE = 0.5  # bins of error, from which the user is told that the centre may be off
_CLEARLY = 3.0  # standard errors by which a centre differs from the one that was expected
_MANY_ROWS = 0.1  # of them all, which some views have lost to shifts along the axis
_MOST_ROLL = 20.0  # degrees, beyond which the estimate has failed
_WIDEST_ARC = 1.3  # radians from the central ray, beyond which no line can stand in for an arc
_ARC_SHARE = 0.08  # of the losses. An arc that is taken for a line mostly distorts the image, and leaves little misfit.


class _Search:
    """`pose` is the best so far. `case` and `rows` stay as they were before any pose."""

    def __init__(self, pose: Pose, sample: Measurements, case: Scan) -> None:
        self.pose, self.case, self.options = pose, case, case.options
        usable = np.flatnonzero(sample.usable_views())
        self.views = usable[in_order(case.geometry.angles[usable])[0]] if len(usable) else usable
        self.can_tell = min(len(usable), case.geometry.bins) >= _FEWEST
        self.rows, self.heights = self._rows_of(sample)
        self.thumbnails: dict[Any, Thumbnail] = {}

    def _rows_of(self, block: Measurements) -> tuple[np.ndarray, np.ndarray]:
        """At most `SAMPLE_ROWS` means of rows, with no gaps, and how many bins each lies below the middle row."""
        values = self.case.instrument.sign * block.filled()[self.views]
        heights = (np.array(block.rows) - self.case.geometry.middle_row) * self.case.row_height
        groups = np.array_split(np.arange(len(heights)), min(len(heights), SAMPLE_ROWS))
        return np.stack([values[:, own].mean(axis=1) for own in groups], 1), np.array(
            [heights[g].mean() for g in groups]
        )

    def seen(self, pose: Pose) -> tuple[np.ndarray, SliceGeometry]:
        """The rows as this pose straightens them, and their geometry."""
        places, geometry = pose.columns(self.heights, self.rows.shape[2]), pose.adjust(self.case).geometry.plane
        rows = self.rows if places is None else resample(self.rows, places[self.views] if pose.across else places)
        return rows, geometry[self.views]

    def thumbnail(self, pose: Pose, bins: int = BINS, rows: int = 1) -> Thumbnail:
        key = replace(pose, said=(), trials=()), bins, rows
        if key not in self.thumbnails:
            values, geometry = self.seen(pose)
            values = np.stack([part.mean(axis=1) for part in np.array_split(values, rows, axis=1)], axis=1)
            own = Thumbnail.of(values, geometry, bins)
            first = next((other for (_, *shape), other in self.thumbnails.items() if shape == [bins, rows]), own)
            self.thumbnails[key] = replace(own, noise=first.noise)
        return self.thumbnails[key]

    def bins_for(self, change: float) -> int:
        """Of a thumbnail that shows a change of so many bins."""
        return int(np.clip(self.case.geometry.bins * _SHOWS / change, BINS, _FINEST))

    def offer(self, name: str, rival: Pose, bins: int = BINS, rows: int = 1, share: float = CLEAR) -> float | None:
        """Take the rival if it wins, and return how many times smaller its misfit is."""
        own, other = (self.thumbnail(pose, bins, rows) for pose in (self.pose, rival))
        wins, trial = own.loses_to(other, name, share)
        self.pose = replace(rival if wins else self.pose, trials=(*self.pose.trials, trial))
        return math.sqrt(own.loss / other.loss) if wins and other.loss else None

    def say(self, *findings: Finding) -> None:
        self.pose = replace(self.pose, said=(*self.pose.said, *findings))

    def measured(self, pose: Pose) -> Estimate | None:
        rows, geometry = self.seen(pose)
        return measure_centre(rows, geometry.angles, geometry.pitch * geometry.spread) if len(rows) else None

    def centred(self, pose: Pose) -> Pose:
        """About the centre that the data show under it, unless one was given."""
        found = self.case.geometry.centre is None and self.measured(pose)
        return replace(pose, centre=found.value) if found else pose

    def shifted(self, pose: Pose, by: np.ndarray) -> Pose:
        across = np.array(pose.across or np.zeros(len(self.case.geometry.angles)))
        across[self.views] += by
        return replace(pose, across=tuple(across.round(3).tolist()))

    def kept(self, *flags: str) -> Pose | None:
        """That of the recipe which the job follows, if it is of the same detector and these flags are as they were."""
        like = self.case.like
        if (
            not like
            or not isinstance(like.instrument, Scanner)
            or {*flags, "corrections"} & changed(self.options, like)
        ):
            return None
        pose = like.instrument.corrections.get("pose")
        return pose if isinstance(pose, Pose) and like.instrument.geometry.frame == self.case.geometry.frame else None

    @cached_property
    def band(self) -> slice:
        first = max(self.case.geometry.rows - _BAND, 0) // 2
        return slice(first, first + _BAND)

    def row_sums(self) -> np.ndarray:
        """(view, row) in the middle rows."""
        plain, rows = self.case.routine(), range(self.case.geometry.rows)[self.band]
        batches = (slice(first, min(first + SAMPLE_ROWS, rows.stop)) for first in rows[::SAMPLE_ROWS])
        return np.concatenate([fill_gaps(plain.corrected(it, "float32").values).mean(axis=2) for it in batches], axis=1)


def _said_of_jumps(shifts: np.ndarray, rows: int) -> Finding:
    most = float(np.abs(shifts).max())
    message = f"The views were aligned along the axis, by {shifts.std():.2g} rows on average and {most:.2g} at most."
    if most < _MANY_ROWS * rows:
        return note("aligned-along", f"{message} --no-align leaves them.", most)
    lost = f"Some views miss the first or the last {math.ceil(most)} rows, so do not trust those slices."
    return warning("aligned-along", f"{message} {lost}", most)


def _logged_shifts(search: _Search) -> None:
    """The scanner may have undone them already, and signs differ by maker."""
    dataset, views = search.case.dataset, search.views
    logged = np.nan_to_num(dataset.arrays["shifts"].read().astype(np.float64), posinf=0, neginf=0)
    along, across = logged[:, 0] / dataset.row_bin, logged[:, 1] / dataset.bin
    across = across * shifts.sign_of_logged(search.rows.mean(axis=1), across[views])
    can_move = along.any() and dataset.rows.step == 1
    along = along * (shifts.sign_of_logged(search.row_sums()[views], along[views]) if can_move else 0)
    found = {name: tuple(by.round(3).tolist()) for name, by in (("across", across), ("along", along)) if by.any()}
    if found:
        most = float(np.abs([along, across]).max())
        message = f"The shifts that the scanner logged, of up to {most:.2g} pixels, were undone."
        search.pose = replace(search.pose, **found)
        search.say(note("stage-shifts", f"{message} --no-align leaves them.", most))


def _shifts_along(search: _Search) -> None:
    case, own = search.case, search.case.geometry
    if own.rows >= _FEWEST and case.dataset.rows.step == 1 and not search.pose.along:
        sums, angles = search.row_sums()[search.views], own.angles[search.views]
        if (found := shifts.along_the_axis(sums, angles, diverge=own.distances is not None)) is not None:
            along = np.zeros(len(own.angles))
            along[search.views] = found
            search.pose = replace(search.pose, along=tuple(along.round(3).tolist()))
            search.say(_said_of_jumps(found, own.rows))
    if (
        search.pose.along and own.beam != "cone"
    ):  # a few rows that lie apart would not show the same slices in each view
        band = Pose(along=search.pose.along).apply(case.corrected(search.band, "float32"), case)
        search.rows, search.heights = search._rows_of(band)


def _sense(search: _Search) -> None:
    """The file's word holds unless the other sense clearly fits better. Parallel rays fit both alike."""
    case, usual = search.case, search.pose
    if (kept := search.kept("rotation", "angles", "mirror")) and kept.sign != usual.sign:
        search.pose = search.centred(replace(usual, sign=kept.sign))
        return search.say(note("rotation-reversed", "The stage was taken to turn the other way, as in the recipe."))
    # Where a wedge is missing, some image fits a wrong geometry too, and which is reached sooner is chance.
    if search.can_tell and not case.traits.has_wedge:
        other = search.centred(replace(usual, sign=-usual.sign))
        if gain := search.offer("the other sense of rotation", other):
            message = (
                f"The data fit {gain:.2g} times better with the stage turning the other way, so that was taken. "
                "If it is the detector that is reversed, the image is mirrored: give --mirror."
            )
            return search.say(note("rotation-reversed", message, gain))
        if search.thumbnail(other).loses_to(search.thumbnail(usual), "as given")[0]:
            return None
    stated = case.dataset.stated_sign
    is_scanners = not stated and case.dataset.metadata.cone and case.options.angles is None
    message = (
        f"The data cannot confirm the sense of rotation, so it was taken "
        f"{'as the file states it' if stated else 'as the angles are given'}. If the image is mirrored, give "
        f"--rotation {'reversed' if usual.sign > 0 else 'as-given'}."
    )
    return search.say((warning if is_scanners else note)("rotation-unconfirmed", message))


def _shifts_across(search: _Search) -> None:
    rows, geometry = search.seen(search.pose)
    if (found := shifts.first_shifts(sinogram := rows.mean(axis=1), geometry)) is None:
        return
    finest, start = search.bins_for(float(found.std())), search.centred(search.shifted(search.pose, found))
    geometry = search.seen(start)[1]
    for bins in sorted({BINS, finest}):
        found = shifts.matched(sinogram[:, None], geometry, found, bins)
    rival = search.centred(search.shifted(search.pose, found))
    if found.std() > shifts.SMALLEST and search.offer("aligned views", rival, finest):
        size, most = float(found.std()), np.abs(found).max()
        message = f"The views were aligned, by {size:.2g} bins on average and {most:.2g} at most."
        search.say(note("aligned", f"{message} --no-align leaves them.", size))


def _roll(search: _Search) -> None:
    """From the line through the centres of single rows. Of a cone, those far from the source's plane serve too."""
    own, kept = search.case.geometry, search.kept("roll", "mirror")
    if kept and kept.roll:
        search.pose = search.centred(replace(search.pose, roll=kept.roll))
    elif own.rows >= 4 and search.can_tell:
        plane = search.rows, search.heights
        if own.beam == "cone":
            search.rows, search.heights = search._rows_of(search.case.corrected(search.case.sample_rows, "float32"))
        rows, geometry = search.seen(search.pose)
        slope = slope_of_centres(rows, search.heights, geometry.angles, geometry.pitch * geometry.spread)
        degrees, change = math.degrees(math.atan(slope)), abs(slope) * (own.rows - 1) / 2 * search.case.row_height
        if change > _UNSEEN and abs(degrees) < _MOST_ROLL:
            rival = search.centred(replace(search.pose, roll=round(degrees, 4)))
            search.offer("a roll", rival, search.bins_for(change / 2), rows=2, share=CLEAR / 2)
        search.rows, search.heights = plane
    if degrees := search.pose.file_sign * search.pose.roll:
        message = f"The axis leans by {degrees:.3g}°, so the views were turned upright. --roll sets it."
        search.say(note("roll", message, degrees))


def _refined(search: _Search, found: Estimate) -> Estimate:
    """Where the laws leave the centre unsure, the one under which a thumbnail predicts best may be clearly better."""
    factor, start = math.ceil(search.case.geometry.bins / BINS), replace(search.pose, centre=found.value)
    loss = cache(lambda move: search.thumbnail(replace(start, centre=found.value + move)).loss)
    best = replace(start, centre=found.value + lowest(loss, 2.0 * factor))
    beside = [replace(best, centre=(best.centre or 0) + side * factor) for side in (-1, 1)]
    if all(search.thumbnail(other).loses_to(search.thumbnail(best), "the best", CLEAR / 2)[0] for other in beside):
        return min(found, Estimate(best.centre or 0, factor / 4, "how well the views fit"), key=lambda it: it.error)
    return found


def _centre(search: _Search) -> None:
    """The measured one, unless the recipe's or the detector's middle is as likely."""
    case, middle, kept = search.case, (search.case.geometry.bins - 1) / 2, search.kept()
    found = search.measured(search.pose) or Estimate(middle, np.inf, "")
    if found.error > _UNSURE and search.can_tell and case.options.automatic(None):
        found = _refined(search, found)
    value, how, doubt = round(found.value, 2), found.how, found.error > _UNSURE * math.ceil(middle / BINS)
    if kept and kept.centre is not None and abs(value - kept.centre) < max(_CLEARLY * found.error, _UNSEEN):
        value, how, doubt = kept.centre, "the recipe, which the views do not contradict", False
    # Most data that seem centred are exactly so, and there the middle is better than any estimate.
    elif abs(value - middle) < max(_UNSEEN / 5, min(_CLEARLY * found.error, _UNSURE), 2 * found.error):
        value = middle
    search.pose, reported = replace(search.pose, centre=value), case.dataset.in_file(value)
    if not doubt:
        return search.say(note("centre", f"The rotation centre is at bin {reported:g}, found by {how}.", reported))
    within = f" to within {2 * found.error * case.dataset.bin:.2g} bins" if how else ""
    message = f"The views cannot tell where the rotation centre is{within}, and {reported:g} was taken."
    return search.say(warning("centre-unknown", f"{message} Give --centre if it lies elsewhere.", reported))


def _arc(search: _Search) -> None:
    """On an arc, bin j lies at the angle jγ from the central ray, where a flat detector has it at arctan(jγ)."""
    geometry, kept = search.seen(search.pose)[1], search.kept("detector", "centre")
    angle, reach = geometry.pitch * geometry.spread, max(geometry.centre, geometry.bins - 1 - geometry.centre)
    curved = replace(search.pose, bin_angle=angle)
    if reach * angle > _WIDEST_ARC:
        return
    if search.options.detector == "curved" or (kept and kept.bin_angle):
        search.pose = curved
        return
    shows = search.can_tell and not search.case.traits.has_wedge and math.tan(reach * angle) / angle - reach > _UNSURE
    if shows and (gain := search.offer("a curved detector", curved, share=_ARC_SHARE)):
        message = f"The data fit {gain:.2g} times better with a curved detector, so it was taken as one."
        search.say(note("detector-curved", message, gain))


def _fitted(start: Pose, sample: Measurements, case: Scan) -> Any:
    search, options, own = _Search(start, sample, case), case.options, case.geometry
    aligns = options.shifts is None and options.automatic(options.align)
    if aligns and "shifts" in case.dataset.arrays:
        _logged_shifts(search)
    if aligns and search.can_tell:
        _shifts_along(search)
    search.pose = search.centred(search.pose)
    if own.distances and options.automatic(options.rotation):
        _sense(search)
    if aligns and search.can_tell:
        _shifts_across(search)
    if options.automatic(options.roll):
        _roll(search)
    if own.centre is None:
        _centre(search)
    if own.beam == "fan" and (options.detector == "curved" or options.automatic(options.detector)):
        _arc(search)
    return search.pose


class FittedPose(Pose):
    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self:
        return _fitted(super().estimate(sample, case), sample, case)
