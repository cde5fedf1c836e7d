"""Fragments and datagrams, against scapy's."""

import pytest
from scapy.layers.inet import IP, UDP, IPOption_Router_Alert, IPOption_RR, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment, fragment6

from coretree.wire.addresses import IPV4, IPV6
from coretree.wire.codec import MalformedError
from coretree.wire.fragments import datagrams, fragment_lengths, fragments
from support.by_hand import ipv4

HEADER = {"src": "10.0.0.2", "dst": "239.1.1.1", "ttl": 7, "tos": 0x28, "id": 0xFFFF}
DATA = bytes(range(251)) * 6


@pytest.mark.parametrize("size", [1372, 1373, 1472])
@pytest.mark.parametrize("mtu", [68, 577, 1400])
def test_a_packet_is_cut_as_scapy_cuts_it(size, mtu):
    packet = IP(bytes(IP(**HEADER) / UDP() / DATA[:size]))
    expected = [packet] if len(packet) <= mtu else fragment(packet, mtu - 20)
    assert list(fragments(bytes(packet), mtu)) == list(map(bytes, expected))


@pytest.mark.parametrize(("flags", "last"), [("MF", "MF"), (0, 0)])
def test_a_fragment_keeps_its_place_when_it_is_cut_again(flags, last):
    cut = list(map(IP, fragments(bytes(IP(**HEADER, frag=185, flags=flags) / DATA[:1480]), 1020)))
    assert [each.frag for each in cut] == [185, 310]
    assert [each.flags for each in cut] == ["MF", last]
    assert [each.len for each in cut] == [1020, 500]


def test_only_options_with_the_copied_flag_are_in_every_fragment():
    packet = bytes(IP(**HEADER, options=[IPOption_RR(routers=["1.2.3.4"]), IPOption_Router_Alert()]) / DATA[:100])
    first, second = fragments(packet, 100)
    assert first[20:32] == packet[20:32]
    assert second[20:32] == b"\1" * 7 + b"\x94\4\0\0\0"


@pytest.mark.parametrize(
    "damage", [{"chksum": 1}, {"ihl": 4}, {"version": 5}, {"len": 19}, {"len": 900}, {"frag": 8190}]
)
def test_a_damaged_header_is_not_made_to_look_whole(damage):
    with pytest.raises(MalformedError):
        list(fragments(bytes(IP(**HEADER, **damage) / DATA[:800]), 600))


def test_one_send_of_several_datagrams_is_parted():
    expected = [IP(**HEADER) / UDP() / DATA[:700], IP(**HEADER | {"id": 0}) / UDP() / DATA[700:1001]]
    assert list(datagrams(bytes(IP(**HEADER) / UDP(chksum=1) / DATA[:1001]), 700)) == list(map(bytes, expected))


def test_a_checksum_that_comes_to_zero_is_sent_as_all_ones():
    # A word that is the checksum of the rest makes the sum all ones.
    data = IP(bytes(IP(**HEADER) / UDP() / bytes(2)))[UDP].chksum.to_bytes(2)
    (datagram,) = datagrams(bytes(IP(**HEADER) / UDP(chksum=1) / data), 2)
    assert IP(datagram)[UDP].chksum == 0xFFFF


def test_a_bare_header_of_any_length_is_a_whole_packet():
    for words in range(11):
        packet = ipv4(b"", 17, options=b"\1" * 4 * words)
        assert list(fragments(packet, 68)) == [packet]


@pytest.mark.parametrize("start", [b"", b"\x45" + bytes(18), b"\x44" + bytes(99), b"\x50" + bytes(99)], ids=len)
def test_what_has_no_ipv4_header_is_said_to_have_none(start):
    with pytest.raises(MalformedError, match="no IPv4 header"):
        list(fragments(start, 68))


