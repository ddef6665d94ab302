"""Random volumes to train on: fields, their level sets, cells and bodies, laid over and inside each other.

Nothing here repeats, branches, is woven or is grown. Such scenes are kept for testing, in benchmarks/families.py.
"""

from collections.abc import Callable

import numba
import numpy as np
import scipy.fft
from numpy.random import Generator
from scipy.spatial.transform import Rotation

SHAPE = 16, 128, 128  # voxels
FINE = tuple(2 * length for length in SHAPE)  # on which a scene is drawn, so that no projector is favoured
_PERIOD = 48  # voxels along the height, after which a field repeats. Three times the depth leaves every slant possible.


def between(random: Generator, least: float, most: float) -> float:
    """Evenly in the logarithm."""
    return float(np.exp(random.uniform(np.log(least), np.log(most))))


def _stretch(random: Generator) -> np.ndarray:
    """A matrix that draws a ball out to a rod or a plate, or leaves it. Samples are often mounted along the axis."""
    lengths = np.ones(3)
    if random.random() < 0.55:
        lengths[random.permutation(3)[: random.integers(1, 3)]] = between(random, 1.3, 12)
    turn = Rotation.random(rng=random)
    if random.random() < 0.35:
        turn = Rotation.from_rotvec([random.uniform(0, np.pi), 0, 0]) * Rotation.from_rotvec(random.normal(0, 0.1, 3))
    return turn.as_matrix() * lengths


