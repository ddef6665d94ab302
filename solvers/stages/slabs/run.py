"""The order of the tasks: pilots, every slab that is not yet done, and the summary."""

import time

from ...common.report import Report
from ..decide import Pilot, Setup
from ..host import Executor, Finished, Host
from ..pilot import pilot_layers, run_pilots
from .joining import finish
from .tasks import is_done, lay_out, solve_slab


def _layers(host: Host, setup: Setup) -> list[range]:
    return pilot_layers(setup.case(host), setup.plan.slab_rows)


def _pilot(executor: Executor, setup: Setup) -> Pilot:
    settings = setup.settings
    smooths = settings.algorithm.has_basis and settings.algorithm.weights != "none"
    if settings.lam is not None and (settings.tau is not None or not smooths):
        return Pilot(settings.lam, settings.tau, 0.0, Report())
    return run_pilots(executor, setup, executor.one("pilot-rows", _layers, setup))


def run_slabs(executor: Executor, setup: Setup) -> Finished:
    if setup.result is None:
        setup = executor.one("lay-out", lay_out, setup, setup.pilot or _pilot(executor, setup))
    slabs, began = setup.plan.slabs(setup.rows), time.perf_counter()
    location = executor.workspace.result_named(str(setup.result))
    left = [(setup, location, solved, kept) for solved, kept in slabs if not is_done(executor.workspace, kept)]
    done = len(slabs) - len(left)
    executor.report("slabs", done, len(slabs))
    for _ in executor.each("slab", solve_slab, left):
        done += 1
        executor.report("slabs", done, len(slabs))
    return executor.one("finish", finish, setup, location, time.perf_counter() - began, executor.cancelled())
