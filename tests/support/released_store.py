"""Writes tests/released/VERSION.tar.xz: a small store as this release leaves it, with one job killed on its way."""

import contextlib
import json
import tarfile
import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
from flexrecon.storage import checkpoints

from .jobs import long_job, under_way, volume_scan
from .optional import ROOT
from .processes import Service

_ITERATIONS = 1500


def _fill(service):
    client, data = service.client, volume_scan(1, 16)[1]
    job = long_job({"dataset": client.upload(data)["id"]}, "whole", _ITERATIONS)
    ids = {"finished": service.finish(job)["id"]}
    np.save("image.npy", client.result(ids["finished"]))
    sweep = {"job": job | {"method": {"iterations": 5}}, "grid": {"lambda.value": [0.1, 1]}}
    campaign = client.wait_campaign(client.submit_campaign(sweep)["id"])
    ids |= {
        "campaign": campaign["id"],
        "best": campaign["best"],
        "killed": under_way(service, data, "whole", _ITERATIONS),
    }
    service.kill()
    kept = checkpoints.latest_iterate(str(service.store / "jobs" / ids["killed"] / "work/checkpoints"))
    Path("ids.json").write_text(json.dumps(ids | {"first_seconds": kept.rows[0].seconds}))


def _without_owner(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with Service(folder) as service:
            _fill(service)
        with tarfile.open(ROOT / f"tests/released/{version('flexrecon')}.tar.xz", "w:xz") as archive:
            for name in ("flexrecon-store", "ids.json", "image.npy"):
                archive.add(name, filter=_without_owner)
