"""Interfaces that lack an IPv4 address, or any address, as the routers' ends of containers' links do."""

import signal

import pytest

from mininet_topos.namespaces import set_sysctls
from support import eventually
from support.plain import (
    arrivals_until_marker,
    assert_exactly_once,
    interfaces,
    listener,
    listener6,
    overhear,
    switch,
    talker,
    talker6,
)

GROUP, OTHER_GROUP, GROUP6 = "239.1.1.1", "239.1.1.2", "ff05::1:1"


def has_link_local(node, interface):
    return "fe80" in node.run("ip", "address", "show", interface).stdout


@pytest.mark.parametrize("keeps", ["link-local", "nothing"])
def test_members_and_senders_are_served_with_no_ipv4_address(row, keeps):
    row.add_ipv6()
    eventually(lambda: has_link_local(row.b, "lan"))
    row.b.ip("address flush dev lan" + " scope global" * (keeps == "link-local"))
    # With strict filtering and no default route, a host hears no query but one from 0.0.0.0.
    row.hb.ip("route del default", "route add 224.0.0.0/4 dev lan")
    set_sysctls(row.hb.pid, {"ipv4/conf/lan/rp_filter": 1, "ipv4/conf/lan/igmpv3_unsolicited_report_interval": 1})
    member, member6 = listener(row.hb, GROUP), listener6(row.hb, GROUP6)
    row.start(on_b=interfaces("wire", "lan"))
    eventually(lambda: row.b.members("lan").keys() == {GROUP, GROUP6})
    set_sysctls(row.hb.pid, {"ipv4/conf/lan/rp_filter": 0})
    assert_exactly_once(talker(row.ha, GROUP), member)
    assert_exactly_once(talker6(row.ha, GROUP6), member6)
    assert_exactly_once(talker(row.hb, OTHER_GROUP), listener(row.ha, OTHER_GROUP))
    member.close()
    eventually(lambda: GROUP not in row.b.members("lan"))
    assert row.b.show("problems") == []


def test_an_interface_goes_on_serving_when_its_first_address_comes(row):
    row.start(on_b=interfaces("wire", "lan"))
    eventually(lambda: has_link_local(row.b, "lan"))
    row.b.ip("address flush dev lan")
    eventually(lambda: "lan is up: fe80::ffff:" in row.b.log)
    member, send = listener(row.hb, GROUP), talker(row.ha, GROUP)
    arrivals_until_marker(send, member)
    before = len(row.b.log)
    row.b.ip("address add 10.2.0.1/24 dev lan")
    eventually(lambda: row.b.show("interfaces")[0]["querier"] == "10.2.0.1")
    assert_exactly_once(send, member)
    assert "lan is down" not in row.b.log[before:]


def test_a_snooping_bridge_finds_the_router_and_a_second_router_with_no_address_stands_by(world):
    first, second, far, member, sender = (world.namespace() for _ in range(5))
    ports = [(node, "eth0", f"10.5.0.{n}/24") for n, node in enumerate((first, second, member, sender), 1)]
    box = switch(world, *ports, options="mcast_snooping 1")
    for number, router in enumerate((first, second)):
        # The first is the MLD querier, so that the bridge does not take the second for a router.
        router.ip(f"link set eth0 address 02:00:00:00:00:0{number + 1}")
        world.link(router, far, f"wire{number}", f"10.0.{number}")
        eventually(lambda router=router: has_link_local(router, "eth0"))
        router.ip("address flush dev eth0")
    remote = world.host(far, "lan", "10.9.0")
    heard = overhear(member, "eth0")
    far.start_daemon()
    first.start_daemon(interfaces("eth0", "wire0"))
    assert_exactly_once(talker(sender, OTHER_GROUP), listener(remote, OTHER_GROUP))
    assert "router ports on br0: p0" in box.run("bridge", "-d", "mdb").stdout
    # After this advertisement, the next is ten seconds away unless it is asked for.
    eventually(lambda: any(message[0] == 0x30 for _, message in heard()))
    second.start_daemon(interfaces("eth0", "wire1"))
    receiver = listener(member, GROUP)
    eventually(lambda: second.members("eth0") and second.show("status")["settled"])
    assert not second.show("interfaces")[0]["forwarder"]
    assert_exactly_once(talker(remote, GROUP), receiver)


def test_an_upstream_interface_has_no_control_socket_and_follows_the_setting(row):
    def control_sockets():
        return row.b.run("ss", "-Hlun", "sport", "7373").stdout.count("%lan")

    heard = overhear(row.hb, "lan")
    row.start(on_b=interfaces("wire", lan="upstream = true"))
    assert control_sockets() == 0
    assert "lan" in row.b.run("ss", "-H0").stdout
    assert not any(bytes([224, 0, 0, 254]) in message for _, message in heard())
    for upstream in ("false", "true"):
        row.b.log_path.with_suffix(".toml").write_text(interfaces("wire", lan=f"upstream = {upstream}"))
        row.b.daemon.send_signal(signal.SIGHUP)
        eventually(lambda upstream=upstream: bool(control_sockets()) == (upstream == "false"))
