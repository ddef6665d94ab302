"""Seeded scenes of the kinds that microscopists and astronomers bring, and a camera for them. Each peaks at 1."""

import numpy as np
from scipy import ndimage


def bell(*sigmas):
    point = np.pad(np.ones([1] * len(sigmas)), [(reach := int(4 * sigma + 1), reach) for sigma in sigmas])
    return ndimage.gaussian_filter(point, sigmas)


def blurred(scene, psf):
    return ndimage.convolve(scene, psf, mode="reflect")


def points(shape, random, count=25):
    scene = np.zeros(shape)
    scene[tuple(random.integers(4, length - 4, count) for length in shape)] = random.uniform(0.3, 1, count) ** 2
    return scene / scene.max()


def nuclei(shape, random, count=10):
    """Flat balls on black."""
    scene = np.zeros(shape)
    for _ in range(count):
        offsets = np.indices(shape).T - random.uniform(0, shape)
        scene[(np.linalg.norm(offsets, axis=-1) < random.uniform(0.06, 0.14) * max(shape)).T] = random.uniform(0.4, 1)
    return scene / scene.max()


def tissue(shape, random):
    """Patches that fill the frame."""
    field = ndimage.gaussian_filter(random.standard_normal(shape), 6)
    return random.permutation([0.25, 0.4, 0.6, 0.8, 1])[np.digitize(field, np.percentile(field, [20, 40, 60, 80]))]


def nebula(shape, random):
    glow = np.exp(1.3 * (field := ndimage.gaussian_filter(random.standard_normal(shape), 4)) / field.std())
    return (glow := np.maximum(glow - np.median(glow), 0)) / glow.max()


def threads(shape, random, count=8):
    scene, along = np.zeros(shape), np.linspace(0, 1, 8 * max(shape))[:, None]
    for first, bend, last in random.uniform(0, np.array(shape) - 1, (count, 3, len(shape))):
        curve = (1 - along) ** 2 * first + 2 * along * (1 - along) * bend + along**2 * last
        scene[tuple(np.rint(curve).astype(int).T)] = random.uniform(0.5, 1)
    return (scene := ndimage.gaussian_filter(scene, 0.8)) / scene.max()


def granules(shape, random):
    """Small bright bodies among dim nuclei."""
    scene = ndimage.gaussian_filter(points(shape, random, 35), 1.3)
    return (scene := scene / scene.max() + 0.1 * nuclei(shape, random)) / scene.max()


def richardson_lucy(counts, psf, iterations):
    """Each iterate, from a flat start."""
    from scipy.signal import fftconvolve

    def spread(image, kernel):
        rimmed = np.pad(image, [(length // 2,) * 2 for length in kernel.shape], "symmetric")
        return np.maximum(fftconvolve(rimmed, kernel, "valid"), 1e-12)

    image = np.full(counts.shape, counts.mean())
    for _ in range(iterations):
        yield (image := image * spread(counts / spread(image, psf), np.flip(psf)))
