"""The way past IPv6's extension headers, by RFC 8200, 4."""

import struct

import pytest

from coretree.wire.codec import MalformedError
from coretree.wire.ipv6 import Payload, payload

HOP_BY_HOP, UDP, ROUTING, FRAGMENT, DESTINATION_OPTIONS = 0, 17, 43, 44, 60


def packet(first, data):
    return struct.pack("!IHBB32x", 6 << 28, len(data), first, 64) + data


def extension(following, size):
    return bytes([following, size // 8 - 1]) + b"\xee" * (size - 2)


@pytest.mark.parametrize("data", [b"", b"data" * 9])
def test_the_payload_lies_behind_every_extension_header_and_before_any_padding(data):
    chain = extension(DESTINATION_OPTIONS, 16) + extension(ROUTING, 32) + extension(UDP, 8)
    assert payload(packet(HOP_BY_HOP, chain + data) + b"padding") == Payload(UDP, data)


@pytest.mark.parametrize("protocol", [6, 42, 45, 58, 59, 61])
def test_any_other_header_begins_the_payload(protocol):
    assert payload(packet(protocol, b"abc")) == Payload(protocol, b"abc")


def test_nothing_behind_a_fragment_header_is_read():
    header = bytes([ROUTING, 0, 0, 9, 1, 2, 3, 4])
    assert payload(packet(FRAGMENT, header + b"abc")) == Payload(ROUTING, b"abc", fragment=header)


@pytest.mark.parametrize("kind", [HOP_BY_HOP, ROUTING, FRAGMENT, DESTINATION_OPTIONS])
def test_an_extension_header_of_under_eight_bytes_is_malformed(kind):
    with pytest.raises(MalformedError, match="cut short"):
        payload(packet(kind, extension(UDP, 8)[:7]))
