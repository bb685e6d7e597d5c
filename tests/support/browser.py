"""Headless Chromium that reaches nothing but loopback."""

import importlib.util
import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

from support.needs import require

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def find_chromium():
    require(importlib.util.find_spec("playwright"), "playwright is not installed")
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    return require(found, "Chromium is not installed (apt install chromium)")


@contextmanager
def open_page(**options):
    chromium = find_chromium()
    from playwright.sync_api import sync_playwright

    def outside(url):
        return url.startswith("http") and urlsplit(url).hostname != "127.0.0.1"

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        try:
            context = browser.new_context(viewport={"width": 1280, "height": 800}, **options)
            context.route(outside, lambda route: route.abort())
            context.set_default_timeout(120_000)
            yield context.new_page()
        finally:
            browser.close()
