"""A pytest plugin: marks what each test needs, and leaves out what this user cannot run.

With root, or in CI, nothing is left out, and a test that is skipped has failed.
"""

import os
import shutil
from collections import Counter

import pytest

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
# For each marker: whether the need is met here, and what to say if not.
_NEEDS = {
    "root": (os.geteuid() == 0, "root is needed: run `sudo scripts/test`"),
    "tshark": (bool(shutil.which("tshark")), "tshark is not installed"),
    "promtool": (bool(shutil.which("promtool")), "Prometheus is not installed"),
    "browser": (bool(CHROMIUM), "Chromium is not installed"),
}
# scripts/test looks for labs only in the first two, since each worker would take seconds to import the other tests.
_LAB_DIRECTORIES = ("lab", "release", "guest")
_EVERYTHING_MUST_RUN = os.geteuid() == 0 or os.environ.get("CI") == "true"


def _evident_needs(item):
    if item.path.is_relative_to(item.config.rootpath / "tests/lab") or {"world", "coretree_lab"} & {*item.fixturenames}:
        yield "root"
    if "wireshark" in item.originalname:
        yield "tshark"
    if "promtool" in item.originalname:
        yield "promtool"
    if hasattr(item.module, "Page"):
        yield "browser"


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        if "lab" in item.fixturenames:
            # A file's tests that share a lab stay in one process, which then starts it only once.
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
        for need in _evident_needs(item):
            item.add_marker(need)
        if item.get_closest_marker("root") and item.path.parent.name not in _LAB_DIRECTORIES:
            raise pytest.UsageError(f"{item.nodeid} needs root: move it to tests/lab, where scripts/test will find it")
        unmet = [reason for need, (met, reason) in _NEEDS.items() if not met and item.get_closest_marker(need)]
        if unmet:
            item.add_marker(pytest.mark.skip(reason=unmet[0]))


def _reason(report):
    return report.longrepr[2].removeprefix("Skipped: ") if isinstance(report.longrepr, tuple) else "expected to fail"


def _refuse_skip(report):
    if report.skipped and _EVERYTHING_MUST_RUN:
        report.longrepr = f"With root or in CI no test may be skipped ({_reason(report)})"
        report.outcome = "failed"
        vars(report).pop("wasxfail", None)
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _refuse_skip((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _refuse_skip((yield))


def pytest_terminal_summary(terminalreporter):
    reasons = Counter(map(_reason, terminalreporter.stats.get("skipped", [])))
    if reasons:
        terminalreporter.section("left out", yellow=True)
    for reason, count in reasons.most_common():
        terminalreporter.line(f"{count} {'test' if count == 1 else 'tests'}, because {reason}")
