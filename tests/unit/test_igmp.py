"""IGMP parsing, with scapy's own implementation as the other side."""

import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.inet import IP, IPOption_Router_Alert
from scapy.utils import checksum

from coretree.wire import igmp
from coretree.wire.codec import MalformedError
from coretree.wire.igmp import Query, Report
from support.igmp import in_ip
from support.peer import Bench

HOST, GROUP = 0x0A000009, 0xEF010203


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
        ("11 00 0000 00000000", Query(HOST, 0, 10)),
        ("11 19 0000 ef010203 ffffff", Query(HOST, GROUP, 2.5)),
        ("11 7f 0000 00000000 f7 80 0001 0a000001", Query(HOST, 0, 12.7, 128, 7, False)),
        ("11 ff 0000 00000000 08 a1 0000", Query(HOST, 0, 3174.4, 544, 0, True)),
        ("10 00 0000 00000000 00000000", None),
        ("13 00 0000 ef010203", None),
        ("22 00 0000 0000 0000", Report(HOST, [], [])),
        (
            "22 00 0000 ffff 0002 06 01 0002 ef010203 0a000001 0a000002 ffffffff 02 00 0000 ef010204",
            Report(HOST, [GROUP + 1], [GROUP]),
        ),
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


@pytest.mark.parametrize(
    ("data", "destination", "message"),
    [
        (igmp.encode_query(Query(HOST, 0, 12.7, 127, 7, True)), "224.0.0.1", "117f 00000000 0f 7f 0000"),
        (igmp.encode_query(Query(HOST, 0, 0.2)), "224.0.0.1", "1102 00000000 00 00 0000"),
        (
            igmp.encode_report(Report(HOST, [GROUP], [GROUP + 1])),
            "224.0.0.22",
            "2200 0000 0002 04 00 0000 ef010203 03 00 0000 ef010204",
        ),
        (igmp.encode_router_advert(HOST, 20, 3), "224.0.0.106", "3014 0014 0003"),
    ],
    ids=["query", "plain query", "report", "router advert"],
)
def test_what_is_sent_equals_what_scapy_builds(data, destination, message):
    body = bytes.fromhex(message)
    header = {"dst": destination, "tos": 0xC0, "id": 0, "flags": "DF", "options": [IPOption_Router_Alert()]}
    assert data == in_ip(body[:2] + bytes(2) + body[2:], **header)
    assert str(igmp.destination_of(data)) == destination


@pytest.mark.parametrize("data", ["", "0000", "ffff", "0001", "01", "fffe0001", "0001f203f4f5f6f7", "0001f203f4f5f6"])
def test_the_checksum_equals_scapys(data):
    assert igmp.checksum(bytes.fromhex(data)) == checksum(bytes.fromhex(data))


V2_JOIN = bytes.fromhex("16 00 0000 ef010203")


def test_options_and_padding_are_skipped():
    data = in_ip(V2_JOIN, flags="DF", options=[IPOption_Router_Alert()] * 10) + b"padding"
    assert igmp.decode(data) == Report(HOST, [GROUP], [], 2)


@pytest.mark.parametrize(
    "data",
    [
        b"",
        v3_report(4, 0)[:-1],
        v3_report(4, 0)[:-1] + b"\xff",
        in_ip(V2_JOIN[:7]),
        in_ip(bytes.fromhex("22 00 0000 0000 0100 04 00 0000 ef010203")),
        in_ip(bytes.fromhex("22 00 0000 0000 0001 04 00 0000 ef0102")),
        in_ip(bytes.fromhex("22 00 0000 0000 0001 04 00 0001 ef010203 0a0000")),
        *(in_ip(V2_JOIN, ttl=ttl) for ttl in (0, 2)),
        *(in_ip(V2_JOIN, version=version) for version in (3, 6)),
        *(in_ip(V2_JOIN, proto=protocol) for protocol in (1, 17)),
        *(in_ip(V2_JOIN, frag=offset) for offset in (1, 2, 4096)),
        in_ip(V2_JOIN, flags="MF"),
        in_ip(V2_JOIN, ihl=4, dst="0.0.0.0"),
    ],
    ids=bytes.hex,
)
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
