"""A headless Chromium that can reach nothing but loopback, and a network with awkward names."""

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service

from bethemesh.topology.model import Link, Topology
from support import require_program, wait_until

FLAGS = (
    "--headless=new",
    "--no-sandbox",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1400,900",
)


class Browser:
    """Reads through scripts, because the live page may replace an element at any moment."""

    def __init__(self, driver):
        self.driver = driver
        self.open = driver.get
        self.run = driver.execute_script

    def each(self, selector, expression="textContent.trim()"):
        script = f"return [...document.querySelectorAll(arguments[0])].map(e => e.{expression})"
        return self.run(script, selector)

    def text(self, selector):
        return " ".join(self.each(selector))

    def await_text(self, selector, text):
        wait_until(lambda: text in self.text(selector), f"{selector} says {text!r}")

    def find(self, selector, place=0):
        return self.driver.find_elements("css selector", selector)[place]

    def click(self, selector, place=0):
        self.find(selector, place).click()

    def errors(self):
        return [entry["message"] for entry in self.driver.get_log("browser")]

    def fits_in(self, width):
        metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        fits = self.run("const d = document.documentElement; return d.scrollWidth <= d.clientWidth")
        self.driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
        return fits


@pytest.fixture(scope="session")
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = require_program("chromium")
    for flag in FLAGS:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
    with webdriver.Chrome(options, Service(require_program("chromedriver"))) as driver:
        yield driver


@pytest.fixture
def browser(chromium):
    browser = Browser(chromium)
    browser.errors()
    yield browser
    browser.open("about:blank")


@pytest.fixture(scope="session")
def awkward():
    """A star whose names would be markup, a formula, mathematics or a template, if obeyed."""
    hub, *leaves = "<img src=x onerror=alert(1)>", "=1+1", r"$\frac{$", "</script>{{7*7}}"
    links = Link(hub, tuple(leaves)), *(Link(leaf, (hub,)) for leaf in leaves)
    return Topology(links, name="</title><img src=x>")
