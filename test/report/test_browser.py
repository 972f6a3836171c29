"""The pages in a real browser."""

import io
import os
import shutil

import numpy as np
import pytest
from matplotlib.image import imread
from support.pages import MARKUP, corridor_outcome, odd_runs

from barrier_ros.monitoring.replay import replay
from barrier_ros.report.certification_page import certification_page
from barrier_ros.report.incident_page import incident_page

webdriver = pytest.importorskip("selenium.webdriver", reason="needs selenium")
QUIET = ["quic", "gpu", "background-networking", "component-update", "sync", "dev-shm-usage"]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    binary = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    driver = shutil.which("chromedriver")
    if not binary or not driver:
        pytest.skip("needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = ["--headless", "--no-first-run", f"--user-data-dir={tmp_path_factory.mktemp('user')}"]
    flags += [f"--disable-{feature}" for feature in QUIET] + ["--no-sandbox"] * (os.geteuid() == 0)
    for flag in flags:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


def incident():
    certificate = corridor_outcome(1).certificate
    return incident_page(certificate, replay(certificate, odd_runs(certificate.problem)[:1]))


PAGES = {
    "Certificate": (lambda: certification_page(corridor_outcome(1)), 5),
    "No certificate": (lambda: certification_page(corridor_outcome(1, risk=0.01)), 2),
    "Replay": (incident, 2),
}


@pytest.mark.parametrize("heading", PAGES)
def test_a_page_is_self_contained_and_fully_visible(browser, tmp_path, heading):
    write, figures = PAGES[heading]
    path = tmp_path / "page.html"
    path.write_text(write(), encoding="utf-8")
    browser.set_window_size(1000, 1000)
    browser.get(path.as_uri())

    assert browser.find_element("tag name", "h1").text.startswith(heading)
    assert MARKUP in browser.title
    assert MARKUP in browser.find_element("tag name", "main").text
    assert browser.find_elements("css selector", "script, b") == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []

    images = browser.find_elements("tag name", "img")
    assert [image.get_property("naturalWidth") > 0 for image in images] == [True] * figures
    pixels = imread(io.BytesIO(images[0].screenshot_as_png))[..., :3] * 255
    unsafe_fraction = (np.abs(pixels - [0xF0, 0xB4, 0xB6]).max(axis=2) < 3).mean()
    assert 0.1 < unsafe_fraction < 0.3

    for part in browser.find_elements("css selector", "details:not([open])"):
        cell = part.find_element("tag name", "td")
        assert not cell.is_displayed()
        part.find_element("tag name", "summary").click()
        assert cell.is_displayed()
    browser.set_window_size(500, 900)
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
