"""The page in headless Chromium, driven by real key presses and clicks."""

import contextlib

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

from support.needs import CHROMIUM

_QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
# Even with no window, Chromium would draw its own address bar, and start processes for each page.
_LEAN = "--kiosk --in-process-gpu --disable-site-isolation-trials"
_UNUSED_FEATURES = (
    *("InitialWebUI", "PreloadTopChromeWebUI", "WebUIOmniboxPopup", "WebUIOmniboxAimPopup"),
    *("RenderDocument", "SpareRendererForSitePerProcess", "ProactivelySwapBrowsingInstance"),
    # This list takes the place of Playwright's own, which has these.
    *("AimEnabled", "MediaRouter", "NetworkTimeServiceQuerying", "OptimizationHints", "PaintHolding"),
    "AvoidUnnecessaryBeforeUnloadCheckSync",
)
_FLAGS = [*_QUIET.split(), "--disable-sync", *_LEAN.split(), f"--disable-features={','.join(_UNUSED_FEATURES)}"]
WIDE, NARROW = (1280, 720), (700, 720)


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS, timeout=0)
        with contextlib.closing(browser):
            yield browser


class Page:
    """One tab, which can show one page after another. `tab` is Playwright's."""

    def __init__(self, browser):
        self.tab = browser.new_page(reduced_motion="reduce")
        self.tab.set_default_timeout(60_000)
        self.script_errors = []
        self.tab.on("pageerror", lambda error: self.script_errors.append(error.stack))
        self.tab.on("console", lambda line: line.type == "error" and self.script_errors.append(line.text))

    def open(self, url, size=WIDE):
        self.tab.goto("about:blank")
        self.tab.set_viewport_size({"width": size[0], "height": size[1]})
        self.tab.goto(url)
        return self

    def press(self, *keys):
        for key in keys:
            self.tab.keyboard.press(key)

    def texts(self, selector):
        return self.tab.locator(selector).all_text_contents()

    def text_of(self, element_id):
        return " ".join(self.tab.inner_text(f"#{element_id}").split())

    def routers(self, *classes):
        titles = self.texts("".join(f".{each}" for each in ("node[role]", *classes)) + ":not(.absent) > title")
        return sorted(title.rpartition(": ")[0] for title in titles)

    def links(self, selector):
        """Those whose elements match, each as "A-B"."""
        titles = self.texts(f"{selector}:not(.absent) > title")
        return sorted("-".join(sorted(title.partition(", ")[0].split(" - "))) for title in titles)

    def focused(self):
        return self.tab.evaluate("document.activeElement.id || document.activeElement.textContent")

    def box(self, selector):
        return self.tab.locator(selector).bounding_box()

    def accessibility_faults(self):
        violations = Axe().run(self.tab).response["violations"]
        return [(each["id"], [node["html"] for node in each["nodes"]][:3]) for each in violations]
