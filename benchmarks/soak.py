"""Faults of every kind at random moments, while jobs of every plan run. Nothing may be lost, doubled or stuck.

It runs in network and mount namespaces of its own, so it can cut links and take storage away without touching others'.
Most faults last up to 2.5 s, and some freezes 15 s.
"""

import contextlib
import itertools
import os
import random
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
from harness import record, run_parts

from support import cones
from support.jobs import long_job, volume_scan
from support.processes import DaskCluster, Service, eventually
from support.truths import distance

FAULTS, ITERATIONS, AT_ONCE = int(os.environ.get("FAULTS", 200)), 60, 3
PLANS = ("whole", "blocks", "slabs")


def _shell(command):
    subprocess.run(command, shell=True, check=True)


class Faults:
    """Each public method is one kind."""

    def __init__(self, dask, service, chance):
        self._dask, self._service, self._chance = dask, service, chance

    def _pause(self):
        time.sleep(self._chance.uniform(0.5, 2.5))

    def _restart(self, *processes):
        for step, process in itertools.product(("kill", "start"), processes):
            getattr(process, step)()
        self._dask.await_workers()

    def killed_worker(self):
        self._restart(self._chance.choice(self._dask.workers))

    def killed_scheduler(self):
        self._restart(self._dask.scheduler, *self._dask.workers)  # workers do not outlive their scheduler

    def killed_service(self):
        self._restart(self._service)

    def frozen_process(self):
        frozen = self._chance.choice([*self._dask.workers, self._dask.scheduler, self._service])
        frozen.popen.send_signal(signal.SIGSTOP)
        time.sleep(15) if self._chance.random() < 0.1 else self._pause()  # the longer outlasts requests and leases
        frozen.popen.send_signal(signal.SIGCONT)

    def dropped_links(self):
        _shell("ip link set lo down")
        self._pause()
        _shell("ip link set lo up")

    def absent_storage(self):
        _shell("mount -t tmpfs -o ro none disk")
        self._pause()
        _shell("umount --lazy disk")

    def full_disk(self):
        with contextlib.suppress(OSError), Path("disk/filler").open("wb", buffering=0) as filler:
            while True:
                filler.write(bytes(1 << 20))
        self._pause()
        Path("disk/filler").unlink(missing_ok=True)


def _kinds(client):
    """Each plan on a parallel and on a cone beam."""
    stack, counts = volume_scan(24, 48)[1], cones.scan(np.arange(0, 360, 9.0))[0]
    stack, integrals = ({"dataset": client.upload(data)["id"]} for data in (stack, -np.log(counts / 2e4)))
    cone = {"type": "cone", "angles": "0:351:40", "source_distance": 150, "detector_distance": 150, "detector_pitch": 2}
    jobs = {plan: long_job(stack, plan, ITERATIONS) for plan in PLANS}
    return jobs | {f"cone {plan}": long_job(integrals, plan, ITERATIONS) | {"operator": cone} for plan in PLANS}


def soak():
    _shell("ip link set lo up && mkdir disk && mount -t tmpfs -o size=200m none disk")
    flags, chance, caused = ("--store", "disk", "--database", "sqlite:///catalogue"), random.Random(0), Counter()
    with (
        DaskCluster(Path.cwd(), 2, "--no-nanny") as dask,
        Service(Path.cwd(), "--scheduler", dask.address, *flags) as service,
    ):
        client, faults = service.client, Faults(dask, service, chance)
        kinds, jobs, gaps = _kinds(client), {}, []
        wanted = {kind: client.result(service.finish(job)["id"]) for kind, job in kinds.items()}
        turns = itertools.cycle(kinds)

        def collect():
            for id, kind in list(jobs.items()):
                if (status := client.job(id))["status"] not in ("accepted", "running"):
                    assert status["status"] == "successful", status
                    assert len(client.history(id)["seconds"]) == ITERATIONS
                    assert sum(log.read_text().count(f"job {id}: successful") for log in Path().glob("*.log")) <= 1
                    gaps.append(distance(client.result(id), wanted[kind]))
                    assert gaps[-1] < 1e-4, (kind, gaps[-1])
                    client.delete(id), jobs.pop(id)

        def checkpoints():
            try:
                return set(Path("disk").glob("jobs/*/work/checkpoints/**/0*-*/zarr.json"))
            except FileNotFoundError:
                return set()

        def supplied():
            collect()
            while len(jobs) < AT_ONCE:
                kind = next(turns)
                jobs[client.submit(kinds[kind])["id"]] = kind
            for worker in (worker for worker in dask.workers if worker.popen.poll() is not None):
                worker.start()  # as its supervisor would
            return True

        weights = {"killed_worker": 5, "killed_scheduler": 1, "killed_service": 1}
        weights |= dict.fromkeys(("frozen_process", "dropped_links", "absent_storage", "full_disk"), 5)
        while caused.total() < FAULTS:
            eventually(lambda before=checkpoints(): supplied() and checkpoints() - before, 300)  # noqa: B008
            time.sleep(chance.uniform(0, 0.7))
            caused[kind := chance.choices(list(weights), list(weights.values()))[0]] += 1
            print(caused.total(), kind, f"({len(gaps)} jobs have ended)", flush=True)
            getattr(faults, kind)()
        eventually(lambda: collect() or not jobs, 600)
    _shell("umount --lazy disk")
    listed = ", ".join(f"{count} × {kind.replace('_', ' ')}" for kind, count in caused.most_common())
    header = ["Faults", "Jobs, all ended whole and once", "Greatest distance from an undisturbed image"]
    record("soak", header, [[listed, len(gaps), f"{max(gaps):.1g}"]])


if __name__ == "__main__":
    if "FLEXRECON_SOAK_INSIDE" not in os.environ:
        command = ["unshare", "--map-root-user", "--net", "--mount", sys.executable, *sys.argv]
        os.execvpe(command[0], command, os.environ | {"FLEXRECON_SOAK_INSIDE": "1"})
    run_parts(soak)
