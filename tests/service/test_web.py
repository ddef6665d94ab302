"""The web page in Chromium. Set SCREENSHOTS to a folder to keep a picture of each screen."""

import os
import re
from pathlib import Path

import numpy as np
import pytest

from support.commands import saved, sinogram
from support.jobs import small_job, volume_scan
from support.optional import module, program
from support.processes import TOKEN

HOSTILE = '<img src=x onerror="window.owned=1">=SUM(A1)'


@pytest.fixture(scope="module")
def browser():
    with module("playwright.sync_api").sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--no-proxy-server"]
        yield playwright.chromium.launch(executable_path=program("chromium"), args=flags)


@pytest.fixture
def page(browser, service):
    """Fails on an error in a script, and on any request to another host."""
    page, trouble = browser.new_page(viewport={"width": 1200, "height": 800}), []
    page.set_default_timeout(90_000)
    page.on("pageerror", lambda error: trouble.append(error))
    page.route(
        lambda url: not url.startswith(service.url), lambda route: (trouble.append(route.request.url), route.abort())
    )
    page.goto(service.url)
    yield page
    assert not trouble and page.evaluate("window.owned") is None
    page.close()


def see(page, text, screen=None):
    page.get_by_text(text).first.wait_for()
    if screen and (folder := os.environ.get("SCREENSHOTS")):
        page.wait_for_timeout(500)
        page.screenshot(path=Path(folder, f"{screen}.png"), full_page=True)


def sign_in(page, token=TOKEN):
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Sign in").click()


def submit(page, data, **fields):
    page.get_by_role("link", name="New job").click()
    page.get_by_label("Data file").set_input_files(saved("scan", data))
    for label, value in fields.items():
        page.get_by_label(label, exact=True).fill(value)


def test_signing_in_and_empty_screens(page):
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
    sign_in(page)
    submit(page, volume_scan(5, 64)[1], Name=HOSTILE)
    page.get_by_role("button", name="Submit").click()
    see(page, "does not give the angles", "form")
    page.get_by_label("Angles", exact=True).fill("0:177:60")
    page.get_by_role("button", name="Submit").click()
    see(page, "Download:", "job")
    assert page.locator("h1").inner_text() == HOSTILE and page.locator("svg .restart").first.get_attribute("d")
    for slider, key in (("Slice", "Home"), ("White", "End")):
        with page.expect_response(re.compile(r"preview.png\?row=0")) as picture:
            page.get_by_role("slider", name=slider).press(key)
        assert picture.value.ok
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
    page.get_by_role("button", name="Cancel").click()
    see(page, "Download:", "cancelled")
    submit(page, sinogram() * np.nan, Angles="0:177:60")
    page.get_by_role("button", name="Submit").click()
    see(page, "No value of", "failed")
    page.get_by_role("link", name="Jobs").click()
    see(page, "dismissed", "jobs")


def test_a_campaign(page):
    sign_in(page)
    submit(page, volume_scan(1, 64)[1], Angles="0:177:60", Name=HOSTILE)
    page.get_by_label("Sweep over").select_option("lambda.value")
    page.get_by_label("Values").fill("0.01:30:6:log")
    page.get_by_role("button", name="Submit").click()
    see(page, "6 successful")
    page.locator(".viewer img").nth(1).wait_for()
    see(page, "#1: held out misfit", "campaign")
    assert "#1:" in page.locator(".member").first.inner_text() and page.locator("h1").inner_text() == HOSTILE
    page.get_by_label("Sort by").select_option("lambda.value")
    assert "= 30" in page.locator(".member").last.inner_text()
    page.get_by_label("compare").last.check()
    page.locator(".viewer").get_by_text("lambda.value = 30").wait_for()
    assert page.locator("svg .dots").get_attribute("d").count("M") == 6
    page.wait_for_function("() => [...document.images].every((image) => image.naturalWidth > 0)")


def test_the_openapi_docs_work_offline(page, service):
    page.goto(f"{service.url}/docs")
    see(page, "/v1/jobs/{id}/cancel", "docs")
    assert page.get_by_role("button", name="Authorize").first.is_visible()
