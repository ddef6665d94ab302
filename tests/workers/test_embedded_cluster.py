"""A cluster on this machine gets all its workers back, however they are lost."""

import os
import signal
import time

import dask.config
import psutil
import pytest
from flexrecon.workers.cluster.embedded import embedded_cluster

from support.processes import eventually, spawned_workers

pytestmark = pytest.mark.slow


def only_worker(cluster, but):
    """The id of the worker's process, once that is a new one."""
    pids = list(cluster.ask(None, os.getpid).values()) if cluster.nodes() else []
    return pids[0] if pids and isinstance(pids[0], int) and pids[0] != but else None


def test_a_worker_returns_though_its_successor_is_slow_or_its_nanny_closes():
    impatient = {"distributed.deploy.lost-worker-timeout": "0.2s"}  # stands for Dask's 15 s on a busy machine
    with dask.config.set(impatient), embedded_cluster(1, threads=1) as cluster:
        first, known = only_worker(cluster, None), set(spawned_workers(os.getpid()))
        psutil.Process(first).kill()
        successor = eventually(lambda: set(spawned_workers(os.getpid())) - known).pop()
        successor.send_signal(signal.SIGSTOP)
        time.sleep(1)
        successor.send_signal(signal.SIGCONT)
        assert eventually(lambda: only_worker(cluster, first)) == successor.pid

        cluster.client.retire_workers([node.address for node in cluster.nodes()], close_workers=True)
        assert eventually(lambda: only_worker(cluster, successor.pid))
