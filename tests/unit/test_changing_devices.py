"""An interface's MAC or MTU changes, here or at a neighbour."""

from dataclasses import replace

import pytest

from coretree.protocol.routing.capabilities import FOLLOWS_CHANGES
from coretree.wire import packet
from coretree.wire.addresses import Group
from coretree.wire.codec import decode, encode
from coretree.wire.messages import Hello, Measure, TreeId
from support.hub import GROUP, LINKS, A, B, Hub, device

NEW_MAC = bytes.fromhex("020000000077")


def change(hub, link, **changes):
    hub.set_devices(*(device(each)._replace(**changes) if each == link else device(each) for each in LINKS))


def with_neighbour(capabilities=(FOLLOWS_CHANGES,), mtu=1500):
    hub = Hub()
    a = hub.meet(A, pd=9)
    a.advertise(pd=9, version=2, settings=(*hub.router.settings.fingerprints.values(), *capabilities))
    if mtu:
        a.measure(mtu=mtu)
    hub.wait(3)
    return hub, a


def grow_tree(hub, parent):
    """Returns the child, which has joined the group."""
    child = hub.meet(B)
    child.attach(TreeId(GROUP, 7, A, 2))
    parent.accept()
    child.join(GROUP)
    return child


def test_a_neighbour_is_told_of_both_at_once():
    hub, a = with_neighbour()
    change(hub, "a", mac=NEW_MAC, mtu=1400)
    assert a.last(Hello).mac == NEW_MAC
    assert a.last(Measure).mtu == 1400
    assert hub.counters["neighbors_lost"] == 0


@pytest.mark.parametrize(
    ("told_mtu", "changes", "lost"), [(1500, {"mac": NEW_MAC}, 1), (1500, {"mtu": 1400}, 0), (None, {"mtu": 1400}, 1)]
)
def test_an_older_neighbour_starts_over_only_if_it_cannot_follow(told_mtu, changes, lost):
    hub, _ = with_neighbour(capabilities=(), mtu=told_mtu)
    change(hub, "a", **changes)
    assert hub.counters["neighbors_lost"] == lost


def test_frames_go_to_a_neighbours_new_mac_as_soon_as_it_is_heard_of():
    hub, a = with_neighbour()
    grow_tree(hub, a)
    hub.wait(3)
    hello = next(decode(packet.split(a.hello())[1]))
    a.give(a.seal(encode(replace(hello, mac=NEW_MAC)), 0))
    assert {oif.mac for oifs in hub.kernel.oifs.values() for oif in oifs if oif.interface == "a" and oif.label} == {
        NEW_MAC
    }


def test_no_control_packet_outgrows_a_lower_mtu():
    hub, a = with_neighbour()
    child = grow_tree(hub, a)
    change(hub, "a", mtu=700)
    a.packets.clear()
    child.join(*(Group(GROUP + n) for n in range(1000)))
    hub.wait(1)
    assert 500 < max(each.size for each in a.packets) <= 700 - 28


def test_members_stay_served():
    hub = Hub()
    hub.wait(3)
    hub.report(joined=[GROUP])
    change(hub, "lan", mac=NEW_MAC, mtu=9000)
    assert hub.copies("b") == ["lan"]


def test_a_mismatch_is_a_problem_only_until_the_other_end_has_followed():
    hub, a = with_neighbour()
    change(hub, "a", mtu=9000)
    hub.wait(3)
    assert hub.problems_of("mtu_mismatch")
    a.measure(mtu=9000)
    assert not hub.problems_of("mtu_mismatch")
