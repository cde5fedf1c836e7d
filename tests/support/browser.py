import os
import shutil
import subprocess
from html.parser import HTMLParser

_QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"


class Page(HTMLParser):
    """What headless Chromium has made of a page, after its scripts have run."""

    def __init__(self, url, profile):
        super().__init__()
        browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))))
        options = ["--headless", *_QUIET.split(), "--disable-sync", f"--user-data-dir={profile}"]
        options += ["--no-sandbox"] * (os.geteuid() == 0) + ["--enable-logging=stderr", "--window-size=1360,820"]
        done = subprocess.run([browser, *options, "--dump-dom", url], capture_output=True, text=True, timeout=120)
        self.script_errors = [line for line in done.stderr.splitlines() if "CONSOLE" in line]
        self.elements, self._open = [], []
        self.feed(done.stdout)

    def handle_starttag(self, tag, attributes):
        self.elements.append({**dict(attributes), "tag": tag, "texts": []})
        if tag not in ("meta", "link", "input", "img"):
            self._open.append(self.elements[-1])

    def handle_endtag(self, tag):
        self._open.pop()

    def handle_data(self, data):
        for element in self._open:
            element["texts"].append(data)

    def having(self, *classes):
        return [each for each in self.elements if set(classes) <= set((each.get("class") or "").split())]

    def routers(self, *classes):
        return sorted(node["texts"][-1].rpartition(":")[0] for node in self.having("node", *classes))

    def text_of(self, element_id):
        return " ".join(next(each for each in self.elements if each.get("id") == element_id)["texts"])
