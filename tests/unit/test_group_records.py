"""What IGMP and MLD write alike, in both families, against packets that are laid out by hand."""

import struct

import pytest

from coretree.wire import igmp, mld
from coretree.wire.addresses import IPV4, IPV6, Address, Group, Source
from coretree.wire.codec import MalformedError
from coretree.wire.group_codecs import encode_reports, family_of
from coretree.wire.group_management import (
    GroupRecord,
    Query,
    RecordType,
    Report,
    RouterAdvertisement,
    RouterSolicitation,
    RouterTermination,
)
from coretree.wire.group_records import compress, expand
from support.by_hand import igmp_packet, mld_packet

HOST, GROUP = Address.parse("10.0.0.9"), Group.parse("239.1.2.3")
HOST6, GROUP6 = Address.parse("fe80::9"), Group.parse("ff05::1:1")


def floating(mantissa_bits, exponent, mantissa):
    """The code and its value (RFC 3376, 4.1.1; RFC 3810, 5.1.3)."""
    return int(f"1{exponent:03b}{mantissa:0{mantissa_bits}b}", 2), (2**mantissa_bits + mantissa) * 2 ** (exponent + 3)


@pytest.mark.parametrize(("bits", "mantissas"), [(8, range(16)), (16, (0, 1, 1234, 4095))])
def test_a_long_time_is_a_floating_point_number_that_is_rounded_down(bits, mantissas):
    for exponent in range(8):
        for mantissa in mantissas:
            code, value = floating(bits - 4, exponent, mantissa)
            assert expand(code, bits) == value
            assert compress(value, bits) == code
            assert compress(value - 1, bits) == code - 1


@pytest.mark.parametrize(("bits", "times"), [(8, range(128)), (16, (0, 1, 128, 4097, 30_001, 32_767))])
def test_a_short_time_is_its_own_code(bits, times):
    assert [expand(time, bits) for time in times] == list(times)
    assert [compress(time, bits) for time in times] == list(times)


@pytest.mark.parametrize(("bits", "longest"), [(8, 31_744), (16, 8_387_584)])
def test_a_time_that_no_code_reaches_gets_the_last(bits, longest):
    assert {compress(longest * times, bits) for times in (1, 2, 3, 1000)} == {2**bits - 1}


def test_each_bit_of_a_querys_flags_has_its_meaning_both_ways():
    for robustness in range(8):
        for suppress in (False, True):
            query = Query(HOST, GROUP, 1, 10, robustness, suppress)
            message = bytes.fromhex(f"11 0a 0000 ef010203 {robustness + 8 * suppress:02x} 0a 0000")
            assert igmp.encode(query)[32] == message[8]
            assert igmp.decode(igmp_packet(message)) == query


def sources(count, first="fd00::1"):
    return [Source(Source.parse(first) + number) for number in range(count)]


def record_bytes(kind, group, listed, extra_words=0):
    addresses = b"".join(address.to_bytes(len(group.packed)) for address in (group, *listed))
    return struct.pack("!BBH", kind, extra_words, len(listed)) + addresses + b"\xee" * 4 * extra_words


def report_bytes(kind, *records):
    return struct.pack("!B5xH", kind, len(records)) + b"".join(records)


FAMILIES = pytest.mark.parametrize(
    ("codec", "in_ip", "kind", "group", "first"),
    [(igmp, igmp_packet, 0x22, GROUP, "10.0.0.1"), (mld, mld_packet, 143, GROUP6, "fd00::1")],
    ids=["igmp", "mld"],
)


@FAMILIES
def test_records_are_found_past_any_sources_and_auxiliary_data(codec, in_ip, kind, group, first):
    shapes = [(1, 3, 3), (2, 0, 0), (3, 5, 1), (4, 1, 7), (5, 2, 2), (6, 7, 5)]
    records = [record_bytes(each, group, sources(count, first), words) for each, count, words in shapes]
    expected = [GroupRecord(RecordType(each), group, frozenset(sources(count, first))) for each, count, _ in shapes]
    assert codec.decode(in_ip(report_bytes(kind, *records))).records == expected


@FAMILIES
@pytest.mark.parametrize(
    ("count", "words", "missing", "reason"),
    [(0, 0, 1, "fewer records"), (3, 0, 1, "fewer sources"), (3, 0, 9, "fewer sources"), (3, 3, 1, "past the end")],
)
def test_a_report_that_is_cut_short_says_what_it_lacks(codec, in_ip, kind, group, first, count, words, missing, reason):
    whole = report_bytes(kind, *[record_bytes(1, group, sources(count, first), words)] * 2)
    with pytest.raises(MalformedError, match=reason):
        codec.decode(in_ip(whole[:-missing]))


