"""Star fields whose stars lie anywhere between the pixels, and photometry of them."""

from dataclasses import dataclass

import numpy as np

SIDE, SPACING = 144, 24
SIGNALS = 10, 20, 50, 150  # over the noise of a matched filter


def star(shape, place, fwhm, beta=None):
    """Of unit flux. With no β it is a Gaussian."""
    squares = sum((np.arange(n).reshape(-1, *[1] * (1 - axis)) - place[axis]) ** 2 for axis, n in enumerate(shape))
    if beta is None:
        return 4 * np.log(2) / (np.pi * fwhm**2) * 2 ** (-4 * squares / fwhm**2)
    core = fwhm**2 / 4 / (2 ** (1 / beta) - 1)
    return (beta - 1) / (np.pi * core) * (1 + squares / core) ** -beta


@dataclass
class Field:
    seed: int
    is_subtracted: bool = False

    def __post_init__(self):
        random, count = np.random.default_rng(self.seed), SIDE // SPACING
        self.fwhm, self.beta = random.uniform(2.5, 4.5), (None, 4.5, 3)[self.seed % 3]
        self.places = SPACING * (np.indices((count, count)).reshape(2, -1).T + 0.5) + random.uniform(
            -3, 3, (count**2, 2)
        )
        sky, self.signals = random.uniform(50, 1000), random.permutation(np.resize(SIGNALS, count**2))
        self.fluxes = self.signals * np.sqrt(sky) / np.linalg.norm(star((41, 41), (20, 20), self.fwhm, self.beta))
        stars = (
            flux * star((SIDE, SIDE), at, self.fwhm, self.beta)
            for at, flux in zip(self.places, self.fluxes, strict=True)
        )
        self.picture = (random.poisson(sky + sum(stars)) - sky * self.is_subtracted).astype(np.float32)

    def model(self, times=1.0):
        return f"moffat:{times * self.fwhm:.4f},{self.beta}" if self.beta else f"gaussian:{times * self.fwhm:.4f}"

    def array(self, times=1.0):
        return star((41, 41), (20, 20), times * self.fwhm, self.beta)

    def measured(self, image, radius=4):
        """Each star's flux above the image's median, over its true one."""
        y, x = np.indices(image.shape)
        light = image - np.median(image)
        return (
            np.array([light[np.hypot(y - row, x - column) <= radius].sum() for row, column in self.places])
            / self.fluxes
        )
