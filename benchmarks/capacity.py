"""The service under load, with large files, and running campaigns. Everything shares one machine.

Load: a small job is ten iterations on 64², and each worker has one thread. One of two service processes is killed after
200 submissions, and its clients turn to the other with the same idempotency keys.
Campaigns: the tooth's members are 15 iterations on one row, over eight values of λ and three centres.
Files: the scans are HDF5, chunked by projection, and the figure is the rise in the service's resident size.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import psutil
from flexrecon.service import Client, ServiceError
from harness import Peak, duration, interleaved, machine, publish, record, run_parts, seconds

from support.jobs import small_job
from support.optional import shared
from support.processes import TOKEN, DaskCluster, Service, eventually, postgresql
from support.truths import distance


def spread(times):
    return "median {}, 95% {}, most {}".format(*map(duration, np.percentile(times, [50, 95, 100])))


def _folder(name):
    (path := Path(name).absolute()).mkdir()
    return path


def campaigns():
    with Service(_folder("one"), "--threads", 1) as one, Service(_folder("two"), "--workers", 2, "--threads", 1) as two:
        ended = {}

        def sweep(service):
            data = {"dataset": service.client.upload(shared("data/aps_tooth/tooth.h5"))["id"], "rows": "0:1"}
            job = {"data": data, "operator": {"type": "parallel"}, "method": {"iterations": 15}}
            campaign = {"job": job, "grid": {"lambda.value": "0.01:1:8:log", "operator.centre": [295, 296, 297]}}
            return lambda: ended.update(service.client.wait_campaign(service.client.submit_campaign(campaign)["id"]))

        for service in (one, two):
            service.client.wait_campaign(
                service.client.submit_campaign({"job": small_job(service.client), "grid": {"lambda.value": "1:2:4"}})[
                    "id"
                ]
            )
        times, client = interleaved(sweep(one), sweep(two), rounds=1, warm=False), two.client
        jobs = [member["job"] for member in ended["members"]]
        alone = [client.submit(client.job(id)["job"] | {"holdout": None})["id"] for id in jobs]
        gap = max(
            distance(client.result(client.wait(lone)["id"]), client.result(id))
            for lone, id in zip(alone, jobs, strict=True)
        )

        began, polls = time.perf_counter(), []
        id = client.submit_campaign(
            {"job": small_job(client, method={"iterations": 3}), "grid": {"lambda.value": "0.001:1:1000"}}
        )["id"]
        submitted = time.perf_counter() - began
        while not polls or ended["status"] in ("accepted", "running"):
            polls.append(seconds(lambda: ended.update(client.campaign(id))))
            time.sleep(2)
        once = sum(two.log.count(f"job {member['job']}: successful") == 1 for member in ended["members"])
        whole, pair = duration(time.perf_counter() - began), " and ".join(map(duration, times))
        rows = {
            "24 members on the tooth, one worker and two": f"{pair}: {times[0] / times[1]:.2f}×",
            "Greatest distance of a member from the same job alone": f"{gap:.2g}",
            "1,000 tiny members on two workers": f"checked in {duration(submitted)}, done in {whole}, {once:,} once",
            "Their status request meanwhile, with every member": spread(polls),
        }
        record("campaigns", ["", "Measured"], rows.items())


def load():
    with postgresql(Path.cwd()) as new_database, DaskCluster(Path.cwd(), 2) as dask:
        flags = "--database", new_database(), "--scheduler", dask.address
        with Service(Path.cwd(), *flags) as first, Service(Path.cwd(), *flags) as second:
            job, extra, submitting, reading = small_job(first.client, method={"iterations": 10}), [], [], []
            for _ in range(25):
                began, status = time.perf_counter(), first.finish(job)
                extra.append(time.perf_counter() - began - status["summary"]["seconds"])

            def user(number):
                clients, ids = [Client(service.url, TOKEN) for service in (first, second)][:: (-1) ** number], []
                while len(ids) < 25:
                    try:
                        began = time.perf_counter()
                        ids.append(clients[0].submit(job, key=f"{number}-{len(ids)}")["id"])
                    except ServiceError:  # the same key goes to the other process
                        clients.reverse()
                        continue
                    submitting.append(time.perf_counter() - began)
                    reading.append(seconds(lambda: second.client.job(ids[-1])))
                return ids

            began = time.perf_counter()
            with ThreadPoolExecutor(20) as pool:
                users = pool.map(user, range(20))
                eventually(lambda: len(submitting) > 200)
                first.kill()
                ids = [id for own in users for id in own]
            ends = [second.client.wait(id) for id in ids]
            logs, total = first.log + second.log, second.http.get("jobs").json()["total"] - 25
            assert total == len(set(ids)) == 500 and all(logs.count(f"job {id}: successful") <= 1 for id in ids)
            good, moved = sum(end["status"] == "successful" for end in ends), sum(end["attempts"] > 1 for end in ends)
            ending = f"{good} successful in {duration(time.perf_counter() - began)}, none twice; {moved} taken over"
            rows = {
                "A small job on an idle service, beyond its solve": spread(extra[5:]),
                "500 jobs from 20 clients, one of two processes killed": ending,
                "Submitting meanwhile": spread(submitting),
                "Reading a status meanwhile": spread(reading),
            }
            publish("speed.md", "load", ["", "Measured"], rows.items())


def memory():
    """Each process's resident size, once it has warmed up and after 2,000 small jobs."""
    env = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}  # or else each worker keeps an hour of samples
    with (
        DaskCluster(Path.cwd(), 2, "--no-nanny", env=env) as dask,
        Service(Path.cwd(), "--scheduler", dask.address) as service,
    ):
        client, submitting, sizes = service.client, [], []
        job = small_job(client, method={"iterations": 3})
        processes = {"Service": service, "Scheduler": dask.scheduler, "Worker": dask.workers[0]}

        def user(number):
            began = time.perf_counter()
            id = client.submit(job | {"lambda": {"value": 0.002 + 1e-6 * number}})["id"]
            submitting.append(time.perf_counter() - began)
            assert client.wait(id)["status"] == "successful"

        with ThreadPoolExecutor(8) as pool:
            for first in range(0, 2000, 500):
                list(pool.map(user, range(first, first + 500)))
                sizes.append([psutil.Process(process.popen.pid).memory_info().rss for process in processes.values()])
                print(first + 500, sizes[-1], spread(submitting), flush=True)
    rows = [[name, *(f"{size / 1e6:.0f} MB" for size in own)] for name, *own in zip(processes, *sizes, strict=True)]
    note = f"Eight clients each submit and wait. Submitting took: {spread(submitting)}. Measured on {machine()}."
    record("memory", ["After", "500 jobs", "1,000", "1,500", "2,000"], rows, note)


