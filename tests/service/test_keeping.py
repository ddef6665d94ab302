"""No command destroys an input, a finished result or finished work."""

import errno
import io
import os
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from flexrecon.service import ServiceError, outputs
from flexrecon.solvers.stages import regions
from flexrecon.storage import writers
from flexrecon.storage.results import StoredResult
from flexrecon.workers.tasks.monitor import TaskMonitor
from hypothesis import given, settings
from hypothesis import strategies as st

from support.commands import RANGE, flexrecon, refused, saved, sinogram, solved
from support.jobs import fibres, small_job, volume_scan
from support.optional import need
from support.processes import BIN, Process, eventually
from support.scanners import write
from support.truths import distance

QUICK = *RANGE, "--method", "fbp"


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture
def scans():
    """One scan in many forms."""
    data = volume_scan(2)[1].astype(np.float32)
    with h5py.File("scan.h5", "w") as file, h5py.File("master.h5", "w") as master:
        file["data"], master["data"] = data, h5py.ExternalLink("scan.h5", "data")
    zarr.open_group("all.zarr", mode="w").create_array("raw.zarr", data=data)
    write("frames", "p{:02}.tif", 0, data)
    Path("link.h5").symlink_to("scan.h5"), Path("hard.h5").hardlink_to("scan.h5"), Path("in").symlink_to("all.zarr")
    np.save("flat.npy", np.ones((2, 40)))
    Path("sweep.json").write_text(
        '{"job": {"data": {"source": "all.zarr"}, "operator": {"type": "parallel", "angles": "0:177:60"}},'
        ' "grid": {"lambda.value": [1]}}'
    )


@pytest.mark.parametrize(
    "command",
    [
        "ct scan.h5 -o scan.h5",
        "ct scan.h5 -o frames/../scan.h5",
        "ct link.h5 -o scan.h5",
        "ct scan.h5 -o link.h5",
        "ct scan.h5 -o hard.h5",
        "ct master.h5 -o scan.h5",
        "ct all.zarr::raw.zarr -o all.zarr",
        "ct in -o all.zarr",
        "ct all.zarr -o all.zarr/raw.zarr",
        "ct all.zarr/raw.zarr -o all.zarr",
        "ct frames -o frames/p07.tif",
        "ct frames/p*.tif -o frames/p07.tif",
        "ct scan.h5 --flat flat.npy -o flat.npy",
        "ct scan.h5 -o scan.h5 --server 127.0.0.1:1",
        "sweep sweep.json -o all.zarr",
    ],
)
def test_an_output_that_is_or_holds_an_input_is_refused(scans, command):
    before, flags = contents(), QUICK if command.startswith("ct") else ()
    for more in ([], ["--overwrite"]):
        message = refused(*command.split(), *flags, *more)
        assert "never replaced" in message and "--overwrite" not in message and contents() == before


@pytest.mark.parametrize("name", ["recon.tif", "recon.npy", "recon.zarr", "recon.h5"])
def test_an_output_may_lie_among_the_frames_again_and_again(scans, name):
    for _ in range(2):
        assert flexrecon("ct", "frames", *QUICK, "-o", f"frames/{name}", "--overwrite").code == 0
    np.testing.assert_array_equal(solved("ct", "frames", *QUICK)[0], solved("ct", "scan.h5", *QUICK)[0])


def test_a_result_may_be_continued_in_its_own_place():
    command = "ct", saved("scan", sinogram()), *RANGE, "--lambda", 0.01, "--iterations", 2, "-o", "x.zarr"
    assert flexrecon(*command).code == flexrecon(*command, "--continue-from", "x.zarr", "--overwrite").code == 0
    assert StoredResult("x.zarr").summary["iterations"] == 4


def press_ctrl_c(monkeypatch, owner, name, call):
    """Before that call of a function, which then waits until the workers have heard."""
    need(os.name == "posix", "a system on which a process can send itself Ctrl-C")
    function, calls = getattr(owner, name), []

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == call:
            os.kill(os.getpid(), signal.SIGINT)
            eventually(getattr(arguments[0], "task", arguments[0]).cancelled)
        return function(*arguments)

    monkeypatch.setattr(owner, name, interrupted)
    return calls


SLABS = *RANGE, "--lambda", 0.5, "--tau", 0.01, "--iterations", 5, "--plan", "slabs", "--slab-rows", 3, "--threads", 1


