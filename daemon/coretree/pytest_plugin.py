"""The `coretree_lab` fixture. Installing Coretree makes it available to every pytest run."""

import contextlib
import re
from collections.abc import Callable, Generator, Iterator
from typing import Any

import pytest

from coretree.errors import CoretreeError

FAILURES = "coretree-failures"
_LABS = pytest.StashKey[list[Any]]()


@pytest.fixture
def coretree_lab(request: pytest.FixtureRequest) -> Iterator[Callable[..., Any]]:
    """Call it as you would `mininet_topos.Lab`. Its labs are taken down when the test ends."""
    from mininet_topos import Lab  # a run that asks for no lab should not pay for the import

    labs = request.node.stash.setdefault(_LABS, [])
    with contextlib.ExitStack() as cleanup:

        def start(*arguments: Any, **options: Any) -> Any:
            labs.append(cleanup.enter_context(Lab(*arguments, **options)))
            return labs[-1]

        yield start
    labs.clear()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    """A test that fails leaves its labs' logs and pages."""
    report = yield
    for number, lab in enumerate(item.stash.get(_LABS, []) if report.failed else (), 1):
        name = re.sub(r"[^\w.-]+", "_", item.nodeid)[-200:] + (f"-{number}" if number > 1 else "")
        try:
            text = (
                f"The routers' logs and the page are in {lab.save(item.config.invocation_params.dir / FAILURES / name)}"
            )
        except (OSError, CoretreeError) as error:
            text = f"The routers' logs could not be saved: {error}"
        report.sections.append(("Coretree", text))
    return report
