"""Many users of one service. Writes docs/speed.md."""

import random
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime

import numpy as np
from flexrecon.storage.catalogue.database import Database
from flexrecon.storage.catalogue.users import Users
from harness import publish

from support.jobs import volume_scan
from support.processes import Service

_USERS, _QUEUED, _ROUNDS, _ARRIVALS = 20, 200, 5, 20


def _between(job, first, last):
    return (datetime.fromisoformat(job[last]) - datetime.fromisoformat(job[first])).total_seconds()


def _submitted(client, job):
    began = time.perf_counter()
    client.submit(job)
    return time.perf_counter() - began


def _behind(busy, theirs, other, job):
    """How long the other's job waits, the longest of those that it found running, and how many overtook it."""
    for _ in range(_QUEUED - len(busy.jobs(status="accepted", limit=1000))):
        busy.submit(theirs)
    time.sleep(random.random())
    own = other.wait(other.submit(job)["id"])
    for running in busy.jobs(status="running"):
        busy.wait(running["id"])
    ended = busy.jobs(status="successful", limit=1000)
    beside = [it for it in ended if it["started"] < own["started"] and it["finished"] > own["created"]]
    overtook = sum(it["started"] > own["created"] for it in beside)
    return _between(own, "created", "started"), max(_between(it, "started", "finished") for it in beside), overtook


def _cancel_all(service):
    for job in service.client.jobs(status="accepted", limit=1000) + service.client.jobs(status="running"):
        service.client.cancel(job["id"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        with closing(Database(f"sqlite:///{service.store}/catalogue.sqlite")) as database:
            clients = [service.holder(Users(database).add(f"user{number}")).client for number in range(_USERS)]
        scan = {"operator": {"type": "parallel", "angles": "0:177:60"}, "method": {"iterations": 200, "tol": 0}}
        jobs = [scan | {"data": {"dataset": client.upload(volume_scan(2, 64)[1])["id"]}} for client in clients]
        waits, runs, overtook = np.transpose(
            [_behind(clients[0], jobs[0], clients[1], jobs[1]) for _ in range(_ARRIVALS)]
        )
        _cancel_all(service)
        with ThreadPoolExecutor(_USERS) as pool:
            seconds = [own for _ in range(_ROUNDS) for own in pool.map(_submitted, clients, jobs)]
    rows = [
        [
            f"Another's job behind {_QUEUED} of one user's, {_ARRIVALS} times",
            f"waits for {np.median(waits / runs):.2f} of a running job's {np.median(runs):.1f} s, at most "
            f"{max(waits / runs):.2f}; {sum(overtook):.0f} start before it",
        ],
        [
            f"{_USERS} users submit at once, beside the solves",
            f"median {1000 * np.median(seconds):.0f} ms, at most {1000 * max(seconds):.0f} ms",
        ],
    ]
    publish("speed.md", "sharing", ["", "Measured"], rows)