@pytest.mark.parametrize("flags", [0, 0x2000, 0x6000])
@pytest.mark.parametrize("blocks", [8001, 8188])
def test_a_fragment_may_not_end_beyond_the_65535_bytes_of_a_whole_packet(flags, blocks):
    most = 65_535 - 20 - 8 * blocks
    last = ipv4(bytes(most), 17, offset=flags + blocks)
    assert list(fragments(last, 9000)) == [last]
    with pytest.raises(MalformedError, match="damaged"):
        list(fragments(ipv4(bytes(most + 1), 17, offset=flags + blocks), 9000))


@pytest.mark.parametrize("size", [49, 95, 96, 97, 144])
def test_every_fragment_but_the_last_has_whole_blocks_and_says_that_more_follow(size):
    parts = [DATA[:size][start : start + 48] for start in range(0, size, 48)]
    more = [0x2000] * (len(parts) - 1) + [0]
    expected = [ipv4(part, 17, identity=9, offset=more[at] + 7 + 6 * at) for at, part in enumerate(parts)]
    assert list(fragments(ipv4(DATA[:size], 17, identity=9, offset=7) + b"padding", 68)) == expected


def test_a_packet_that_just_fits_is_not_cut_to_whole_blocks():
    packet = ipv4(DATA[:55], 17)
    assert list(fragments(packet, 75)) == [packet]


@pytest.mark.parametrize(
    ("first", "later"),
    [
        pytest.param("01 07 03 04 94 04 00 00", "01 01 01 01 94 04 00 00", id="after a no-op"),
        pytest.param("01 94 04 07 07 07 03 04", "01 94 04 07 07 01 01 01", id="copied, then not"),
        pytest.param("07 03 04 00 07 03 04 09", "01 01 01 00 07 03 04 09", id="after the end of the list"),
        pytest.param("94 06 00 00 00 00 07 02", "94 06 00 00 00 00 01 01", id="in the last two bytes"),
        pytest.param("83 07 04 00 00 00 00 07", "83 07 04 00 00 00 00 07", id="no room for a length"),
        pytest.param("07 00 94 02 07 01 94 02", "01 01 94 02 01 01 94 02", id="a length under two"),
        pytest.param("83 03 04 44 28 05 00 00", "83 03 04 01 01 01 01 01", id="a length past the header"),
    ],
)
def test_options_are_blanked_in_later_fragments_wherever_they_lie(first, later):
    _, second = fragments(ipv4(DATA[:48], 17, bytes.fromhex(first)), 68)
    assert second == ipv4(DATA[40:48], 17, bytes.fromhex(later), offset=5)


@pytest.mark.parametrize("protocol", [6, 16, 18])
def test_only_udp_is_parted_into_datagrams(protocol):
    with pytest.raises(MalformedError, match="not UDP"):
        list(datagrams(ipv4(DATA[:99], protocol), 10))


def test_parted_datagrams_keep_their_options_and_flags_and_count_their_ids_up():
    header = {**HEADER, "flags": "DF", "options": [IPOption_Router_Alert()]}
    whole = IP(**header | {"id": 7}) / UDP(sport=1234, dport=5678) / DATA[:25]
    parts = {7: DATA[:12], 8: DATA[12:24], 9: DATA[24:25]}
    expected = [IP(**header | {"id": number}) / UDP(sport=1234, dport=5678) / part for number, part in parts.items()]
    assert list(datagrams(bytes(whole), 12)) == list(map(bytes, expected))


@pytest.mark.parametrize("mtus", [[1500], [1500, 1400], [577, 1500], [4028]])
def test_the_lengths_of_fragments_are_those_of_scapys(mtus):
    packets, lengths = [IP(bytes(IP(**HEADER) / UDP() / bytes(4000)))], [4028]
    for mtu in mtus:
        packets = [part for each in packets for part in ([each] if len(each) <= mtu else fragment(each, mtu - 20))]
        lengths = fragment_lengths(IPV4, lengths, mtu)
    assert lengths == list(map(len, packets))
    whole = IPv6(src="::1", dst="::2") / IPv6ExtHdrFragment() / UDP() / bytes(4000)
    assert fragment_lengths(IPV6, fragment_lengths(IPV6, [4048], 1500), 1280) == list(map(len, fragment6(whole, 1280)))
