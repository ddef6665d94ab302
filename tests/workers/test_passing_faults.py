"""Storage and workers that go away for a while. The workers are threads, so each fault can be timed exactly."""

import errno
import os
import shutil
import threading
import zipfile
from pathlib import Path

import numpy as np
import pytest
from flexrecon.solvers import InputError
from flexrecon.solvers.common.errors import UnreadableError
from flexrecon.solvers.data.lazy import LazyArray
from flexrecon.solvers.stages import plan
from flexrecon.storage import checkpoints, datasets
from flexrecon.storage.contents import Contents
from flexrecon.storage.readers import archive
from flexrecon.storage.results import StoredResult
from flexrecon.workers import clock, waiting
from flexrecon.workers.cluster import communicator, connection, supervision, worker_state
from flexrecon.workers.cluster.embedded import embedded_cluster
from flexrecon.workers.errors import Abandoned
from flexrecon.workers.runner import run_job
from flexrecon.workers.tasks import file_source

from support.faults import Script, after_checkpoint, image, submission
from support.processes import eventually, spawned_workers
from support.truths import distance


@pytest.fixture(scope="module")
def cluster():
    with embedded_cluster(2, threads=1, processes=False) as started:
        yield started


@pytest.fixture(scope="module")
def undisturbed(cluster, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("undisturbed"))
        return {plan: image(cluster, submission(plan, plan)) for plan in ("whole", "slabs")}


def hide_the_store():
    Path("store/jobs").rename("hidden"), Path("store/jobs").touch()


def restore_the_store():
    Path("store/jobs").unlink(), Path("hidden").rename("store/jobs")


@pytest.mark.parametrize("plan", ["whole", "slabs", "blocks"])
def test_a_store_that_is_away_is_waited_for(cluster, undisturbed, monkeypatch, plan):
    saved, script = after_checkpoint(monkeypatch, hide_the_store), Script(restore_the_store)
    assert distance(image(cluster, submission(plan), script), undisturbed.get(plan, undisturbed["whole"])) < 1e-4
    assert "waiting for storage" in script.stages and (plan == "slabs" or saved == sorted(set(saved)))


def test_a_source_that_is_away_is_waited_for_up_to_the_deadline(cluster, undisturbed):
    job = submission()
    Path("data.npy").rename("moved")
    with pytest.raises(InputError, match="does not exist"):
        run_job(job, cluster, retry_seconds=0.3)
    assert distance(image(cluster, job, Script(lambda: Path("moved").rename("data.npy"))), undisturbed["whole"]) < 1e-4


def test_a_job_that_no_longer_fits_waits_for_its_workers(cluster, undisturbed, monkeypatch):
    job = submission("blocks")
    needed = run_job(submission("blocks", "trial"), cluster).summary["memory_estimate"]
    nodes = [
        plan.Node(node.address, 1, int((1.05 * needed + plan._IDLE_BYTES) / plan._USABLE)) for node in cluster.nodes()
    ]
    away = []

    def lose_one():
        away.append(nodes.pop())
        raise supervision.WorkerLost

    monkeypatch.setattr(cluster, "nodes", lambda: list(nodes)), monkeypatch.setattr(waiting, "_REGROUPING", 0)
    after_checkpoint(monkeypatch, lose_one)
    script = Script(lambda: nodes.extend(away), "more workers")
    assert (
        distance(image(cluster, job, script), undisturbed["whole"]) < 1e-4
        and "waiting for more workers" in script.stages
    )


def test_ranks_that_cannot_reach_each_other_are_started_again(cluster, undisturbed, monkeypatch):
    send, broken = communicator.DaskCommunicator._send, set()

    async def lossy(self, messages):
        if self.rounds >= 60 and broken <= {self.task.run}:
            return broken.add(self.task.run)
        await send(self, messages)

    monkeypatch.setattr(communicator.DaskCommunicator, "_send", lossy)
    monkeypatch.setattr(worker_state, "COMPLAINT", 0.5), monkeypatch.setattr(supervision, "_STALL", 1)
    assert distance(image(cluster, submission("blocks")), undisturbed["whole"]) < 1e-4 and broken


