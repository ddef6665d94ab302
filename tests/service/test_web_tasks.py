"""Ordinary tasks on the page that once could not be completed, in Chromium."""

import html
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
from flexrecon.storage import pictures
from PIL import Image

from support import scenes
from support.browsing import chromium, drawn, see, sign_in, watched
from support.commands import flexrecon, saved, sinogram
from support.jobs import small_job, volume_scan
from support.processes import BIN, Process, eventually
from support.truths import distance

SCAN = {"operator": {"type": "parallel", "angles": "0:177:60"}, "method": {"iterations": 5}, "lambda": {"value": 1}}


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def ada(service):
    return service.user("ada", "--quota", "1GB")


@pytest.fixture
def page(browser, service, ada):
    with watched(browser, service.url) as opened:
        opened.on("dialog", lambda question: question.accept())
        opened.goto(service.url)
        sign_in(opened, ada.token)
        opened.get_by_role("link", name="New job").wait_for()
        yield opened


def go(page, place):
    page.evaluate("place => { location.hash = place }", f"#/{place}")


def click(page, name):
    page.get_by_role("button", name=name, exact=True).first.click()


def field(page, label):
    return page.get_by_label(label, exact=True)


def done(user, job, data=None):
    job = job if data is None else job | {"data": {"dataset": user.client.upload(data)["id"]}}
    status = user.client.wait(user.client.submit(job)["id"])
    assert status["status"] == "successful", status
    return status


def submitted(page, user, button="Submit"):
    before = page.url
    click(page, button)
    page.wait_for_url(lambda url: url != before and "#/jobs/" in url)
    return user.client.wait(page.url.rpartition("/")[2])


def test_all_tabs_are_signed_in_or_out_together_and_an_ended_token_gives_the_form(page, service):
    other = page.context.new_page()
    other.goto(service.url)
    assert not other.get_by_role("link", name="Dask dashboard").is_visible()
    click(other, "Sign out")
    page.get_by_label("Token").wait_for()
    assert page.request.get(f"{service.url}/v1/jobs").status == 401
    sign_in(page, service.user("brief").token)
    see(other, "No jobs yet")
    service.users("change", "brief", "--new-token")
    page.get_by_label("Token").wait_for()
    assert page.locator("#trouble").is_hidden()


def test_the_administrator_sees_the_dashboard_through_the_service(browser, service):
    with watched(browser, service.url) as page:
        page.goto(service.url), sign_in(page)
        link = page.get_by_role("link", name="Dask dashboard")
        with page.context.expect_page() as opened:
            link.click()
        opened.value.locator("canvas").first.wait_for()
        see(opened.value, "Workers")
        assert opened.value.url == f"{service.url}/v1/dashboard/status"
        if folder := os.environ.get("SCREENSHOTS"):
            opened.value.wait_for_timeout(2000), opened.value.screenshot(path=Path(folder, "dashboard.png"))


def repeated(user, id):
    """The image that the command in its report makes."""
    text = user.client.report(id, "report.html").read_text()
    command = html.unescape(re.search(r"To repeat it</h2>\n<pre>(.*?)</pre>", text, re.S)[1])
    path = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(["bash", "-ec", f"{command} -o again.npy --overwrite"], check=True, env=os.environ | path)
    return np.load("again.npy")


def test_a_cancelled_job_is_called_so_and_can_be_tried_again_or_continued_once(page, ada):
    job = SCAN | {"data": {"dataset": ada.client.upload(saved("scan", sinogram()))["id"]}, "name": "long run"}
    id = ada.client.submit(job | {"method": {"iterations": 10**5, "tol": 0}})["id"]
    go(page, f"jobs/{id}")
    for button in ("Retry", None):
        see(page, re.compile(r"Iteration \d\d"))
        click(page, "Cancel")
        see(page, "Download:")
        assert page.locator(".status").inner_text() == "cancelled" and "more iterations" not in page.content()
        button and click(page, button)
    assert distance(repeated(ada, id), ada.client.result(id)) < 0.02
    short = done(ada, job | {"name": "short run"})["id"]
    go(page, f"jobs/{short}"), see(page, "short run")
    page.get_by_role("button", name="Continue").dblclick()
    page.wait_for_url(lambda url: not url.endswith(short))
    further = ada.client.wait(page.url.rpartition("/")[2])["id"]
    assert distance(repeated(ada, further), ada.client.result(further)) < 0.05
    field(page, "Values").wait_for()
    assert field(page, "Values").input_value() == ""  # floats, which is what the links give
    with page.expect_download() as download:
        page.get_by_role("link", name="npy").click()
    assert download.value.suggested_filename.startswith("short_run-") and len(ada.client.jobs(search="short run")) == 2


