"""The examples in the docs, run as they stand."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from flexrecon.service.cli import app
from flexrecon.solvers import ParallelBeam
from flexrecon.solvers.problem.method_table import METHODS
from flexrecon.workers.job.description import Job
from flexrecon.workers.job.fields import key_paths
from typer.main import get_command

from support import rocks
from support.commands import flexrecon, saved, sinogram
from support.optional import ROOT, program, shared
from support.processes import BIN, TOKEN
from support.truths import distance

PAGES = ROOT / "README.md", *ROOT.glob("docs/*.md")


def example(page, language, number=0):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)[number]


@pytest.mark.slow
def test_the_curl_lines_reconstruct_the_tooth(service):
    program("curl"), Path("tooth.h5").symlink_to(shared("data/aps_tooth/tooth.h5"))
    lines = example("docs/walk-throughs.md", "sh", -1).replace("http://127.0.0.1:8000", service.url)
    status = json.loads(subprocess.check_output(["bash", "-ec", lines], env=service.env | {"no_proxy": "*"}))
    image, centre = np.load("tooth.npy"), status["summary"]["centre"]
    assert image.shape == (2, 640, 640) and centre == pytest.approx(295.9, abs=0.75)
    assert len(json.loads(Path("history.json").read_text())["lambda"]) == status["summary"]["iterations"]
    with h5py.File("tooth.h5") as file:
        data, flat, dark = (file[f"exchange/data{end}"][...] for end in ("", "_white", "_dark"))
        operator = ParallelBeam(640, np.deg2rad(file["exchange/theta"]), 640, centre)
    assert distance(operator.forward(image), -np.log((data - dark.mean(0)) / (flat.mean(0) - dark.mean(0)))) < 0.03
    service.kill(), service.start()
    np.testing.assert_array_equal(service.client.result(status["id"]), image)


@pytest.mark.slow
def test_the_beamtime_goes_from_the_first_scan_to_slices():
    angles, story = np.arange(60) * np.pi / 60, (ROOT / "docs/walk-throughs.md").read_text().split("## A whole")[1]
    Path("scans").mkdir()
    for seed, name in enumerate(("first", "second", "third")):
        integrals = rocks.lines(rocks.rock(48, 4, seed, 20), 48, range(4), angles)
        rocks.write_scan(f"scans/{name}.h5", integrals, angles, 4000, seed, pixel=2.0)
    lines = "".join(re.findall(r"```sh\n(.*?)```", story.partition("\n## ")[0], re.S))
    subprocess.run(["bash", "-ec", lines], env=os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"}, check=True)
    scales = [
        json.loads(path.read_text()) for path in (*Path().glob("*-slices/*.json"), *Path().glob("slices/*/volume.json"))
    ]
    assert len(scales) == 4 and len({(it["scale"], it["unit"]) for it in scales}) == 1 and scales[0]["unit"] == "1/cm"
    assert len(list(Path("slices").glob("*/*.tif"))) == 12 and Path("beamtime.html").read_text().count("<img") == 3


@pytest.mark.parametrize(("page", "printed"), [("library", "converged"), ("service", "")])
def test_python_examples(service, page, printed):
    saved("scan", sinogram())
    env = service.env | {"FLEXRECON_SERVER": service.url, "FLEXRECON_TOKEN": TOKEN}
    output = subprocess.check_output([sys.executable, "-c", example(f"docs/{page}.md", "python")], env=env, text=True)
    assert printed in output and Path("image.tif").exists() == (page == "service")


@pytest.mark.parametrize(("page", "command"), [("jobs", "run"), ("campaigns", "sweep")])
def test_description_examples(page, command):
    saved("scan", sinogram()), Path("example.json").write_text(example(f"docs/{page}.md", "json"))
    assert (
        flexrecon(command, "example.json", "--workers", 1, "-o", "out.zarr").code == 0
        and Path("out.zarr/image").exists()
    )


def test_every_field_and_method_is_documented():
    jobs, methods = ((ROOT / f"docs/{name}.md").read_text() for name in ("jobs", "methods"))
    fields = {path.rpartition(".")[2] for path in key_paths(Job)}
    assert [field for field in fields if not re.search(rf'[`."]{field}[`."]', jobs)] == []
    assert [method for method in METHODS if f"`{method}`" not in methods] == []


def anchors(page):
    return {
        re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
        for title in re.findall(r"(?m)^#+ (.*)", page.read_text())
    }


def test_every_link_leads_somewhere_and_everything_is_linked():
    linked = set()
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked.add(target := (page.parent / name).resolve() if name else page)
            assert target.exists() and (not anchor or anchor in anchors(target)), (page.name, name, anchor)
    assert {*ROOT.glob("docs/**/*.*"), *ROOT.glob("benchmarks/results/*")} - linked == set()


def test_every_flag_that_is_named_exists():
    def flags(command):
        own = {name for option in command.params for name in (*option.opts, *option.secondary_opts)}
        return own.union(*map(flags, getattr(command, "commands", {}).values()))

    others = {"--help", "--dist", "--build", "--scale", "--clip"}  # of pytest and Compose, and one that is made up
    named = {flag for page in PAGES for flag in re.findall(r"(?<![\w!-])--[a-z][a-z-]*", page.read_text())}
    assert named - flags(get_command(app)) - others == set()


def test_every_benchmark_has_a_place_for_what_it_writes():
    code = "".join(path.read_text() for path in ROOT.glob("benchmarks/*.py"))
    places = re.findall(r'publish\(\s*"(\w+\.md)",\s*"([\w-]+)"', code)
    places += [(page, name) for name, page in re.findall(r'record\("([\w-]+)".*page="(\w+\.md)"', code)]
    marked = {
        (page.name, name) for page in PAGES for name in re.findall(r"<!-- (?!end|options)(\S+)", page.read_text())
    }
    assert len(places) > 15 and set(places) <= marked


def test_every_findings_code_is_documented():
    text, page = "".join(map(Path.read_text, ROOT.glob("solvers/**/*.py"))), (ROOT / "docs/corrections.md").read_text()
    codes = set(re.findall(r'(?:note|warn|warning|_Cure)\)?\(\s*"([a-z-]+)"', text))
    assert len(codes) > 70 and [code for code in codes if f"`{code}`" not in page] == []
