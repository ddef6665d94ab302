"""Jobs that share workers, and what they leave behind on a cluster."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from flexrecon.solvers import ParallelBeam
from flexrecon.solvers.operators.projection.beams import FourierBeam
from flexrecon.solvers.stages import plan
from flexrecon.workers.cluster import connection, supervision, worker_state
from flexrecon.workers.cluster.capacity import Capacity, Demand
from flexrecon.workers.cluster.embedded import embedded_cluster
from flexrecon.workers.errors import Abandoned
from flexrecon.workers.runner import run_job
from hypothesis import given
from hypothesis import strategies as st

from support.faults import Script, submission
from support.processes import eventually

ENDLESS = {"method.iterations": 10**6, "execution.checkpoint_seconds": 1000}


@pytest.fixture(scope="module")
def cluster():
    with embedded_cluster(2, threads=1, processes=False) as started:
        yield started


def running_solves(dask_worker):
    return len(worker_state.WorkerState.of(dask_worker).capacity.running)


@given(st.integers(1, 3), st.lists(st.tuples(st.integers(1, 10), st.booleans()), max_size=12))
def test_all_work_is_admitted_and_never_beyond_the_memory_or_the_cores(cores, wanted):
    capacity = Capacity(cores)

    def work(demand):
        with capacity.holding(demand, lambda: None):
            time.sleep(0.001)
            return list(capacity.running)

    with ThreadPoolExecutor(12) as pool:
        for running in pool.map(work, [Demand(memory, 10, small) for memory, small in wanted], timeout=30):
            assert sum(demand.memory for demand in running) <= 10
            assert all(sum(demand.small == kind for demand in running) <= cores for kind in (False, True))


def test_two_jobs_of_blocks_that_do_not_fit_together_take_turns(monkeypatch):
    with embedded_cluster(2, threads=2, processes=False) as roomy, ThreadPoolExecutor(2) as pool:
        needed = run_job(submission("blocks", "trial"), roomy).summary["memory_estimate"]
        limit = int((1.1 * needed + plan._IDLE_BYTES) / plan._USABLE)
        nodes = [plan.Node(node.address, 2, limit) for node in roomy.nodes()]
        monkeypatch.setattr(roomy, "nodes", lambda: nodes)
        jobs, scripts = [submission("blocks", id=digit * 24, changes=ENDLESS) for digit in "12"], [Script(0), Script(0)]
        first = pool.submit(run_job, jobs[0], roomy, scripts[0])
        eventually(lambda: "solving" in scripts[0].stages)
        second = pool.submit(run_job, jobs[1], roomy, scripts[1])
        try:
            eventually(lambda: "waiting for room on a worker" in scripts[1].stages, 20)
            assert set(roomy.ask(None, running_solves).values()) == {1}
            scripts[0].asked = "cancel"
            eventually(lambda: "solving" in scripts[1].stages)
        finally:
            scripts[0].asked = scripts[1].asked = "cancel"
        assert first.result().summary["workers"] == second.result().summary["workers"] == 2


@pytest.mark.slow
@pytest.mark.parametrize("long_plan", ["whole", "slabs", "blocks"])
def test_a_small_job_passes_long_ones_that_hold_every_core(cluster, long_plan):
    jobs = [submission(long_plan, id=digit * 24, changes=ENDLESS) for digit in "123"]
    smalls, script = [submission(id=digit * 24, small=True) for digit in "45"], Script(None)
    with ThreadPoolExecutor(4) as pool:
        try:
            for job in jobs:
                pool.submit(run_job, job, cluster, script)
            eventually(lambda: set(cluster.ask(None, running_solves).values()) == {1})
            for small in smalls:
                assert pool.submit(run_job, small, cluster).result(60).summary["reason"] == "iteration_limit"
            eventually(lambda: set(cluster.ask(None, running_solves).values()) == {1}, 10)
        finally:
            script.asked = "abandon"
    eventually(lambda: set(cluster.ask(None, running_solves).values()) == {0})


def waits_to_be_abandoned(folder):
    context = worker_state.TaskContext("run")
    (folder / "began").touch()
    with pytest.raises(Abandoned):
        eventually(context.cancelled, 20)
    (folder / "ended").touch()


def test_a_task_ends_when_its_driver_has_gone(cluster, tmp_path):
    other = connection.Cluster(cluster.address)
    future = other.client.submit(waits_to_be_abandoned, tmp_path)
    assert eventually((tmp_path / "began").exists) and not future.done()
    other.close()
    assert eventually((tmp_path / "ended").exists, 20)


def test_the_scheduler_forgets_finished_jobs(cluster, monkeypatch):
    def remembered(dask_scheduler):
        spans = dask_scheduler.extensions["spans"].spans.values()
        return sum(1 + len(span.groups) + len((span.metadata or {}).get("collections", ())) for span in spans)

    def after(jobs):
        for _ in range(jobs):
            with supervision.Supervisor(cluster, supervision.Watcher(), "job", 0) as supervisor:
                supervisor.one("solve", len)
            eventually(lambda: not cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        return cluster.client.run_on_scheduler(remembered)

    monkeypatch.setattr(connection, "_TRIMMING", 5)
    assert after(5) == after(15)


@pytest.mark.parametrize(("fourier", "workers"), [(False, 128), (True, 512)])
def test_the_planner_uses_only_the_workers_that_pay(fourier, workers):
    beam = ParallelBeam(2048, np.linspace(0, np.pi, 8), 2048)
    beam = FourierBeam(beam.geometry) if fourier else beam
    assert plan.paying_ranks(beam, (2048, 2048, 2048), 1000) == workers
    assert plan.paying_ranks(beam, (2048, 2048, 2048), 16) == 16
