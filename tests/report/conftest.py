import contextlib

import pytest
from playwright.sync_api import sync_playwright
from support import tool

import lsvcmm_cli

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    path = tool("chromium", "chromium-browser", "google-chrome")
    with (
        sync_playwright() as playwright,
        contextlib.closing(playwright.chromium.launch(executable_path=path, args=OFFLINE)) as running,
    ):
        yield running


@pytest.fixture
def opened(browser):
    """Open a folder's report. It must ask for nothing else, and raise no error."""
    page, problems = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: problems.append(message.text))
    page.on("request", lambda request: "report.html" in request.url or problems.append(request.url))

    def open_report(folder):
        page.goto((folder / "report.html").as_uri())
        return page

    yield open_report
    page.close()
    assert problems == []


@pytest.fixture
def reported(lsvcmm, tmp_path, opened):
    def report(results):
        lsvcmm_cli.write_results(results, tmp_path / "out")
        lsvcmm("report", "out")
        lsvcmm("plot", "out", "--top", 1, "--dpi", 50)
        return opened(tmp_path / "out")

    return report
