"""Stars and beads: finding those of a picture that stand alone and look alike, and their mean. NaN marks gaps."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import ndimage

from .statistics import MEDIAN_OF_NORMAL, filled, quiet

_DEVIATIONS, _OWN_DEVIATIONS = 12.0, 5.0  # by which a point stands out: in the smoothed picture, and in its own pixel
_FAINTEST = 1e-3  # of the brightest
_FAINTEST_AVERAGED = 1e-2  # of the brightest that is chosen
_MOST_POINTS = 200
_NARROWEST = 1.25  # pixels, below which it is a cosmic ray
_USUAL = 35  # the percentile of the bright ones' widths. Nothing true is narrower than a point.
_ALIKE, _PIXEL_SLACK = 0.15, 0.3  # how much wider or narrower than that a point may be: a share, and pixels
_APART = 2.5  # FWHM from any other
_CENTRINGS, _MOST_SHIFT = 12, 1.5
_STRAY, _OWN_SHAPE = 4.0, 0.1  # deviations and a share, beyond which a pixel holds a neighbour's light
_MOST_WEIGHT = 3.0  # times the median flux


def box_around(values: np.ndarray, place: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """NaN stands for what lies outside."""
    index = tuple(slice(max(at - radius, 0), at + radius + 1) for at, radius in zip(place, radii, strict=True))
    outside = np.c_[np.maximum(radii - place, 0), np.maximum(place + radii + 1 - values.shape, 0)]
    return np.pad(values[index], outside, constant_values=np.nan)


def widths_at(values: np.ndarray, place: np.ndarray) -> list[float]:
    """The FWHM along each axis, or NaN where the profile is cut off or masked."""
    widths = []
    for axis, at in enumerate(place):
        line, width = values[(*place[:axis], slice(None), *place[axis + 1 :])], 0.0
        for side in (line[at:], line[at::-1]):
            end = int(np.argmin(side > side[0] / 2))
            width += end - (side[0] / 2 - side[end]) / (side[end - 1] - side[end]) if end else np.nan
        widths.append(width)
    return widths


def _centred(box: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, float]:
    """The point moved onto the middle pixel, and its brightness there."""
    offsets = [np.arange(length) - length // 2 for length in box.shape]
    plain, centre = filled(box, list(range(box.ndim))), np.zeros(box.ndim)
    light = plain
    for _ in range(_CENTRINGS):
        squares = [((offset - at) / width) ** 2 for offset, at, width in zip(offsets, centre, widths, strict=True)]
        light = plain * np.exp(-2 * reduce(np.add.outer, squares))
        centre = np.array(ndimage.center_of_mass(light)) - np.array(box.shape) // 2
        centre = np.clip(centre, -_MOST_SHIFT, _MOST_SHIFT)
    moved = ndimage.shift(plain, -centre, order=5, mode="nearest")
    return np.where(np.isnan(box), np.nan, moved), float(light.sum())


def _stacked(points: list[tuple[np.ndarray, float]]) -> np.ndarray:
    """A mean in which the bright count most, without the neighbours that only some of them have."""
    boxes, fluxes = np.array([box / flux for box, flux in points]), np.array([flux for _, flux in points])
    fluxes = fluxes.reshape(-1, *[1] * (boxes.ndim - 1))
    with quiet():
        typical = np.nanmedian(_brighter_half(boxes), axis=0)
        misses = np.abs(boxes - typical) * fluxes
        kept = misses <= _STRAY * np.nanmedian(misses) / MEDIAN_OF_NORMAL + _OWN_SHAPE * np.abs(typical) * fluxes
    weights = kept * np.minimum(fluxes, _MOST_WEIGHT * np.median(fluxes)) ** 2
    total = weights.sum(axis=0)
    return np.where(
        total > 0, np.nansum(boxes * weights, axis=0) / np.where(total > 0, total, 1), np.nan_to_num(typical)
    )


def _brighter_half(values: np.ndarray, fewest: int = 5) -> np.ndarray:
    return values[: max(len(values) // 2, fewest)]


def _usual_widths(widths: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """By number, unless most of the light is in narrower ones: the many are then galaxies, or bumps in its wings."""
    by_number = np.percentile(_brighter_half(widths), _USUAL, axis=0, method="nearest")
    by_light = np.percentile(widths, _USUAL, axis=0, method="inverted_cdf", weights=heights)
    return by_light if np.all(by_light < (1 - _ALIKE) * by_number) else by_number


@dataclass(frozen=True, eq=False)
class Points:
    values: np.ndarray  # above their background
    peaks: np.ndarray  # the places of all that stand out, the brightest first
    chosen: np.ndarray  # the numbers of those that serve
    widths: np.ndarray  # the usual FWHM along each axis
    share: float  # of the brighter peaks, that have those widths

    @classmethod
    def of(cls, values: np.ndarray, noise: float, faintest: float = _FAINTEST) -> "Points | None":
        smooth = ndimage.gaussian_filter(np.nan_to_num(values), 1.0)
        least = max(_DEVIATIONS * noise / np.sqrt(4 * np.pi) ** (values.ndim / 2), faintest * smooth.max())
        peaks = np.argwhere(
            (smooth > least) & (values > _OWN_DEVIATIONS * noise) & (smooth == ndimage.maximum_filter(smooth, 5))
        )
        peaks = peaks[np.argsort(-smooth[tuple(peaks.T)])][: 4 * _MOST_POINTS]
        widths = np.array([widths_at(values, place) for place in peaks]).reshape(-1, values.ndim)
        if not (is_point := np.all(widths > _NARROWEST, axis=1)).any():
            return None
        usual = _usual_widths(widths[is_point], smooth[tuple(peaks[is_point].T)])
        gaps = np.linalg.norm((peaks[:, None] - peaks) / usual, axis=2) + np.diag(np.full(len(peaks), np.inf))
        is_alike = is_point & np.all(np.abs(widths / usual - 1) < _ALIKE + _PIXEL_SLACK / usual, axis=1)
        chosen = next(own for own in (is_alike & (gaps.min(axis=1) > _APART), is_alike, is_point) if own.any())
        share = float(np.mean(_brighter_half(is_alike[is_point])))
        return cls(values, peaks, np.flatnonzero(chosen)[:_MOST_POINTS], usual, share)

    @property
    def averaged(self) -> np.ndarray:
        """The places of those chosen that are bright enough to add more than noise to their mean."""
        heights = self.values[tuple((places := self.peaks[self.chosen]).T)]
        return places[heights >= _FAINTEST_AVERAGED * heights.max()]

    def mean(self, radii: np.ndarray) -> np.ndarray:
        """Of sum 1, with its centre on the middle pixel."""
        radii = np.minimum(np.ceil(radii).astype(int) + 1, np.array(self.values.shape) // 2)
        boxes = (box_around(self.values, place, radii) for place in self.averaged)
        mean = _stacked([_centred(box, self.widths) for box in boxes])
        return mean / mean.sum()
