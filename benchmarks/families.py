"""Textured volumes of kinds that the learned prior was not trained on, drawn at twice the resolution of their scans.

They repeat, branch, are woven or are grown, which nothing in training/scenes.py does.
"""

from functools import cache

import numpy as np
import skimage.data
from flexrecon.solvers import ParallelBeam
from scipy import ndimage, spatial
from scipy.spatial.transform import Rotation

ROWS, SIZE, VIEWS = 24, 160, 200
DOSES = 1000, 6000, 40_000  # photons in the open beam
CENTRE = SIZE / 2 + 1.8
_FINE = 2 * ROWS, 2 * SIZE, 2 * SIZE


def _field(random, width):
    values = ndimage.gaussian_filter(random.standard_normal(_FINE, np.float32), width)
    return values / values.std()


def _slanted(random, bend=0.0):
    """The places of the fine grid, turned at random and gently bent."""
    places = np.tensordot(Rotation.random(rng=random).as_matrix(), np.indices(_FINE), 1).astype(np.float32)
    return places + [bend * _field(random, 24) for _ in range(3)] if bend else places


def _near(points):
    """The distance to the nearest of them, and its number."""
    marks = np.full(_FINE, -1)
    inside = np.all((points >= 0) & (points < _FINE), axis=1)
    marks[*points[inside].astype(int).T] = np.flatnonzero(inside)
    distances, nearest = ndimage.distance_transform_edt(marks < 0, return_indices=True)
    return distances, marks[*nearest]


def scaffold(random):
    """A printed gyroid, with rough walls and a filling."""
    z, y, x = _slanted(random) / 6.5
    level = np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x) + 0.12 * _field(random, 2.5)
    return np.where(np.abs(level) < 0.42, 1 + 0.04 * _field(random, 3), 0.3 * (level > 0))


def weave(random):
    """Tows of filaments that pass over and under each other, in a resin."""
    z, y, x = _slanted(random, 2)
    values = 0.45 + 0.02 * _field(random, 8)
    for along, across, sign in ((x, y, 1), (y, x, -1)):
        height = (z + sign * 6.5 * np.sin(np.pi * along / 40) * np.sign(np.sin(np.pi * (across / 40 + 0.5)))) % 28 - 14
        is_tow = (((across + 20) % 40 - 20) / 18) ** 2 + (height / 6) ** 2 < 1
        values = np.where(is_tow, 0.85 + 0.15 * np.cos(across * 0.8) * np.cos(height * 0.8), values)
    return values


def vessels(random):
    """Trees that branch down to a voxel's width, in a soft tissue."""
    tips, points, radii = [(random.uniform(0, _FINE), random.normal(size=3), 9.0) for _ in range(40)], [], []
    while tips:
        place, way, radius = tips.pop()
        for _ in range(int(6 * radius + 8)):
            way = way * [0.96, 1, 1] + random.normal(0, 0.08, 3)
            way /= np.linalg.norm(way)
            points.append(place := place + way), radii.append(radius)
        tips += [
            (place, way + random.normal(0, 0.5, 3), radius * random.uniform(0.55, 0.8)) for _ in range(2 * (radius > 2))
        ]
    distances, nearest = _near(np.array(points))
    return np.where(distances < np.array(radii)[nearest], 1.1, 0.5 + 0.04 * _field(random, 5))


def wood(random):
    """Rows of hollow cells, whose walls thicken through each year."""
    _, y, x = np.indices(_FINE, np.float32)
    y, x = y + 300 + 2 * _field(random, (40, 12, 12)), x + 100 + 2 * _field(random, (40, 12, 12))
    radius, arc = np.hypot(y, x), np.arctan2(y, x) * 540
    late, row = (radius / 90) % 1, np.floor(arc / 14)
    margin = np.minimum(np.abs((radius + 5.3 * row) % 16 - 8), np.abs(arc % 14 - 7))
    is_wall = ndimage.gaussian_filter(1.0 * (margin < 1.5 + 3 * late**2), 1.2) > 0.45
    return np.where(is_wall, 0.95 + 0.04 * _field(random, 4), 0.08)


