import pytest

from support.release.builds import COMMITS, unpack


@pytest.fixture(scope="session", params=COMMITS)
def release(request, tmp_path_factory):
    """Each pinned release's code, from git."""
    return unpack(request.param, tmp_path_factory.mktemp("release"))