def test_the_command_for_an_uploaded_folder_runs(ada, browser):
    Path("my views").mkdir()
    for number, view in enumerate(volume_scan(3, 20)[1]):
        tifffile.imwrite(f"my views/view_{number}.tif", view.astype(np.float32))
    id = done(ada, SCAN, "my views")["id"]
    assert distance(repeated(ada, id), ada.client.result(id)) < 1e-3


def test_a_sweep_of_two_fields_is_compared_extended_shared_and_removed(page, ada, service):
    page.refusals.append(404)
    go(page, "new")
    page.get_by_label("Data file").set_input_files(saved("swept", volume_scan(1, 32)[1]))
    field(page, "Angles").fill("0:177:60")
    page.get_by_label("Sweep over").select_option("lambda.value"), field(page, "Values").fill("0.1 1")
    page.get_by_label("And over (2)").select_option("penalty.type"), field(page, "Its values (2)").fill("tv, l1")
    click(page, "Submit")
    see(page, "4 successful")
    page.locator(".compared img").nth(1).wait_for()
    assert len({dot.get_attribute("color") for dot in page.locator(".dots").all()}) == 2
    page.get_by_label("compare").last.check()
    page.locator(".compared").get_by_text("#4:").wait_for()
    assert "#1:" in page.locator(".compared").inner_text()
    click(page, "Add more…")
    page.get_by_label("Sweep over").select_option("lambda.value"), field(page, "Values").fill("10")
    click(page, "Add")
    see(page, "6 successful", "sweep")
    bob, id = service.user("bob"), page.url.rpartition("/")[2]
    click(page, "Share…"), field(page, "User's name").fill("bob"), click(page, "Share with them")
    see(page, "Stop sharing", "sharing")
    member = bob.client.job(bob.client.campaign(id)["best"])
    assert member["title"].startswith("swept.npy: lambda.value=")
    click(page, "Close"), click(page, "Remove")
    see(page, "No campaigns yet")


def test_datasets_have_a_screen_and_are_stored_once(page, ada):
    for _ in range(2):
        go(page, "new")
        page.get_by_label("Data file").set_input_files(saved("twice", np.ones((7, 9))))
        see(page, "7 × 9")
        go(page, "datasets")
        see(page, "of 1 GB")
    page.get_by_label("Search").fill("TWICE")
    eventually(lambda: page.locator("tbody tr").count() == 1, 20)
    see(page, "if unused", "datasets")
    page.get_by_role("link", name="Use").click()
    see(page, "Only the file is needed"), see(page, "7 × 9")
    page.go_back(), see(page, "twice.npy"), click(page, "Remove")
    see(page, "No datasets match")


def test_a_large_file_goes_in_pieces_and_survives_a_break(page):
    page.refusals.append(503)
    page.route(re.compile("offset=[1-9]"), lambda route: route.fulfill(status=503), times=1)
    go(page, "new")
    page.get_by_label("Data file").set_input_files(saved("large", np.ones((2100, 2100))))
    see(page, "2100 × 2100")


def test_lists_are_searched_sorted_and_paged_in_the_address(page, ada):
    job = small_job(ada.client, method={"name": "fbp"})
    ids = [ada.client.submit(job | {"name": f"sample {number:02} 5%"})["id"] for number in range(26)]
    go(page, "jobs")
    page.get_by_label("Search").fill("5%"), page.get_by_label("Order").select_option("name")
    see(page, "1–25 of 26"), click(page, "Next"), see(page, "sample 25")
    page.reload()
    see(page, "26–26 of 26", "searched")
    assert set(page.url.partition("?")[2].split("&")) == {"search=5%25", "page=2", "sort=name"}
    ada.client.delete(ids[-1])
    see(page, "sample 00")
    page.get_by_label("Status").select_option("failed")
    see(page, "No jobs match")


def blurred(shape=(32, 32)):
    return scenes.blurred(scenes.nuclei(shape, np.random.default_rng(0)), scenes.bell(1.5, 1.5))


