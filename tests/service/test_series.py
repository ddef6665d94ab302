"""Several inputs in one command or one request, and a folder that is watched."""

import json
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from flexrecon.storage.results import StoredResult
from scipy.ndimage import gaussian_filter

from support import rocks
from support.commands import flexrecon, refused, solved
from support.processes import BIN, TOKEN, eventually

ANGLES = np.arange(64) * np.pi / 64


def integrals(seed, angles=ANGLES):
    return rocks.lines(rocks.rock(48, 4, seed, 20), 48, range(4), angles)


def scans(count, folder="scans"):
    Path(folder).mkdir(exist_ok=True)
    doses = np.geomspace(8000, 2000, count)
    return [rocks.write_scan(f"{folder}/s{at}.h5", integrals(at), ANGLES, doses[at], at) for at in range(count)]


def members(ran):
    return {member["name"]: member for member in json.loads(ran.out)["members"]}


def test_one_recipe_and_one_window_and_a_bad_scan_stops_nothing():
    scans(3), Path("scans/a <b>.h5").write_bytes(b"\0\1" * 99)
    line = "ct", "scans/*.h5", "-o", "out/{name}/", "--bits", 16, "--report", "all.html"
    ran = flexrecon(*line, "--json")
    bad, *good = members(ran).values()
    assert (ran.code, bad["status"]) == (1, "failed") and "no format" in bad["error"] and "Failed: a <b>" in ran.err
    assert (
        len({(it["summary"]["penalty"], it["summary"]["lambda"], it["summary"]["export"]["scale"]) for it in good}) == 1
    )
    assert not any(it["stands_out"] for it in good) and "<b>.h5" not in Path("all.html").read_text()
    before = Path("out/s1/volume.json").stat().st_mtime_ns
    Path("scans/a <b>.h5").unlink(), rocks.write_scan("scans/a.h5", integrals(9), ANGLES, 5000)
    assert "written with --bits 16" in refused(*line[:4])
    assert "absent.zarr" in refused(*line, "--like", "absent.zarr")
    again = flexrecon(*line)
    assert again.code == 0 and again.out.count("skipped") == 3 and Path("all.html").read_text().count("<img") == 4
    assert Path("out/s1/volume.json").stat().st_mtime_ns == before
    assert json.loads(Path("out/a/volume.json").read_text())["scale"] == good[0]["summary"]["export"]["scale"]


def test_a_scan_whose_sample_moved_stands_out():
    given, moved = scans(3), np.concatenate([integrals(5)[:32], integrals(6)[32:]])
    ran = flexrecon(
        "ct", *given, rocks.write_scan("moved.h5", moved, ANGLES, 5000), "-o", "{name}.npy", "--json", "--strict"
    )
    assert ran.code == 3 and [name for name, it in members(ran).items() if it["stands_out"]] == ["moved"]


def test_each_finds_its_own_and_like_names_are_told_apart():
    found = members(
        flexrecon(
            "ct",
            scans(1, "a")[0],
            scans(2, "b")[0],
            "b/s1.h5",
            "--each",
            "--penalty",
            "tv",
            "-o",
            "{name}.npy",
            "--json",
        )
    )
    assert (
        list(found) == ["a_s0", "b_s0", "b_s1"]
        and found["b_s1"]["summary"]["lambda"] > found["b_s0"]["summary"]["lambda"]
    )
    assert "{name}" in refused("ct", "a/s0.h5", "b/s1.h5", "-o", "one.tif")
    assert "size" in refused("ct", "a/s0.h5", "b/s1.h5", "--size", 0, "-o", "{name}.tif")


@pytest.mark.parametrize("flags", [(), ("--no-corrections",)])
def test_a_folder_of_pictures_is_never_blurred_across_its_files(flags):
    Path("frames").mkdir()
    for number in range(4):
        spot = gaussian_filter(np.pad([[1000.0]], ((8 + 5 * number, 23 - 5 * number), (16, 15))), 1.27)
        tifffile.imwrite(f"frames/f{number}.tif", spot.astype(np.float32))
    asked = "--psf", "gaussian:3", "--penalty", "tv", "--lambda", 0.1, "--iterations", 20, *flags
    whole, alone = solved("deblur", "frames", *asked)[0], solved("deblur", "frames/f2.tif", *asked)[0]
    assert np.allclose(whole[2], alone, atol=1e-3)
    for _ in range(2):
        assert flexrecon("deblur", "frames/*.tif", *asked, "-o", "frames/{name}-sharp.tif").code == 0
    assert len(list(Path("frames").glob("*.tif"))) == 8 and np.allclose(
        tifffile.imread("frames/f2-sharp.tif"), alone, atol=1
    )


