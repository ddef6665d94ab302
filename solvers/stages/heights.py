"""One volume from those of overlapping heights. Where they overlap, each counts less towards its own end."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from ..algebra.registration import Match, matched
from ..common.errors import InputError
from ..common.report import Report
from ..data.grid import METRES
from ..reading.case import Case
from ..reading.source import EarlierResult
from .host import Host
from .opening import read_case

_ALIKE = 0.75  # the least correlation of a true overlap. Thin ends of a coarse scene reach a half by chance.
_STAGE_ERROR = 0.03, 3.0  # of a stage's step: a share of it, and layers
_WHOLE = 0.08  # voxels from a whole number, within which a shift is not worth the blur of resampling
_FADING = 2  # the power of the distance from a volume's end. A cone's last slices are by far its worst.
_LOBES = 3


@dataclass(frozen=True)
class _Placed:
    image: Any
    shift: np.ndarray  # (z, y, x) of its first voxel

    def layer(self, z: int) -> tuple[np.ndarray, float] | None:
        """What it has of that layer of the joined volume, and how much that counts."""
        place, depth = z - self.shift[0], self.image.shape[0]
        if not -0.5 <= place <= depth - 0.5:
            return None
        near = np.arange(np.floor(place) + 1 - _LOBES, np.floor(place) + 1 + _LOBES) if place % 1 else np.array([place])
        weights = np.sinc(near - place) * np.sinc((near - place) / _LOBES)
        planes = (np.asarray(self.image[int(at)]) for at in np.clip(near, 0, depth - 1))
        plane = sum(float(weight / weights.sum()) * own for weight, own in zip(weights, planes, strict=True))
        plane = ndimage.shift(plane, self.shift[1:], mode="nearest") if self.shift[1:].any() else plane
        return np.asarray(plane), min(place + 1, depth - place) ** _FADING


def _stage_layers(host: Host, count: int, result: EarlierResult) -> list[float] | None:
    """Where each height's stage was, in layers, if all the files say so."""
    stated = [read_case(replace(host.options, part=n), host.source).dataset.metadata.stage_height for n in range(count)]
    if None in stated or not result.grid.unit or len(set(stated)) < count:
        return None
    return [(height or 0) / METRES[result.grid.unit] / result.grid.spacing[0] for height in stated]


def _rounded(shift: np.ndarray) -> np.ndarray:
    return np.where(np.abs(shift - np.rint(shift)) < _WHOLE, np.rint(shift), shift)


def _placed(images: list[Any], stage: list[float] | None, report: Report) -> list[_Placed]:
    """Each is matched with one that is placed already, so they may come in any order."""
    shifts: dict[int, np.ndarray] = {0: np.zeros(3)}
    matches: dict[tuple[int, int], Match | None] = {}

    def match(known: int, new: int) -> Match:
        if (known, new) not in matches:
            distance = abs(stage[new] - stage[known]) if stage else 0.0
            near = (distance, _STAGE_ERROR[0] * distance + _STAGE_ERROR[1]) if distance else None
            matches[known, new] = matched(images[known], images[new], near)
        return matches[known, new] or Match(np.zeros(3), -1)

    while left := [number for number in range(len(images)) if number not in shifts]:
        pairs = [(known, new) for new in left for known in reversed(shifts)]
        if alike := [pair for pair in pairs if match(*pair).likeness > _ALIKE]:
            known, new = max(alike, key=lambda pair: match(*pair).evidence)
            found = match(known, new)
            shift, how = _rounded(found.shift), f"where the two agree to {found.likeness:.0%}"
            lies = f"{abs(shift[0]):.2f} slices {'below' if shift[0] > 0 else 'above'} height {known}"
            aside = f", and {np.hypot(*shift[1:]):.2g} pixels aside" * bool(shift[1:].any())
            report.note("joined", f"Height {new} begins {lies}{aside}, {how}.", shift.tolist())
        else:
            known, new = max(shifts, key=lambda number: shifts[number][0]), left[0]
            shift = np.array([abs(stage[new] - stage[known]) if stage else images[known].shape[0], 0, 0])
            how = "as far below it as the stage moved" if stage else "directly below it"
            message = f"No overlap of height {new} with height {known} was found, so it was put {how}."
            report.warn("not-joined", f"{message} Check the seam, and give the heights from the top down.", new)
        shifts[new] = shifts[known] + shift
    top = np.floor(min(shift[0] for shift in shifts.values()) + 0.5)
    return [_Placed(image, shifts[number] - np.array([top, 0, 0])) for number, image in enumerate(images)]


def _shares(placed: list[_Placed], z: int) -> list[np.ndarray]:
    """What each height adds to this layer."""
    found = [layer for own in placed if (layer := own.layer(z))] or [(np.zeros(placed[0].image.shape[1:]), 1.0)]
    total = sum(weight for _, weight in found)
    return [own * (weight / total) for own, weight in found]


def joined(host: Host, case: Case, results: list[EarlierResult]) -> tuple[Case, str, Report]:
    """The case on the joined grid, the location of its image, and what was found."""
    first, report = results[0].grid, Report()
    for grid in (result.grid for result in results):
        if (
            len(grid.shape) < 3
            or grid.shape[1:] != first.shape[1:]
            or not np.allclose(grid.spacing, first.spacing, 1e-3, 0)
        ):
            raise InputError(
                f"Heights of {first.shape} and {grid.shape} voxels, {first.pixel_size:g} and {grid.pixel_size:g} wide, "
                "cannot be joined. Give volumes of one sample, and one --size and --pixel-size."
            )
    placed = _placed([result.image for result in results], _stage_layers(host, len(results), results[0]), report)
    depth = int(np.floor(max(own.shift[0] + own.image.shape[0] for own in placed) + 0.5))
    case = replace(case, grid=replace(first, shape=(depth, *first.shape[1:])))
    image = host.workspace.image(location := host.workspace.new_result(case))
    lower, upper = case.options.lower, np.inf if case.options.upper is None else case.options.upper
    lower = max(lower or 0, 0) if results[0].recipe["prior"]["nonnegative"] else lower
    maps = [result.beside("deviation") for result in results]
    deviation = (
        host.workspace.new_beside(location, "deviation", case.grid) if all(it is not None for it in maps) else None
    )
    for z in range(depth):
        image[z] = np.clip(sum(_shares(placed, z)), lower, upper)  # which resampling may have overshot
        if deviation is not None:  # the heights' noises are independent
            shares = _shares([replace(own, image=values) for own, values in zip(placed, maps, strict=True)], z)
            deviation[z] = np.sqrt(sum(share**2 for share in shares))
    return case, location, report
