"""Headless Chromium, and tabs that fail a test if the page throws or reaches for another server."""

import pytest
from playwright.sync_api import expect, sync_playwright

from stackweave.lab import processes

PATIENCE = 20


class Tab:
    """A browser tab, with what tests ask of the map, which is a canvas."""

    def __init__(self, page):
        self.page = page
        self.faults = []
        self.root = None
        page.set_default_timeout(PATIENCE * 1000)
        page.on("pageerror", lambda error: self.faults.append(error.stack))
        page.on("console", self._logged)
        page.on("request", lambda sent: sent.url.startswith(self.root) or self.faults.append(sent.url))

    def _logged(self, message):
        # Chromium logs every refused request, and the page shows those itself.
        if message.type in ("error", "warning") and "Failed to load resource" not in message.text:
            self.faults.append(message.text)

    def open(self, controller, view=""):
        self.root = f"http://{controller.api}/"
        self.page.goto(self.root + view)
        return self.page

    def map(self, expression, argument=None):
        module = "const { cy } = await import('/static/js/map.js')"
        return self.page.evaluate(f"async (argument) => {{ {module}; return {expression}; }}", argument)

    def marked(self, kind):
        """The names of the nodes, and the "A,B" of the links, that are drawn in this class."""
        return set(
            self.map("cy.$(argument).map((each) => each.data('key') ?? each.data('name'))", f".{kind}")
        )

    def wait_until_marked(self, kind, names):
        processes.wait_for(lambda: self.marked(kind) == set(names), f"{names} to be {kind}", PATIENCE)

    def click_node(self, name):
        self.page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
        place = self.map(
            "cy.nodes().filter((node) => node.data('name') === argument).renderedPosition()", name
        )
        self.page.locator("#map").click(position=place)


@pytest.fixture(scope="module")
def browser(chromium):
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as driver:
        launched = driver.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        yield launched
        launched.close()


@pytest.fixture
def tab(browser):
    with browser.new_context(viewport={"width": 1280, "height": 860}) as context:
        yield (opened := Tab(context.new_page()))
        assert opened.faults == []
