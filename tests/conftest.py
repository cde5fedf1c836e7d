import gc
import signal

import pytest
from hypothesis import HealthCheck, settings

from coretree.garbage import collect_seldom

pytest.register_assert_rewrite("support")
pytest_plugins = ["support.needs", "support.planes"]

# The same examples on every run, and no limit on time: a slow machine must not fail a test.
settings.register_profile(
    "steady", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("steady")

# A shell has its background jobs ignore Ctrl-C. The programs that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

collect_seldom()


def pytest_collection_finish():
    gc.freeze()  # the modules and the tests are never garbage


@pytest.fixture
def world():
    from support.plain import World  # after the call above, so that its assertions are rewritten

    made = World()
    with made.cleanup:
        yield made


@pytest.fixture
def row(world):
    from support.plain import Row

    return Row.of(world)