def test_mld_cannot_name_an_ipv4_group_or_source():
    narrow = bytes([2, 0, 0, 0]) + GROUP.to_bytes(16)
    mixed = record_bytes(1, GROUP6, [HOST, *sources(1)])
    read = mld.decode(mld_packet(report_bytes(143, narrow, mixed)))
    assert read.records == [GroupRecord(RecordType.IS_IN, GROUP6, frozenset(sources(1)))]


@pytest.mark.parametrize(("codec", "headers", "size"), [(igmp, 20 + 4 + 12, 4), (mld, 40 + 8 + 28, 16)])
def test_a_query_lists_as_many_sources_as_fit_behind_its_headers_and_at_least_one(codec, headers, size):
    for mtu in (*range(1280, 1300), 9000):
        assert codec.addresses_that_fit(mtu) == (mtu - headers) // size
    assert codec.addresses_that_fit(headers) == 1


@pytest.mark.parametrize(("count", "in_each"), [(0, 67), (1, 45), (3, 27), (200, 1)])
def test_reports_are_filled_with_records_and_one_that_is_too_long_goes_alone(count, in_each):
    """576 bytes have room for 135 words. A record takes two, and one for each source."""
    record = GroupRecord(RecordType.IS_EX, GROUP, frozenset(sources(count, "10.0.0.1")))
    packets = encode_reports(HOST, [record] * (2 * in_each + 1), 576)
    assert [int.from_bytes(packet[30:32]) for packet in packets] == [in_each, in_each, 1]


def test_no_records_make_no_report():
    assert list(encode_reports(HOST, [], 1500)) == []


def test_only_version_6_in_the_first_four_bits_makes_a_packet_mld():
    assert [first for first in range(256) if family_of(bytes([first, 0])) is IPV6] == list(range(0x60, 0x70))
    assert family_of(b"") is IPV4


GROUP6_HEX, NO_GROUP = GROUP6.packed.hex(), "00" * 16
MLD_MESSAGES = [
    (Query(HOST6, Group(0), 2.5, version=2), "ff02::1", f"82 00 0000 09c4 0000 {NO_GROUP}"),
    (Query(HOST6, GROUP6, 65.535, version=2), "ff05::1:1", f"82 00 0000 ffff 0000 {GROUP6_HEX}"),
    (Query(HOST6, GROUP6, 1.001, 10, 3), "ff05::1:1", f"82 00 0000 03e9 0000 {GROUP6_HEX} 03 0a 0000"),
    (Query(HOST6, Group(0), 65.552, 544, 2, True), "ff02::1", f"82 00 0000 9001 0000 {NO_GROUP} 0a a1 0000"),
    (Report(HOST6, []), "ff02::16", "8f 00 0000 0000 0000"),
    (Report(HOST6, [GroupRecord(RecordType.TO_EX, GROUP6)]), "ff02::16", f"8f00 0000 0000 0001 04000000 {GROUP6_HEX}"),
    (RouterAdvertisement(HOST6, 20, 3), "ff02::6a", "97 14 0000 0014 0003"),
    (RouterSolicitation(HOST6), "ff02::2", "98 00 0000"),
    (RouterTermination(HOST6), "ff02::6a", "99 00 0000"),
]
EACH_MLD_MESSAGE = pytest.mark.parametrize(
    ("meaning", "destination", "message"), MLD_MESSAGES, ids=[message[:15] for *_, message in MLD_MESSAGES]
)


@EACH_MLD_MESSAGE
def test_mld_is_read_and_written_as_rfcs_2710_3810_and_4286_lay_it_out(meaning, destination, message):
    packet = mld_packet(bytes.fromhex(message), destination)
    assert mld.encode(meaning) == packet
    assert str(mld.destination_of(packet)) == destination
    for padding in (b"", b"pad"):
        read = mld.decode(packet + padding)
        assert read == meaning
        assert type(read) is type(meaning)


@pytest.mark.parametrize(("kind", "least"), [(130, 24), (131, 24), (132, 24), (143, 8), (151, 8)])
def test_an_mld_message_that_is_a_byte_short_is_malformed(kind, least):
    with pytest.raises(MalformedError, match="cut short"):
        mld.decode(mld_packet(bytes([kind]) + bytes(least - 2)))