def test_a_refused_file_is_removed_and_a_file_and_a_model_replace_each_other(page, ada):
    page.refusals.append(422)
    go(page, "new")
    page.get_by_label("Problem").select_option("blur")
    Path("broken.tif").write_bytes(b"II*\0 no picture")
    field(page, "PSF file").set_input_files("broken.tif")
    page.locator(".field .problem").wait_for(), click(page, "Remove")
    page.get_by_text("More settings").click(), field(page, "PSF model").fill("gaussian:9")
    field(page, "PSF file").set_input_files(saved("picture", blurred()))
    page.get_by_label("Data file").set_input_files(saved("psf", scenes.bell(1.5, 1.5)))
    see(page, "wrong way round", "swapped"), click(page, "Swap them")
    page.get_by_label("Recognised").get_by_text("32 × 32").wait_for()
    assert field(page, "PSF model").input_value() == ""
    status = submitted(page, ada)
    assert status["summary"]["shape"] == [32, 32] and "dataset" in status["job"]["operator"]["psf"]


def test_a_matrix_finds_its_field_and_no_hidden_value_wins(page, ada):
    page.refusals.append(404)
    matrix = np.random.default_rng(0).normal(size=(30, 12))
    scipy.io.mmwrite("A.mtx", matrix), np.savez("sides.npz", first=matrix @ np.ones(12), second=matrix @ np.arange(12))
    go(page, "new")
    page.get_by_label("Data file").set_input_files("A.mtx")
    page.get_by_label("What is sent").get_by_text("A.mtx").wait_for()
    page.get_by_label("Data file").set_input_files("sides.npz")
    page.get_by_label("Array for: Data").select_option("second")
    first = submitted(page, ada)
    np.testing.assert_allclose(ada.client.result(first["id"]), np.arange(12), atol=0.01)
    shaped = done(ada, first["job"] | {"operator": first["job"]["operator"] | {"shape": [3, 4]}})
    go(page, f"new/{shaped['id']}")
    assert field(page, "Shape").input_value() == "3,4"
    field(page, "Shape").fill("2,6"), page.get_by_label("Other fields").fill('{"operator": {"shape": [4, 3]}}')
    click(page, "Submit"), see(page, "Shape is given twice", "twice")
    page.get_by_label("Other fields").fill("")
    assert submitted(page, ada)["summary"]["shape"] == [2, 6]
    ada.client.delete_dataset(first["job"]["operator"]["matrix"]["dataset"])
    go(page, f"new/{shaped['id']}")
    see(page, "the upload has been removed"), click(page, "Submit")
    eventually(lambda: page.get_by_text("the upload has been removed").count() == 2, 20)


def test_what_came_with_a_file_goes_with_it_errors_name_fields_and_back_keeps_the_form(page, ada):
    page.refusals.append(422)
    go(page, "new")
    page.get_by_label("Data file").set_input_files(saved("first", sinogram()))
    click(page, "Submit"), see(page, "“Angles”")
    error = page.get_by_role("alert").last
    assert "--" not in error.inner_text() and error.bounding_box()["y"] < page.viewport_size["height"]
    field(page, "Angles").fill("0:177:60"), click(page, "Try one slice: λ")
    see(page, "The job chooses its own")
    page.get_by_role("button", name=re.compile(r"^λ \d")).last.click()
    assert field(page, "P").is_visible() and field(page, "Lambda").input_value()
    page.get_by_label("Data file").set_input_files(saved("second", 2 * sinogram()))
    see(page, "second.npy")
    assert not (page.locator(".strip").count() or field(page, "Lambda").input_value() or field(page, "P").input_value())
    field(page, "Lambda").fill("0,5")
    status = submitted(page, ada)
    assert (status["name"], status["summary"]["lambda"]) == ("second.npy", 0.5)
    page.go_back(), see(page, "Only the file is needed"), see(page, "second.npy", "back")
    assert (field(page, "Lambda").input_value(), field(page, "Angles").input_value()) == ("0.5", "0:177:60")
    go(page, f"jobs/{status['id']}"), click(page, "Edit and run again"), see(page, "60 × 64")
    assert field(page, "Name").input_value() == "second.npy"
    page.get_by_label("Data file").set_input_files(saved("third", 3 * sinogram()))
    field(page, "Angles file").set_input_files(saved("angles", np.arange(60) * 3.0))
    page.get_by_label("What is sent").get_by_text("angles.npy").wait_for()
    assert field(page, "Angles").input_value() == "" and submitted(page, ada)["name"] == "third.npy"


