"""Fragments and datagrams, against scapy's."""

import pytest
from scapy.layers.inet import IP, UDP, IPOption_Router_Alert, IPOption_RR, fragment

from coretree.wire.codec import MalformedError
from coretree.wire.fragments import datagrams, fragments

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