def stopped_in_the_second_slab(cluster, monkeypatch):
    job, save = submission("slabs"), checkpoints.save

    def saving(folder, *arguments):
        if "/slab-0-" not in folder:
            eventually(lambda: job.load("slabs/0") and not any(Path("store").glob("jobs/*/work/checkpoints/slab-0-*")))
            raise ZeroDivisionError
        save(folder, *arguments)

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(checkpoints, "save", saving)
        run_job(job, cluster)
    assert job.load("slabs/0")


def test_a_store_with_finished_slabs_can_be_moved(cluster, undisturbed, monkeypatch):
    stopped_in_the_second_slab(cluster, monkeypatch)
    shutil.copytree("store", "copy")
    finished = run_job(submission("slabs", "copy"), cluster)
    assert (
        "/copy/" in finished.location and distance(StoredResult(finished.location).read(), undisturbed["slabs"]) < 1e-4
    )


def test_slabs_whose_chunks_were_lost_are_solved_again(cluster, undisturbed, monkeypatch):
    stopped_in_the_second_slab(cluster, monkeypatch)
    shutil.rmtree(next(Path("store").glob("jobs/*/result-*/image/c/1")))
    assert distance(image(cluster, submission("slabs")), undisturbed["slabs"]) < 1e-4


def test_every_checkpoint_of_a_slab_counts_as_progress():
    job, seen = submission("slabs"), set()
    for name in ("00000004-a", "00000008-b"):
        Path(job.work("checkpoints", "slab-0-16", name)).mkdir(parents=True)
        seen.add(tuple(job.milestones()))
    assert len(seen) == 2


def test_a_checkpoint_that_cannot_be_read_just_now_is_not_given_up(cluster, undisturbed, monkeypatch):
    load, failures = checkpoints._load, [OSError(errno.ESTALE, "Stale file handle")]

    def stop():
        raise OSError(errno.EIO, "Input/output error")

    def loading(*arguments):
        if failures:
            raise failures.pop()
        return load(*arguments)

    saved = after_checkpoint(monkeypatch, stop)
    monkeypatch.setattr(checkpoints, "_load", loading)
    assert distance(image(cluster, submission()), undisturbed["whole"]) < 1e-4
    assert not failures and saved == sorted(set(saved))


def test_a_wait_heeds_the_watcher(cluster):
    job, script = submission(), Script(lambda: setattr(script, "asked", "abandon"))
    Path("data.npy").unlink()
    with pytest.raises(Abandoned):
        run_job(job, cluster, script, retry_seconds=1000)


@pytest.mark.parametrize("plan", ["whole", "slabs", "blocks"])
def test_a_cancel_during_a_wait_makes_the_newest_checkpoint_the_result(cluster, undisturbed, monkeypatch, plan):
    script, nodes = Script(lambda: setattr(script, "asked", "cancel"), "workers"), list(cluster.nodes())

    present = list(nodes)

    def lose_all():
        nodes.clear()
        raise supervision.WorkerLost

    monkeypatch.setattr(cluster, "nodes", lambda: list(nodes))
    after_checkpoint(monkeypatch, lose_all, 1)
    result = StoredResult(run_job(submission(plan), cluster, script).location)
    assert result.summary["reason"] == "cancelled"
    if plan == "slabs":
        rows = result.read().any(axis=(1, 2))
        assert distance(result.read()[rows], undisturbed[plan][rows]) < 0.3 and rows.any()
    else:
        nodes.extend(present)
        as_far = submission(store="other", changes={"method.iterations": result.summary["iterations"]})
        assert distance(result.read(), image(cluster, as_far)) < 1e-4


