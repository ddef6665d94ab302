"""The command line as a whole, and the installed package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from support.commands import RANGE, flexrecon, refused, saved, sinogram
from support.optional import ROOT, need, program


@pytest.mark.parametrize(("name", "most"), [("ct", 0.03), ("stars", 0.05), ("spectra", 0.1)])
def test_the_demos(name, most):
    ran = flexrecon("demo", name)
    assert float(ran.out.split("error ")[1].split(",")[0]) < most
    assert [path.name for path in Path().iterdir()] == [f"flexrecon-demo-{name}.png"]
    assert Image.open(f"flexrecon-demo-{name}.png").width > 1000


def test_help_imports_nothing_heavy():
    code = "import sys, flexrecon.service.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "scipy", "numba", "zarr", "distributed", "fastapi", "pydantic", "matplotlib"} & set(loaded)
    assert "--source-distance" in flexrecon("ct", "--help").out


def test_outputs_are_kept_unless_asked():
    arguments = "ct", saved("scan", sinogram()), *RANGE, "--method", "fbp"
    np.save("out.npy", 7), Path("work.zarr").mkdir(), Path("work.zarr/notes.txt").touch()
    assert "--overwrite" in refused(*arguments, "-o", "out.npy") and np.load("out.npy") == 7
    Path("mine.npy.partial").mkdir(), Path("mine.npy.partial/notes.txt").touch()
    assert "in the way" in refused(*arguments, "-o", "mine.npy")
    assert "not replaced" in refused(*arguments, "-o", "work.zarr", "--overwrite")
    for more in ([], [], ["-o", "scan-flexrecon.zarr", "--overwrite"], ["-o", "new/folder/out.NPY"]):
        assert flexrecon(*arguments, *more).code == 0
    assert {path.name for path in Path().glob("*flexrecon*")} == {"scan-flexrecon.zarr", "scan-flexrecon-2.zarr"}
    assert np.load("new/folder/out.NPY").shape == (64, 64)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-o", "out.jpg"], "output format"),
        (["--centre", "middle"], "operator.centre"),
        (["--lambda", "discrepency"], "Did you mean 'discrepancy'"),
        (["--iterations", "0"], "method.iterations"),
        (["--rows", "5:9"], "selects none"),
        (["--source-distance", "100"], "--detector-distance"),
        (["--memory-limit", "lots"], "4GB"),
    ],
)
def test_mistakes_exit_with_one_message(flags, message):
    assert message in refused("ct", saved("scan", sinogram()), *RANGE, *flags)


@pytest.mark.slow
def test_the_demo_runs_from_an_installed_copy(tmp_path):
    """Through a git URL, for which pip builds the wheel. The dependencies are this environment's."""
    git = [program("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-C", "copy"]
    need((ROOT / ".git").exists(), "a git checkout")
    listed = subprocess.check_output([git[0], "-C", ROOT, "ls-files", "-co", "--exclude-standard"], text=True)
    for name in (name for name in listed.splitlines() if (ROOT / name).is_file()):
        Path("copy", name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, Path("copy", name))
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "Copy"]):
        subprocess.run([*git, *step], check=True)
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", "site"]
    subprocess.run([*pip, f"git+file://{tmp_path}/copy"], check=True, capture_output=True)
    shutil.rmtree("copy")
    # Without `site` the checkout's editable install is out of reach.
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), str(Path(np.__file__).parents[1])])}
    ran = subprocess.run([sys.executable, "-S", "site/bin/flexrecon", "demo", "spectra"], env=env, capture_output=True)
    assert ran.returncode == 0 and Path("flexrecon-demo-spectra.png").exists(), ran.stderr.decode()
    assert Path("site/flexrecon/service/web/main.js").exists() and list(
        Path("site").rglob("migrations/versions/v1*.py")
    )
    assert list(Path("site").rglob("*.nbi")), "compiled kernels are cached on disk"


def test_a_fan_that_only_the_service_can_read_is_passed_on(monkeypatch):
    from flexrecon.service.cli import execution

    passed = []
    monkeypatch.setattr(execution, "execute", lambda description, *_: passed.append(description["operator"]["type"]))
    distances = "--source-distance", 100, "--detector-distance", 50
    assert flexrecon("ct", "/elsewhere/scan.h5", *distances, "--server", "127.0.0.1:1").code == 0 and passed == ["fan"]
