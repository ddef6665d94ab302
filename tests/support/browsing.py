"""Chromium on a real server. Set SCREENSHOTS to a folder to keep a picture of each screen, wide and narrow."""

import os
from contextlib import contextmanager
from pathlib import Path

from .optional import module, program
from .processes import TOKEN

HOSTILE = '<img src=x onerror="window.owned=1">=SUM(A1)'
WIDE, NARROW = {"width": 1280, "height": 900}, {"width": 390, "height": 800}


@contextmanager
def chromium():
    with module("playwright.sync_api").sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--no-proxy-server"]
        yield playwright.chromium.launch(executable_path=program("chromium"), args=flags)


@contextmanager
def watched(browser, origin):
    """Fails on an error in a script or on the console, and on any request to another host.

    Requests only pass while the test is inside a call of Playwright's, so wait on the page and not on the service.
    A test that provokes a refusal lists its status in `page.refusals`, since Chromium logs each as an error.
    """
    page, trouble, logged = browser.new_context(viewport=WIDE, ignore_https_errors=True).new_page(), [], []
    page.refusals = [401]  # which is how the page learns that it must sign in
    page.set_default_timeout(float(os.environ.get("PATIENCE", 90_000)))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: message.type == "error" and logged.append(message.text))
    page.on("request", lambda sent: sent.url.startswith((origin, "blob:", "data:")) or trouble.append(sent.url))
    page.route(lambda url: not url.startswith(origin), lambda route: route.abort())
    yield page
    trouble += [text for text in logged if not any(f"status of {status}" in text for status in page.refusals)]
    assert not trouble, trouble
    assert page.evaluate("window.owned") is None
    page.context.close()


def sign_in(page, token=TOKEN):
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Sign in").click()


def drawn(canvas):
    return canvas.evaluate("canvas => canvas.toDataURL()")


def see(page, text, screen=None):
    """A screen must also fit a phone."""
    page.get_by_text(text).first.wait_for()
    for name, viewport in (("narrow", NARROW), ("wide", WIDE)) if screen else ():
        page.set_viewport_size(viewport)
        assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]
        if folder := os.environ.get("SCREENSHOTS"):
            page.wait_for_timeout(700)
            page.screenshot(path=Path(folder, f"{screen}-{name}.png"), full_page=True)
