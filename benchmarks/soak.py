"""Kill a worker, the scheduler or the service with SIGKILL at random moments, and check that nothing is lost."""

import itertools
import random
import time
from collections import Counter
from datetime import datetime
from pathlib import Path

import numpy as np
from harness import publish, run_parts

from support.jobs import long_job, volume_scan
from support.processes import DaskCluster, Service, eventually
from support.truths import distance

KILLS, ITERATIONS = 50, 150
PLANS = ("whole", "blocks", "slabs")


def soak():
    chance, kills = random.Random(0), Counter()
    with DaskCluster(Path.cwd(), 2, "--no-nanny") as dask, Service(Path.cwd(), "--scheduler", dask.address) as service:
        client, plans, jobs = service.client, itertools.cycle(PLANS), {}
        data = {"dataset": client.upload(volume_scan(32, 64)[1])["id"]}
        wanted = {plan: client.result(service.finish(long_job(data, plan, ITERATIONS))["id"]) for plan in PLANS}

        def solving():
            if not (running := client.jobs(status="running")) and not client.jobs(status="accepted"):
                plan = next(plans)
                jobs[client.submit(long_job(data, plan, ITERATIONS))["id"]] = plan
            return (
                running
                and time.time() - max(_moment(job["updated"]) for job in running) < 0.3
                and running[0]["stage"] in ("solving", "slabs")
            )

        while kills.total() < KILLS:
            eventually(solving)
            time.sleep(chance.uniform(0, 1.5))
            if not client.jobs(status="running"):
                continue
            victim = chance.choice(["worker", "worker", "scheduler", "service"])
            kills[victim] += 1
            # Workers do not outlive their scheduler. Here the script is their supervisor.
            processes = {
                "worker": [chance.choice(dask.workers)],
                "scheduler": [dask.scheduler, *dask.workers],
                "service": [service],
            }
            for step in ("kill", "start"):
                for process in processes[victim]:
                    getattr(process, step)()
            dask.await_workers()
            print(dict(kills), flush=True)

        gaps = []
        for id, plan in jobs.items():
            assert (status := client.wait(id, timeout=300))["status"] == "successful", status
            history = client.history(id)
            assert len(history["seconds"]) == ITERATIONS and np.all(np.diff(history["products"]) >= 2)
            gaps.append(distance(client.result(id), wanted[plan]))
        assert max(gaps) < 1e-4
    row = [
        ", ".join(f"{count} of the {victim}" for victim, count in kills.most_common()),
        f"{len(gaps)} of {len(jobs)}",
        f"{max(gaps):.1g}",
    ]
    publish(
        "clusters.md", "soak", ["Kills", "Jobs that ended whole", "Greatest distance from an undisturbed image"], [row]
    )


def _moment(text):
    return datetime.fromisoformat(text).timestamp()


if __name__ == "__main__":
    run_parts(soak)
