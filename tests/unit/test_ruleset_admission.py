"""The rules for `allow_send` and `raise_ttl`, by docs/internals/data-plane.md."""

import pytest

from coretree.linux.ruleset import admission
from coretree.linux.user_plane import circles
from coretree.protocol.mfib.entries import LinkRules, Oif
from coretree.wire.addresses import Address, Group, Prefix
from support.netfilter.packets import group_mac, mac
from support.rules_bench import (
    IFINDEXES,
    V4,
    V6,
    branch_from,
    branch_to,
    copies,
    hosts_on,
    interfaces,
    labelled,
    own_mac,
)

OIFS = {iif: [branch_to("b")] for iif in (hosts_on("lan"), hosts_on("lan2"), branch_from("lan"))}
RELAY = mac("02:00:00:00:99:02")


@pytest.fixture(params=[V4, V6], ids=["IPv4", "IPv6"])
def ip(request):
    return request.param


@pytest.fixture
def bench(ip, new_bench):
    return new_bench(ip)


@pytest.fixture
def raising(bench, ip):
    bench.install(OIFS, raised={"lan": (ip.scope,)})
    return bench


def test_hosts_and_programs_may_send_only_to_the_allowed_groups(bench, ip):
    bench.install(OIFS, allowed={"lan": (V4.scope, V6.scope)})
    for send in (bench.from_host, bench.from_program, lambda name, **how: bench.from_host(name, own_mac(name), **how)):
        assert "b" in interfaces(send("lan").sent)
        refused = send("lan", group=ip.other_group)
        assert "b" not in interfaces(refused.sent)
        assert refused.counted == {"data_not_allowed": 1}
    assert [interface for interface, _, _ in bench.listed("not_allowed")] == [IFINDEXES["lan"]]
    assert bench.from_host("lan2", group=ip.other_group).sent
    assert bench.from_router("lan", group=ip.other_group).sent


def test_a_list_with_no_range_of_a_family_refuses_all_of_it_until_it_is_taken_away(bench, ip):
    for allowed in ((), (V6.scope if ip is V4 else V4.scope,)):
        bench.install(OIFS, allowed={"lan": allowed})
        assert bench.from_host("lan").counted == {"data_not_allowed": 1}
    bench.install(OIFS)
    assert copies(bench.from_host("lan").sent) == [labelled("b")]


def test_what_is_set_on_a_twin_holds_for_its_wire(bench, ip):
    only = {"lan2": (ip.scope,)}
    bench.install({hosts_on("lan"): [branch_to("b")]}, twins={"lan2": "lan"}, allowed=only, raised=only)
    assert copies(bench.from_host("lan", ttl=1).sent) == [labelled("b", ttl=95)]
    assert bench.from_host("lan", group=ip.other_group).counted == {"data_not_allowed": 1}


@pytest.mark.parametrize(("ttl", "entering"), [(1, 96), (2, 96), (64, 96), (65, 65), (95, 95), (96, 96), (255, 255)])
def test_a_low_ttl_is_raised_in_the_copy_alone(raising, ip, ttl, entering):
    outcome = raising.from_host("lan", ttl=ttl)
    assert copies(outcome.sent) == [labelled("b", entering - 1)]
    assert [packet.ttl for _, packet in outcome.local] == [ttl]
    assert LinkRules(raised={"lan": (ip.scope,)}).entering_ttl("lan", Group.parse(ip.group), ttl) == entering


def test_the_checksum_is_right_whatever_it_was(new_bench):
    bench = new_bench(V4)
    bench.install(OIFS, raised={"lan": (V4.scope,)})
    for ident in range(0, 1 << 16, 251):
        ((_, packet),) = bench.from_host("lan", ttl=1, ident=ident).sent
        assert packet.is_sound


def test_a_programs_packet_is_raised_too(raising):
    assert labelled("b", ttl=95) in copies(raising.from_program("lan", ttl=1).sent)


def test_nothing_else_is_raised(raising, ip):
    for outcome in (
        raising.from_host("lan", ttl=0),
        raising.from_host("lan", ttl=1, group=ip.other_group),
        raising.from_host("lan2", ttl=1),
        raising.from_router("lan", ttl=1),
    ):
        assert not outcome.sent
        assert outcome.counted == {"data_ttl_expired": 1}


