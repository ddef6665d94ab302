"""Stacks simulated in another way than ours: by FFTs of the whole pupil, and of vector fields."""

import numpy as np
import scipy.fft
from scipy import ndimage, signal

FINE = 3  # samples across a pixel


def _intensity(na, index, wavelength, depths, side, step, is_vector):
    """Of an aplanatic lens, for light of every polarisation or as a scalar."""
    sy, sx = np.meshgrid(*[scipy.fft.fftfreq(side, step) * wavelength / index] * 2, indexing="ij")
    sines = np.hypot(sy, sx)
    is_open = np.clip((na / index - sines) / sx[0, 1] + 0.5, 0, 1)
    cosines, turn = np.sqrt(np.maximum(1 - sines**2, 1e-3)), np.arctan2(sy, sx)
    c, s = np.cos(turn), np.sin(turn)
    fields = is_open * (
        [cosines * c * c + s * s, (cosines - 1) * c * s, sines * c] / np.sqrt(cosines)
        if is_vector
        else np.ones((1, 1, 1))
    )
    planes = []
    for depth in depths:
        plane = np.sum(
            np.abs(scipy.fft.ifft2(fields * np.exp(2j * np.pi * index / wavelength * depth * cosines))) ** 2, 0
        )
        planes.append(plane + plane.T)
    return np.array(planes)


def psf(kind, na, index, emission, spacing, reach, excitation=0.488, pinhole=1.0, is_vector=True):
    """Lengths are in µm. `spacing` and `reach` are along the axis and across it."""
    side, step = scipy.fft.next_fast_len(3 * FINE * (reach[1] + 8)), spacing[1] / FINE
    depths = spacing[0] * np.arange(reach[0] + 1)
    light = _intensity(na, index, emission, depths, side, step, is_vector)
    if kind == "confocal":
        places = scipy.fft.fftfreq(side) * side * step
        hole = np.clip((pinhole * 0.61 * emission / na - np.hypot(places, places[:, None])) / step + 0.5, 0, 1)
        light = scipy.fft.irfft2(scipy.fft.rfft2(light) * scipy.fft.rfft2(hole), hole.shape)
        light *= _intensity(na, index, excitation, depths, side, step, is_vector)
    width = 2 * reach[1] + 1
    light = np.roll(light, (width * FINE // 2,) * 2, (1, 2))[:, : width * FINE, : width * FINE]
    light = light.reshape(-1, width, FINE, width, FINE).sum((2, 4))
    light = np.concatenate([light[:0:-1], light])
    return light / light.sum()


def specimen(shape, seed, margin=4):
    """Cells, threads and vesicles, which keep `margin` planes from the top and the bottom."""
    random, places, scene = np.random.default_rng(seed), np.indices(shape), np.zeros(shape)
    low, high = np.array([margin + 2, 4, 4]), np.subtract(shape, [margin + 3, 5, 5])
    for radius, level in [(7, 0.25)] * 4 + [(2, 1.0)] * 14:
        offsets = places - random.uniform(low, high)[:, None, None, None]
        scene += level * (np.sum((offsets / np.reshape([0.6, 1, 1], (3, 1, 1, 1))) ** 2, axis=0) < radius**2)
    for _ in range(5):
        line = np.linspace(*random.uniform(low, high, (2, 3)), 200)
        scene[tuple(np.rint(line).astype(int).T)] += 1.5
    scene[:margin] = scene[len(scene) - margin :] = 0
    return ndimage.gaussian_filter(scene, 0.7)


def photographed(truth, kernel, seed, offset=100):
    light = np.maximum(signal.fftconvolve(truth, kernel, "same"), 0)
    return (np.random.default_rng(seed).poisson(light) + offset).astype(np.float32)


def best_richardson_lucy(counts, kernel, truth, iterations=200):
    """The least error along its way, with nothing outside the stack."""
    back, image, errors = np.flip(kernel), np.full(counts.shape, counts.mean()), []
    seen = signal.fftconvolve(np.ones_like(image), back, "same")
    for _ in range(iterations):
        ratio = counts / np.maximum(signal.fftconvolve(image, kernel, "same"), 1e-9)
        image = image * np.maximum(signal.fftconvolve(ratio, back, "same"), 0) / seen
        errors.append(scaled_error(image, truth))
    return min(errors)


def scaled_error(image, truth):
    """Under the best factor, since the sum of a widefield PSF depends on how many planes it has."""
    return float(np.sqrt(max(1 - np.vdot(image, truth) ** 2 / np.vdot(image, image) / np.vdot(truth, truth), 0)))
