"""The tutorial's exercises in the lab, as a user with no privileges."""

import pytest

from support.tutorial import assert_goes_as_printed, exercises


@pytest.mark.parametrize("session", exercises(in_lab=True))
def test_an_exercise(session, user):
    assert_goes_as_printed(session, user.home, user.coretree)
