"""Machines whose containers' bridges have the same addresses."""

import pytest

from support import eventually
from support.plain import assert_exactly_once, interfaces, listener, listener6, switch, talker, talker6

GROUP = "239.1.1.1"


def container(world, machine, number, bridge_address="172.17.0.1/16"):
    guest, network = world.namespace(), bridge_address.rpartition(".")[0]
    machine.ip("link add docker0 up type bridge mcast_snooping 0", f"address add {bridge_address} dev docker0")
    machine.ip(f"link add veth1 up master docker0 type veth peer name lan netns {guest.pid}")
    guest.ip(f"address add {network}.{number}/16 dev lan", "link set lan up", f"route add default via {network}.1")
    return guest


def machines(world):
    both = world.namespace(), world.namespace()
    world.link(*both, "wire", "10.0.0")
    return both


def test_two_stock_hosts_have_different_ids_and_are_told_of_senders_in_the_subnet_that_they_share(world):
    a, b = machines(world)
    far, near = container(world, a, 2), container(world, b, 3)
    for machine, guest, number in ((a, far, 2), (b, near, 3)):
        machine.ip("address add fd00:d::1/64 dev docker0")
        guest.ip(f"address add fd00:d::{number}/64 dev lan")
        machine.start_daemon()
    assert [machine.show("status")["id"] for machine in (a, b)] == ["10.0.0.1", "10.0.0.2"]
    assert_exactly_once(talker(far, GROUP), listener(near, GROUP))
    assert_exactly_once(talker6(far, "ff05::9"), listener6(near, "ff05::9"))
    own = talker(a, GROUP, interface="172.17.0.1")

    def clashes(machine):
        return {row["address"]: row["text"] for row in machine.show("problems") if "clash" in row["kind"]}

    eventually(lambda: own(b"x") and clashes(b).keys() == {"172.17.0.1", "172.17.0.2", "fd00:d::2"})
    assert "router 10.0.0.1, but 172.17.0.0/16 is also on docker0" in clashes(b)["172.17.0.2"]
    assert "this router's own" in clashes(b)["172.17.0.1"]
    assert clashes(a) == {}


def test_containers_with_one_address_that_both_send_are_a_problem(world):
    both = machines(world)
    guests = [container(world, machine, 2) for machine in both]
    for machine, guest in zip(both, guests, strict=True):
        machine.start_daemon()
        listener(guest, GROUP)
    senders = [talker(guest, GROUP) for guest in guests]
    problems = eventually(lambda: all(send(b"x") for send in senders) and both[1].show("problems"))
    assert [(row["kind"], row["address"]) for row in problems] == [("sender_address_clash", "172.17.0.2")]


def test_a_sender_on_a_lan_that_two_routers_share_is_no_problem(world):
    a, b, sender = (world.namespace() for _ in range(3))
    switch(world, (a, "lan", "10.0.0.1/24"), (b, "lan", "10.0.0.2/24"), (sender, "eth0", "10.0.0.9/24"))
    members = [listener(world.host(router, "stub", f"10.{n}.0"), GROUP) for n, router in enumerate((a, b), 1)]
    for router in (a, b):
        router.start_daemon()
    assert_exactly_once(talker(sender, GROUP), *members)
    assert [row for router in (a, b) for row in router.show("problems") if "clash" in row["kind"]] == []


@pytest.mark.parametrize(
    ("bridge_address", "config", "expected"),
    [("172.17.5.1/24", "", "172.17.5.1"), ("172.18.0.1/16", interfaces("wire", "docker*"), "10.0.0.1")],
)
def test_only_an_address_that_every_machine_has_is_passed_over_for_the_id(world, bridge_address, config, expected):
    machine, _ = machines(world)
    container(world, machine, 2, bridge_address)
    machine.start_daemon(config)
    assert machine.show("status")["id"] == expected


@pytest.mark.parametrize("config", ["", interfaces("w*", "docker*", "cali*")])
def test_hosts_with_no_other_ipv4_address_have_different_ids(world, config):
    both = machines(world)
    for machine in both:
        machine.ip("address flush dev wire scope global")
        container(world, machine, 2)
        if config:
            machine.ip("link add cali1 up type veth", "address add 169.254.1.1/32 dev cali1")
        machine.start_daemon(config)
    assert both[0].show("status")["id"] != both[1].show("status")["id"]
