"""The figures of an assessment, from one specimen."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from ..operators.blur import Blur
from ..selection.trials import is_of_points
from . import planting
from .planting import Feature
from .specimen import Specimen

_DIAMETERS = 16, 8, 5.5, 4, 2.8, 2, 1.4, 1  # pixels
_REPEATS = 3  # of each of those
_AROUND, _CLOSER = (1.3, 1, 0.77), 6  # times the first estimate, and so often, for a closer look
_GRAINS = 4, 2, 1.4, 2.8, 5.5
_SIGNALS = 100, 30, 15, 10, 7, 5, 3, 2  # times the noise, of the points that are planted
_STRENGTHS = 0.5, 2.0
_OBJECT = 0.3  # of the main material, above which a pixel belongs to the object
_SKY, _BRIGHT = 0.05, 10  # of the main level, below which sky is empty; and times the noise, of a point that is sharp
_SURE = 0.6  # of the most that any keeps, which a feature must keep for its edge to tell the resolution


@dataclass(frozen=True, eq=False)
class Assessment:
    figures: dict[str, Any]
    planted: np.ndarray  # a slice of the specimen with its features
    recovered: np.ndarray


def _curve(features: list[Feature], kept: list[float]) -> list[list[float]]:
    """Each size, and the mean of what came back."""
    sizes = np.round([feature.size for feature in features], 12)
    return [[float(size), round(float(np.mean(np.array(kept)[sizes == size])), 3)] for size in np.unique(sizes)]


class _Trials:
    def __init__(self, specimen: Specimen, inside: np.ndarray, level: float) -> None:
        self.specimen, self.image, self.clean = specimen, specimen.x + specimen.offset, specimen.clean()
        self.draws = [self.clean + specimen.noise(self.clean, seed) for seed in range(2)]
        self.is_points = isinstance(specimen.inputs.operator, Blur) and is_of_points(specimen.x)
        self.level, self.inside = level or planting.main_level(specimen.x if self.is_points else self.image), inside
        body = specimen.x if self.is_points else self.image
        self.object = inside & (ndimage.gaussian_filter(body, 1.0) / (self.level or 1) > _OBJECT)
        self.bases: dict[float, np.ndarray] = {}

    def noise(self, strength: float) -> float:
        one, other = (self.specimen.solved(data, strength) for data in self.draws)
        self.bases[strength] = one
        return math.sqrt(float(np.mean(np.square(one - other, dtype=np.float64), where=self.object)) / 2)

    def response(self, features: list[Feature], strength: float = 1.0) -> np.ndarray:
        """Under the same noise as without them, but for the photons that they add or take away."""
        change = self.specimen.clean(planting.planted(features, self.image))
        clean = self.clean + change
        data = clean + self.specimen.noise(clean, 0) if self.specimen.inputs.counts else self.draws[0] + change
        return self.specimen.solved(data, strength) - self.bases[strength]


def _resolution(features: list[Feature], response: np.ndarray, wedge: float | None) -> dict[str, Any]:
    if not features:
        return {"resolution": None}
    found = planting.widths(features, response, wedge or 0.0)
    names = ["z", *(("y", "x") if wedge is None else ("across the missing rays", "along the missing rays"))]
    mean = math.sqrt(np.mean(np.square(found[-2:])))
    return {"resolution": mean, "resolution_by_direction": dict(zip(names[-len(found) :], found, strict=True))}


def _of_bodies(
    trials: _Trials, strengths: tuple[float, ...], wedge: float | None
) -> tuple[dict[str, Any], list[Feature], np.ndarray]:
    room = planting.room_in(trials.image, trials.level, trials.inside)
    ladder = [size for size in _DIAMETERS if size + 2 <= min(trials.image.shape) or size <= _DIAMETERS[2]]
    wanted = [(size, -1.0) for turn in range(_REPEATS) for size in ladder[turn:]]
    voids = planting.balls(trials.image, room, wanted, 0)

    def smallest(features: list[Feature], kept: list[float]) -> float | None:
        return planting.half_way([feature.size for feature in features], kept)

    response = trials.response(voids)
    kept = [void.kept(response) for void in voids]
    sure = [
        void for void, share in zip(voids, kept, strict=True) if share > _SURE * min(max(kept), 1) and void.size > 2
    ]
    figures = _resolution(sure, response, wedge)
    first = smallest(voids, kept)
    closer = [(round(first * factor, 2), -1.0) for _ in range(_CLOSER) for factor in _AROUND] if first else []
    half = len(closer) // 2  # the grains take their places before the room runs out
    more = planting.balls(trials.image, room, closer[:half] + [(size, 1.0) for size in _GRAINS] + closer[half:], 1)
    second = trials.response(more)
    grains = [feature for feature in more if not feature.is_void]
    every = voids + [feature for feature in more if feature.is_void]
    kept += [void.kept(second) for void in every[len(voids) :]]
    figures |= {"smallest_feature": smallest(every, kept), "voids": _curve(every, kept)}
    figures["grains"] = _curve(grains, [grain.kept(second) for grain in grains])
    figures["strengths"] = {}
    for strength in strengths:
        noise, other = trials.noise(strength), trials.response(voids, strength)
        size, usual = smallest(voids, [void.kept(other) for void in voids]), figures["smallest_feature"]
        size = size * usual / first if size and usual and first else size  # these are the first look's voids
        figures["strengths"][f"{strength:g}"] = {"noise": noise, "smallest_feature": size}
    return figures, voids, response


def _of_points(trials: _Trials, strengths: tuple[float, ...]) -> tuple[dict[str, Any], list[Feature], np.ndarray]:
    """A point's signal is measured as a matched filter would measure it on the empty sky."""
    specimen, sky = trials.specimen, ndimage.maximum_filter(trials.specimen.x, 5) < _SKY * trials.level
    (point := np.zeros_like(specimen.x))[tuple(length // 2 for length in point.shape)] = 1
    psf, noise = specimen.clean(point), trials.draws[0] - trials.clean
    unit = float(np.std(noise[sky] if sky.any() else noise)) / float(np.linalg.norm(psf))
    reach = max(float(np.count_nonzero(psf > psf.max() / 2)) ** (1 / psf.ndim) - 3, 0)
    room = np.where(trials.inside, np.asarray(ndimage.distance_transform_edt(sky)), -1)
    stars = planting.points(room, [unit * signal for _ in range(_CLOSER) for signal in _SIGNALS], reach, 0)

    def measured(strength: float) -> tuple[np.ndarray, list[float], float | None]:
        response = trials.response(stars, strength)
        kept = [star.flux_kept(response) for star in stars]
        return response, kept, planting.half_way([star.size for star in stars], kept)

    response, kept, faintest = measured(1.0)
    curve = _curve(stars, kept)
    sure = [star for star, share in zip(stars, kept, strict=True) if share > _SURE and star.size >= _BRIGHT * unit]
    figures = _resolution(sure, response, None) | {
        "smallest_feature": None,
        "faintest_source": faintest,
        "sources": curve,
    }
    figures["flux_bias"] = {f"{flux / unit:.0f}": round(share - 1, 3) for flux, share in curve}
    figures["strengths"] = {
        f"{own:g}": {"noise": trials.noise(own), "faintest_source": measured(own)[2]} for own in strengths
    }
    return figures, stars, response


def assessed(
    specimen: Specimen, inside: np.ndarray, level: float = 0.0, wedge: float | None = None
) -> Assessment | None:
    """Only pixels `inside` count. `wedge` is the mean angle of the missing views. None if there is no object."""
    trials = _Trials(specimen, inside, level)
    if not trials.level or not trials.object.any():
        return None
    noise, strengths = trials.noise(1.0), _STRENGTHS if specimen.settings.lam else ()
    figures, features, response = (
        _of_points(trials, strengths) if trials.is_points else _of_bodies(trials, strengths, wedge)
    )
    change = planting.planted(features, trials.image)
    shown = [trials.image + change, trials.bases[1.0] + response + specimen.offset]
    if change.ndim == 3:
        layer = int(np.argmax(np.count_nonzero(change, axis=(1, 2))))
        shown = [own[layer] for own in shown]
        features = [
            it for it in features if change[layer][it.box[1:]].any() and it.box[0].start <= layer < it.box[0].stop
        ]
    marks = [feature.outline for feature in features]
    return Assessment({"noise": noise, "main_material": trials.level} | figures | {"marks": marks}, *shown)
