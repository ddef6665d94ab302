"""A PSF as people bring it: the name of a model, or a measurement on a camera's offset and with pixels of its own."""

import math
import re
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

FWHM_OF_SIGMA = math.sqrt(8 * math.log(2))
_WINGS = 1e-3  # of a model's light, that is cut off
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


def modelled(text: str, shape: tuple[int, ...]) -> np.ndarray:
    """The FWHM is that of a star as the picture shows it, so the model is sampled at the pixels' centres."""
    widths, beta = _numbers(text, shape)
    if beta is None:
        scale, reach = 1 / FWHM_OF_SIGMA, 4.0
    else:
        scale, reach = 0.5 / math.sqrt(2 ** (1 / beta) - 1), math.sqrt(min(_WINGS ** (-1 / max(beta - 1, 0.5)), 400))
    radii = [
        min(math.ceil(reach * scale * width), length)
        for width, length in zip(widths, shape[-len(widths) :], strict=True)
    ]
    squares = [
        (np.arange(-radius, radius + 1) / (scale * width)) ** 2 for radius, width in zip(radii, widths, strict=True)
    ]
    square = reduce(np.add.outer, squares)
    psf = np.exp(-square / 2) if beta is None else (1 + square) ** -beta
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


def _resampled(psf: np.ndarray, origin: list[int], ratios: list[float]) -> tuple[np.ndarray, list[int]]:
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
    if options.automatic(options.psf_offset) and (offset := _camera_offset(psf)):
        report.note(
            "psf-offset", f"The PSF lay on a level of {offset:.5g}, which was taken off. --psf-offset sets it.", offset
        )
    psf = psf - offset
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
    centred = Blur(psf.shape, psf, origin and origin[-psf.ndim :])
    return _resampled(centred.grid.reshape(psf.shape), list(centred.origin), ratios)