def _write_scan(views):
    frames = np.random.default_rng(0).integers(1000, 60_000, (10, 1000, 1000), np.uint16)
    with h5py.File("scan.h5", "w") as file:
        data = file.create_dataset("exchange/data", (views, 1000, 1000), np.uint16, chunks=(1, 1000, 1000))
        for first in range(0, views, 10):
            data[first : first + 10] = frames


def files():
    added = {}
    for views in (200, 2000):
        _write_scan(views)
        with Service(_folder(str(views))) as service:
            service.client.upload(np.ones((3, 3)))
            with Peak(service.popen.pid) as peak:
                dataset = service.client.upload("scan.h5")["id"]
            added[f"Uploading and importing {views / 500:g} GB"] = peak.added
            service.client.delete_dataset(dataset)
    with Service(_folder("download")) as service:
        job = small_job(service.client, method={"name": "fbp"}, execution={"plan": "slabs"})
        job["data"] |= {"dataset": service.client.upload(np.ones((2, 512, 1024), np.float32))["id"]}
        id = service.finish(job | {"operator": {"type": "parallel", "angles": [0, 90], "widen": False}})["id"]
        for format in ("npy", "tif"):
            with Peak(service.popen.pid) as peak:
                service.client.download(id, "image", format=format)
            added[f"Downloading {Path('image').stat().st_size / 1e9:.1f} GB as {format}"] = peak.added
    record("files", ["", "Measured"], [(name, f"{count / 1e6:.0f} MB") for name, count in added.items()])


if __name__ == "__main__":
    run_parts(load, memory, campaigns, files)
