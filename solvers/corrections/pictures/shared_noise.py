"""Noise that resampling has spread over neighbours. A held-out pixel's noise is then predictable, which drives λ down.

Beyond the frequency at which the blur has put out the scene, the spectrum is the noise's own, and should be flat.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from ...algebra.statistics import filled, window
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...options.declaration import BLUR
from ...reading.picture import Picture
from ...selection.excerpt import busiest
from .neighbours import known_values, quantum

_BANDS, _VALUES = 20, 1 << 16
_PATCH, _EVEN = 9, 0.6  # pixels, and the least that the lower quartile of their energy is of its mean
_LEAST_FALL = 3.0  # of the power, from the lowest band of noise to the highest


def _bands(shape: tuple[int, ...], axes: list[int]) -> np.ndarray:
    """The number of each frequency's ring."""
    squares = sum(
        np.fft.fftfreq(shape[axis]).reshape(window(np.empty([0] * len(shape)), [axis], -1)) ** 2 for axis in axes
    )
    return np.broadcast_to(np.minimum((np.sqrt(squares) * 2 * _BANDS).astype(int), _BANDS), shape)


def _by_band(power: np.ndarray, bands: np.ndarray) -> np.ndarray:
    return np.bincount(bands.ravel(), power.ravel(), _BANDS + 1) / np.maximum(
        np.bincount(bands.ravel(), minlength=_BANDS + 1), 1
    )


def _is_everywhere(values: np.ndarray, axes: list[int], kept: np.ndarray, power: np.ndarray) -> bool:
    """Whether these frequencies are about as strong in the quieter parts as their power says."""
    expected = float(np.mean(power * kept**2))
    sides = [(0, length * (axis in axes)) for axis, length in enumerate(values.shape)]
    mirrored = np.pad(values, sides, "symmetric")
    for axis in axes:
        kept = kept.repeat(2, axis)
    detail = np.fft.ifftn(np.fft.fftn(mirrored, axes=axes) * kept, axes=axes).real[tuple(map(slice, values.shape))]
    energy = ndimage.uniform_filter(detail**2, window(values, axes, _PATCH))
    return bool(np.percentile(energy, 25) > _EVEN * max(energy.mean(), expected / 2))


def whitened(values: np.ndarray, case: Picture) -> np.ndarray:
    """With seeded noise added at the frequencies that lack their share."""
    if not (case.instrument.noise_sigma and case.instrument.noise_spectrum):
        return values
    axes, white = case.wide_axes, np.random.default_rng(0).standard_normal(values.shape)
    lacking = np.sqrt(np.maximum(case.instrument.noise_sigma**2 - np.array(case.instrument.noise_spectrum), 0))[
        _bands(values.shape, axes)
    ]
    return values + np.fft.ifftn(np.fft.fftn(white, axes=axes) * lacking, axes=axes).real.astype(values.dtype)


@dataclass(frozen=True)
class SharedNoise(Correction):
    sigma: float  # of white noise that is as strong where the scene gives out
    spectrum: list[float]

    operators = BLUR

    @classmethod
    def estimate(cls, sample: Measurements, case: Picture) -> Self | None:
        values, axes, options = known_values(sample), case.wide_axes, case.options
        is_wanted = options.automatic(options.correlated_noise) and case.settings.rule == "auto"
        if (
            not is_wanted
            or not axes
            or np.isnan(values).mean() > 0.5
            or min(values.shape[axis] for axis in axes) < 2 * _BANDS
        ):
            return None
        values = values[busiest(values, _VALUES, window(values, axes, 2 * _BANDS))].astype(np.float64)
        if values.size < 2000 or (quantum(values) and np.nanmedian(values) < 5 * quantum(values)):
            return None
        # Masked places would leave edges, so the window is closed around them too.
        taper = (
            ndimage.gaussian_filter(
                1.0 - ndimage.maximum_filter(np.isnan(values), window(values, axes, 7)), 2.0, axes=axes
            )
            if np.isnan(values).any()
            else np.ones(values.shape)
        )
        for axis in axes:
            taper = taper * np.hanning(values.shape[axis]).reshape(window(values, [axis], -1))
        tapered = (filled(values, axes) - np.nanmean(values)) * taper
        bands, lengths = _bands(values.shape, axes), [values.shape[axis] for axis in axes]
        power = _by_band(np.abs(np.fft.fftn(tapered, axes=axes)) ** 2, bands) / (
            np.mean(taper**2) * np.prod(lengths) or 1
        )
        psf = case.typical_psf.sum(axis=tuple(axis for axis in range(values.ndim) if axis not in axes))
        padded = [length * -(-own // length) for length, own in zip(lengths, psf.shape, strict=True)]
        every = list(range(len(axes)))
        passed = _by_band(np.abs(np.fft.fftn(psf, padded, every)) ** 2, _bands(tuple(padded), every)) + 1e-30
        # A scene's own spectrum does not rise, so each band bounds what the scene can add to the later ones.
        from_scene = np.minimum.accumulate(power[1:] / passed[1:]) * passed[1:]
        if not len(noisy := 1 + np.flatnonzero(from_scene < 0.3 * power[1:])):
            return None
        level = float(power[noisy[0]])
        is_real = level > (1e-4 * np.nanstd(values)) ** 2 and noisy[0] < _BANDS - 3
        if not is_real or level <= _LEAST_FALL * power[-3:].mean():
            return None
        # What bright stars or a PSF that is too wide leave in those bands is not everywhere, as noise is.
        kept = ndimage.uniform_filter(1.0 * (bands >= noisy[0]), window(values, axes, 5), mode="wrap") * (
            bands >= noisy[0]
        )
        is_noise = _is_everywhere(filled(values, axes), axes, kept, power[bands])
        return cls(float(np.sqrt(level)), power.tolist()) if is_noise else None

    def adjust(self, case: Picture) -> Picture:
        return case.with_instrument(noise_sigma=self.sigma, noise_spectrum=self.spectrum)

    def findings(self) -> list[Finding]:
        message = f"Neighbouring pixels share their noise, so lambda was chosen as for white noise of {self.sigma:.3g}."
        return [note("correlated-noise", f"{message} --no-correlated-noise turns that off.", self.sigma)]
