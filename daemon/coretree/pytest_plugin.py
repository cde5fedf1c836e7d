"""The `coretree_lab` fixture. Installing Coretree makes it available to every pytest run."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import pytest


@pytest.fixture
def coretree_lab() -> Iterator[Callable[..., Any]]:
    """Call it as you would `mininet_topos.Lab`. Its labs are taken down when the test ends."""
    from mininet_topos import Lab  # a run that asks for no lab should not pay for the import

    with contextlib.ExitStack() as labs:
        yield lambda *arguments, **options: labs.enter_context(Lab(*arguments, **options))