def test_a_new_try_keeps_its_plan_unless_the_user_asks_for_another(cluster, monkeypatch):
    def stop():
        raise ZeroDivisionError

    for store, again, wanted in (("kept", "auto", "whole"), ("changed", "blocks", "blocks")):
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            after_checkpoint(patch, stop, 1)
            run_job(submission("auto", store), cluster)
        with monkeypatch.context() as patch:
            patch.setattr(plan, "_SECONDS_PER_RANK", 1e-9), patch.setattr(plan, "_LEAST_EFFICIENCY", 0)
            assert run_job(submission(again, store), cluster).summary["plan"] == wanted
        assert str(Path.cwd()) not in next(Path(store).glob("jobs/*/work/setup/zarr.json")).read_text()


@pytest.mark.parametrize("plan", ["slabs", "blocks"])
def test_an_archive_is_unpacked_once_and_never_by_the_driver(cluster, undisturbed, monkeypatch, plan):
    job = submission(plan, changes={"data.source": str(Path("scan.zip").absolute())})
    with zipfile.ZipFile("scan.zip", "w") as packed:
        packed.write("data.npy", "scan/data.npy")
    unpack, open_array, unpackings, readers = archive.unpack, file_source.FileSource._open, [], set()
    monkeypatch.setattr(archive, "unpack", lambda *given: unpackings.append(1) or unpack(*given))
    monkeypatch.setattr(
        file_source.FileSource, "_open", lambda *given: readers.add(threading.current_thread()) or open_array(*given)
    )
    assert distance(image(cluster, job), undisturbed.get(plan, undisturbed["whole"])) < 1e-4
    assert len(unpackings) == 1 and threading.current_thread() not in readers


def test_a_dataset_that_goes_away_while_open_is_not_read_as_zeros():
    datasets.write_dataset(Contents("test", {"data": LazyArray.of(np.ones((3, 4, 5), np.uint16))}, "data"), "set")
    entry = datasets.open_dataset("set").get()
    assert entry.read().all()
    Path("set").rename("away")
    with pytest.raises(UnreadableError):
        entry.read()


def test_chunks_reach_the_disk_before_the_marker_and_that_before_the_folder(monkeypatch):
    synced = []

    def note(descriptor):
        synced.append(
            (Path(f"/proc/self/fd/{descriptor}").readlink(), "flexrecon" in Path("set/zarr.json").read_text())
        )

    monkeypatch.setattr(os, "fsync", note)
    datasets.write_dataset(Contents("test", {"data": LazyArray.of(np.ones((3, 4, 5)))}, "data"), "set")
    folder = Path("set").resolve()
    assert {path for path, marked in synced if not marked} >= set(folder.rglob("*"))
    assert [path for path, marked in synced if marked][:3] == [folder / "zarr.json", folder, folder.parent]


def test_time_asleep_does_not_count(monkeypatch):
    monkeypatch.setattr(clock, "time", type("Clock", (), {"monotonic": iter([0, 1, 2, 152, 153]).__next__}))
    watch = clock.Stopwatch()
    assert [watch.seconds() for _ in range(4)] == [1, 2, 5, 6]


@pytest.mark.slow
def test_a_frozen_worker_is_replaced_and_the_job_goes_on(undisturbed, monkeypatch):
    before, frozen = set(spawned_workers(os.getpid())), []

    class Freezer(supervision.Watcher):
        def report(self, progress):
            if progress.rows and not frozen:
                frozen.append((set(spawned_workers(os.getpid())) - before).pop())
                frozen[0].suspend(), monkeypatch.setattr(connection, "LOST_SILENCE", 8)

    with embedded_cluster(2, threads=1) as processes:
        found = image(processes, submission("blocks"), Freezer())
        eventually(lambda: not frozen[0].is_running() and len(processes.nodes()) == 2)
    assert distance(found, undisturbed["whole"]) < 1e-4
