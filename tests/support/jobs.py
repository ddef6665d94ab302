"""Running job descriptions on a Dask cluster, and jobs to run."""

from pathlib import Path

import fsspec
import numpy as np
from flexrecon.service.showing import examples
from flexrecon.solvers import ParallelBeam
from flexrecon.storage.results import StoredResult
from flexrecon.storage.store import Store, new_id
from flexrecon.workers.job.description import Job, with_changes
from flexrecon.workers.runner import run_job
from flexrecon.workers.tasks.submission import Submission

from .commands import ANGLES, saved, sinogram
from .processes import eventually


def source(name, array):
    return {"source": str(Path(saved(name, array)).absolute())}


def run(cluster, description, changes=None, watcher=None):
    job = Job.model_validate(with_changes(description, changes or {}))
    return StoredResult(
        run_job(Submission.of(new_id(), job, Store(str(Path("store").absolute()))), cluster, watcher).location
    )


def volume_scan(rows, size=40, noise=0.03):
    """A head whose size changes from row to row, and its sinograms."""
    scales = 0.65 + 0.3 * np.sin(np.arange(rows) / 9)
    truth = np.stack([examples.ellipses(examples.SHEPP_LOGAN * [1, s, s, 1, 1, 1], size) for s in scales])
    return truth, examples.with_noise(ParallelBeam(size, ANGLES, size).forward(truth), noise, 0)[0]


def fibres(size=64):
    """The truth, and its clean sinogram from a grid twice as fine."""
    y, x = np.indices((2 * size, 2 * size)) - size + 0.5
    fine = (1 + 0.6 * np.sin((x + 0.7 * y + 0.004 * y * y) / 3)) * (np.hypot(x, y) < 0.9 * size)
    clean = ParallelBeam(2 * size, ANGLES, 2 * size, pixel_size=0.5).forward(fine).reshape(60, size, 2).mean(-1)
    return fine.reshape(size, 2, size, 2).mean((1, 3)), clean


def ct_job(data, **sections):
    """At a fixed λ, with nothing left to be guessed."""
    operator = {"type": "parallel", "angles": "0:177:60", "widen": False}
    data = data | {"values": "line-integrals", "mask_columns": False}
    return with_changes({"data": data, "operator": operator, "lambda": {"value": 0.5}}, sections)


def small_job(client, **sections):
    return ct_job({"dataset": client.upload(sinogram())["id"]}, **{"lambda": {"value": 0.002}} | sections)


def long_job(data, plan, iterations=300):
    """A few seconds on `volume_scan`'s data, with a checkpoint every half second."""
    execution = {"plan": plan, "checkpoint_seconds": 0.5, "slab_rows": 8}
    return ct_job(data, method={"iterations": iterations, "tol": 0}, execution=execution)


def has_saved(folder, pattern="*.partial/jobs/*/work/checkpoints", files=None):
    """Whether a group there is whole. Its folder appears sooner."""
    files = files or fsspec.filesystem("file")
    try:
        return any(b"flexrecon" in files.cat_file(path) for path in files.glob(f"{folder}/{pattern}/*/zarr.json"))
    except FileNotFoundError:
        return False


def under_way(service, data, plan, iterations):
    """Submit a job, and return its id once it has something to go on from."""
    id = service.client.submit(long_job({"dataset": service.client.upload(data)["id"]}, plan, iterations))["id"]
    files, store = service.files()
    eventually(lambda: has_saved(f"{store}/jobs/{id}/work", "slabs" if plan == "slabs" else "checkpoints", files))
    assert service.client.job(id)["status"] == "running"
    return id