def test_one_host_may_mix_the_usual_ttls(raising):
    assert all(raising.from_host("lan", ttl=ttl).sent for ttl in (1, 255, 4, 128, 32, 63, 100, 64, 1))


@pytest.mark.parametrize("ttl", [1, 60, 93], ids=["reset", "low", "lowered"])
def test_a_packet_that_a_relay_sends_back_is_dropped(raising, ip, ttl):
    assert raising.from_host("lan", ttl=1).sent
    returned = raising.receive("lan", group_mac(ip.group), RELAY, ttl=ttl)
    assert not returned.sent
    assert returned.counted == {"data_returned": 1}
    assert raising.from_host("lan", ttl=1).sent


@pytest.mark.parametrize("first_ttl", [1, 64, 93])
def test_so_is_one_that_comes_back_by_the_router_that_first_brought_it(bench, ip, first_ttl):
    links = {"raised": {"lan": (ip.scope, ip.scope)}, "upstreams": {"lan": bench.groups("asked", ip.group)}}
    bench.install({hosts_on("lan"): [Oif("lan2")]}, **links)
    assert bench.from_host("lan", ttl=first_ttl).sent
    assert bench.from_host("lan", ttl=90).counted == {"data_returned": 1}


def by_relay(bench, ip, **packet):
    return bench.receive("lan", group_mac(ip.group), RELAY, **packet)


@pytest.mark.parametrize(("old_ttl", "new_ttl"), [(1, 1), (94, 92), (92, 94), (32, 80)])
def test_a_flow_loses_nothing_when_it_changes_its_way(raising, ip, old_ttl, new_ttl):
    assert raising.from_host("lan", ttl=old_ttl, data=b"first").sent
    for number in range(30):
        raising.kernel.now = number / 10
        assert by_relay(raising, ip, ttl=new_ttl, data=b"%d" % number).sent


@pytest.mark.parametrize("size", [1, 10, 16, 17, 47, 63, 64])
def test_the_last_byte_of_short_data_tells_two_packets_apart(raising, ip, size):
    length = (28 if ip is V4 else 48) + size
    raising.from_host("lan", ttl=1, length=length, data=b"a" * size)
    assert by_relay(raising, ip, ttl=1, length=length, data=b"b".rjust(size, b"a")).sent


def test_so_does_what_follows_a_transport_streams_padding(raising, ip):
    padding, length = b"\x47\x1f\xff\x10".ljust(188, b"\xff"), (28 if ip is V4 else 48) + 1316
    first, second = ((padding + b"\x47\x01\x00" + bytes([0x10 + counter])).ljust(1316, b"a") for counter in (0, 1))
    raising.from_host("lan", ttl=1, length=length, data=first)
    assert by_relay(raising, ip, ttl=1, length=length, data=second).sent


def test_so_does_the_port(raising, ip):
    raising.from_host("lan", ttl=1, port=5001)
    assert by_relay(raising, ip, ttl=1, port=5002).sent


@pytest.mark.parametrize("delay", [0.5, 1.9])
def test_a_packet_is_known_after_a_slow_circle_whichever_way_it_first_came(raising, ip, delay):
    assert raising.from_host("lan", ttl=1, data=b"usual").sent
    assert by_relay(raising, ip, ttl=1, data=b"other").sent
    raising.kernel.now = delay
    for data in (b"usual", b"other"):
        assert by_relay(raising, ip, ttl=1, data=data, ident=7).counted == {"data_returned": 1}


def test_a_sender_may_repeat_itself_by_a_new_way_once_the_old_has_lapsed(raising, ip):
    raising.from_host("lan", ttl=1)
    raising.kernel.now = 2.01
    assert all(by_relay(raising, ip, ttl=1).sent for _ in range(3))


def test_overlapping_ranges_do_not_make_a_packet_seem_to_return(bench, ip):
    group = Address.parse(ip.group)
    bench.install(OIFS, raised={"lan": (Prefix(group, group.family.bits), ip.scope, ip.scope)})
    bench.from_host("lan", ttl=90)
    assert by_relay(bench, ip, ttl=90, data=b"new").sent


