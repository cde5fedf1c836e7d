"""Dumps that the kernel marks as inconsistent, by the layout in netlink(7)."""

import struct
from itertools import cycle
from unittest.mock import Mock

import pytest

from coretree.linux.netlink import Netlink

NEW_ADDRESS, GET_ADDRESS, DONE, DUMP_INTR = 20, 22, 3, 0x10


def message(body, flags=0, kind=NEW_ADDRESS):
    return struct.pack("=IHHII", 16 + len(body), kind, flags, 0, 0) + body


def done(flags=0):
    return message(bytes(4), flags, DONE)


def dumped(replies):
    netlink = Netlink()
    netlink.socket.close()
    netlink.socket = Mock(recv=Mock(side_effect=replies))
    return [each.body for each in netlink.dump(GET_ADDRESS, b"")]


@pytest.mark.parametrize("first", [[message(b"gone", DUMP_INTR), done()], [message(b"gone") + done(DUMP_INTR)]])
def test_an_interrupted_dump_is_repeated(first):
    assert dumped([*first, message(b"kept") + message(b"also"), done()]) == [b"kept", b"also"]


def test_a_dump_that_is_always_interrupted_ends_with_all_that_it_has_seen():
    replies = cycle([message(b"this") + done(DUMP_INTR), message(b"that") + done(DUMP_INTR)])
    assert dumped(replies) == [b"this", b"that"]
