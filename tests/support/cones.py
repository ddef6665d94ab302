"""Cone-beam truths in plain NumPy: the matrices that the kernels stand for, and exact scans of balls."""

import numpy as np
from scipy.spatial.transform import Rotation

# X, Y, Z, radius and density, which add up, in a volume that is 1 wide.
BALLS = np.array([
    [0.0, 0.0, 0.0, 0.36, 1.0],
    [0.14, 0.1, 0.05, 0.11, 1.0],
    [-0.16, 0.04, -0.1, 0.1, -1.0],
    [0.02, -0.2, 0.12, 0.07, 0.6],
    [-0.06, 0.2, 0.17, 0.05, -0.7],
    [0.1, -0.08, -0.22, 0.06, 1.2],
])  # fmt: skip


def balls(size, table=BALLS):
    return table * [size, size, size, size, 1]


def orbit(angles, source, detector=0.0, pitch=1.0, offset=(0.0, 0.0), rise=0.0, tilt=0.0, roll=0.0):
    """(view, 12). `offset` is the (row, column) of the axis from the detector's middle, and `rise` is for each turn.

    `tilt` leans the scanner towards the axis, as in laminography, and `roll` turns the detector. Both are in degrees.
    """
    column, row = Rotation.from_euler("y", roll, degrees=True).apply([[pitch, 0, 0], [0, 0, -pitch]])
    first = [[0, -source, 0], [0, detector, 0] - offset[0] * row - offset[1] * column, column, row]
    first = Rotation.from_euler("x", tilt, degrees=True).apply(first)
    vectors = np.array([Rotation.from_euler("z", angle).apply(first) for angle in angles])
    vectors[:, :2, 2] += (rise * (angles - np.mean(angles)) / (2 * np.pi))[:, None]
    return vectors.reshape(-1, 12)


def pixel_places(view, shape, down=0.0, across=0.0):
    rows, columns = (np.arange(length) - (length - 1) / 2 for length in shape)
    return view[3:6] + (columns + across)[:, None] * view[6:9] + (rows + down)[:, None, None] * view[9:]


def ball_views(table, vectors, shape, rays=2):
    """The exact chords, as the mean of `rays` × `rays` in each pixel."""
    views, within = np.zeros((len(vectors), *shape)), (np.arange(rays) + 0.5) / rays - 0.5
    for out, view in zip(views, vectors, strict=True):
        for down in within:
            for across in within:
                ways = pixel_places(view, shape, down, across) - view[:3]
                ways /= np.linalg.norm(ways, axis=-1, keepdims=True)
                centres = table[:, :3] - view[:3]
                squares = table[:, 3] ** 2 - np.sum(centres**2, axis=1) + (ways @ centres.T) ** 2
                out += 2 * np.sqrt(np.maximum(squares, 0)) @ table[:, 4] / rays**2
    return views


def ball_volume(table, shape):
    """The share of each voxel that a ball fills is taken as if its surface were flat there."""
    z, y, x = np.ix_(*((np.arange(n) - (n - 1) / 2) * sign for n, sign in zip(shape, (-1, -1, 1), strict=True)))
    return sum(
        value * np.clip(radius + 0.5 - np.sqrt((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2), 0, 1)
        for a, b, c, radius, value in table
    )


def _as_indices(view, shape):
    """The source and a function for the ways to the pixels, as (layer, y, x), where voxel i spans [i, i + 1]."""
    flip = np.array([-1, -1, 1])

    def ways(detector, down=0.0, across=0.0):
        return (pixel_places(view, detector, down, across) - view[:3])[..., ::-1] * flip

    return view[2::-1] * flip + np.array(shape) / 2, ways


def _shares(one, other, cells):
    """How much of each interval lies in each cell."""
    low, high, edges = np.minimum(one, other)[..., None], np.maximum(one, other)[..., None], np.arange(cells)
    return np.maximum(np.minimum(high, edges + 1) - np.maximum(low, edges), 0) / (high - low)


def overlap_matrix(shape, vectors, detector, run):
    """The distance-driven model, with the heights of each `run` of planes taken in its middle."""
    matrix = np.zeros((len(vectors), *detector, *shape))
    for entries, view in zip(matrix, vectors, strict=True):
        source, ways = _as_indices(view, shape)
        middles, lefts, rights = (ways(detector, across=side) for side in (0, -0.5, 0.5))
        tops, bottoms = (ways(detector, down=side) for side in (-0.5, 0.5))
        for column in range(detector[1]):
            way = middles[:, column]
            across, along = (1, 2) if abs(way[0, 1]) * (1 + 1e-9) >= abs(way[0, 2]) else (2, 1)
            planes = np.arange(shape[across])
            heads = planes // run * run
            share = ((heads + np.minimum(heads + run, len(planes))) / 2 - source[across]) / way[0, across]
            heights = _shares(*(source[0] + np.outer(side[:, column, 0], share) for side in (tops, bottoms)), shape[0])
            gaps = planes + 0.5 - source[across]
            edges = (
                source[along] + gaps * side[0, column, along] / side[0, column, across] for side in (lefts, rights)
            )
            lengths = np.linalg.norm(way, axis=1) / abs(way[0, across])
            block = np.einsum("r,rpz,pc->rzpc", lengths, heights, _shares(*edges, shape[along]) * (share > 0)[:, None])
            entries[:, column] = block if across == 1 else block.swapaxes(2, 3)
    return matrix.reshape(-1, np.prod(shape))


def joseph_matrix(shape, vectors, detector):
    rows = []
    for view in vectors:
        source, ways = _as_indices(view, shape)
        for way in ways(detector).reshape(-1, 3):
            axis, centres = np.argmax(np.abs(way) * [1, 1 + 2e-9, 1 + 1e-9]), np.indices(shape) + 0.5
            share = (centres[axis] - source[axis]) / way[axis]
            hats = [np.maximum(1 - np.abs(source[i] + share * way[i] - centres[i]), 0) for i in range(3)]
            rows.append((np.prod(hats, axis=0) * (share > 0)).ravel() * np.linalg.norm(way) / abs(way[axis]))
    return np.array(rows)


SIZE, SOURCE = 48, 150  # of `scan`, whose detector is as far behind the axis


def scan(degrees, rows=32, columns=SIZE, photons=20_000, table=None, **changes):
    """Counts of balls, of which the largest is taller than the beam, and the volume that they are of."""
    table = balls(SIZE) * [1, 1, 1, 1, 1.2 / SIZE] if table is None else table
    lines = ball_views(table, orbit(np.deg2rad(degrees), SOURCE, SOURCE, 2, **changes), (rows, columns))
    counts = np.random.default_rng(0).poisson(photons * np.exp(-lines)).astype(np.uint16)
    return counts, ball_volume(table, (rows, SIZE, SIZE))
