"""Generated problems for the rule `auto`. Their data are made on a grid twice as fine as the solver's.

The rule's constants were set on the "tuning" problems. The "trial" ones share no photograph and no seed with them.
"""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage
import skimage.color
import skimage.data
import skimage.transform
from flexrecon.service.showing import examples
from flexrecon.solvers import Blur, ParallelBeam, solve

SIZE = 128
SEEDS = {"tuning": 1, "trial": 2}
PHOTOGRAPHS = {
    "tuning": ("camera", "coins", "brick", "text", "chelsea", "hubble_deep_field", "cell"),
    "trial": ("astronaut", "coffee", "moon", "page", "gravel", "rocket", "immunohistochemistry", "clock"),
}
LEVELS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.25, 0.5)


@dataclass
class Case:
    name: str
    operator: object
    data: np.ndarray
    truth: np.ndarray
    penalty: str

    def error(self, x):
        return float(np.linalg.norm(x - self.truth) / np.linalg.norm(self.truth))

    def solve(self, **options):
        return solve(self.operator, self.data, penalty=self.penalty, **options)

    def best_error(self, around):
        """The least error over fixed values of λ a factor √2 apart, walking out from `around` in both directions."""
        errors = {0: self.error(self.solve(lam=around).x)}
        for sign in (1, -1):
            for step in range(sign, sign * 25, sign):
                errors[step] = self.error(self.solve(lam=around * 2 ** (step / 2)).x)
                if abs(step) > 1 and errors[step] > 1.03 * min(errors.values()):
                    break
        return min(errors.values())


def _halved(values):
    return skimage.transform.downscale_local_mean(values, 2)


def _scene(kind, group, random):
    size = 2 * SIZE
    if kind == "photograph":
        kind = random.choice(PHOTOGRAPHS[group])
        image = getattr(skimage.data, kind)()
        image = skimage.color.rgb2gray(image) if image.ndim == 3 else image / 255
        return kind, skimage.transform.resize(image[: min(image.shape), : min(image.shape)], (size, size))
    if kind == "ellipses":
        table = random.uniform([-0.3, 0.03, 0.03, -0.5, -0.5, 0], [0.8, 0.3, 0.3, 0.5, 0.5, 180], (14, 6))
        return kind, examples.ellipses(np.vstack([[0.4, 0.85, 0.8, 0, 0, 0], table]), size).astype(float)
    if kind == "foam":
        field = scipy.ndimage.gaussian_filter(random.standard_normal((size, size)), random.uniform(3, 9))
        return kind, (field > 0) * examples.ellipses(np.array([[1, 0.9, 0.9, 0, 0, 0]]), size).astype(float)
    image = np.zeros((SIZE, SIZE))
    image[tuple(random.integers(4, SIZE - 4, (2, 100)))] = np.minimum(random.pareto(1.5, 100) + 1, 40)
    return kind, np.kron(image, np.ones((2, 2)))


def _psf(random):
    offsets, width = np.arange(-24, 25), random.uniform(2, 6)
    radii = np.hypot(offsets, offsets[:, None] * random.uniform(1, 1.5)) / width
    kind = random.choice(["gaussian", "moffat", "disc"])
    psf = {"gaussian": np.exp(-(radii**2) / 2), "moffat": (1 + radii**2) ** -2.5, "disc": 1.0 * (radii < 1.5)}[kind]
    taps = np.array([0.5, 1, 0.5])
    coarse = scipy.ndimage.convolve(psf, np.outer(taps, taps), mode="constant")[::2, ::2]
    return kind, psf / psf.sum(), coarse / coarse.sum()


def case(group, number):
    random = np.random.default_rng([SEEDS[group], number])
    scan, level = number % 2 == 0, LEVELS[number % len(LEVELS)]
    kinds = ("photograph", "ellipses", "foam") if scan else ("photograph", "ellipses", "stars", "photograph", "foam")
    scene, fine = _scene(kinds[number // 2 % len(kinds)], group, random)
    if scan:
        views, bins = int(random.choice([24, 45, 90, 180])), 182
        angles = np.linspace(0, np.pi * random.choice([1, 1, 1, 0.75]), views, endpoint=False)
        clean = ParallelBeam(2 * SIZE, angles, 2 * bins, pixel_size=0.5).forward(fine).reshape(views, bins, 2).mean(-1)
        operator, model = ParallelBeam(SIZE, angles, bins), f"{views} views"
    else:
        model, fine_psf, psf = _psf(random)
        clean = _halved(Blur(fine.shape, fine_psf, (24, 24)).forward(fine))
        operator = Blur(clean.shape, psf, (12, 12))
    if poisson := random.random() < 0.4:
        clean = np.maximum(clean, 0)
        photons = clean.sum() / (level * np.linalg.norm(clean)) ** 2
        data = random.poisson(clean * photons) / photons
    else:
        data = examples.with_noise(clean, level, int(random.integers(1 << 30)))[0]
    name = f"{scene}, {model}, {level:.1%} {'Poisson' if poisson else 'Gaussian'}"
    return Case(name, operator, data.astype(np.float32), _halved(fine), "l1" if scene == "stars" else "tv")