def field(random: Generator, width: float, stretch: np.ndarray | None = None) -> np.ndarray:
    """Gaussian, of deviation 1, and smooth over `width` voxels. Some have a tail of finer detail, and some one size."""
    depths, (_, lines, cells) = np.fft.fftfreq(_PERIOD), SHAPE
    waves = np.ix_(*(np.float32(it) for it in (depths, np.fft.fftfreq(lines), np.fft.rfftfreq(cells))))
    axes = np.float32(2 * np.pi * width * (np.eye(3) if stretch is None else stretch)).T
    squares = sum((axis[0] * waves[0] + axis[1] * waves[1] + axis[2] * waves[2]) ** 2 for axis in axes)
    kind = random.random()
    if kind < 0.25:
        size = (1 + squares) ** np.float32(-random.uniform(1.2, 2.2))
    else:
        size = np.exp(-np.minimum(squares / 2, 30)) * (squares if kind < 0.4 else 1)
    spectrum = random.standard_normal((*size.shape, 2), np.float32).view(np.complex64)[..., 0] * size
    spectrum[0, 0, 0] = 0
    planes = np.tensordot(np.exp(1j * np.pi * np.arange(FINE[0])[:, None] * depths).astype(np.complex64), spectrum, 1)
    padded = np.insert(planes, [lines // 2] * lines, 0, axis=1)
    values = scipy.fft.irfft2(padded, FINE[1:])
    return (values - values.mean()) / values.std()


def _step(random: Generator, values: np.ndarray) -> np.ndarray:
    """1 where they are positive. The edge is mostly sharp."""
    return np.float32(values > 0) if random.random() < 0.75 else (1 + np.tanh(values * between(random, 2, 12))) / 2


def _ridge(random: Generator, distances: np.ndarray) -> np.ndarray:
    return np.float32(np.abs(distances) < 1) if random.random() < 0.55 else np.exp(-np.minimum(distances**2, 30))


def _clouds(random: Generator) -> np.ndarray:
    values = field(random, between(random, 0.6, 8), _stretch(random))
    return np.maximum(values - random.uniform(0, 2), 0) if random.random() < 0.25 else values / 3


def _blobs(random: Generator) -> np.ndarray:
    return _step(random, field(random, between(random, 1, 9), _stretch(random)) - random.uniform(0, 1.8))


def _sheets(random: Generator) -> np.ndarray:
    values = field(random, width := between(random, 2, 14), _stretch(random)) - random.uniform(0, 1)
    return _ridge(random, values / min(between(random, 0.4, 2.5) / width, 0.5))


def _strands(random: Generator) -> np.ndarray:
    """Where two sheets cross."""
    width, stretch = between(random, 2, 10), _stretch(random)
    distances = np.hypot(field(random, width, stretch), field(random, width, stretch))
    return _ridge(random, distances / min(between(random, 0.7, 3) / width, 0.7))


@numba.njit(fastmath=True)
def _nearest_seeds(places: np.ndarray, seeds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The value of the nearest seed, and how much further the next is. There is one seed in each unit cube."""
    found, count = np.empty((2, places.shape[1]), np.float32), len(values)
    for at in range(places.shape[1]):
        z, y, x = places[0, at], places[1, at], places[2, at]
        first, second, value = 9.0, 9.0, 0.0
        for k in range(int(z) - 1, int(z) + 2):
            for j in range(int(y) - 1, int(y) + 2):
                for i in range(int(x) - 1, int(x) + 2):
                    own = (7919 * k + 131 * j + i) & (count - 1)
                    square = (k + seeds[own, 0] - z) ** 2 + (j + seeds[own, 1] - y) ** 2 + (i + seeds[own, 2] - x) ** 2
                    second = min(second, max(first, square))
                    if square < first:
                        first, value = square, values[own]
        found[0, at], found[1, at] = value, np.sqrt(second) - np.sqrt(first)
    return found


def _cells(random: Generator) -> np.ndarray:
    size, count = between(random, 5, 40), 1 << 14
    stretch = _stretch(random) if random.random() < 0.6 else np.eye(3)
    places = np.float32(np.linalg.inv(stretch) / (2 * size)) @ np.indices(FINE, np.float32).reshape(3, -1)
    places += 2 - places.min()
    values, margins = _nearest_seeds(places, random.random((count, 3)), random.random(count)).reshape(2, *FINE)
    if random.random() < 0.4:
        margins = margins * (1 + 0.25 * np.tanh(field(random, size / 4)))
    walls = _ridge(random, margins / min(between(random, 0.7, 4) / size, 0.3))
    kind = random.random()
    return values if kind < 0.25 else walls if kind < 0.6 else walls + (1 - walls) * values * random.random()


@numba.njit(fastmath=True)
def _draw(volume: np.ndarray, middle: np.ndarray, axes: np.ndarray, form: int, hollow: float, value: float) -> None:
    """A ball, a cylinder or a cube, whose half axes are the columns."""
    inverse, reach = np.linalg.inv(axes), np.abs(axes).sum(axis=1)
    low = np.maximum(middle - reach, 0).astype(np.int64)
    high = np.minimum(middle + reach + 1, np.array(volume.shape)).astype(np.int64)
    for k in range(low[0], high[0]):
        for j in range(low[1], high[1]):
            for i in range(low[2], high[2]):
                z, y, x = k - middle[0], j - middle[1], i - middle[2]
                a = (inverse[0, 0] * z + inverse[0, 1] * y + inverse[0, 2] * x) ** 2
                b = (inverse[1, 0] * z + inverse[1, 1] * y + inverse[1, 2] * x) ** 2
                c = (inverse[2, 0] * z + inverse[2, 1] * y + inverse[2, 2] * x) ** 2
                if hollow**2 <= (a + b + c, max(a, b + c), max(a, b, c))[form] < 1:
                    volume[k, j, i] = value


def _bodies(random: Generator) -> np.ndarray:
    """From a few specks to a heap, the smaller over the larger."""
    volume, least = np.zeros(FINE, np.float32), 2 * between(random, 0.8, 6)
    most, shared, form = least * between(random, 1, 8), _stretch(random), random.choice([0, 0, 0, 0, 1, 1, 2])
    hollow = random.uniform(0.5, 0.9) * (least > 4 and random.random() < 0.2)
    values = random.uniform(-1, 1, random.choice([1, 2, 4, 100]))
    lengths, is_aligned = np.linalg.norm(shared, axis=0), random.random() < 0.5
    lengths = np.sort(lengths)[::-1] * [between(random, 1, 8) if form == 1 else 1, 1, 1]
    margin = min(most * lengths[0], 2 * FINE[0])
    room = np.prod(np.add(FINE, 2 * margin)) / (4 * (least * most) ** 1.5 * lengths.prod())
    count = int(np.clip(room * between(random, 0.01, 1), 8, 3000))
    for radius in np.sort(np.exp(random.uniform(np.log(least), np.log(most), count)))[::-1]:
        turn = shared / np.linalg.norm(shared, axis=0) if is_aligned else np.linalg.qr(random.normal(size=(3, 3)))[0]
        middle = random.uniform(-margin, np.add(FINE, margin))
        _draw(volume, middle, turn * lengths * radius, form, hollow, random.choice(values) / np.abs(values).max())
    return volume


_KINDS: dict[Callable[[Generator], np.ndarray], float] = {
    _clouds: 0.17,
    _blobs: 0.2,
    _sheets: 0.12,
    _strands: 0.07,
    _cells: 0.18,
    _bodies: 0.26,
}


def scene(random: Generator) -> np.ndarray:
    """On the fine grid. Its contrasts are about 1 or less, and of either sign."""

    def pattern() -> np.ndarray:
        return list(_KINDS)[random.choice(len(_KINDS), p=list(_KINDS.values()))](random)

    values = pattern()
    for _ in range(random.choice(3, p=[0.3, 0.45, 0.25])):
        other = pattern() * (random.choice([-1.0, 1.0]) * between(random, 0.1, 1))
        values = values + other * (1 if random.random() < 0.5 else values < values.mean())
    for least, most in ((0.7, 2.5), (3, 14)):  # grain, and shading
        if random.random() < 0.4:
            own = field(random, between(random, least, most)) * between(random, 0.015, 0.15)
            values = values + own * (1 if random.random() < 0.6 else values > values.mean())
    if random.random() < 0.35:  # the sample's surface, with air beyond it
        is_inside = field(random, between(random, 12, 30), np.diag([between(random, 1, 10), 1, 1])) < 0.6
        values = (values - values.min() + between(random, 0.05, 3)) * is_inside
    return np.asarray(values, np.float32)
