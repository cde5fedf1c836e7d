"""IGMP parsing, with scapy's own implementation as the other side."""

import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.inet import IP, IPOption_Router_Alert
from scapy.utils import checksum

from coretree.wire import igmp
from coretree.wire.addresses import Address, Source
from coretree.wire.codec import MalformedError
from coretree.wire.group_codecs import encode_reports
from coretree.wire.group_management import (
    GroupRecord,
    Query,
    RecordType,
    Report,
    RouterAdvertisement,
    RouterSolicitation,
    RouterTermination,
)
from support import report_of_changes
from support.igmp import in_ip
from support.peer import Bench

HOST, GROUP, S1 = 0x0A000009, 0xEF010203, 0x0A000001


def v3_report(kind, sources):
    return in_ip(struct.pack("!BxHxxHBxHI", 0x22, 0, 1, kind, sources, GROUP) + b"\x0a\0\0\1" * sources)


def record(kind, group=GROUP, *sources):
    return GroupRecord(RecordType[kind], group, frozenset(sources))


@pytest.mark.parametrize(
    ("message", "meaning"),
    [
        ("12 00 0000 ef010203", Report(HOST, [record("IS_EX")], 1)),
        ("16 00 0000 ef010203", Report(HOST, [record("IS_EX")], 2)),
        ("17 00 0000 ef010203", Report(HOST, [record("TO_IN")], 2)),
        ("11 64 0000 00000000", Query(HOST, 0, 10, version=2)),
        ("11 8a 0000 ef010203 0a 7d 0000", Query(HOST, GROUP, 20.8, 125, 2, True)),
        ("11 00 0000 ef010203", Query(HOST, 0, 10, version=1)),
        ("11 19 0000 ef010203 ffffff", None),
        ("11 7f 0000 00000000 f7 80 0001 0a000001 ffff", Query(HOST, 0, 12.7, 128, 7, False, (S1,))),
        ("11 ff 0000 00000000 08 a1 0000", Query(HOST, 0, 3174.4, 544, 0, True)),
        ("10 00 0000 00000000 00000000", None),
        ("13 00 0000", None),
        ("22 00 0000 0000 0000", Report(HOST, [])),
        (
            "22 00 0000 ffff 0004 06 01 0002 ef010203 0a000001 0a000002 ffffffff 07 00 0001 ef010205 0a000001"
            " 00 00 0000 ef010206 01 00 0000 ef010204",
            Report(HOST, [record("BLOCK", GROUP, S1, S1 + 1), record("IS_IN", GROUP + 1)]),
        ),
        ("30 14 0000 007d0002", RouterAdvertisement(HOST, 20, 2, token=1)),
        ("31 00 0000", RouterSolicitation(HOST)),
        ("32 00 0000", RouterTermination(HOST)),
    ],
)
def test_messages_of_each_version(message, meaning):
    assert igmp.decode(in_ip(bytes.fromhex(message))) == meaning


@pytest.mark.parametrize(
    ("kind", "sources", "asks"),
    [(4, 0, 1), (2, 1, 1), (1, 2, 1), (5, 1, 1), (3, 1, 1), (3, 0, 0), (6, 1, 0), (1, 0, 0)],
)
def test_a_record_asks_for_data_if_any_source_is_wanted(kind, sources, asks):
    assert [each.asks_for_data for each in igmp.decode(v3_report(kind, sources)).records] == [asks]


@pytest.mark.parametrize(("mtu", "count"), [(1500, 366), (576, 135), (30, 1)])
def test_as_many_sources_fit_a_query_as_rfc_3376_says(mtu, count):
    assert igmp.addresses_that_fit(mtu) == count


def test_records_share_a_report_as_far_as_the_mtu_allows():
    records = [record("IS_IN", GROUP + n, *map(Source, range(S1, S1 + 8))) for n in range(30)]
    # After 32 bytes of headers, 576 have room for 13 records of 40.
    reports = [igmp.decode(packet).records for packet in encode_reports(Address(HOST), records, 576)]
    assert reports == [records[:13], records[13:26], records[26:]]


