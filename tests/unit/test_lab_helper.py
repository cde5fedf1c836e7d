"""The lab's end of its helper processes."""

import signal

import pytest

from coretree.errors import CoretreeError
from mininet_topos.helper import Helper

# It interrupts the one who asks for "interrupt", and answers only once that one has made the file "gate".
ECHO = """
import os, pathlib, signal, sys, time
for line in sys.stdin:
    if "interrupt" in line:
        os.kill(os.getppid(), signal.SIGUSR1)
        while not pathlib.Path(sys.argv[1]).exists():
            time.sleep(0.01)
    if "die" in line:
        break
    print(line, end="", flush=True)
"""


@pytest.fixture
def helper(tmp_path):
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    helper = Helper(["-c", ECHO, str(tmp_path / "gate")], "echoes")
    yield helper
    (tmp_path / "gate").touch()
    helper.close()
    signal.signal(signal.SIGUSR1, before)


def test_the_answer_to_an_interrupted_request_is_not_taken_for_the_next(helper, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        helper.ask("interrupt")
    (tmp_path / "gate").touch()
    assert helper.ask(["next", 2]) == ["next", 2]


def test_a_helper_that_dies_is_reported_and_replaced(helper):
    with pytest.raises(CoretreeError, match="the process that echoes has died"):
        helper.ask("die")
    assert helper.ask("again") == "again"