@pytest.mark.parametrize("output", [["-o", "out.zarr"], ["-o", "out.tif"], []])
def test_the_same_command_goes_on_after_ctrl_c(monkeypatch, output):
    command = "ct", saved("scan", volume_scan(24, 24)[1]), *SLABS
    whole, summary = solved(*command)
    calls = press_ctrl_c(monkeypatch, regions, "_solve_slab", 3)
    first = flexrecon(*command, *output, "--report", "out.html")
    assert first.code == 130 and "The same command goes on" in first.err
    assert flexrecon(*command, *output, "--report", "out.html").code == 0 and len(calls) == summary["slabs"] + 1
    name = output[1] if output else "scan-flexrecon.zarr"
    image = tifffile.imread(name) if name.endswith("tif") else StoredResult(name).read()
    assert distance(image, whole) < 1e-6
    assert {path.name for path in Path().iterdir()} == {"scan.npy", "out.npy", "out.html", name}
    assert "already exists" in refused(*command, "-o", name)


def test_only_a_finished_result_replaces_an_old_one(monkeypatch):
    command = "ct", saved("scan", volume_scan(24, 24)[1]), *SLABS, "-o", "out.zarr", "--overwrite"
    assert flexrecon(*command, "--lambda", 5).code == 0
    before = contents("out.zarr")
    press_ctrl_c(monkeypatch, regions, "_solve_slab", 2)
    ran = flexrecon(*command)
    assert ran.code == 130 and "left as it was" in ran.err and "Wrote" not in ran.out and contents("out.zarr") == before
    assert flexrecon(*command).code == 0 and StoredResult("out.zarr").summary["lambda"] == 0.5


def test_a_disk_without_room_for_the_copy_is_refused_before_the_solve(monkeypatch):
    command = "ct", saved("scan", volume_scan(8)[1]), *QUICK
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1.5 * 8 * 40 * 40 * 4))
    assert ".zarr output needs no second copy" in refused(*command, "-o", "out.tif")
    assert flexrecon(*command, "-o", "out.zarr").code == 0


@pytest.mark.parametrize(
    ("owner", "name", "error"),
    [(writers, "write", errno.ENOSPC), (outputs, "move_into_place", errno.EACCES)],  # as Windows, if it is open
)
def test_a_finished_solve_outlives_a_failed_export(monkeypatch, owner, name, error):
    command = "ct", saved("scan", sinogram()), *QUICK
    image = solved(*command)[0]
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, Mock(side_effect=OSError(error, "No")))
        ran = flexrecon(*command, "-o", "x.tif")
    assert ran.code == 1 and "Traceback" not in ran.err and (error == errno.EACCES or str(Path.cwd()) in ran.err)
    assert flexrecon("export", ran.err.split('flexrecon export "')[1].split('"')[0], "-o", "y.tif").code == 0
    again = flexrecon(*command, "-o", "x.tif")
    assert again.code == 0 and "preparing" not in again.err and not Path("x.tif.partial").exists()
    assert all(np.array_equal(tifffile.imread(name), image) for name in ("x.tif", "y.tif"))


def test_a_failed_swap_of_two_folders_leaves_both(monkeypatch):
    for name in ("old", "new"):
        Path(name).mkdir(), Path(name, name).touch()
    monkeypatch.setattr(Path, "replace", Mock(side_effect=PermissionError))
    with pytest.raises(PermissionError):
        outputs.move_into_place(Path("new"), Path("old"))
    assert set(contents()) == {Path("old/old"), Path("new/new")}


def test_a_search_that_was_cancelled_goes_on_when_the_job_is_continued(monkeypatch):
    truth, clean = fibres()
    command = "ct", saved("scan", clean + np.random.default_rng(0).normal(0, 0.3, clean.shape)), *RANGE
    command += "--method", "cir-fgks"
    image, whole = solved(*command)
    with monkeypatch.context() as patch:
        press_ctrl_c(patch, TaskMonitor, "should_stop", 4)
        assert flexrecon(*command, "-o", "part.zarr").code == 130
    continued, summary = solved(*command, "--continue-from", "part.zarr")
    assert summary["chosen"] == whole["chosen"] and whole["penalty"] == "structure"
    assert 0.5 < summary["lambda"] / whole["lambda"] < 2 and distance(continued, truth) < 1.1 * distance(image, truth)


@pytest.mark.slow
def test_a_campaign_whose_dataset_is_gone_is_not_retried(service):
    job = small_job(service.client, method={"iterations": 10**5, "tol": 0})
    id = service.client.submit_campaign({"job": job, "grid": {"lambda.value": [0.002]}})["id"]
    member = service.client.campaign(id)["members"][0]["job"]
    eventually(lambda: service.client.job(member)["iteration"])
    service.client.cancel_campaign(id), service.client.wait_campaign(id)
    kept = service.client.result(member)
    assert service.http.delete(f"datasets/{job['data']['dataset']}").is_success
    with pytest.raises(ServiceError, match="no dataset"):
        service.client.retry_campaign(id)
    np.testing.assert_array_equal(service.client.result(member), kept)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_an_archive_is_unpacked_beside_the_output_and_removed_on_a_signal(tmp_path, name):
    write("frames", "p{:02}.tif", 0, volume_scan(2)[1].astype(np.float32)), Path("temp").mkdir(), Path("out").mkdir()
    with zipfile.ZipFile("scan.zip", "w") as archive:
        [archive.write(path) for path in Path("frames").iterdir()]
    code = (
        "import time; from flexrecon.service.cli import execution as e, main; e.choose_plan = lambda *_: time.sleep(60)"
    )
    command = sys.executable, "-c", f"{code}; main()", "ct", "scan.zip", *RANGE, "-o", "out/x.npy"
    with Process(tmp_path, *command, env={"TMPDIR": str(tmp_path / "temp")}) as process:
        eventually(lambda: len(contents("out")) == 60)
        process.popen.send_signal(getattr(signal, name))
        assert process.popen.wait(30) == 128 + getattr(signal, name)
    assert not list(Path("out").iterdir()) and not contents("temp")


