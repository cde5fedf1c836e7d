"""Runs tests against one mutant, until the first fails."""

import signal
from collections.abc import Mapping
from enum import Enum
from pathlib import Path

import pytest

from mutation.child import PYTEST_OPTIONS, in_child
from mutation.mutants import Mutant

# A test hangs if it takes this much more processor time than it did without the mutant. Load does not change that.
HANG_FACTOR, HANG_MARGIN = 5, 3.0
IMPORT_LIMIT = 20.0


class Fate(Enum):
    FAILED = "failed a test"
    BROKE_IMPORT = "failed on import"
    HUNG = "hung"
    SURVIVED = "survived"


_BY_EXIT_CODE: dict[int, Fate] = {
    pytest.ExitCode.OK: Fate.SURVIVED,
    pytest.ExitCode.TESTS_FAILED: Fate.FAILED,
    -signal.SIGPROF: Fate.HUNG,
}


class _Schedule:
    def __init__(self, seconds: Mapping[str, float]) -> None:
        self._seconds = seconds

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[name] for name in self._seconds if name in by_name]

    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        signal.setitimer(signal.ITIMER_PROF, HANG_FACTOR * self._seconds[item.nodeid] + HANG_MARGIN)


def try_mutant(root: Path, mutant: Mutant, seconds: Mapping[str, float]) -> Fate:
    """`seconds` has the tests to run, in order, with their usual times."""
    log, imported = root / "trial.log", root / "trial.imported"

    def run() -> int:
        signal.setitimer(signal.ITIMER_PROF, IMPORT_LIMIT)
        for module in ("coretree.protocol.router", "coretree.linux.ruleset"):
            __import__(module)
        imported.touch()
        files = sorted({name.partition("::")[0] for name in seconds})
        return int(pytest.main([*PYTEST_OPTIONS, *files], [_Schedule(seconds)])) if files else 0

    original = mutant.path.read_text()
    imported.unlink(missing_ok=True)
    _replace(mutant.path, mutant.source())
    try:
        code = in_child(root, log, run)
    finally:
        _replace(mutant.path, original)
    if not imported.exists() or "ERROR collecting" in log.read_text(errors="replace"):
        return Fate.BROKE_IMPORT
    if code not in _BY_EXIT_CODE:
        raise SystemExit(f"pytest ended with {code} on {mutant.describe(root)}:\n{log.read_text()}")
    return _BY_EXIT_CODE[code]


def _replace(path: Path, source: str) -> None:
    path.write_text(source)
    # Python would take the old bytecode for a file of the same size and second.
    for compiled in path.parent.glob(f"__pycache__/{path.stem}.*"):
        compiled.unlink()
