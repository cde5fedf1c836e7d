"""Which tests reach which lines, and how long each takes, from one run without a mutant."""

import json
import os
import time
from collections.abc import Generator, Sequence
from pathlib import Path

import coverage
import pytest

from mutation.child import PYTEST_OPTIONS, in_child
from mutation.mutants import Mutant


def _processor_time() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


class _Tracer:
    def __init__(self, measuring: coverage.Coverage) -> None:
        self._measuring = measuring
        self.seconds: dict[str, float] = {}

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Generator[None, object, object]:
        self._measuring.switch_context(item.nodeid)
        started = _processor_time()
        result = yield
        self.seconds[item.nodeid] = _processor_time() - started
        return result


class ReachMap:
    def __init__(self, root: Path, sources: Sequence[Path], selection: Sequence[str]) -> None:
        lines, times, log = root / "reach.db", root / "reach.json", root / "reach.log"

        def trace() -> int:
            measuring = coverage.Coverage(str(lines), config_file=False, source=list(map(str, sources)))
            tracer = _Tracer(measuring)
            with measuring.collect():
                code = pytest.main([*PYTEST_OPTIONS, *selection], [tracer])
            measuring.save()
            times.write_text(json.dumps(tracer.seconds))
            return int(code)

        if in_child(root, log, trace):
            raise SystemExit(f"the tests fail without any mutant:\n{log.read_text()}")
        self.seconds: dict[str, float] = json.loads(times.read_text())
        self._data = coverage.CoverageData(str(lines))
        self._data.read()

    def tests_for(self, mutant: Mutant) -> list[str]:
        """Quickest first."""
        by_line = self._data.contexts_by_lineno(str(mutant.path))
        reaching = {*by_line.get(mutant.line, ()), *by_line.get(mutant.statement, ())}
        # What runs on import, or only for the first test to ask, may matter to any test.
        if "" in reaching or len(reaching) == 1:
            reaching = set(self.seconds)
        return sorted(reaching, key=self.seconds.__getitem__)
