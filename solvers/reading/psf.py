"""A PSF as people bring it: the name of a model, or a measurement on a camera's offset and with pixels of its own."""

import math
import re
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter

from ..common.errors import InputError
from ..common.report import Report
from ..data.grid import METRES, standard_unit
from ..data.metadata import Metadata
from ..operators.blur import Blur
from ..options.job import Options
from .psf_centre import centred, mean_bead

FWHM_OF_SIGMA = math.sqrt(8 * math.log(2))
_WINGS = 1e-3  # of a model's light, that is cut off
_GAUSSIAN_REACH, _MOST_CORES = 4.0, 20.0  # of a model: in deviations, and in radii of a Moffat's core
_NO_WINGS = 0.03  # 1/β, below which a Moffat is a Gaussian
_SAME_SIZE, _MOST_RATIO = 0.02, 16.0


def _numbers(text: str, shape: tuple[int, ...]) -> tuple[list[float], float | None]:
    """The width along each axis of the PSF, and Moffat's β."""
    name, _, rest = text.lower().replace(" ", "").partition(":")
    words = rest.split(",")
    numbers = [float(word) for word in words if re.fullmatch(r"[0-9]*\.?[0-9]+\.?", word) and word.count(".") < 2]
    widths, beta = (numbers[:-1], numbers[-1]) if name == "moffat" and numbers else (numbers, None)
    if len(numbers) < len(words) or not 0 < len(widths) <= len(shape) or min(numbers) <= 0 or (beta or 2) <= 1:
        raise InputError(
            f"The PSF {text[:60]!r} is not understood. Write gaussian:FWHM or moffat:FWHM,BETA, with one FWHM in "
            "pixels or one for each axis, and BETA above 1."
        )
    widths = widths * len(shape) if len(widths) == 1 else widths
    if any(width > length for width, length in zip(widths[::-1], shape[::-1], strict=False)):
        raise InputError(
            f"The PSF {text!r} is wider than the picture, whose shape is {shape}. Give its FWHM in pixels."
        )
    return widths, beta


@dataclass(frozen=True)
class Model:
    """Moffat's profile, which is a Gaussian where it has no wings.

    The FWHM is that of a star as the picture shows it, so the model is sampled at the pixels' centres.
    """

    widths: list[float]
    wings: float = 0.0  # 1/β

    @classmethod
    def of(cls, text: str, shape: tuple[int, ...]) -> "Model":
        widths, beta = _numbers(text, shape)
        return cls(widths, 1 / beta if beta else 0.0)

    def __str__(self) -> str:
        is_round = max(self.widths) < (1 + _SAME_SIZE) * min(self.widths)
        widths = ",".join(f"{width:.3g}" for width in ([np.mean(self.widths)] if is_round else self.widths))
        return f"moffat:{widths},{1 / self.wings:.2g}" if self.wings > _NO_WINGS else f"gaussian:{widths}"

    def at(self, offsets: np.ndarray) -> np.ndarray:
        """(axis, ...) from the centre, where it is 1."""
        square = sum((2 * own / width) ** 2 for own, width in zip(offsets, self.widths, strict=True))
        if not self.wings:
            return np.exp2(-square)
        return np.exp(-np.log1p(square * math.expm1(self.wings * math.log(2))) / self.wings)

    def psf(self, shape: tuple[int, ...]) -> np.ndarray:
        reach = _GAUSSIAN_REACH / FWHM_OF_SIGMA
        if self.wings > _NO_WINGS:
            cores = math.sqrt(min(_WINGS ** (-1 / max(1 / self.wings - 1, 0.5)), _MOST_CORES**2))
            reach = cores / 2 / math.sqrt(2**self.wings - 1)
        radii = [
            min(math.ceil(reach * own), length)
            for own, length in zip(self.widths, shape[-len(self.widths) :], strict=True)
        ]
        psf = self.at(np.mgrid[tuple(slice(-radius, radius + 1) for radius in radii)])
        return psf / psf.sum()


