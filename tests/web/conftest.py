import os
import re
import shutil
import warnings

import pytest
from playwright.sync_api import sync_playwright
from web.served import PATIENCE, Server

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home") / "served"
    folder.mkdir()
    server = Server(folder)
    yield server
    assert server.stop() == ""


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        said = "The web app was not tested in a browser, because chromium is not on the PATH."
        assert not os.environ.get("CONSILIENCE_REQUIRE_BROWSER"), said
        # A warning is printed at the end of the run, where the reason for a skip is not.
        warnings.warn(said, stacklevel=1)
        pytest.skip(said)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def page(browser):
    context, faults = browser.new_context(permissions=["clipboard-read", "clipboard-write"]), []
    context.set_default_timeout(PATIENCE * 1000)
    context.on("weberror", lambda fault: faults.append(fault.error))
    context.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
    context.on(
        "request", lambda request: re.match("http://127.0.0.1:|data:|blob:", request.url) or faults.append(request)
    )
    yield context.new_page()
    context.close()
    assert faults == []
