"""The network, applied to a volume tile by tile."""

from dataclasses import dataclass
from functools import lru_cache
from importlib import resources

import numpy as np
from scipy.ndimage import binary_dilation

from ...common.errors import InputError
from ...data.boxes import Box
from ...native.simd import has_pairs
from ...native.threads import deal
from .layers import MOST_STEPS, Layers
from .means import keep_means
from .noise import CELL, cells_of, noise_levels

NEWEST = "fields-1"  # of the weights. Those of a release stay, so that its recipes give the same image.
STRENGTHS = 0.25, 4.0  # the least and the most that were tried
HALO = 6, 16, 16  # voxels, beyond which the image around a tile changes it by under 0.2%
_TILE, _PIXEL_BYTES = 320, 900  # pixels along a side at most, and what a thread holds for each
# Times the image's range and the noise, which together no layer's value has been seen to reach, even on chequers.
_OF_RANGE, _OF_NOISE = 4.0, 12.0
_FINE = 32  # steps of int16 that the usual noise must span, for their rounding to be lost in it


@lru_cache(maxsize=2)
def weights_of(version: str) -> dict[str, np.ndarray]:
    """Each layer's, as (z, y, x, in, out)."""
    files = {file.name: file for file in (resources.files(__name__.rpartition(".")[0]) / "weights").iterdir()}
    if f"{version}.npz" not in files:
        raise InputError(
            f"The recipe needs the weights {version[:80]!r}. Install a newer flexrecon, or give --penalty."
        )
    with files[f"{version}.npz"].open("rb") as file:
        found = {name: values.astype(np.float32) for name, values in np.load(file).items()}
    found["first"] -= found["first"].mean(axis=(0, 1, 2))  # so that a constant passes through untouched
    return found


def _step_for(image: np.ndarray, levels: np.ndarray) -> float:
    """In which int16 holds the layers' values, which is twice as quick. Zero where they need floats."""
    finest = levels[..., 0][levels[..., 0] > 0]
    step = (_OF_RANGE * float(np.ptp(image)) + _OF_NOISE * float(levels.max())) / MOST_STEPS
    return step if has_pairs() and finest.size and _FINE * step < finest.mean() else 0.0


def _active(image: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The cells in which the network has anything to do. Outside the field of view it would make zeros of zeros."""
    filled = np.pad(image.any(axis=0), [(0, -length % CELL) for length in image.shape[1:]])
    cells = filled.reshape(len(filled) // CELL, CELL, -1, CELL).any(axis=(1, 3))
    return binary_dilation(cells | levels.any(axis=(0, 3)), np.ones((3, 3), bool))


def denoised(image: np.ndarray, noise: np.ndarray, version: str = NEWEST, strength: float = 1.0) -> np.ndarray:
    """Of a slice or a volume, on all threads. `noise` is the `noise_sizes` of its twin."""
    volume, weights = image.reshape(-1, *image.shape[-2:]), weights_of(version)
    levels = noise_levels(noise) * strength
    whole, out = Box.of(volume.shape), np.empty_like(volume)
    counts = [-(-max(length - 2 * HALO[1], 1) // _TILE) for length in volume.shape[1:]]
    sides = [-(-length // (count * CELL)) * CELL for length, count in zip(volume.shape[1:], counts, strict=True)]
    tiles = whole.cut((len(volume), *sides))

    def work(start: int, stop: int) -> None:
        for tile in tiles[start:stop]:
            held, out[tile.index] = tile.with_halo(HALO) & whole, volume[tile.index]
            own = volume[held.index], levels[cells_of(held).index]
            if (active := _active(*own)).any():
                kept = Box(tuple(range(part.start, part.stop) for part in tile.within(held)))
                Layers(weights, active, _step_for(*own)).add_changes(*own, kept, out[tile.index])

    deal(work, len(tiles))
    return out.reshape(image.shape)


@dataclass(frozen=True)
class Denoiser:
    """The inner step of a pass."""

    version: str = NEWEST
    strength: float = 1.0
    nonnegative: bool = False

    def __call__(self, target: np.ndarray, noise: np.ndarray, previous: np.ndarray | None, number: int) -> np.ndarray:
        """The volume after that pass, which goes half of the way from the one before.

        Every other pass sees the volume turned over, so that the network's own errors differ and partly cancel.
        """
        turn = (lambda values: values) if number % 2 else (lambda values: values[::-1].swapaxes(1, 2))
        x = turn(denoised(turn(target), turn(noise), self.version, self.strength))
        x = np.ascontiguousarray(x if previous is None else (x + previous) / 2)
        keep_means(x, np.ascontiguousarray(target), 0.0 if self.nonnegative else -np.inf)
        return x


def scratch_bytes(pixels: int, threads: int) -> int:
    """For slices of so many pixels."""
    return _PIXEL_BYTES * min(pixels, threads * (_TILE + 2 * HALO[1]) ** 2)
