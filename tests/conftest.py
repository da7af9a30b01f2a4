import gc
import os
import re
import shutil
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import settings

# Tests run side by side, and libraries that each take every core slow one another down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Importing the tests loads the libraries, whose objects no garbage collection need visit."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_terminal_summary(terminalreporter):
    """One line for each missing thing, with how to get it. `pytest -rs` lists the tests."""
    skips = terminalreporter.stats.get("skipped", ())
    for remedy, count in Counter(_remedy(report.longrepr[2]) for report in skips).most_common():
        terminalreporter.write_line(f"{count} skipped: {remedy}", yellow=True)


def _remedy(reason):
    if module := re.search(r"could not import '(\w+)", reason):
        return f"{module[1]} is missing, and `make test` installs it"
    if "pdflatex" in reason:
        return "install LaTeX (`apt install texlive-latex-recommended poppler-utils`)"
    return reason.removeprefix("Skipped: ")


@pytest.fixture(scope="session")
def instances():
    folder = os.environ.get("KOBOLD_INSTANCES")
    if not folder:
        pytest.skip("set KOBOLD_INSTANCES to a folder of problem files (see CONTRIBUTING.md)")
    return Path(folder)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    names = ("chromium", "chromium-browser", "google-chrome")
    program = os.environ.get("KOBOLD_CHROMIUM") or next(
        filter(None, map(shutil.which, names)), None
    )
    if not program:
        pytest.skip("install Chromium (`apt install chromium`), or set KOBOLD_CHROMIUM to its path")
    flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=program, args=flags)
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def context(browser):
    """The window in which a module's pages open. A new one costs as much as a page does."""
    with browser.new_context() as context:
        context.new_page()  # so that it stays open between tests
        yield context


@pytest.fixture
def page(context):
    """A page with no network, which fails the test on a script error or a request."""
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.route("http*://**", lambda route: (faults.append(route.request.url), route.abort()))
    yield page
    page.close()
    assert faults == []
