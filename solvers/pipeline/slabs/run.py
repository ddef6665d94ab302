"""The order of the tasks: pilots, every slab that is not yet done, and the summary."""

import time
from dataclasses import replace

from ..decisions import Setup
from ..host import Executor, Finished
from .joining import finish
from .pilots import shared_settings
from .settings import SlabSettings
from .tasks import lay_out, record_name, solve_slab


def run_slabs(executor: Executor, setup: Setup) -> Finished:
    earlier = executor.workspace.load("terms")
    if earlier and earlier["slab_rows"] <= setup.plan.slab_rows:
        shared = SlabSettings.from_json(earlier)
        setup = replace(setup, plan=replace(setup.plan, slab_rows=shared.slab_rows))
    else:
        shared = executor.one("lay-out", lay_out, setup, shared_settings(executor, setup))
    slabs, began = setup.plan.slabs(setup.rows), time.perf_counter()
    left = [(setup, shared, solved, kept) for solved, kept in slabs if not executor.workspace.load(record_name(kept))]
    done = len(slabs) - len(left)
    executor.report("slabs", done, len(slabs))
    for _ in executor.each("slab", solve_slab, left):
        done += 1
        executor.report("slabs", done, len(slabs))
    return executor.one("finish", finish, setup, shared, time.perf_counter() - began)
