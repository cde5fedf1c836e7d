"""What only the data plane `user` does for itself. tests/unit/test_ruleset*.py hold both planes to the rest."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import IP, UDP, defragment
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether

from coretree.linux.user_plane import counts, numbers
from coretree.protocol.mfib.entries import Oif
from support.engine_bench import EngineBench
from support.netfilter.packets import frame, group_mac, mac
from support.rules_bench import (
    HOST_MAC,
    IFINDEXES,
    V4,
    V6,
    branch_from,
    branch_to,
    copies,
    delivered,
    hosts_on,
    interfaces,
    labelled,
    own_mac,
    programs_on,
)

either_family = pytest.mark.parametrize("ip", [V4, V6], ids=["IPv4", "IPv6"])
DATA = bytes(range(250)) * 5


def bench_with(ip, *oifs, mtus=None):
    bench = EngineBench(ip, mtus)
    bench.install(dict.fromkeys((hosts_on("lan"), branch_from("a")), oifs))
    return bench


def datagram(ip, data, **fields):
    header = IP(src=ip.source, dst=ip.group, ttl=8) if ip is V4 else IPv6(src=ip.source, dst=ip.group, hlim=8)
    return header / UDP(sport=4000, dport=5001, **fields) / data


def as_veth_has_it(ip, data, segment_size=0):
    """virtio's header (Virtio 1.2, 5.1.6), and a frame whose checksum covers only the pseudo-header."""
    whole = bytes(datagram(ip, data))
    start = len(whole) - len(data) - 8
    addresses = whole[12 if ip is V4 else 8 : start]
    partial = (int.from_bytes(addresses) + 17 + 8 + len(data)) % 0xFFFF
    offloads = struct.pack("BBHHHH", 1, 5 * bool(segment_size), 0, segment_size, 14 + start, 6)
    return frame(group_mac(ip.group), HOST_MAC, bytes(datagram(ip, data, chksum=partial))), offloads


def sound_udp(ip, data):
    return bytes(datagram(ip, data))[-8 - len(data) :]


def udp_of(pairs):
    return [bytes(Ether(bytes(packet.data))[UDP]) for _, packet in pairs]


@either_family
def test_a_segmented_send_leaves_as_datagrams_with_their_checksums(ip):
    outcome = bench_with(ip, branch_to("b")).kernel.receive("lan", *as_veth_has_it(ip, DATA, segment_size=500))
    assert copies(outcome.sent) == [labelled("b")] * 3
    assert udp_of(outcome.sent) == [sound_udp(ip, DATA[at : at + 500]) for at in (0, 500, 1000)]


@either_family
def test_a_program_gets_a_packet_with_its_checksum_finished(ip):
    outcome = bench_with(ip, programs_on("lan2")).kernel.receive("lan", *as_veth_has_it(ip, DATA))
    handed = [pair for pair in outcome.local if pair[0] == "lan2"]
    assert udp_of(handed) == [sound_udp(ip, DATA)]


def test_fragments_are_addressed_as_the_whole_would_be_and_make_it_up_again():
    bench = bench_with(V4, Oif("lan2"), branch_to("b"), mtus={"lan2": 1000, "b": 576})
    outcome = bench.kernel.receive("lan", *as_veth_has_it(V4, DATA))
    assert copies(outcome.sent) == [delivered("lan2", V4.group)] * 2 + [labelled("b")] * 3
    assert outcome.forwarded == {"lan2": 2, "b": 3}
    (whole,) = defragment([IP(packet.ip) for name, packet in outcome.sent if name == "b"])
    assert bytes(whole)[20:] == sound_udp(V4, DATA)


@either_family
def test_one_that_may_not_be_fragmented_is_noted_and_an_ipv6_sender_is_told_ten_times_a_second(ip):
    bench = bench_with(ip, Oif("lan2"), branch_to("b"), mtus={"lan2": 1300})
    outcomes = [bench.from_router("a", length=1301, df=True) for _ in range(15)]
    assert all(interfaces(each.sent) == ["b"] and each.counted == {"data_too_big": 1} for each in outcomes)
    assert bench.listed("too_big") == [(IFINDEXES["lan2"], *ip.flow)]
    assert sum(len(each.answered) for each in outcomes) == (10 if ip is V6 else 0)


def test_a_full_duplicate_filter_lets_packets_by_and_counts_them(monkeypatch):
    monkeypatch.setattr(numbers, "MOST_REMEMBERED", 1)
    bench = bench_with(V4, Oif("lan2", once_in_ms=250))
    first, second = (bench.from_router("a", to=mac(f"c2:7f:00:00:00:0{number}")) for number in (4, 5))
    assert interfaces(first.sent) == interfaces(second.sent) == ["lan2"]
    assert second.counted == {"data_unfiltered": 1}
    bench.kernel.now = 0.26
    assert bench.from_router("a", to=mac("c2:7f:00:00:00:06")).counted == {}


def test_flows_that_there_is_no_room_to_count_are_forwarded_and_take_the_room_of_one_that_lapses(monkeypatch):
    monkeypatch.setattr(counts, "MOST_COUNTED_FLOWS", 1)
    bench = bench_with(V4, branch_to("b"))
    bench.from_host("lan", source=V4.other_source)
    assert interfaces(bench.from_host("lan").sent) == ["b"]
    assert [str(source) for _, source, *_ in bench.elements("entering")] == [V4.other_source]
    bench.kernel.now = 31
    bench.from_host("lan")
    assert [str(source) for _, source, *_ in bench.elements("entering")] == [V4.source]


@either_family
@given(
    damage=st.dictionaries(st.integers(14, 70), st.integers(0, 255), max_size=4),
    kept=st.integers(14, 1400),
    offloads=st.just(bytes(10)) | st.binary(min_size=10, max_size=10),
    is_labelled=st.booleans(),
)
def test_no_damaged_frame_stops_the_engine(ip, damage, kept, offloads, is_labelled):
    bench = bench_with(ip, programs_on("lan"), Oif("lan2"), branch_to("b"), mtus={"b": 200})
    macs = (own_mac("a"), branch_from("a").label) if is_labelled else (group_mac(ip.group), HOST_MAC)
    damaged = bytearray(frame(*macs, ip.packet(length=300)))
    for at, value in damage.items():
        damaged[at] = value
    bench.kernel.tables = {"netdev": bench.kernel.tables["netdev"]}  # the model reads only sound packets
    bench.kernel.receive("a" if is_labelled else "lan", bytes(damaged[:kept]), offloads)
    assert "lan2" in interfaces(bench.from_host("lan").sent)
