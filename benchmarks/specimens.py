"""Three-dimensional objects made of ellipsoids, with their exact line integrals. Lengths are in pixels at the axis.

A row of a specimen is a density, a centre, and the 3 × 3 matrix that maps the ellipsoid onto the unit ball.
"""

import numba
import numpy as np
from scipy.spatial.transform import Rotation

_LONG = 1e5  # the half-length that makes an ellipsoid a cylinder


def _ellipsoid(density, centre, radii, turn=(0, 0, 0)):
    return np.r_[density, centre, (Rotation.from_rotvec(turn).as_matrix().T / np.reshape(radii, (3, 1))).ravel()]


def _rod(density, x, y, radius, lean=(0, 0)):
    return _ellipsoid(density, (x, y, 0), (radius, radius, _LONG), (*lean, 0))


def _place(random, reach, height):
    distance, angle = reach * np.sqrt(random.random()), random.uniform(0, 2 * np.pi)
    return distance * np.cos(angle), distance * np.sin(angle), random.uniform(-height, height)


def grains(random, radius, height):
    """A rock core that is not quite round, with grains and pores of many sizes."""
    parts = [_ellipsoid(1, (*random.uniform(-0.05, 0.05, 2) * radius, 0), (0.93 * radius, 0.8 * radius, _LONG))]
    for _ in range(70):
        size = max(radius * 0.13 * random.random() ** 2, 1.5)
        centre, radii = _place(random, 0.62 * radius, height + size / 2), size * random.uniform(0.6, 1.2, 3)
        parts.append(_ellipsoid(random.choice([-0.45, 0.4, 0.9]), centre, radii, random.normal(size=3)))
    return parts


def tube(random, radius, height):
    """A capillary on the axis, whose walls stand still in the sinogram as stripes do."""
    return [_rod(2, 0, 0, radius), _rod(-2, 0, 0, 0.94 * radius), *grains(random, 0.8 * radius, height)[1:]]


def wires(random, radius, height):
    """Thin dense wires in a light jacket. One lies on the axis."""
    places = [(0, 0), *(_place(random, 0.7 * radius, 0)[:2] for _ in range(14))]
    thin = [_rod(5, *place, max(0.012 * radius, 1), random.normal(0, 0.15, 2)) for place in places]
    return [_rod(0.4, 0.03 * radius, 0, 0.9 * radius), *thin]


def spiral(random, radius, height):
    """The winding of a battery, as touching rods."""
    angles = 12 * np.pi * np.sqrt(np.linspace(0.03, 1, 420))
    reaches, thickness = 0.9 * radius * angles / angles[-1], 0.024 * radius
    winding = [_rod(1.5, r * np.cos(a), r * np.sin(a), thickness) for r, a in zip(reaches, angles, strict=True)]
    return [_rod(0.3, 0, 0, 0.97 * radius), *winding]


def plate(random, radius, height):
    """A flat board with solder on it, whose paths are twelve times as long one way as the other."""
    board = _ellipsoid(1, (0, 0, 0), (0.95 * radius, 0.08 * radius, _LONG))
    places = zip(random.uniform(-0.7, 0.7, 16) * radius, random.uniform(-height, height, 16), strict=True)
    return [board, *(_ellipsoid(2, (x, 0.11 * radius, z), [0.035 * radius + 1] * 3) for x, z in places)]


@numba.njit(fastmath=True, inline="always")
def _mapped(part, x, y, z):
    return (
        part[4] * x + part[5] * y + part[6] * z,
        part[7] * x + part[8] * y + part[9] * z,
        part[10] * x + part[11] * y + part[12] * z,
    )


@numba.njit(fastmath=True, inline="always")
def _dot(first, second):
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@numba.njit(parallel=True, fastmath=True)
def line_integrals(parts, points, directions):
    """Along the lines through `points` (line, 3), whose directions have a length of one."""
    sums = np.zeros(len(points))
    for line in numba.prange(len(points)):
        point, direction = points[line], directions[line]
        for index in range(len(parts)):
            part = parts[index]
            along = _mapped(part, direction[0], direction[1], direction[2])
            start = _mapped(part, point[0] - part[1], point[1] - part[2], point[2] - part[3])
            square = _dot(along, start) ** 2 - _dot(along, along) * (_dot(start, start) - 1)
            if square > 0:
                sums[line] += part[0] * 2 * np.sqrt(square) / _dot(along, along)
    return sums


@numba.njit(parallel=True, fastmath=True)
def voxels(parts, rows, size):
    """The mean density of each voxel, from 3 × 3 points in its middle plane."""
    volume = np.zeros((rows, size, size), np.float32)
    for down in numba.prange(size):
        for row, across, point in np.ndindex(rows, size, 9):
            x, y = across + (point % 3 - 1) / 3 - (size - 1) / 2, (size - 1) / 2 - down + (point // 3 - 1) / 3
            z = (rows - 1) / 2 - row
            for index in range(len(parts)):
                part = parts[index]
                place = _mapped(part, x - part[1], y - part[2], z - part[3])
                if _dot(place, place) < 1:
                    volume[row, down, across] += part[0] / 9
    return volume
