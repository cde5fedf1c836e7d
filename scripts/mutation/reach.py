"""Which tests reach which lines, and how long each takes, from one run without a mutant."""

import json
import os
import tempfile
import time
from collections.abc import Generator, Sequence
from itertools import accumulate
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
    def __init__(self, root: Path, sources: Sequence[str], selection: Sequence[str]) -> None:
        directory = Path(tempfile.mkdtemp(dir=root))
        lines, times, log = directory / "reach.db", directory / "reach.json", directory / "reach.log"

        def trace() -> int:
            measuring = coverage.Coverage(str(lines), config_file=False, source=[str(root / each) for each in sources])
            tracer = _Tracer(measuring)
            with measuring.collect():
                code = pytest.main([*PYTEST_OPTIONS, *selection], [tracer])
            measuring.save()
            times.write_text(json.dumps(tracer.seconds))
            return int(code)

        if in_child(root, log, trace):
            raise SystemExit(f"the tests fail without any mutant:\n{log.read_text()}")
        self._seconds: dict[str, float] = json.loads(times.read_text())
        self._data = coverage.CoverageData(str(lines))
        self._data.read()

    def tests_for(self, mutant: Mutant, budget: float) -> dict[str, float]:
        """The quickest that fit in so many seconds, with their times, in the order in which to run them."""
        by_line = self._data.contexts_by_lineno(str(mutant.path))
        reaching = {*by_line.get(mutant.line, ()), *by_line.get(mutant.statement, ())}
        # What runs on import, or only for the first test to ask, may matter to any test.
        if "" in reaching or len(reaching) == 1:
            reaching = set(self._seconds)
        quickest = sorted(reaching, key=self._seconds.__getitem__)
        spent = accumulate(self._seconds[test] for test in quickest)
        chosen = [test for test, total in zip(quickest, spent, strict=True) if total <= budget]
        # One that runs any of the file is likelier to fail, which ends the trial.
        in_file = set().union(*by_line.values())
        return {test: self._seconds[test] for test in sorted(chosen, key=lambda test: test not in in_file)}
