"""Seeded random choices that depend only on an entry's place in the whole array, however it is cut into blocks."""

import math

import numpy as np

from ..native.jit import kernel
from .communicator import Block


@kernel
def _draw(first: int, stride: int, run: int, group: int, seed: int, draws: np.ndarray) -> None:
    """Row i of `draws` starts at the flat index first + i × stride. The hash is SplitMix64's finaliser."""
    for row in range(len(draws)):
        at, line = 0, draws[row]
        while at < len(line):
            unit, offset = divmod(first + row * stride + at, run)
            bits = np.uint64(unit // max(group, 1) + 1 + (seed << 40)) * np.uint64(0x9E3779B97F4A7C15)
            bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            number = np.int64(bits >> np.uint64(33))
            chosen = number % group == unit % group if group else number & 1 == 1
            for i in range(at, min(at + run - offset, len(line))):
                line[i] = chosen
            at += run - offset


def _draws(block: Block, run: int, group: int, seed: int) -> np.ndarray:
    shape, axis = block.whole_shape, block.axis
    inner = math.prod(shape[axis + 1 :])
    draws = np.empty((math.prod(shape[:axis]), (block.stop - block.start) * inner), np.bool_)
    _draw(block.start * inner, shape[axis] * inner, run, group, seed % 2**22, draws)
    return draws.reshape(-1)


def one_in(group: int, block: Block, run: int, seed: int) -> np.ndarray:
    """A mask of one run of `run` neighbouring entries in every `group` runs."""
    return _draws(block, run, group, seed)


def signs(block: Block, dtype: np.dtype) -> np.ndarray:
    """Independent values of ±1."""
    return np.where(_draws(block, 1, 0, 0), dtype.type(1), dtype.type(-1))
