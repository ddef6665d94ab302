"""The package of docs/plugins.md, installed as it stands, from every front door."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from flexrecon.solvers import InputError
from flexrecon.solvers.common import registry
from flexrecon.solvers.penalties.penalty import Penalty
from flexrecon.storage.results import StoredResult

from support.commands import DISCS, refused, sinogram
from support.optional import ROOT
from support.processes import BIN, Service
from support.truths import disc_image, distance

LIBRARY = """
import flexrecon
dataset = flexrecon.read("scan.ourlab")
assert dataset.axes == ("view", "row", "column") and dataset.angles.shape == (60,)
flexrecon.reconstruct(dataset, penalty="cosine").save("library.npy")
"""


def write_scan():
    counts = np.random.default_rng(0).poisson(40_000 * np.exp(-sinogram()))[:, None].astype(float)
    counts[1:] = 0.7 * counts[1:] + 0.3 * counts[:-1]
    frames = np.concatenate([np.full((1, 1, 64), 40_000), counts]).astype("<u2")
    Path("scan.ourlab").write_bytes(b"OURLAB01" + np.array([60, 1, 64], "<u4").tobytes() + frames.tobytes())


@pytest.mark.slow
def test_a_reader_a_correction_and_a_penalty_from_another_package(tmp_path, monkeypatch):
    page, package = (ROOT / "docs/plugins.md").read_text(), Path("ourlab")
    package.mkdir()
    for name, language in (("pyproject.toml", "toml"), ("ourlab.py", "python")):
        (package / name).write_text(re.findall(rf"```{language}\n(.*?)```", page, re.S)[0])
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--target", "site", "./ourlab"], check=True)
    write_scan()
    with monkeypatch.context() as installed:
        installed.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
        command = [BIN / "flexrecon", "ct", "scan.ourlab", "--penalty", "cosine", "-o", "out.zarr", "--json"]
        summary, image = json.loads(subprocess.check_output(command)), StoredResult("out.zarr").read()
        assert summary["penalty"] == "cosine" and "A lag of 30% was taken out." in summary["notes"]
        assert distance(image, disc_image(DISCS, 64)) < 0.1
        subprocess.run([sys.executable, "-c", LIBRARY], check=True)
        assert distance(np.load("library.npy"), image) < 1e-3
        with Service(tmp_path) as service:
            data = {"dataset": service.client.upload("scan.ourlab")["id"]}
            job = service.finish({"data": data, "operator": {"type": "parallel"}, "penalty": {"type": "cosine"}})
            assert distance(service.client.result(job["id"]), image) < 1e-3
    np.save("plain.npy", sinogram())
    assert "Install its plug-in" in refused("ct", "plain.npy", "--angles", "0:177:60", "--like", "out.zarr")


@pytest.mark.parametrize(("target", "cause"), [("nowhere:Thing", "No module"), ("json:JSONDecoder", "no subclass")])
def test_a_broken_plug_in_is_named_and_cannot_replace_ours(target, cause, tmp_path, monkeypatch):
    (info := tmp_path / "broken-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[tried.{cause[:2]}]\nodd = {target}\nl1 = {target}\n")
    monkeypatch.syspath_prepend(tmp_path)
    table = registry.Registry(f"tried.{cause[:2]}", Penalty, {"l1": Penalty})
    assert list(table) == ["l1", "odd"] and table["l1"] is Penalty
    with pytest.raises(InputError, match=f"odd cannot be loaded: .*{cause}.*uninstall broken"):
        table["odd"]
