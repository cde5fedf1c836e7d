import pytest

from support.plain import World


@pytest.fixture
def world():
    made = World()
    with made.cleanup:
        yield made
