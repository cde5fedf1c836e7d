"""A topology may name a Python file as a mode. Only a command that runs the network may run that file."""

from pathlib import Path

import pytest

from support import write

MODE = """
from pathlib import Path
from coretree.modes import Mode

Path(__file__).with_name("ran").touch()

class M(Mode):
    def cores(self, group, plan):
        return plan.core_ids[:1]

    def send_to(self, group, plan):
        return plan.core_ids[:1]
"""
GROUP = 'group = [{ range = "239.0.0.0/8", mode = "m.py:M" }]'
LINK = 'link = [{ between = ["A", "B"] }]'
FOR_ALL = f"{LINK}\n[daemon]\n{GROUP}"
FOR_ONE = f'{LINK}\nrouter = [{{ name = "A", daemon = {{ {GROUP} }} }}, {{ name = "B" }}]'
CAPTURE = Path(__file__).with_name("cases") / "ttl64.pcap"


@pytest.fixture
def trace(tmp_path):
    """The file that the mode leaves if it is run."""
    write(tmp_path, "m.py", MODE)
    return tmp_path / "ran"


@pytest.mark.parametrize("text", [FOR_ALL, FOR_ONE], ids=["for all routers", "for one"])
@pytest.mark.parametrize("words", [["describe"], ["decode", CAPTURE, "--topology"]], ids=lambda words: words[0])
def test_looking_at_a_topology_runs_no_mode(words, text, command, trace, tmp_path):
    assert command(*words, write(tmp_path, "n.toml", text)).status == 0
    assert not trace.exists()


def test_simulating_it_does(command, trace, tmp_path):
    assert command("sim", write(tmp_path, "n.toml", FOR_ALL)).status == 0
    assert trace.exists()


@pytest.mark.parametrize(("mode", "cause"), [("m.py:M", "cannot read"), ("bakbone", "Did you mean 'backbone'")])
def test_describe_still_refuses_a_mode_that_does_not_exist(mode, cause, command, tmp_path):
    done = command("describe", write(tmp_path, "n.toml", FOR_ALL.replace("m.py:M", mode)))
    assert done.status == 2
    assert cause in done.stderr
