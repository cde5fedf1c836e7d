from typing import NamedTuple

import pytest

from coretree.cli.main import main


class Done(NamedTuple):
    status: int
    stdout: str
    stderr: str


@pytest.fixture
def command(capsys):
    """Runs `coretree` in this process, which spares each test the start of an interpreter."""

    def run(*words):
        status = main(list(map(str, words)))
        return Done(status, *capsys.readouterr())

    return run
