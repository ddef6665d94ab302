"""What Windows, macOS and locked-down machines do otherwise, as far as it can be shown on any one of them."""

import ast
import importlib.metadata
import mimetypes
import os
import re
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
import yaml
from fastapi import FastAPI
from fastapi.testclient import TestClient
from flexrecon.service import cli
from flexrecon.service.api.pages import add_page
from flexrecon.service.cli.work_folder import WorkFolder
from flexrecon.storage import zarr_layout
from flexrecon.storage.access import local_path
from flexrecon.storage.readers.archive import stays_inside
from flexrecon.workers.cluster.embedded import WORKER_CONFIG
from hypothesis import given, settings
from hypothesis import strategies as st

from support.commands import RANGE, flexrecon, refused, saved, sinogram, solved
from support.optional import ROOT, need
from support.scanners import write
from support.truths import distance

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_windows_is_told_not_to_expand_a_pattern(monkeypatch):
    asked = {}
    monkeypatch.setattr(cli, "app", lambda **options: asked.update(options))
    assert flexrecon("ct", "p_*.tif").code == 0 and asked["windows_expand_args"] is False


def test_a_script_is_served_as_one_whatever_the_registry_says():
    mimetypes.add_type("text/plain", ".js")
    add_page(app := FastAPI(), "index.html")
    assert TestClient(app).get("/web/main.js").headers["content-type"].startswith("text/javascript")


@settings(max_examples=300)
@given(st.lists(st.sampled_from(["/", "\\", "..", ".", "D:", "x", " "]), min_size=1, max_size=6).map("".join))
def test_an_archives_member_that_is_let_in_stays_inside_on_windows(name):
    place = PureWindowsPath("C:/unpacked").joinpath(*name.split("/"))
    assert not stays_inside(name) or (place.is_relative_to("C:/unpacked") and ".." not in place.parts)


@pytest.mark.parametrize("name", ["D:/x.npy", "..\\x.npy", "a/D:x.npy"])
def test_such_a_member_is_refused_on_every_system(name):
    with tarfile.open("scan.tar", "w") as archive:
        archive.add(saved("x", sinogram()), name)
    assert "leads outside" in refused("ct", "scan.tar", *RANGE)


def test_the_work_folder_is_removed_only_once_its_lock_is_closed(monkeypatch):
    unlink, work, held = Path.unlink, WorkFolder(Path("x.npy")), []
    monkeypatch.setattr(Path, "unlink", lambda path, **_: (held.append(work.is_busy), unlink(path)))
    with work:
        assert work.is_busy
    assert held == [False] and not work.path.exists()


def test_a_file_is_flushed_through_a_descriptor_that_may_write(monkeypatch):
    Path("chunk").touch()
    written = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: written.append(os.write(descriptor, b"")))
    zarr_layout.sync(Path("chunk"))
    assert written == [0]


@pytest.mark.parametrize("path", ["C:/scans/a b.h5", "//server/share/scan%1.h5", "D:/µ.h5"])
def test_a_windows_file_url_gives_its_path(path):
    assert PureWindowsPath(local_path(PureWindowsPath(path).as_uri(), PureWindowsPath)) == PureWindowsPath(path)


def test_paths_in_latin_1_and_file_urls(monkeypatch):
    need(sys.platform == "linux", "Linux, whose file names are any bytes")
    plain = solved("ct", saved("a b", sinogram()), *RANGE, "--method", "fbp")[0]
    assert np.array_equal(solved("ct", Path("a b.npy").absolute().as_uri(), *RANGE, "--method", "fbp")[0], plain)
    name = os.fsdecode("résumé".encode("latin-1"))
    Path(name).mkdir(), monkeypatch.chdir(name)
    write(name, name + "{:02}.tif", 0, sinogram()[:, None]), np.savetxt(f"{name}/{name} angles.txt", np.arange(60) * 3)
    assert distance(solved("ct", name, "--method", "fbp", "--report", f"{name}.html")[0], plain) < 1e-6
    assert flexrecon("ct", name, "--method", "fbp").code == flexrecon("inspect", name).code == 0


def test_every_package_that_is_imported_is_declared():
    def plain(name):
        return re.match(r"[\w.-]+", name)[0].lower().replace("_", "-")

    extras = [line for name in ("postgres", "s3", "slurm") for line in PROJECT["optional-dependencies"][name]]
    declared, owners = set(map(plain, PROJECT["dependencies"] + extras)), importlib.metadata.packages_distributions()
    imported = set()
    for folder in ("service", "workers", "storage", "solvers"):
        for node in (node for path in (ROOT / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))):
            imported |= {alias.name for alias in node.names} if isinstance(node, ast.Import) else set()
            imported |= {node.module} if isinstance(node, ast.ImportFrom) and not node.level else set()
    tops = {name.partition(".")[0] for name in imported} - sys.stdlib_module_names - {"flexrecon"}
    assert {top for top in tops if not declared & set(map(plain, owners.get(top, [top])))} == set()
    assert all("<" in line for line in PROJECT["dependencies"] if plain(line) in ("numba", "llvmlite"))


def test_composes_workers_have_the_settings_of_ours():
    environment = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["worker"]["environment"]
    for key, value in WORKER_CONFIG.items():
        assert environment[f"DASK_{key.upper().replace('.', '__').replace('-', '_')}"] == str(value)


def in_a_fresh_python(code, **environment):
    ran = subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran


@pytest.mark.slow
@pytest.mark.parametrize("is_safe", [True, False])
def test_kernels_that_cannot_be_kept_beside_the_code_are_kept_elsewhere_or_that_is_said(tmp_path, is_safe):
    """Root may write anywhere, so files stand where the usual folders would be."""
    need(os.name == "posix", "a system with a shared temporary folder")
    Path("__pycache__").touch(), Path("home").touch(), Path("temp").mkdir()
    Path("own.py").write_text("from flexrecon.solvers.native.jit import kernel\n@kernel\ndef one(): return 1\n")
    if not is_safe:
        (folder := Path(f"temp/flexrecon_kernels_{os.getuid()}")).mkdir(), folder.chmod(0o777)
    places = {"HOME": "home", "XDG_CACHE_HOME": "home", "TMPDIR": "temp"}
    code = "import own; own.one(); print(len(own.one.stats.cache_hits))"
    for _ in range(2):
        ran = in_a_fresh_python(code, **{name: str(tmp_path / place) for name, place in places.items()})
    assert (ran.stdout.strip(), "NUMBA_CACHE_DIR" in ran.stderr) == (("1", False) if is_safe else ("0", True))


@pytest.mark.slow
def test_the_portable_kernels_give_the_same_images(tmp_path):
    code = """
import numpy as np
from flexrecon.solvers import *
from flexrecon.solvers.native.jit import instruction_sets
angles, x = np.linspace(0, 6, 30), np.pad(np.ones((4, 12, 9), "f4"), ((2, 2), (6, 6), (9, 6)))
beams = ParallelBeam(24, angles, 24), FanBeam(24, angles, 24, 90, 0), ConeBeam(x.shape, angles, (8, 24), 90, 0)
images = [beam.adjoint(beam.forward(x)) for beam in beams] + [beams[0].adjoint(beams[0].forward(x[4])) + 0 * x]
np.save(next(iter(instruction_sets())), images + [solve(beams[0], beams[0].forward(x), lam=1, iterations=5).x])
"""
    in_a_fresh_python(code, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    portable = np.load("portable.npy")
    Path("portable.npy").unlink(), in_a_fresh_python(code)
    assert max(map(distance, portable, np.load(next(Path().glob("*.npy"))))) < 1e-3