def _distances(psf: np.ndarray) -> np.ndarray:
    """From the peak, around the edges too, in units of half the array."""
    peak, steps = np.unravel_index(np.argmax(psf), psf.shape), []
    for at, length in zip(peak, psf.shape, strict=True):
        offsets = np.abs(np.arange(length) - at)
        is_wrapped = at == 0
        steps.append((np.minimum(offsets, length - offsets) if is_wrapped else offsets) / max(length // 2, 1))
    return np.sqrt(reduce(np.add.outer, [step**2 for step in steps]))


def _level(values: np.ndarray) -> float:
    """A mean that other beads do not lift."""
    low, high = np.percentile(values, [16, 84])
    return float(np.mean(values[np.abs(values - np.median(values)) <= 1.5 * (high - low)]))


def _camera_offset(psf: np.ndarray) -> float:
    """The level at the rim, if the PSF has levelled out well before it. True wings go on falling."""
    if min(length for length in (*psf.shape, 9) if length > 1) < 7:
        return 0.0
    distances = _distances(psf)
    rim, half_way = distances >= min(0.95, 0.9 * distances.max()), (distances > 0.55) & (distances < 0.75)
    if not half_way.any():
        return 0.0
    level, inner = _level(psf[rim]), _level(psf[half_way])
    scatter = float(np.std(psf[rim])) / math.sqrt(np.count_nonzero(rim))
    is_flat = abs(inner - level) < 0.25 * abs(level) and psf.max() - level > 5 * abs(inner - level) + 0.2 * abs(level)
    matters = abs(level) * psf.size > 0.02 * (psf - level).sum() > 0 and abs(level) > 3 * scatter
    return level if is_flat and matters else 0.0


def _noisy_peak(psf: np.ndarray) -> list[int] | None:
    """Where noise could have moved the highest pixel, the peak of the smoothed PSF."""
    if min(psf.shape) < 7:
        return None
    smooth = gaussian_filter(psf, 1.0, mode="constant")
    peak, highest = (np.unravel_index(np.argmax(values), psf.shape) for values in (smooth, psf))
    noise = float(np.std(psf[_distances(psf) > 0.9]))
    is_tied = psf[highest] - psf[peak] < 4 * noise + (0.1 * psf[highest] if noise > 1e-4 * psf[highest] else 0)
    return list(map(int, peak)) if peak != highest and is_tied and (psf < 0).any() else None


def _pixel_ratios(picture: Metadata, psf: Metadata, letters: str) -> list[float]:
    """How many of the PSF's pixels span one of the picture's along each axis, as far as both files say."""

    def sizes(metadata: Metadata) -> dict[str, float]:
        unit = standard_unit(metadata.spacing_unit)
        return {letter: size * METRES[unit] for letter, size in (metadata.spacing or {}).items()} if unit else {}

    ours, theirs = sizes(picture), sizes(psf)
    if picture.sky_scale and psf.sky_scale:
        ours, theirs = (dict.fromkeys("YX", metadata.sky_scale or 1.0) for metadata in (picture, psf))
    ratios = [ours[letter] / theirs[letter] if letter in ours and letter in theirs else 1.0 for letter in letters]
    return [ratio if abs(ratio - 1) > _SAME_SIZE else 1.0 for ratio in ratios]


def resampled(psf: np.ndarray, origin: list[int], ratios: list[float]) -> tuple[np.ndarray, list[int]]:
    """The light that falls in each of the picture's pixels, one of which is centred on the origin; and which that is.

    The last axes are those of `ratios`.
    """
    moved = list(origin)
    for number, ratio in ((number, ratio) for number, ratio in enumerate(ratios) if ratio != 1):
        axis = number - len(ratios)
        length, middle = psf.shape[axis], origin[number] + 0.5
        light = np.insert(np.cumsum(psf, axis), 0, 0, axis)
        before, after = (max(math.ceil(span / ratio - 0.5), 0) for span in (middle, length - middle))
        edges = np.clip(middle + ratio * (np.arange(-before, after + 2) - 0.5), 0, length)
        psf, moved[number] = np.diff(CubicSpline(np.arange(length + 1), light, axis=axis)(edges), axis=axis), before
    return psf, moved


def stretched(
    psf: np.ndarray,
    origin: list[int],
    by: list[float],
    model: Model | None,
    wings: float | None,
    shape: tuple[int, ...],
) -> tuple[np.ndarray, list[int]]:
    """So many times as wide along each axis, with the same sum. A stack's frames stay apart."""
    by = [own if length > 1 else 1.0 for own, length in zip(by, psf.shape, strict=True)]
    if not model:
        return resampled(psf, origin, [1 / own for own in by])
    widths = [width * own for width, own in zip(model.widths, by[-len(model.widths) :], strict=True)]
    found = Model(widths, model.wings if wings is None else wings).psf(shape)
    found = found.reshape((1,) * (psf.ndim - found.ndim) + found.shape)
    return found, [length // 2 for length in found.shape]


def as_measured(
    psf: np.ndarray,
    origin: list[int] | None,
    letters: str,
    picture: Metadata,
    own: Metadata,
    options: Options,
    report: Report,
) -> tuple[np.ndarray, list[int] | None]:
    """One PSF without its offset and on the picture's pixels, and its origin where that is not simply its peak."""
    offset = options.psf_offset if isinstance(options.psf_offset, float) else 0.0
    is_open = origin is None and options.corrections is not False
    if is_open and (bead := mean_bead(psf, report)) is not None:
        psf, origin, offset = bead, [length // 2 for length in bead.shape], 0.0
    elif options.automatic(options.psf_offset) and (offset := _camera_offset(psf)):
        report.note(
            "psf-offset", f"The PSF lay on a level of {offset:.5g}, which was taken off. --psf-offset sets it.", offset
        )
    psf = psf - offset
    if is_open and not origin and psf.any():
        whole = Blur(psf.shape, psf)  # which unwraps it
        moved, origin = centred(whole.grid.reshape(psf.shape), whole.origin, report)
        psf = moved if origin else psf
    origin = origin or (_noisy_peak(psf) if offset else None)
    ratios = _pixel_ratios(picture, own, letters) if options.corrections is not False else [1.0] * psf.ndim
    if given := options.psf_oversampling:
        ratios = [1.0 if letter == "Z" else given for letter in letters]
    if set(ratios) == {1}:
        return psf, origin
    sizes = f"A pixel of the picture is {' × '.join(f'{ratio:.3g}' for ratio in ratios)} pixels of the PSF"
    if not all(1 / _MOST_RATIO <= ratio <= _MOST_RATIO for ratio in ratios):
        report.warn(
            "psf-pixel-size", f"{sizes}, which was not believed. Check both, or give --psf-oversampling.", ratios
        )
        return psf, origin
    report.note("psf-resampled", f"{sizes}, so that was resampled. --psf-oversampling sets the ratio.", ratios)
    whole = Blur(psf.shape, psf, origin and origin[-psf.ndim :])
    return resampled(whole.grid.reshape(psf.shape), list(whole.origin), ratios)
