"""Going on from a checkpoint gives the iterates of an undisturbed solve."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from flexrecon.service.showing import examples
from flexrecon.solvers import Blur, ParallelBeam
from flexrecon.solvers.algebra.communicator import Block, Communicator
from flexrecon.solvers.methods import driver
from flexrecon.solvers.options.solver import SolverOptions
from flexrecon.solvers.problem.problem import Inputs
from flexrecon.solvers.problem.settings import ProblemSummary, resolve
from flexrecon.solvers.selection.scans import solve_choosing
from flexrecon.storage import checkpoints

from support.commands import ANGLES
from support.jobs import fibres
from support.truths import distance

BLOCK = Block.even(Communicator(), (30, 30))
BLUR = Blur(BLOCK.shape, np.outer([1, 3, 1], [1, 3, 1]) / 25)
DATA = BLUR.forward(np.tri(30)) + np.random.default_rng(0).normal(0, 0.05, BLOCK.shape)
INPUTS = Inputs(BLUR, BLOCK, BLOCK, DATA)


def solved(*arguments, **keywords):
    return solve_choosing(*arguments, **keywords).result


class Keeper(driver.Monitor):
    """Keeps the first checkpoints after iterations 5, 20 and 45, each in a folder of its own."""

    def __init__(self, blocks=(BLOCK, BLOCK)):
        self.after, self.iteration, self.blocks = [45, 20, 5], 0, blocks

    def should_stop(self, iteration, row, x):
        self.iteration = iteration
        return False

    def wants_checkpoint(self):
        return bool(self.after) and self.iteration >= self.after[-1]

    def save(self, checkpoint):
        checkpoints.save(f"kept/{self.after.pop()}", checkpoint, *self.blocks)


def settings_for(method, lam):
    options = SolverOptions(method=method, lam=lam, max_basis=6, iterations=60, tol=0, dtype="float64")
    return resolve(options, ProblemSummary(Blur.traits, square=True))


@pytest.mark.parametrize(
    ("method", "lam"),
    [
        *((method, lam) for method in ("cir-fgks", "cir-flsqr") for lam in (0.02, "auto", "discrepancy")),
        *((method, 0.02) for method in ("ir-fgmres", "irn-lsqr", "irn-refine", "fista", "sparsa")),
    ],
)
def test_the_same_iterates_follow(method, lam):
    whole = solved(INPUTS, settings_for(method, lam), Keeper())
    folders = list(Path("kept").iterdir())
    assert len(folders) == 3
    for folder in folders:
        resumed = solved(INPUTS, settings_for(method, lam), resume=checkpoints.load_latest(str(folder), BLOCK, BLOCK))
        assert distance(resumed.x, whole.x) < 1e-9
        np.testing.assert_allclose(resumed.history["lambda"], whole.history["lambda"], rtol=1e-7)
        np.testing.assert_array_equal(resumed.history.restart, whole.history.restart)


def test_a_damaged_checkpoint_gives_way_to_an_older_one():
    solved(INPUTS, settings_for("cir-fgks", 0.02), Keeper())
    shutil.copytree("kept/5", "kept/20", dirs_exist_ok=True)
    assert len(checkpoints.load_latest("kept/20", BLOCK, BLOCK).rows) == 20
    chunk = max(Path("kept/20").iterdir()) / "image-x/c/0/0"
    chunk.write_bytes(chunk.read_bytes()[::-1])
    assert len(checkpoints.load_latest("kept/20", BLOCK, BLOCK).rows) == 5


def test_a_scan_goes_on_with_the_penalty_that_it_had_chosen():
    beam, data = ParallelBeam(64, ANGLES, 64), examples.with_noise(fibres()[1], 0.02, 0)[0]
    blocks = Block.even(Communicator(), (64, 64)), Block.even(Communicator(), data.shape)
    settings = resolve(SolverOptions(iterations=60, tol=0, dtype="float64"), ProblemSummary(beam.traits, square=False))
    inputs = Inputs(beam, *blocks, data)
    whole = solved(inputs, settings, Keeper(blocks))
    assert whole.settings.p < 1
    for after in (5, 45):
        resumed = solved(inputs, settings, resume=checkpoints.load_latest(f"kept/{after}", *blocks))
        assert resumed.settings.p == whole.settings.p and distance(resumed.x, whole.x) < 1e-6