def test_with_no_room_to_remember_packets_only_the_usual_way_is_open(monkeypatch, new_bench, ip):
    for module in (admission, circles):
        monkeypatch.setattr(module, "MOST_RAISED_PACKETS", 1)
    bench = new_bench(ip)
    bench.install(OIFS, raised={"lan": (ip.scope,)})
    assert all(bench.from_host("lan", ttl=1, data=data).sent for data in (b"1", b"2"))
    assert by_relay(bench, ip, ttl=1, data=b"2").counted == {"data_returned": 1}


def subnet_of(address):
    parsed = Address.parse(address)
    return Prefix(parsed, parsed.family.bits - 8).network


@pytest.mark.parametrize("is_upstream", [False, True])
def test_what_our_hosts_on_another_link_have_sent_is_never_raised(bench, ip, is_upstream):
    far, outside = ("10.7.0.9", "198.51.100.5") if ip is V4 else ("fd00:7::9", "2001:db8::5")
    bench.install(
        OIFS,
        raised={"lan": (ip.scope,)},
        subnets=(subnet_of(ip.source), subnet_of(far)),
        on_link={"lan": (subnet_of(ip.source),)},
        upstreams={"lan": bench.groups("asked", ip.group)} if is_upstream else {},
        sent_out={"lan": (Group.parse(ip.group),)},
    )
    for source in (ip.source, outside):
        assert copies(bench.from_host("lan", source=source, ttl=1).sent) == [labelled("b", ttl=95)]
    assert labelled("b", ttl=95) in copies(bench.from_program("lan", source=far, ttl=1).sent)
    for ttl in (1, 65, 95):
        assert bench.from_host("lan", source=far, ttl=ttl).counted == {"data_returned": 1}
    for ttl in (2, 64, 96):
        assert copies(bench.from_host("lan", source=far, ttl=ttl).sent) == [labelled("b", ttl - 1)]


@pytest.mark.parametrize("ttl", [1, 2, 80])
@pytest.mark.parametrize("is_standbys", [False, True])
def test_a_group_that_is_not_sent_out_comes_in_from_any_subnet(bench, ip, ttl, is_standbys):
    asked, subnets = bench.groups("asked", ip.group), (subnet_of(ip.source),)
    links = {"upstreams": {"lan": asked, "lan2": asked}, "on_link": {"lan2": subnets if is_standbys else ()}}
    bench.install(OIFS, raised={"lan": (ip.scope,)}, subnets=subnets, **links)
    for data in (b"1", b"2"):
        assert copies(bench.from_host("lan", ttl=ttl, data=data).sent) == [labelled("b", 79 if ttl == 80 else 95)]
    # From a subnet that may be ours, a repeat could be a circle.
    assert bool(bench.from_host("lan", ttl=ttl, data=b"1").sent) == is_standbys


def test_on_a_link_with_no_subnet_any_source_is_raised(bench, ip):
    source = Address.parse(ip.other_source)
    for own in ((), (Prefix(source, source.family.bits),)):
        bench.install(OIFS, raised={"lan": (ip.scope,)}, subnets=(subnet_of(ip.source),), on_link={"lan": own})
        assert copies(bench.from_host("lan", ttl=1).sent) == [labelled("b", ttl=95)]


def test_a_flow_that_the_sets_have_no_room_for_is_dropped(monkeypatch, new_bench, ip):
    for module in (admission, circles):
        monkeypatch.setattr(module, "MOST_RAISED_FLOWS", 1)
    bench = new_bench(ip)
    bench.install(OIFS, raised={"lan": (ip.scope,)})
    assert bench.from_host("lan", ttl=1).sent
    assert bench.from_host("lan", ttl=1, source=ip.other_source).counted == {"data_returned": 1}


@pytest.mark.nftables_only
def test_a_router_that_uses_neither_has_no_rules_or_sets_for_them(bench):
    bench.install(OIFS)
    table = bench.kernel.tables["netdev"]
    assert [
        name
        for name in (*table.chains, *table.sets)
        if name.startswith(("allow", "not_allowed", "raise", "ways", "returned", "packets", "fingerprint"))
    ] == []
