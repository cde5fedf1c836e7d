"""A pytest plugin: runs a test once on each data plane, if it is marked `both_planes` or uses `new_bench`.

`--data-plane user` puts every lab test on that plane. Those that look into nftables then fail.
"""

import contextlib
from dataclasses import replace

import pytest

PLANES = ("nftables", "user")


def pytest_addoption(parser):
    parser.addoption("--data-plane", choices=PLANES, help="the data plane of the labs' daemons")


def pytest_generate_tests(metafunc):
    marks = {mark.name for mark in metafunc.definition.iter_markers()}
    is_for_both = "both_planes" in marks or "new_bench" in metafunc.fixturenames
    if is_for_both and "nftables_only" not in marks and not metafunc.config.getoption("data_plane"):
        metafunc.parametrize("plane", PLANES, indirect=True)


@contextlib.contextmanager
def daemons_on(plane, only=None):
    """`only` names the routers of a lab that it is for."""
    from mininet_topos import nodes
    from support.plain import Namespace

    write_config = nodes.write_config

    def write(settings, path):
        write_config(replace(settings, data_plane=plane) if only is None or settings.name in only else settings, path)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Namespace, "data_plane", plane)
        patch.setattr(nodes, "write_config", write)
        yield


@pytest.fixture(scope="session", autouse=True)
def default_plane(pytestconfig):
    chosen = pytestconfig.getoption("data_plane")
    with daemons_on(chosen) if chosen else contextlib.nullcontext():
        yield chosen or "nftables"


@pytest.fixture(autouse=True)
def plane(request, default_plane):
    """Of the daemons that the test starts. A lab that a module shares is on the default plane."""
    chosen = getattr(request, "param", default_plane)
    with contextlib.nullcontext() if chosen == default_plane else daemons_on(chosen):
        yield chosen


@pytest.fixture
def new_bench(plane):
    """Makes a bench with one router's data plane on it. A test that uses this runs on both."""
    from support.engine_bench import BENCHES

    return BENCHES[plane]
