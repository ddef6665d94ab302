"""The web page, `flexrecon view` and the report, in Chromium."""

import re
from pathlib import Path

import httpx2
import numpy as np
import pytest
import tifffile

from support import scenes
from support.browsing import HOSTILE, chromium, drawn, see, sign_in, watched
from support.commands import RANGE, flexrecon, saved, sinogram
from support.jobs import ct_job, small_job, volume_scan
from support.processes import BIN, Process, eventually


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def page(browser, service):
    with watched(browser, service.url) as opened:
        opened.goto(service.url)
        yield opened


def submit(page, data, **fields):
    page.get_by_role("link", name="New job").click()
    page.get_by_label("Data file").set_input_files(saved("scan", data))
    for label, value in fields.items():
        page.get_by_label(label, exact=True).fill(value)


def finished(page, service, job):
    id = service.finish(job)["id"]
    sign_in(page)
    page.get_by_role("link", name="New job").wait_for()
    page.goto(f"{service.url}/#/jobs/{id}")
    return id


def value_at(page, place):
    see(page, f"{place}:")
    return float(page.locator(".readout").inner_text().rpartition(" ")[2])


def changes(canvas, act):
    before = drawn(canvas)
    act()
    eventually(lambda: drawn(canvas) != before, 20)


def test_signing_in_and_empty_screens(page):
    page.refusals += [401, 404]
    sign_in(page, "wrong")
    see(page, "not this service's token", "sign-in")
    sign_in(page)
    see(page, "No jobs yet", "empty")
    assert page.get_by_role("link", name="Dask dashboard").get_attribute("href").endswith("/status")
    page.get_by_role("link", name="Campaigns").click()
    see(page, "No campaigns yet")
    page.evaluate("location.hash = '#/jobs/nothing'")
    see(page, "There is no job")


def test_from_upload_to_download(page):
    page.refusals.append(422)
    sign_in(page)
    submit(page, volume_scan(5, 64)[1], Name=HOSTILE)
    page.get_by_role("button", name="Submit").click()
    see(page, "does not give the angles", "form")
    page.get_by_label("Angles", exact=True).fill("0:177:60")
    page.get_by_role("button", name="Submit").click()
    see(page, "Download:", "job")
    assert page.locator("h1").inner_text() == HOSTILE and page.locator("svg .restart").first.get_attribute("d")
    with page.expect_download() as download:
        page.get_by_role("link", name="report").click()
    assert "flexrecon ct scan.npy --angles 0:177:60" in Path(download.value.path()).read_text()
    with page.expect_download() as download:
        page.get_by_role("link", name="npy").click()
    assert np.load(download.value.path()).shape == (5, 64, 64)
    page.get_by_role("link", name="Jobs").click()
    see(page, HOSTILE)


def test_running_cancelled_and_failed_jobs(page, service):
    id = service.client.submit(small_job(service.client, method={"iterations": 10**5, "tol": 0}))["id"]
    sign_in(page)
    page.get_by_role("link", name=id).click()
    see(page, re.compile(r"Iteration \d{3}"), "running")
    assert page.locator("svg .curve").count() == 2
    page.get_by_role("img", name="The current image").wait_for()
    current = service.http.get(f"jobs/{id}/preview.png")
    assert current.headers["Job-Stage"] == "solving" and float(current.headers["Seconds-Left"]) > 0
    page.get_by_role("button", name="Cancel").click()
    see(page, "Download:", "cancelled")
    submit(page, sinogram() * np.nan, Angles="0:177:60")
    page.get_by_role("button", name="Submit").click()
    see(page, "No value of", "failed")
    page.get_by_role("link", name="Jobs").click()
    page.get_by_role("cell", name="cancelled").wait_for()
    see(page, "Created", "jobs")


