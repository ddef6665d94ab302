"""The order of the stages."""

import time

from .assemble import assemble
from .coupling import run_coupled
from .decide import decide
from .host import Executor, Finished
from .parts import join_parts
from .pilot import for_slabs
from .regions import is_done, solve_region
from .setup import Setup
from .tiles.passes import run_tiles


def run(executor: Executor, setup: Setup | None = None) -> Finished:
    """Take a job from its data to its result. Regions that an earlier try has finished are not solved again."""
    setup = setup or executor.one("decide", decide)  # read, calibrate, select, plan
    if setup.parts:
        if setup.leads:
            executor.run_parts(1)
        if setup.leads == "steps" and not executor.cancelled() and (coupled := run_coupled(executor, setup.parts)):
            return coupled
        executor.run_parts(setup.parts)
        return executor.one("join", join_parts, executor.cancelled())
    if setup.plan.name == "tiles":
        return run_tiles(executor, setup)
    setup, began = for_slabs(executor, setup), time.perf_counter()
    left = [region for region in setup.regions if not is_done(executor.workspace, region)]
    pieces = executor.map(solve_region, setup, left)
    return executor.one("assemble", assemble, setup, pieces, time.perf_counter() - began, executor.cancelled())
