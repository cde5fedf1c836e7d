"""IGMP parsing, with scapy's own implementation as the other side."""

import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.inet import IP
from scapy.packet import Raw
from scapy.utils import checksum

from coretree.wire import igmp
from coretree.wire.codec import MalformedError
from coretree.wire.igmp import Query, Report
from support.peer import Bench

HOST, GROUP = 0x0A000009, 0xEF010203


def in_ip(message, ttl=1):
    summed = message[:2] + checksum(message[:2] + b"\0\0" + message[4:]).to_bytes(2) + message[4:]
    return bytes(IP(src="10.0.0.9", dst="224.0.0.22", proto=2, ttl=ttl) / Raw(summed))


def v3_report(kind, sources):
    return in_ip(struct.pack("!BxHxxHBxHI", 0x22, 0, 1, kind, sources, GROUP) + b"\x0a\0\0\1" * sources)


@pytest.mark.parametrize(
    ("message", "meaning"),
    [
        ("12 00 0000 ef010203", Report(HOST, [GROUP], [], 1)),
        ("16 00 0000 ef010203", Report(HOST, [GROUP], [], 2)),
        ("17 00 0000 ef010203", Report(HOST, [], [GROUP], 2)),
        ("11 64 0000 00000000", Query(HOST, 0, 10)),
        ("11 8a 0000 ef010203 0a 7d 0000", Query(HOST, GROUP, 20.8, 125, 2, True)),
        ("30 14 0000 007d0002", None),
    ],
)
def test_messages_of_each_version(message, meaning):
    assert igmp.decode(in_ip(bytes.fromhex(message))) == meaning


@pytest.mark.parametrize(
    ("kind", "sources", "joined", "left"),
    [(4, 0, 1, 0), (2, 1, 1, 0), (1, 2, 1, 0), (5, 1, 1, 0), (3, 1, 1, 0), (3, 0, 0, 1), (6, 1, 0, 1), (1, 0, 0, 0)],
)
def test_a_record_joins_its_group_if_any_source_is_wanted(kind, sources, joined, left):
    assert igmp.decode(v3_report(kind, sources)) == Report(HOST, [GROUP] * joined, [GROUP] * left)


def test_a_query_is_as_rfc_3376_lays_it_out():
    data = igmp.encode_query(Query(HOST, GROUP, 1.0, 10, 3))
    header = IP(data)
    assert (header.ttl, header.dst, header.proto, data[20:24].hex()) == (1, "239.1.2.3", 2, "94040000")
    assert (checksum(data[:24]), checksum(data[24:])) == (0, 0)
    assert data[24:26] + data[28:] == bytes.fromhex("110a ef010203 03 0a 0000")


@pytest.mark.parametrize("data", [v3_report(4, 0)[:-1], v3_report(4, 0)[:-1] + b"\xff", in_ip(bytes(8), ttl=9), b""])
def test_damaged_packets_are_malformed(data):
    with pytest.raises(MalformedError):
        igmp.decode(data)


@settings(max_examples=500)
@given(
    st.lists(st.tuples(st.sampled_from(b"\x11\x12\x16\x17\x22"), st.binary(min_size=7, max_size=40)), max_size=5),
    st.binary(),
)
def test_no_packet_harms_a_router(messages, noise):
    bench = Bench()
    for data in (*(in_ip(bytes([kind]) + rest) for kind, rest in messages), noise):
        bench.router.receive_igmp("eth0", data)
    bench.wait(3, keep_alive=False)
    assert bench.counters["igmp_received"] == len(messages) + 1
    assert all(0xE0000100 <= group < 0xF0000000 for group in bench.groups_with_members)
