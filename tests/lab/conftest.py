import pytest

from mininet_topos.workspace import Workspace, shared_workspace
from support.ordinary_user import OrdinaryUser, open_copies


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