def test_a_query_is_as_rfc_3376_lays_it_out():
    data = igmp.encode(Query(HOST, GROUP, 1.0, 10, 3))
    header = IP(data)
    assert header.ttl == 1
    assert header.dst == "239.1.2.3"
    assert header.proto == 2
    assert data[20:24].hex() == "94040000"
    assert checksum(data[:24]) == 0
    assert checksum(data[24:]) == 0
    assert data[24:26] + data[28:] == bytes.fromhex("110a ef010203 03 0a 0000")


@pytest.mark.parametrize(
    ("sent", "destination", "message"),
    [
        (Query(HOST, 0, 12.7, 127, 7, True), "224.0.0.1", "117f 00000000 0f 7f 0000"),
        (Query(HOST, GROUP, 0.29, sources=[Source(S1)]), "239.1.2.3", "1102 ef010203 00 00 0001 0a000001"),
        (Query(HOST, 0, 21.5, 128), "224.0.0.1", "118a 00000000 00 80 0000"),
        (Query(HOST, GROUP, 30, 10, 3, version=2), "239.1.2.3", "11ff ef010203"),
        (Query(HOST, 0, 2, 10, 3, version=1), "224.0.0.1", "1100 00000000"),
        (
            report_of_changes(HOST, [GROUP], [GROUP + 1]),
            "224.0.0.22",
            "2200 0000 0002 04 00 0000 ef010203 03 00 0000 ef010204",
        ),
        (
            Report(HOST, [record("ALLOW", GROUP, Source(S1))]),
            "224.0.0.22",
            "2200 0000 0001 05 00 0001 ef010203 0a000001",
        ),
        (RouterAdvertisement(HOST, 20, 3), "224.0.0.106", "3014 0014 0003"),
        (RouterSolicitation(HOST), "224.0.0.2", "3100"),
        (RouterTermination(HOST), "224.0.0.106", "3200"),
    ],
)
def test_what_is_sent_equals_what_scapy_builds(sent, destination, message):
    data, body = igmp.encode(sent), bytes.fromhex(message)
    header = {"dst": destination, "tos": 0xC0, "id": 0, "flags": "DF", "options": [IPOption_Router_Alert()]}
    assert data == in_ip(body[:2] + bytes(2) + body[2:], **header)
    assert str(igmp.destination_of(data)) == destination


@pytest.mark.parametrize("data", ["", "0000", "ffff", "0001", "01", "fffe0001", "0001f203f4f5f6f7", "0001f203f4f5f6"])
def test_the_checksum_equals_scapys(data):
    assert igmp.checksum(bytes.fromhex(data)) == checksum(bytes.fromhex(data))


V2_JOIN = bytes.fromhex("16 00 0000 ef010203")


def test_options_and_padding_are_skipped():
    data = in_ip(V2_JOIN, flags="DF", options=[IPOption_Router_Alert()] * 10) + b"padding"
    assert igmp.decode(data) == Report(HOST, [record("IS_EX")], 2)


@pytest.mark.parametrize(
    "data",
    [
        b"",
        v3_report(4, 0)[:-1],
        v3_report(4, 0)[:-1] + b"\xff",
        in_ip(V2_JOIN[:7]),
        in_ip(bytes.fromhex("11 0a 0000 ef010203 02 7d 0002 0a000001")),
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
    st.lists(
        st.tuples(st.sampled_from(b"\x11\x12\x16\x17\x22\x30\x31"), st.binary(min_size=7, max_size=40)), max_size=5
    ),
    st.binary(),
)
def test_no_packet_harms_a_router(messages, noise):
    bench = Bench()
    for data in (*(in_ip(bytes([kind]) + rest) for kind, rest in messages), noise):
        bench.router.receive_igmp("eth0", data)
    bench.wait(3, keep_alive=False)
    assert bench.counters["igmp_received"] >= len(messages)
    assert all(0xE0000100 <= group < 0xF0000000 for group in bench.groups_with_members)