def test_a_series_is_extended_and_a_job_goes_further_by_a_given_count(page, ada):
    series = ada.client.submit_series({"job": SCAN, "inputs": [{"dataset": ada.client.upload(sinogram())["id"]}]})
    go(page, f"series/{series['id']}"), see(page, "1 successful"), click(page, "Add more…")
    page.get_by_label("Further files").set_input_files(saved("late", 0.7 * sinogram()))
    see(page, "late.npy", "extending"), click(page, "Add"), see(page, "2 successful")
    page.get_by_role("link", name="late.npy").first.click()
    click(page, "Go further…"), field(page, "Further iterations").fill("2"), field(page, "Tolerance").fill("0")
    see(page, "Go on from this result", "further")
    assert submitted(page, ada, "Go on")["job"]["method"] == {"iterations": 2, "tol": 0}


def test_the_buttons_of_a_doubt_about_the_values_give_the_right_image(page, ada):
    values, job = 0.3 + 0.5 * sinogram()[:, 20:44] / sinogram().max(), {"operator": SCAN["operator"]}
    doubted = done(ada, job, values)
    for meant, button in (
        (-np.log(values), "Run again with the values as transmission"),
        (values, "They are line integrals"),
    ):
        stated = {"dataset": ada.client.upload(meant)["id"], "values": "line-integrals"}
        truth = ada.client.result(done(ada, job | {"data": stated})["id"])
        go(page, f"jobs/{doubted['id']}")
        status = submitted(page, ada, button)
        assert "--values" not in "".join(status["summary"]["warnings"])
        assert distance(ada.client.result(status["id"]), truth) < 0.1


@pytest.mark.parametrize(("code", "steps"), [("penalty", 1), ("coupling", 3)])
def test_the_decisions_show_each_rival_and_the_winner(page, ada, code, steps):
    data = np.squeeze([volume_scan(2, 32)[1]] * steps)
    summary = (status := done(ada, {"operator": SCAN["operator"]}, data))["summary"]
    go(page, f"jobs/{status['id']}"), see(page, "Lead, in standard errors", f"decisions-{code}")
    (finding,) = (finding for finding in summary["findings"] if finding["code"] == code)
    shown = page.locator(".decision", has=page.get_by_text(code, exact=True))
    rows = [row.locator("td").all_inner_texts() for row in shown.locator("tbody tr").all()]
    assert all(f"{row[0]} over {row[1]}, {row[2]}" in finding["message"] for row in rows)
    assert len(rows) == len(finding["trials"]) > 0 and "The leads" not in shown.inner_text()
    winners = [row[0] for row in rows if row[3] == "won"]
    if code == "penalty":
        assert f"penalty {(winners or ['tv'])[0]} was chosen" in finding["message"] and len(winners) <= 1
    else:
        assert len(winners) == bool(summary["coupling"])
        page.get_by_role("slider", name="Frame").fill("2")
        eventually(lambda: page.get_by_role("img", name="The xy plane").get_attribute("data-part") == "2", 20)


def viewing(folder, *names):
    viewer = Process(folder, BIN / "flexrecon", "view", *names, "--no-browser")
    return viewer, eventually(lambda: re.search(r"http://127.0.0.1:\S+", viewer.log))[0]


def test_the_viewer_shows_a_series_as_a_table_and_on_one_grey_scale(browser, tmp_path):
    scans = saved("full", sinogram()), saved("half", sinogram() / 2)
    assert flexrecon("ct", *scans, "--angles", "0:177:60", "-o", "{name}.zarr").code == 0
    viewer, address = viewing(tmp_path, "full.zarr", "half.zarr")
    with viewer, watched(browser, "http://127.0.0.1") as page:
        page.goto(address)
        seen = []
        for name in ("full", "half"):
            name == "half" and page.get_by_role("link", name=name).click()
            page.get_by_role("heading", name=name).wait_for(), see(page, "x 32, y 32:", "local-series")
            value = float(page.locator(".readout").inner_text().rpartition(" ")[2])
            seen.append((value, eventually(field(page, "White, typed").input_value, 20)))
        assert seen[1][0] == pytest.approx(seen[0][0] / 2, rel=0.05) and seen[0][1] == seen[1][1]
        assert page.locator(".listed tbody tr").count() == 2


def test_a_long_complex_vector_keeps_its_spikes_and_zooms(page, ada):
    values = np.zeros(100_000, complex)
    values[50_003] = 8j
    scipy.io.mmwrite("identity.mtx", scipy.sparse.eye_array(len(values)))
    operator = {"type": "matrix", "matrix": {"dataset": ada.client.upload("identity.mtx")["id"]}}
    go(page, f"jobs/{done(ada, {'operator': operator, 'method': {'name': 'lsqr', 'iterations': 2}}, values)['id']}")
    see(page, "magnitude of the solution", "spike")
    labels = page.locator(".graph svg text")
    assert "6" in labels.all_text_contents()
    for _ in range(13):
        page.get_by_label("Zoom in").click()
    eventually(lambda: page.locator(".graph .curve").get_attribute("d").count("L") < 20, 20)
    assert "50000" in labels.all_text_contents()


