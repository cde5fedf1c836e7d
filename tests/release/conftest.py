from functools import cache

import pytest

from support.release.builds import unpack


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """Gives a pinned release's code, from git."""
    return cache(lambda version: unpack(version, tmp_path_factory.mktemp("release")))
