"""The tutorial's exercises in the simulator."""

import pytest

from support.tutorial import assert_goes_as_printed, exercises


@pytest.mark.parametrize("session", exercises(in_lab=False))
def test_an_exercise(session, tmp_path):
    assert_goes_as_printed(session, tmp_path)