def test_a_campaign(page):
    sign_in(page)
    submit(page, volume_scan(1, 64)[1], Angles="0:177:60", Name=HOSTILE)
    page.get_by_label("Sweep over").select_option("lambda.value")
    page.get_by_label("Values", exact=True).fill("0.01:30:6:log")
    page.get_by_role("button", name="Submit").click()
    see(page, "6 successful")
    page.locator(".compared img").nth(1).wait_for()
    see(page, "#1: held out misfit", "campaign")
    assert "#1:" in page.locator(".member").first.inner_text() and page.locator("h1").inner_text() == HOSTILE
    page.get_by_label("Sort by").select_option("lambda.value")
    assert "= 30" in page.locator(".member").last.inner_text()
    page.get_by_label("compare").last.check()
    page.locator(".compared").get_by_text("lambda.value = 30").wait_for()
    assert page.locator("svg .dots").count() == 6
    page.wait_for_function("() => [...document.images].every((image) => image.naturalWidth > 0)")


def test_the_openapi_docs_work_offline(page, service):
    page.goto(f"{service.url}/docs")
    see(page, "/v1/jobs/{id}/cancel", "docs")
    assert page.get_by_role("button", name="Authorize").first.is_visible()


def test_the_viewer_by_keyboard_and_by_mouse(page, service):
    data = volume_scan(40, 64)[1]
    data[7, :, 20:24] = np.nan
    job = ct_job(
        {"dataset": service.client.upload(data)["id"]}, **{"operator.pixel_size": 0.5, "method.iterations": 12}
    )
    image = service.client.result(finished(page, service, job))
    assert value_at(page, "x 32, y 32, z 20") == pytest.approx(image[20, 32, 32], rel=0.01)
    see(page, "Orange values were masked", "viewer")
    main, side, below = (page.get_by_role("img", name=f"The {axes} plane") for axes in ("xy", "yz", "xz"))
    for key in ("PageDown", "ArrowLeft", "Shift+ArrowUp"):
        main.press(key)
    assert value_at(page, "x 31, y 22, z 21") == pytest.approx(image[21, 22, 31], rel=0.01)
    eventually(lambda: [pane.get_attribute("data-index") for pane in (main, side, below)] == ["21", "31", "22"], 20)
    width = main.bounding_box()["width"]
    side.click(position={"x": width * 40.5 / 64, "y": width * (12 + 5.5) / 64})
    assert value_at(page, "x 31, y 40, z 5") == pytest.approx(image[5, 40, 31], rel=0.01)
    main.hover(position={"x": width * 16.5 / 64, "y": width * 30.5 / 64})
    assert value_at(page, "x 16, y 30, z 5") == pytest.approx(image[5, 30, 16], rel=0.01)
    changes(below, lambda: page.mouse.wheel(0, -100))
    changes(below, lambda: main.press("+"))
    changes(
        main, lambda: main.drag_to(main, source_position={"x": 100, "y": 100}, target_position={"x": 200, "y": 150})
    )
    changes(main, lambda: page.get_by_role("slider", name="White").press("PageDown"))
    changes(main, lambda: page.get_by_role("slider", name="z", exact=True).fill("20"))
    with page.expect_response(re.compile("before=true")):
        changes(main, lambda: page.get_by_role("slider", name="Wipe").fill("50"))
    see(page, "Back-projection", "viewer-zoomed")
    page.get_by_role("button", name="Residual").press("Enter")
    assert page.locator("dialog img").bounding_box()["width"] > 800
    page.keyboard.press("Escape")
    page.locator("dialog").wait_for(state="detached")