def test_an_mld_packet_that_is_shorter_than_its_header_says_is_malformed():
    packet = mld_packet(bytes([152]) + bytes(35))
    for missing in (1, 2, 20):
        with pytest.raises(MalformedError, match="cut short"):
            mld.decode(packet[:-missing])


@pytest.mark.parametrize("length", [25, 27])
def test_a_query_whose_length_is_of_neither_version_of_mld_is_ignored(length):
    assert mld.decode(mld_packet(bytes([130]) + bytes(length - 1))) is None


def test_mld_version_1_allows_at_most_65535_ms():
    assert mld.encode(Query(HOST6, GROUP6, 100, version=2))[52:54] == b"\xff\xff"


@pytest.mark.parametrize(("codec", "sender", "token"), [(igmp, HOST, 0xFFFF), (mld, HOST6, 0xFFFFF), (mld, HOST6, 6)])
def test_an_advertisements_token_rides_in_the_identification_or_the_flow_label(codec, sender, token):
    packet = codec.encode(RouterAdvertisement(sender, 20, 3, token))
    assert int.from_bytes(packet[4:6] if codec is igmp else packet[1:4]) == token
    assert codec.decode(packet).token == token


SOLICITATION6 = mld_packet(bytes([152, 0, 0, 0]))


def changed(packet, at, value):
    return packet[:at] + bytes([value]) + packet[at + 1 :]


@pytest.mark.parametrize("packet", [SOLICITATION6[:39], *(changed(SOLICITATION6, 0, first) for first in (0x5F, 0x70))])
def test_mld_needs_a_whole_ipv6_header(packet):
    with pytest.raises(MalformedError, match="bad IPv6 header"):
        mld.decode(packet)


@pytest.mark.parametrize("hop_limit", [0, 2, 255])
def test_mld_with_another_hop_limit_can_still_be_inspected(hop_limit):
    message, objection = mld.inspect(changed(SOLICITATION6, 7, hop_limit))
    assert message == RouterSolicitation(HOST6)
    assert objection == "a hop limit other than 1"


def test_what_is_not_a_whole_icmp_message_is_not_mld():
    bare = SOLICITATION6[:4] + bytes([0, 0, 58]) + SOLICITATION6[7:40]
    piece = changed(changed(SOLICITATION6, 6, 44), 42, 0)
    for packet in (bare, piece, changed(SOLICITATION6, 40, 17), changed(SOLICITATION6, 40, 59)):
        assert mld.decode(packet) is None


@pytest.mark.parametrize(
    ("kind", "meaning"), [(0x31, RouterSolicitation), (0x32, RouterTermination), (0x30, RouterAdvertisement)]
)
def test_igmps_router_discovery_messages_are_told_apart(kind, meaning):
    assert type(igmp.decode(igmp_packet(bytes([kind]) + bytes(7)))) is meaning


@pytest.mark.parametrize(
    ("version", "seconds", "code"), [(2, 0.1, 1), (2, 0.7, 7), (2, 2.39, 23), (2, 25.4, 254), (3, 0.3, 3), (3, 0, 0)]
)
def test_igmp_states_a_time_in_tenths_of_a_second_rounded_down(version, seconds, code):
    packet = igmp.encode(Query(HOST, GROUP, seconds, version=version))
    assert packet[25] == code
    assert igmp.decode(packet).max_response == code / 10


def test_igmp_is_found_behind_options_of_any_length():
    for words in range(11):
        assert igmp.decode(igmp_packet(bytes([0x31, 0, 0, 0]), options=b"\1" * 4 * words)) == RouterSolicitation(HOST)


@pytest.mark.parametrize("words", [0, 1, 2])
def test_igmp_of_under_four_bytes_is_cut_short(words):
    for size in range(4):
        packet = igmp_packet(bytes([0x31, 0, 0, 0]), options=b"\1" * 4 * words)
        with pytest.raises(MalformedError, match="cut short"):
            igmp.decode(changed(packet, 3, 20 + 4 * words + size))


def test_igmp_needs_a_whole_ip_header():
    with pytest.raises(MalformedError, match="shorter than an IP header"):
        igmp.decode(igmp_packet(bytes(4))[:19])


def test_a_message_that_routers_have_no_use_for_may_have_any_ttl():
    assert igmp.decode(changed(igmp_packet(bytes([0x13, 0, 0, 0])), 8, 64)) is None
