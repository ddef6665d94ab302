"""The page's main paths in Firefox behind an HTTPS proxy, and a result in napari."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from support.commands import RANGE, flexrecon, saved
from support.facilities import https_proxy
from support.firefox import firefox
from support.jobs import volume_scan
from support.optional import program
from support.processes import TOKEN, Service, eventually

_SHOW = """
import sys, napari
viewer = napari.Viewer()
(layer,) = viewer.open("volume.zarr", plugin="napari-ome-zarr")
viewer.screenshot(sys.argv[1])
print(tuple(layer.level_shapes[0].tolist()), tuple(layer.scale.tolist()))
"""


@pytest.mark.slow
def test_the_main_paths_in_firefox(tmp_path):
    with Service(tmp_path) as service, https_proxy(tmp_path, service), firefox(tmp_path) as tab:
        tab.go(service.url)
        tab.type("input", "Token", TOKEN), tab.click("button", "Sign in"), tab.click("a", "New job")
        tab.choose(Path(saved("scan", volume_scan(5, 64)[1])).absolute())
        tab.find("dd", "60 × 5 × 64"), tab.type("input", "Angles", "0:177:60"), tab.click("button", "Submit")
        tab.find(".readout", "x 32, y 32, z 2:"), tab.find("canvas[data-index]")
        download = "fetch([...document.links].find((it) => it.text === 'npy').href).then((it) => it.blob())"
        assert tab.run(f"{download}.then((it) => it.size)")["value"] > 5 * 64 * 64 * 4
        tab.click("a", "Datasets"), tab.find("td", "scan.npy")
        tab.click("a", "Jobs"), tab.type("[type=search]", "", "other"), tab.find("p", "No jobs match")
        assert not tab.errors
        tab.go(f"{service.url}/v1/dashboard/workers")
        eventually(lambda: tab.run("window.Bokeh?.documents[0]?.roots().length > 0")["value"])  # over its WebSocket
        tab.go(service.url), tab.click("button", "Sign out"), tab.find("h1", "Sign in")
        tab.errors.clear()  # Dask's own


@pytest.mark.slow
@pytest.mark.endurance
def test_napari_opens_a_result_with_its_scale():
    """It needs napari, napari-ome-zarr and PyQt6, which may be in an environment of their own."""
    assert (
        flexrecon("ct", saved("scan", volume_scan(5, 64)[1]), *RANGE, "--pixel-size", 0.5, "-o", "volume.zarr").code
        == 0
    )
    python, picture = (
        Path(program("napari")).with_name("python"),
        Path(os.environ.get("SCREENSHOTS", "."), "napari.png"),
    )
    shown = subprocess.check_output([program("xvfb-run"), "-a", python, "-c", _SHOW, picture], text=True, timeout=300)
    assert "(5, 64, 64) (0.5, 0.5, 0.5)" in shown and len(np.unique(Image.open(picture).convert("L"))) > 20