def test_each_channel_has_its_own_image_and_fit(page, service):
    random, psf = np.random.default_rng(0), scenes.bell(1.5, 1.5)
    sharp = [scenes.nuclei((48, 64), random), 50 * scenes.threads((48, 64), random)]
    picture = np.float32([random.normal(scenes.blurred(one, psf), 0.02 * one.max()) for one in sharp])
    metadata = {"axes": "CYX", "Channel": {"Name": ["nuclei", HOSTILE]}, "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2}
    tifffile.imwrite("cells.ome.tif", picture, metadata=metadata)
    job = {"data": {"dataset": service.client.upload("cells.ome.tif")["id"]}, "penalty": {"type": "tv"}}
    image = service.client.result(finished(page, service, job | {"operator": {"type": "blur", "psf": "gaussian:3.5"}}))
    first, residual = value_at(page, "x 32, y 24"), page.get_by_role("img", name="Residual", exact=True)
    shown = residual.get_attribute("src")
    page.get_by_role("slider", name="Channel").press("End")
    eventually(lambda: value_at(page, "x 32, y 24") != first and residual.get_attribute("src") != shown, 20)
    assert value_at(page, "x 32, y 24") == pytest.approx(image[1, 24, 32], rel=0.01)
    see(page, HOSTILE, "channels")


def test_a_warning_is_cured_by_its_button_or_leads_to_its_field(page, service):
    beam = 1000 - 200 * np.linspace(-1, 1, 64) ** 2  # an even one would need no flat
    counts = beam * np.exp(-sinogram())
    job = {"data": {"dataset": service.client.upload(counts)["id"], "values": "counts"}, "name": HOSTILE}
    job |= {
        "operator": {"type": "parallel", "angles": "0:177:60"},
        "method": {"name": "fbp"},
        "lambda": {"value": 0.01},
    }
    first = finished(page, service, job)
    see(page, "takes no lambda", "warnings")
    page.get_by_role("button", name="Run again with a method that takes λ").press("Enter")
    see(page, "cir-fgks")
    assert first not in page.url and not page.get_by_text("takes no lambda").count()
    page.get_by_role("button", name="Correct it and run again").press("Enter")
    flat = page.get_by_label("Flat file")
    eventually(lambda: flat.evaluate("input => input === document.activeElement"), 20)
    flat.set_input_files(saved("flat", beam))
    see(page, "60 × 64", "cure")
    page.get_by_role("button", name="Submit").press("Enter")
    see(page, "Download:")
    cured = service.client.job(page.url.rpartition("/")[2])
    assert not cured["summary"]["warnings"] and (cured["name"], cured["job"]["lambda"]) == (HOSTILE, {"value": 0.01})


def test_a_finished_job_lends_its_recipe_to_another_file(page, service):
    operator, random = {"type": "parallel", "angles": "0:177:60"}, np.random.default_rng(0)
    data = {"dataset": service.client.upload(random.normal(sinogram(), 0.02))["id"]}
    first = finished(page, service, {"data": data, "operator": operator})
    page.get_by_role("button", name="Use for another file").click()
    page.get_by_label("Data file").set_input_files(saved("second", random.normal(sinogram(), 0.1)))
    see(page, "60 × 64", "like")
    page.get_by_role("button", name="Submit").click()
    see(page, "Download:")
    own, other = (service.client.job(id)["summary"] for id in (page.url.rpartition("/")[2], first))
    assert first not in page.url and own["penalty"] == other["penalty"]
    assert own["lambda"] == pytest.approx(other["lambda"])


def test_a_file_on_the_service_is_tried_on_one_slice(page, service):
    (folder := service.folder / "root" / HOSTILE).mkdir()
    np.save(folder / "scan.npy", np.repeat(sinogram(centre=34.5)[:, None], 5, axis=1))
    jobs = service.http.get("jobs").json()["total"]
    sign_in(page)
    page.get_by_role("link", name="New job").press("Enter")
    for name in ("On the service", "root/", HOSTILE):
        page.get_by_role("button", name=name).first.press("Enter")
    see(page, "scan.npy", "roots")
    page.get_by_role("button", name="scan.npy").press("Enter")
    see(page, "60 × 5 × 64")
    page.get_by_label("Angles", exact=True).fill("0:177:60")
    (centre := page.get_by_label(re.compile("^(Rotation c|C)entre$"))).fill("31.5")
    page.get_by_role("button", name="Try one slice: centres").press("Enter")
    page.get_by_role("button", name="Centre 34.5").press("Enter")
    see(page, "is now in the form", "centres")
    assert centre.input_value() == "34.5"
    page.get_by_role("button", name="Try one slice: λ").press("Enter")
    (last := page.get_by_role("button", name=re.compile(r"^λ \d")).last).click()
    lam = float(last.inner_text())
    assert service.http.get("jobs").json()["total"] == jobs
    page.get_by_role("button", name="Submit").click()
    see(page, "Download:")
    summary = service.client.job(page.url.rpartition("/")[2])["summary"]
    assert (summary["centre"], summary["lambda"], summary["shape"]) == (34.5, lam, [5, 64, 64])


@pytest.mark.parametrize("is_dropped", [False, True])
def test_a_folder_is_uploaded_whole(page, is_dropped):
    (folder := Path(f"frames {'é' * 60}").absolute()).mkdir()
    for number, view in enumerate(volume_scan(3, 20)[1]):
        tifffile.imwrite(folder / f"view_{number}.tif", view.astype(np.float32))
    sign_in(page)
    page.get_by_role("link", name="New job").click()
    page.locator(".drop").wait_for()
    with page.expect_request(re.compile("/datasets")):
        if is_dropped:
            box, session = page.locator(".drop").bounding_box(), page.context.new_cdp_session(page)
            drag = {"x": box["x"] + 5, "y": box["y"] + 5}
            drag["data"] = {"items": [], "files": [str(folder)], "dragOperationsMask": 1}
            for kind in ("dragEnter", "dragOver", "drop"):
                session.send("Input.dispatchDragEvent", {"type": kind, **drag})
        else:
            page.locator("[webkitdirectory]").set_input_files(folder)
    see(page, "60 × 3 × 20", "folder")


def test_an_upload_shows_its_progress(page):
    sign_in(page)
    session = page.context.new_cdp_session(page)
    slow = {"offline": False, "latency": 0, "downloadThroughput": -1, "uploadThroughput": 400_000}
    session.send("Network.enable"), session.send("Network.emulateNetworkConditions", slow)
    submit(page, np.ones((300, 300)))
    see(page, re.compile(r"Uploading scan.npy: \d+%"))
    see(page, "300 × 300")


def test_a_local_result_in_the_viewer_and_as_a_report(browser, tmp_path):
    Path(name := f"{HOSTILE}.npy").write_bytes(Path(saved("scan", volume_scan(6, 64)[1])).read_bytes())
    ran = flexrecon("ct", name, *RANGE, "--assess", "-o", f"{HOSTILE}.zarr", "--report", "report.html")
    assert ran.code == 0, ran.err
    with Process(tmp_path, BIN / "flexrecon", "view", f"{HOSTILE}.zarr", "--no-browser") as viewer:
        address = eventually(lambda: re.search(r"http://127.0.0.1:\S+", viewer.log))[0]
        origin = address.partition("#")[0]
        for route in ("about", "outline", "plane?index=0", "fit", "assessment", "decisions"):
            assert httpx2.get(f"{origin}v1/0/{route}", trust_env=False).status_code == 401
        with watched(browser, origin) as page:
            page.goto(address)
            see(page, "Rings mark the features")
            see(page, "x 32, y 32, z 3:", "local")
            assert page.locator("h1").inner_text() == f"{HOSTILE}.zarr" and "token" not in page.url
    with watched(browser, address := Path("report.html").absolute().as_uri()) as page:
        page.goto(address)
        see(page, "To repeat it", "report")
        assert HOSTILE in page.locator("body > pre").inner_text()
        assert page.evaluate("[...document.images].filter((image) => image.naturalWidth).length") >= 8


def test_a_vector_is_a_graph(page, service):
    matrix = np.random.default_rng(0).normal(size=(60, 40))
    data, operator = (service.client.upload(array)["id"] for array in (matrix @ np.sin(np.arange(40) / 4), matrix))
    finished(
        page, service, {"data": {"dataset": data}, "operator": {"type": "matrix", "matrix": {"dataset": operator}}}
    )
    see(page, "Data and prediction", "vector")
    assert page.locator(".graph .curve").get_attribute("d").count("L") == 39


def test_further_files_make_a_series_on_one_grey_scale(page):
    sign_in(page)
    submit(page, sinogram(), Angles="0:177:60")
    page.get_by_label("Further files").set_input_files([saved("second", 0.5 * sinogram()), saved("bad", np.ones(3))])
    page.get_by_label("They are").wait_for()
    page.get_by_role("button", name="Submit").click()
    see(page, "2 successful, 1 failed")
    see(page, "CT needs a sinogram", "series")
    first, second = (image.get_attribute("src").partition("?")[2] for image in page.locator(".members img").all())
    assert first == second and "high=" in first
    page.get_by_role("link", name="second.npy").first.click()
    page.get_by_label("Values").select_option("16")
    with page.expect_download() as download:
        page.get_by_role("link", name="tif", exact=True).click()
    assert 0.3 < tifffile.imread(download.value.path()).max() / 2**16 < 0.55