@pytest.mark.slow
def test_killed_half_way_it_does_only_what_was_left():
    line = "ct", *scans(8), "-o", "out/{name}.zarr", "--workers", "2", "--threads", "1", "--json"
    with subprocess.Popen([BIN / "flexrecon", *line], stderr=subprocess.DEVNULL, start_new_session=True) as process:
        eventually(lambda: len(list(Path("out").glob("*.zarr"))) >= 2 or process.poll() is not None)
        subprocess.run(["kill", "-9", "--", f"-{process.pid}"], check=True)
    done = {path.stem: (path / "zarr.json").stat().st_mtime_ns for path in Path("out").glob("*.zarr")}
    found = members(flexrecon(*line))
    assert len(done) < 8 and {name for name, it in found.items() if it["status"] == "skipped"} == set(done)
    assert all(Path(f"out/{name}.zarr/zarr.json").stat().st_mtime_ns == then for name, then in done.items())
    assert len({str(StoredResult(f"out/{name}.zarr").recipe["window"]) for name in found}) == 1


def grow(path, seed, pause):
    """View by view, with all the angles from the start."""
    counts = rocks.counts(integrals(seed), 5000)
    with h5py.File(path, "w") as file:
        file["exchange/theta"], file["exchange/data_white"] = np.rad2deg(ANGLES), np.full((1, 4, 48), 5000)
        file.create_dataset("exchange/data", data=counts[:40], maxshape=counts.shape)
    pause()
    with h5py.File(path, "a") as file:
        file["exchange/data"].resize(len(counts), 0)
        file["exchange/data"][40:] = counts[40:]


@pytest.mark.slow
def test_each_scan_that_is_dropped_slowly_is_done_once_and_whole():
    Path("in").mkdir(), Path("in/notes.log").write_text("hello")
    content = Path(scans(1)[0]).read_bytes()

    @contextmanager
    def watching():
        line = [BIN / "flexrecon", "ct", "in", "--watch", "-o", "out/{name}.zarr", "--json"]
        with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            try:
                yield process
            finally:
                process.kill()

    def ended(process):
        time.sleep(1), process.send_signal(signal.SIGINT)
        return *process.communicate(timeout=30), process.returncode

    with watching() as process:
        Path("in/copied.h5").write_bytes(content[: len(content) // 2])
        grow("in/grown.h5", 1, lambda: eventually(Path("out/grown-so-far.png").exists))
        assert not list(Path("out").glob("*.zarr"))
        Path("in/copied.h5").write_bytes(content)
        eventually(lambda: len(list(Path("out").glob("*.zarr"))) == 2)
        _, told, code = ended(process)
    assert code == 0 and told.count(": successful") == 2 and not Path("out/grown-so-far.png").exists()
    with watching() as process:
        grow("in/later.h5", 2, lambda: None)
        eventually(Path("out/later.zarr").exists)
        found = json.loads(ended(process)[0])["members"]
    assert [it["status"] for it in found] == ["skipped", "skipped", "successful"]
    assert not any(it["summary"]["warnings"] for it in found) and len({it["summary"]["lambda"] for it in found}) == 1


def test_the_service_treats_a_series_alike(service):
    client, given = service.client, scans(4)
    inputs = [
        {"source": str(service.folder / "root/absent.h5")},
        *({"dataset": client.upload(it)["id"]} for it in given),
    ]
    job = {"operator": {"type": "parallel"}, "penalty": {"type": "tv"}}
    id = client.submit_series({"name": "rocks", "job": job, "inputs": inputs[:4]})["id"]
    client.extend_series(id, inputs[2:])
    bad, *good = (status := client.wait_series(id))["members"]
    assert (bad["status"], [it["name"] for it in good]) == ("failed", [f"s{at}.h5" for at in range(4)])
    assert len({it["summary"]["lambda"] for it in good}) == 1 and client.job(good[0]["job"])["series"]
    client.download(good[3]["job"], "last.tif", bits=16)
    assert json.loads(Path("last.tif.json").read_text())["window"] == pytest.approx(status["window"])
    assert client.report_series(id, "all.html").read_text().count("<img") == 4
    listed = [client._call("GET", kind)[kind] for kind in ("series", "campaigns")]
    assert [[it["id"] for it in own] for own in listed] == [[id], []]
    assert client.retry_series(id)["counts"]["failed"] == 0
    client.delete_series(id)


def test_a_command_sends_its_series_to_a_service(service, monkeypatch):
    monkeypatch.setenv("FLEXRECON_TOKEN", TOKEN)
    found = members(flexrecon("ct", *scans(2), "--server", service.url, "-o", "{name}/", "--bits", 8, "--json"))
    assert len({it["summary"]["export"]["scale"] for it in found.values()}) == 1 and Path("s1/slice_0003.tif").exists()
    assert flexrecon("jobs", "get", found["s0"]["summary"]["job"], "--server", service.url, "-o", "got/").code == 0
    assert tifffile.imread("got/slice_0000.tif").dtype == np.float32
