"""A daemon's log also holds whatever a user's mode prints."""

from unittest.mock import Mock

import pytest

from mininet_topos.network import LabNetwork
from mininet_topos.nodes import CoretreeRouter

pytestmark = pytest.mark.parametrize("printed", ["chose B", "3", '["A", "B"]', '{"root": "B"}'])


def test_a_printed_line_is_kept_as_it_is(printed):
    assert LabNetwork._parse(Mock(now=1.0, _started_at=0.0), Mock(), printed.encode()).text == printed


def test_a_printed_line_can_be_the_last_words_of_a_daemon(printed, tmp_path):
    router = Mock(log_path=tmp_path / "log")
    router.log_path.write_text(f"{printed}\n")
    assert CoretreeRouter.last_words(router).endswith(f"has exited: {printed}")
