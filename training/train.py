"""Train the learned prior: `python training/train.py FOLDER`, with the extra [train]. All its chances are seeded.

The scans and the state of the training are kept in the folder, so a run that was stopped goes on. It ends with
FOLDER/weights.npz, which is released under a new name in solvers/penalties/learned/weights.
"""

import argparse
import math
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import islice
from pathlib import Path

import numpy as np
import torch
from model import Network
from numpy.random import Generator
from optimiser import Optimiser
from scans import patches, scanned
from torch import Tensor

_SCANS, _STEPS, _RATE = 1400, 56_000, 3e-3
_WARM_UP, _SAVED_EVERY = 200, 1000  # steps
# The count and the shape of the patches in one step, and how often each kind comes. A slice has no neighbours to help.
_BATCHES = ((4, (14, 48, 48)), 0.42), ((3, (10, 64, 64)), 0.3), ((8, (3, 56, 56)), 0.06), ((12, (2, 56, 56)), 0.04)
_BATCHES += (((16, (1, 64, 64)), 0.18),)
_MOST_GRADIENT = 2.0  # times the usual norm


def _scans(folder: Path, count: int) -> np.ndarray:
    if not (path := folder / "scans.npy").exists():
        with ProcessPoolExecutor() as pool:
            np.save(path, list(pool.map(scanned, range(count))))
    return np.load(path)


def _batch(random: Generator, scans: np.ndarray) -> list[Tensor]:
    count, shape = _BATCHES[random.choice(len(_BATCHES), p=[share for _, share in _BATCHES])][0]
    return [torch.from_numpy(np.stack(own)) for own in zip(*islice(patches(random, scans, shape), count), strict=True)]


def _loss(x: Tensor, truth: Tensor, image: Tensor) -> Tensor:
    """The root of the share of each patch's error that is left, so that noisy scans count about as much as quiet ones.

    A logarithm would pay too well for guessing that a patch is flat.
    """
    after, before = ((values - truth).square().mean((1, 2, 3)) for values in (x, image))
    return (after / before).pow(0.25).mean()


def _half_precision() -> torch.autocast:
    return torch.autocast("cpu", enabled=torch.cpu._is_avx512_bf16_supported())


def _train(folder: Path, scans: np.ndarray, steps: int, rate: float) -> None:
    if (path := folder / "state.pt").exists():
        network, optimisers, first = torch.load(path, weights_only=False)
    else:
        network, first = Network(), 0
        optimisers = [Optimiser(weights) for weights in network.parameters()]
    usual, losses, began = math.inf, [], time.perf_counter()
    for step in range(first, steps):
        truth, image, levels = _batch(np.random.default_rng([1, step]), scans)
        with _half_precision():
            x = network(image, levels)
        (loss := _loss(x, truth, image)).backward()
        norm = float(torch.nn.utils.clip_grad_norm_(network.parameters(), _MOST_GRADIENT * usual))
        usual = norm if usual == math.inf else 0.95 * usual + 0.05 * min(norm, _MOST_GRADIENT * usual)
        for optimiser in optimisers:
            optimiser.step(rate * min((step + 1) / _WARM_UP, 1 - step / steps))
        losses.append(float(loss.detach()))
        if (step + 1) % _SAVED_EVERY == 0 or step + 1 == steps:
            seconds, left = time.perf_counter() - began, np.mean(losses) ** 2
            print(f"{step + 1} steps, {seconds:.0f} s: {left:.4f} of the error is left", flush=True)
            torch.save((network, optimisers, step + 1), path)
            np.savez_compressed(folder / "weights.npz", **network.arrays())
            losses.clear()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    for name, usual in (("scans", _SCANS), ("steps", _STEPS), ("rate", _RATE)):
        parser.add_argument(f"--{name}", type=type(usual), default=usual)
    given = parser.parse_args()
    given.folder.mkdir(exist_ok=True, parents=True)
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    _train(given.folder, _scans(given.folder, given.scans), given.steps, given.rate)


if __name__ == "__main__":
    main()