def test_a_report_has_every_channel_and_square_side_planes(browser):
    spacing = {"axes": "CZYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.4}
    tifffile.imwrite("stack.ome.tif", np.random.default_rng(0).random((6, 8, 32, 32), np.float32), metadata=spacing)
    assert flexrecon("report", "stack.ome.tif", "-o", "stack.html").code == 0
    with watched(browser, address := Path("stack.html").absolute().as_uri()) as page:
        page.goto(address), see(page, "part 5", "report-of-channels")
        boxes = [picture.bounding_box() for picture in page.get_by_role("img").all()]
    assert [box["width"] / box["height"] for box in boxes] == pytest.approx([1] * 18, abs=0.01)


def test_a_report_keeps_a_spectrums_axis_and_says_which_lambda_is_which(browser, monkeypatch):
    energies, axes, graph = np.linspace(5, 7, 80), [], pictures.graph
    lines = np.exp(-(((energies - 6) / 0.1) ** 2)) + np.random.default_rng(0).normal(0, 0.01, 80)
    np.savetxt("spectrum.csv", np.c_[energies, lines], delimiter=",", header="energy,counts", comments="")
    monkeypatch.setattr(pictures, "graph", lambda curves, *axis: axes.append(axis) or graph(curves, *axis))
    assert flexrecon("deblur", "spectrum.csv", "--psf", "gaussian:4", "-o", "a.zarr", "--report", "a.html").code == 0
    assert any(axis and axis[1] == "energy" and np.allclose(axis[0], energies) for axis in axes)
    with watched(browser, address := Path("a.html").absolute().as_uri()) as page:
        page.goto(address), see(page, "Along energy, from 5 to 7.", "report-of-a-spectrum")
    tifffile.imwrite("two.ome.tif", np.float32([blurred(), 9 * blurred()]), metadata={"axes": "CYX"})
    assert flexrecon("deblur", "two.ome.tif", "--psf", "gaussian:3.5", "-o", "b.zarr", "--report", "b.html").code == 0
    with watched(browser, address := Path("b.html").absolute().as_uri()) as page:
        page.goto(address), see(page, "median lambda"), see(page, "the largest of the parts")


def test_the_viewer_shows_gaps_colours_typed_levels_and_a_rewritten_result(browser, tmp_path):
    volume = np.zeros((9, 16, 16), np.float32)
    volume[1], volume[4, 8, 8] = np.arange(16), np.nan
    tifffile.imwrite("gaps.tif", volume, photometric="minisblack")
    Image.fromarray(np.uint8(np.full((16, 16, 3), (250, 10, 10)) - np.eye(16)[..., None] * 9)).save("red.png")
    solve = "ct", saved("scan", sinogram()), "--angles", "0:177:60", "-o", "out.zarr", "--overwrite", "--lambda"
    flexrecon(*solve, 1)
    opened = [viewing(tmp_path, name) for name in ("gaps.tif", "red.png", "out.zarr")]
    with opened[0][0], opened[1][0], opened[2][0], watched(browser, "http://127.0.0.1") as page:
        page.refusals += [409, 500]
        page.goto(opened[0][1]), see(page, "z 4: no value")
        main, white = page.get_by_role("img", name="The xy plane"), field(page, "White, typed")
        assert float(eventually(white.input_value, 20)) == 15
        page.route(re.compile("across=z&index=1&"), lambda route: route.fulfill(status=500), times=1)
        page.get_by_role("slider", name="z", exact=True).fill("1")
        eventually(lambda: main.get_attribute("data-index") == "1", 20)
        before = drawn(main)
        white.fill("100"), white.press("Enter")
        assert drawn(main) != before
        page.goto(opened[1][1]), see(page, "In colour", "colour")
        pixel = "canvas => [...canvas.getContext('2d').getImageData(canvas.width / 2, 9, 1, 1).data]"
        eventually(lambda: (seen := main.evaluate(pixel))[0] > 200 > 50 > seen[1], 20)
        page.goto(opened[2][1]), see(page, "x 32, y 32:")
        flexrecon(*solve, 77.5)
        main.press("ArrowLeft"), see(page, "written anew")
        page.reload(), see(page, "77.5")
