"""Scans of textured scenes, made on a grid twice as fine as the solver's. The "trial" scenes set no constant."""

import numpy as np
import skimage.color
import skimage.data
import skimage.transform
from flexrecon.service.showing import examples
from flexrecon.solvers import ParallelBeam
from scipy import ndimage, spatial

SIZE, BINS, VIEWS = 192, 200, 120
LEVELS = 0.01, 0.03
SCENES = {
    "tuning": (
        "rock",
        "foam",
        "tissue",
        "fibres",
        "wood",
        "bone",
        "astronaut",
        "immunohistochemistry",
        "brick",
        "camera",
        "coffee",
        "gravel",
        "chelsea",
        "retina",
    ),
    "trial": (
        "sandstone",
        "concrete",
        "shale",
        "composite",
        "lung",
        "cork",
        "electrode",
        "muscle",
        "moon",
        "rocket",
        "clock",
        "grass",
        "page",
        "microaneurysms",
    ),
}
_FINE = 2 * SIZE
_PLACES = np.indices((_FINE, _FINE))


def _field(random, *widths):
    field = ndimage.gaussian_filter(random.standard_normal((_FINE, _FINE)), widths if len(widths) > 1 else widths[0])
    return field / field.std()


def _cells(random, count):
    """Each pixel's nearest seed, and how much further the next is."""
    distances, nearest = spatial.KDTree(random.uniform(0, _FINE, (count, 2))).query(_PLACES.T, 2)
    return nearest[..., 0], distances[..., 1] - distances[..., 0]


def _made(name, random):
    match name:
        case "rock":
            grain = _cells(random, 250)[0]
            return random.uniform(0.4, 1, 250)[grain] * (1 + 0.05 * _field(random, 3)) * (_field(random, 6) < 1.2)
        case "foam":
            return 1.0 * (_cells(random, 150)[1] < 6)
        case "tissue":
            return 0.6 + 0.1 * _field(random, 20) + 0.06 * _field(random, 4) + 0.3 * (abs(_field(random, 18)) < 0.12)
        case "fibres":
            return 0.6 + 0.25 * np.tanh(ndimage.rotate(_field(random, 2.5, 25), 35, reshape=False, mode="reflect"))
        case "wood":
            rings = np.hypot(*(_PLACES - 0.4 * _FINE)) / 17 + 0.25 * _field(random, 25)
            return 0.5 + 0.4 * (rings % 1) ** 2 + 0.03 * _field(random, 2)
        case "bone":
            return 0.3 + 0.04 * _field(random, 10) + 0.7 * (abs(_field(random, 7)) < 0.35)
        case "sandstone":
            grain, margin = _cells(random, 200)
            solid = ndimage.gaussian_filter(1.0 * (margin > 4), 3) > 0.7
            return np.where(solid, random.uniform(0.8, 1, 200)[grain], 0.35 + 0.1 * _field(random, 4))
        case "concrete":
            stone, margin = _cells(random, 60)
            paste = (0.55 + 0.08 * _field(random, 2.5)) * (_field(random, 4) < 2)
            return np.where(margin > 12, random.uniform(0.7, 1, 60)[stone], paste)
        case "shale":
            layers = ndimage.rotate(_field(random, 4, 60), -15, reshape=False, mode="reflect")
            return (0.65 + 0.13 * layers) * (abs(_field(random, 40)) > 0.04)
        case "composite":
            nearest = spatial.KDTree(random.uniform(0, _FINE, (500, 2))).query(_PLACES.T)[0]
            return 0.45 + 0.03 * _field(random, 15) + 0.5 * (nearest < 6)
        case "lung":
            vessels = np.maximum(_field(random, 5) - 1.2, 0).clip(0, 0.6)
            return np.where(_field(random, 45) < 0.5, 0.2 + 0.03 * _field(random, 3) + vessels, 0.9)
        case "cork":
            return 0.15 + 0.75 * np.exp(-((_cells(random, 300)[1] / 5) ** 2)) * (1 + 0.1 * _field(random, 20))
        case "electrode":
            return 0.25 + 0.7 / (1 + np.exp(-6 * _field(random, 8))) * (1 + 0.06 * _field(random, 3))
        case "muscle":
            bands = np.sin((_PLACES[0] + 0.6 * _PLACES[1]) / 4 + 3 * _field(random, 30))
            return (0.65 + 0.15 * bands) * (0.5 + 0.5 * (_cells(random, 25)[1] > 6))
    return None


def scene(name):
    """Within a disc, on the fine grid."""
    image = _made(name, np.random.default_rng(list(name.encode())))
    if image is None:
        image = getattr(skimage.data, name)()
        image = skimage.color.rgb2gray(image) if image.ndim == 3 else image / 255
        image = skimage.transform.resize(image[: min(image.shape), : min(image.shape)], (_FINE, _FINE))
    return image * (np.hypot(*(_PLACES - (_FINE - 1) / 2)) < 0.47 * _FINE)


def scan(name, level, views=VIEWS):
    """The operator, the data and the truth."""
    fine, angles = scene(name), np.linspace(0, np.pi, views, endpoint=False)
    clean = ParallelBeam(_FINE, angles, 2 * BINS, pixel_size=0.5).forward(fine).reshape(views, BINS, 2).mean(-1)
    data = examples.with_noise(clean, level, len(name))[0].astype(np.float32)
    return ParallelBeam(SIZE, angles, BINS), data, skimage.transform.downscale_local_mean(fine, 2)