def sandstone(random):
    """Rounded grains that touch, with rims, and clay in the pores."""
    seeds = random.uniform(-10, np.add(_FINE, 10), (1100, 3))
    distances, nearest = spatial.KDTree(seeds).query(np.indices(_FINE).reshape(3, -1).T, 2)
    solid = ndimage.gaussian_filter((np.diff(distances)[:, 0] > 2.2).reshape(_FINE).astype(np.float32), 2.5)
    grains = random.choice([0.8, 0.8, 0.9, 1.2], len(seeds))[nearest[:, 0]].reshape(_FINE)
    return np.where(solid > 0.68, grains + 0.1 * (solid < 0.8), 0.35 * (_field(random, 2.5) > 0.2))


def shale(random):
    """Folded beds of uneven thickness, with cracks across them and specks of pyrite."""
    z, y, _ = _slanted(random, 6)
    beds = random.uniform(0.5, 0.9, 400)[np.searchsorted(np.cumsum(random.exponential(7, 399)) - 700, z)]
    is_crack = (np.abs((y + 2 * _field(random, 5)) % 70 - 35) < 1.2) & (_field(random, 20) > -0.3)
    return (beds + 0.04 * _field(random, 1.5)) * ~is_crack + 0.9 * (_near(random.uniform(0, _FINE, (300, 3)))[0] < 2.6)


def dendrites(random):
    """Stems with two generations of arms at right angles, in a lighter melt."""
    z, y, x = _slanted(random, 3)
    a, b, c = np.abs(x % 90 - 45), np.abs(y % 90 - 45), np.abs(z % 17 - 8.5)
    arms = [np.hypot(u, c) - 6 + v / 14 for u, v in ((a, b), (b, a))]
    twigs = [np.hypot(v % 13 - 6.5, c) - 4.2 + u / 9 for u, v in ((a, b), (b, a))]
    solid = ndimage.gaussian_filter(1.0 * (np.min([np.hypot(a, b) - 8, *arms, *twigs], axis=0) < 0), 1.3) > 0.5
    return np.where(solid, 1.0, 0.55 + 0.3 * ndimage.gaussian_filter(1.0 * solid, 5))


def coral(random):
    """A labyrinth that is grown by short-range activation and long-range inhibition."""
    values, bias = 0.1 * _field(random, 2), 0.12 * _field(random, 30)
    for _ in range(8):
        values = np.tanh(4 * (ndimage.gaussian_filter(values, 2.4) - ndimage.gaussian_filter(values, 4.8) + bias))
    return 0.6 + 0.35 * values


def muscle(random):
    """Striated fibres in a hexagonal bundle."""
    z, y, x = _slanted(random, 4)
    ways = np.pi / 3 * np.arange(3)
    packing = sum(np.cos(0.24 * (x * np.cos(way) + y * np.sin(way))) for way in ways * 2)
    return np.where(packing > -0.75, 0.8 + 0.13 * np.sin(z / 2.2 + 2 * _field(random, 16)), 0.45)


def photographs(random):
    """Three photographs of surfaces, each drawn out along another slanting axis."""
    places, pictures = (
        np.abs(_slanted(random, 3)) / 1.3,
        (skimage.data.gravel(), skimage.data.grass(), skimage.data.brick()),
    )
    drawn = (ndimage.map_coordinates(it / 255, np.delete(places, axis, 0), order=1) for axis, it in enumerate(pictures))
    return 0.6 * sum(drawn)


FAMILIES = scaffold, weave, vessels, wood, sandstone, shale, dendrites, coral, muscle, photographs
ANGLES = np.arange(VIEWS) * 180 / VIEWS


@cache
def _projected(family):
    fine = family(np.random.default_rng(list(family.__name__.encode()))).reshape(ROWS, 2, *_FINE[1:]).mean(axis=1)
    fine = np.float32(fine * (np.hypot(*(np.indices(_FINE[1:]) - SIZE + 0.5)) < 0.9 * SIZE) * 2 / SIZE)
    lines = ParallelBeam(2 * SIZE, np.deg2rad(ANGLES), 2 * SIZE, 2 * CENTRE + 0.5, pixel_size=0.5).forward(fine)
    return (lines[..., ::2] + lines[..., 1::2]) / 2, fine.reshape(ROWS, SIZE, 2, SIZE, 2).mean(axis=(2, 4))


def scan(family, photons):
    """The counts as (view, row, column), and the truth."""
    lines, truth = _projected(family)
    return np.random.default_rng(photons).poisson(photons * np.exp(-lines)).astype(np.uint16), truth
