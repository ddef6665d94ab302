"""The manual's pictures of faults and of the web page. It needs Chromium and the tooth."""

import numpy as np
from flexrecon.solvers import reconstruct
from flexrecon.storage import pictures
from harness import DOCS, run_parts, save
from PIL import Image

from support import rocks
from support.browsing import chromium, sign_in, watched
from support.optional import shared
from support.processes import Service

_SIZE, _VIEWS, _PHOTONS = 192, 240, 3000
_DRAWING = 1500  # milliseconds


def symptoms():
    angles = np.arange(_VIEWS) * np.pi / _VIEWS
    exact = rocks.lines(rocks.rock(_SIZE, 12, 0), _SIZE, [6], angles, off_centre=0)[:, 0]
    noisy = -np.log(rocks.counts(exact, _PHOTONS) / _PHOTONS)
    offsets, wedge = np.random.default_rng(0).normal(0, 0.02, _SIZE), np.s_[: _VIEWS * 6 // 10]
    plain = {"values": "line-integrals", "corrections": False, "centre": (_SIZE - 1) / 2, "penalty": "tv"}
    faults = {
        "A wrong centre": reconstruct(noisy, angles, **plain | {"centre": _SIZE / 2 + 3}, lam=0.2),
        "Rings": reconstruct(noisy + offsets, angles, **plain, lam=0.3),
        "Beam hardening": reconstruct(noisy - 0.25 * noisy**2, angles, **plain),
        "A missing wedge": reconstruct(noisy[wedge], angles[wedge], **plain),
        "Too smooth": reconstruct(noisy, angles, **plain, strength=20),
        "Too grainy": reconstruct(noisy, angles, **plain, strength=0.05),
    }
    figure = pictures.new_figure(8.4, 6)
    for axes, (title, result) in zip(figure.subplots(2, 3).ravel(), faults.items(), strict=True):
        pictures.draw(axes, result.x, (0, 1.5 * np.median(result.x[np.abs(result.x) > 0.3 / _SIZE])))
        axes.set_title(title)
    save(figure, "symptoms.png")


def _keep(page, name, selector):
    page.wait_for_timeout(_DRAWING)
    page.locator(selector).screenshot(path=(path := DOCS / "figures" / name))
    Image.open(path).convert("RGB").quantize(255, dither=Image.Dither.NONE).save(path, optimize=True)


def screens():
    with Service(".") as service, chromium() as browser, watched(browser, service.url) as page:
        page.goto(service.url), sign_in(page)
        page.get_by_role("link", name="New job").click()
        page.get_by_label("Data file").set_input_files(shared("data/aps_tooth/tooth.h5"))
        page.get_by_label("Recognised").wait_for()
        page.get_by_label("Rows", exact=True).fill("0:1"), page.get_by_label("Assess").first.select_option("on")
        _keep(page, "form.png", "form")
        page.get_by_role("button", name="Submit").click()
        page.get_by_text("How far it can be trusted").wait_for()
        page.get_by_label("Wipe").fill("45")
        _keep(page, "viewer.png", ".result")
        _keep(page, "assessment.png", "section:has(.fit.large)")


if __name__ == "__main__":
    run_parts(symptoms, screens)