class SmallDisk:
    """A file system of its own, which only the commands that `enter` it see. We reach it through /proc."""

    def __init__(self, folder):
        folder.mkdir()
        script = f"mount -t tmpfs -o size=24m none {folder} && echo && exec cat"
        command = "unshare", "--mount", "sh", "-c", script
        need(shutil.which("unshare") and not subprocess.run([*command[:2], "true"]).returncode, "a mount namespace")
        self.holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        need(self.holder.stdout.readline(), "a mount namespace")
        self.enter = "nsenter", "--mount", "--target", self.holder.pid
        self.inside, self.path = folder, Path(f"/proc/{self.holder.pid}/root{folder}")

    def fill(self):
        with pytest.raises(OSError), (self.path / "filler").open("wb", buffering=0) as file:
            while True:
                file.write(bytes(4096))


@pytest.mark.slow
@pytest.mark.parametrize("plan", ["whole", "slabs"])
def test_a_run_that_is_interrupted_at_any_moment_loses_nothing(tmp_path, plan):
    disk, scan = SmallDisk(tmp_path / "disk"), tmp_path / saved("scan", volume_scan(16, 48)[1])
    flags = *RANGE, "--plan", plan, "--slab-rows", 4, "--checkpoint-seconds", 0.05, "--tol", 1e-5
    # A full disk is waited for, for longer than a test should take.
    code = "from flexrecon.workers import waiting as w; w._FULL_DISK = 0; from flexrecon.service import cli; cli.main()"
    original = scan.read_bytes()

    def start(name, *more):
        return Process(
            tmp_path, *disk.enter, sys.executable, "-c", code, "ct", scan, *flags, "-o", disk.inside / name, *more
        )

    def image(name):
        if name.endswith("tif"):  # tifffile would resolve a path through /proc
            return tifffile.imread(io.BytesIO((disk.path / name).read_bytes()))
        shutil.rmtree("copy.zarr", ignore_errors=True)
        return StoredResult(shutil.copytree(disk.path / name, "copy.zarr")).read()

    with start("whole.tif") as process:
        eventually(lambda: (disk.path / "whole.tif.partial").exists())
        began = time.monotonic()
        assert process.popen.wait(120) == 0, process.log
    seconds, whole = time.monotonic() - began, image("whole.tif")
    subprocess.run([BIN / "flexrecon", "ct", scan, *QUICK, "-o", "old.zarr"], check=True, capture_output=True)
    old, codes = StoredResult("old.zarr"), []
    outputs.Output.of("old.tif").save(old, False)

    @settings(max_examples=8)
    @given(st.integers(0, 2**32))
    def interrupt(seed):
        draw = np.random.default_rng(seed)
        name, replaces, moment = draw.choice(["out.tif", "out.zarr"]), draw.random() < 0.5, draw.uniform(0, 0.9)
        fault = ("SIGINT", "full disk", "SIGINT twice")[len(codes) % 3]
        for path in disk.path.iterdir():
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        if replaces:
            (shutil.copy if name.endswith("tif") else shutil.copytree)(name.replace("out", "old"), disk.path / name)
        with start(name, *["--overwrite"] * replaces) as process:
            eventually(lambda: (disk.path / f"{name}.partial").exists())
            time.sleep(moment * seconds)
            for _ in range(fault.count("SIGINT") + fault.count("twice")):
                process.popen.send_signal(signal.SIGINT), time.sleep(0.02)
            disk.fill() if fault == "full disk" else None
            codes.append(process.popen.wait(120))
            assert scan.read_bytes() == original
            assert not replaces or any(np.array_equal(image(name), own) for own in (old.read(), whole)), process.log
            (disk.path / "filler").unlink(missing_ok=True)
            if (disk.path / f"{name}.partial").exists() or replaces or not (disk.path / name).exists():
                process.start()
                assert process.popen.wait(120) == 0, process.log
        assert distance(image(name), whole) < 1e-5 and [path.name for path in disk.path.iterdir()] == [name]

    try:
        interrupt()
    finally:
        disk.holder.communicate()
    assert {1, 130} <= set(codes)
