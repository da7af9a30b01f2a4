import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

# Tests run side by side, and libraries that each take every core slow one another down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def instances():
    folder = os.environ.get("KOBOLD_INSTANCES")
    if not folder:
        pytest.skip("set KOBOLD_INSTANCES to a folder of published instances with a manifest.json")
    return Path(folder)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    names = ("chromium", "chromium-browser", "google-chrome")
    program = os.environ.get("KOBOLD_CHROMIUM") or next(
        filter(None, map(shutil.which, names)), None
    )
    if not program:
        pytest.skip("install Chromium, or set KOBOLD_CHROMIUM to its path")
    flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=program, args=flags)
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser):
    """A page with no network, which fails the test on a script error or a request."""
    page, faults = browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.route("http*://**", lambda route: (faults.append(route.request.url), route.abort()))
    yield page
    page.close()
    assert faults == []
