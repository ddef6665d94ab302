"""Many users of one service. Writes docs/users.md."""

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

_USERS, _QUEUED, _ROUNDS = 20, 200, 5


def _between(job, first, last):
    return (datetime.fromisoformat(job[last]) - datetime.fromisoformat(job[first])).total_seconds()


def _submitted(client, job):
    began = time.perf_counter()
    client.submit(job)
    return time.perf_counter() - began


def _cancel_all(service):
    for job in service.client.jobs(status="accepted", limit=1000) + service.client.jobs(status="running"):
        service.client.cancel(job["id"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        with closing(Database(f"sqlite:///{service.store}/catalogue.sqlite")) as database:
            clients = [service.holder(Users(database).add(f"user{number}")).client for number in range(_USERS)]
        scan = {"operator": {"type": "parallel", "angles": "0:177:60"}, "method": {"iterations": 200, "tol": 0}}
        jobs = [scan | {"data": {"dataset": client.upload(volume_scan(2, 64)[1])["id"]}} for client in clients]
        for _ in range(_QUEUED):
            clients[0].submit(jobs[0])
        others = [clients[1].wait(clients[1].submit(jobs[1])["id"]) for _ in range(_ROUNDS)]
        waits, runs = (
            [_between(job, *ends) for job in others] for ends in (("created", "started"), ("started", "finished"))
        )
        waiting = len(clients[0].jobs(status="accepted", limit=1000))
        _cancel_all(service)
        with ThreadPoolExecutor(_USERS) as pool:
            seconds = [own for _ in range(_ROUNDS) for own in pool.map(_submitted, clients, jobs)]
    rows = [
        [
            f"Another's job behind {waiting} to {_QUEUED} of one user's",
            f"starts after at most {max(waits):.2f} s, and runs for {np.median(runs):.2f} s",
        ],
        [
            f"{_USERS} users submit at once, beside the solves",
            f"median {1000 * np.median(seconds):.0f} ms, at most {1000 * max(seconds):.0f} ms",
        ],
    ]
    publish("users.md", "sharing", ["", "Measured"], rows)
