import pytest

from mininet_topos.workspace import Workspace, shared_workspace
from support.ordinary_user import OrdinaryUser, open_copies

# Each test in these files takes a second or two.
_SHORT = {"admission", "docker_hosts", "fragmenting", "hosts", "links", "other_switches", "own_programs"}


def pytest_collection_modifyitems(items):
    """Short tests go last, so that no worker is left with a long one when the others have finished."""
    items.sort(key=lambda item: item.path.parent.name == "lab" and item.path.stem.removeprefix("test_") in _SHORT)


@pytest.fixture
def user(tmp_path_factory, worker_id):
    own = tmp_path_factory.getbasetemp()
    return OrdinaryUser(tmp_path_factory.mktemp("u"), open_copies(own if worker_id == "master" else own.parent))


@pytest.fixture(autouse=True)
def one_forkserver(monkeypatch):
    """The labs of one pytest process fork their daemons from the same server, which saves each its imports.

    Labs that a test starts as a command, and those of tests/release, have their own as a user's do.
    """
    start = Workspace.start_daemon
    monkeypatch.setattr(Workspace, "start_daemon", lambda _, *arguments: start(shared_workspace(), *arguments))
