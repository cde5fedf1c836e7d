"""Real VLAN devices. `scripts/benchmark.py vlans` runs these in a guest whose kernel has them."""

import pytest

from support import eventually
from support.igmp import in_frame
from support.plain import arrivals_until_marker, assert_exactly_once, interfaces, listener, talker

GROUP, OTHER_GROUP = "239.1.1.1", "239.2.2.2"


def vlan(router, parent, address, protocol="802.1Q", into=None):
    """VLAN 30 of the parent, moved into another namespace if one is given."""
    router.ip(f"link add name v30 link {parent} type vlan protocol {protocol} id 30")
    if into:
        router.ip(f"link set v30 netns {into.pid}")
    (into or router).ip(f"address add {address}/24 dev v30", "link set v30 up")
    if into:
        into.ip("route add default dev v30")
    return into


def start(row, on_b):
    """The guest is slow, so hellos are too."""
    row.a.start_daemon("hello_ms = 500")
    row.b.start_daemon(f"hello_ms = 500\n{on_b}")


@pytest.mark.parametrize("protocol", ["802.1Q", "802.1ad"])
@pytest.mark.parametrize("has_device", [False, True])
def test_a_vlan_that_passes_by_is_left_alone(world, row, protocol, has_device):
    stranger = vlan(row.hb, "lan", "10.0.30.1", protocol, into=world.namespace())
    if has_device:
        vlan(row.b, "lan", "10.0.30.2", protocol)
    start(row, interfaces("wire", "lan"))
    send, receiver = talker(row.hb, GROUP), listener(row.ha, GROUP)
    assert_exactly_once(send, receiver)
    listener(stranger, OTHER_GROUP)
    stranger.inject("v30", in_frame("11 64 0000 00000000", src="10.0.30.1"))
    talker(stranger, GROUP)(b"of VLAN 30")
    if has_device:
        assert_exactly_once(talker(stranger, "239.3.3.3"), listener(row.b, "239.3.3.3", "10.0.30.2"))
        assert_exactly_once(talker(row.b, GROUP, interface="10.0.30.2"), listener(stranger, GROUP))
    assert arrivals_until_marker(send, receiver) == []
    assert row.b.members("lan") == {}
    assert row.b.show("interfaces")[0]["querier"] == "10.2.0.1"


@pytest.mark.parametrize("protocol", ["802.1Q", "802.1ad"])
def test_a_vlan_and_its_parent_are_two_links(world, row, protocol):
    tagged = vlan(row.hb, "lan", "10.0.30.2", protocol, into=world.namespace())
    vlan(row.b, "lan", "10.0.30.1", protocol)
    start(row, "")
    hosts = [row.ha, row.hb, tagged]
    for number, sender in enumerate(hosts):
        group = f"239.4.4.{number}"
        assert_exactly_once(talker(sender, group), *(listener(host, group) for host in hosts if host is not sender))
    assert sorted(row.b.members("v30")) == ["239.4.4.0", "239.4.4.1"]
    assert row.b.show("problems") == []


def test_routers_meet_over_a_vlan(row):
    for router, address in ((row.a, "10.0.30.1"), (row.b, "10.0.30.2")):
        vlan(router, "wire", address)
    start(row, interfaces("v30", "lan"))
    assert_exactly_once(talker(row.ha, GROUP), listener(row.hb, GROUP))
    assert eventually(lambda: [each["interface"] for each in row.a.show("neighbors")]) == ["v30"]
