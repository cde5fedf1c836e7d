"""One hello moves a LAN's hosts from one router's rules to another's."""

import pytest

from coretree.protocol.mfib.entries import LinkHandover, Oif
from coretree.wire.addresses import Address, Prefix
from coretree.wire.codec import encode
from coretree.wire.messages import Hello
from coretree.wire.packet import Header, seal, with_alias
from support.netfilter.packets import mac
from support.rules_bench import V4, V6, branch_from, branch_to, hosts_on, interfaces, own_mac

OTHER = mac("02:00:00:00:00:07")
ENTRIES = {hosts_on("lan"): [branch_to("a")], branch_from("a"): [Oif("lan")]}


@pytest.fixture(params=[V4, V6], ids=["IPv4", "IPv6"])
def bench(request, new_bench):
    return new_bench(request.param)


def hello(sender, claims):
    return seal(Header(1, 1, 1, 0), encode(Hello(200, sender, claims, False, False, (), "R")), 0, None)


def passes(way, bench, data):
    way("lan", group=bench.ip.all_routers, port=7373, data=data, length=150)


def serves(bench):
    takes, delivers = interfaces(bench.from_host("lan").sent), interfaces(bench.from_router("a").sent)
    assert bool(takes) == bool(delivers)
    return bool(takes)


def test_the_forwarder_stops_as_its_hello_leaves(bench):
    bench.install(ENTRIES, handovers={"lan": LinkHandover(own_mac("lan"), is_successor=False)})
    passes(bench.from_host, bench, hello(OTHER, claims=False))
    assert serves(bench)
    passes(bench.from_program, bench, hello(own_mac("lan"), claims=False))
    assert not serves(bench)
    passes(bench.from_program, bench, hello(own_mac("lan"), claims=True))
    assert serves(bench)


def test_the_successor_starts_as_that_hello_arrives(bench):
    waiting = {"lan": LinkHandover(OTHER, is_successor=True)}
    bench.install(ENTRIES, handovers=waiting)
    for other in (hello(OTHER, True), hello(own_mac("b"), False), with_alias(hello(OTHER, True), Address(1))):
        passes(bench.from_host, bench, other)
        assert not serves(bench)
    passes(bench.from_host, bench, hello(OTHER, claims=False))
    assert serves(bench)
    bench.install({})
    bench.install(ENTRIES, handovers=waiting)
    assert not serves(bench)


def test_the_links_own_sources_are_not_delivered_while_echoes_are_expected(bench):
    source = Address.parse(bench.ip.source)
    bench.install(ENTRIES, echoes={"lan": (Prefix(source, source.family.bits),)})
    assert interfaces(bench.from_router("a").sent) == []
    assert interfaces(bench.from_router("a", source=bench.ip.other_source).sent) == ["lan"]
