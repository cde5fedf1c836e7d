"""What a router tells its zone of boundaries, and what it makes of others' word. A is its parent, and B its child."""

from dataclasses import replace

import pytest

from coretree.protocol.common.settings import InterfaceSettings, Limits
from coretree.wire.addresses import Address, Group, Prefix
from coretree.wire.messages import Boundary, Plan, PlanId, Scope, TreeId, TreeKind, ZoneEntry
from support.hub import FAR, FARTHER, GROUP, LINKS, ME, SLOW_R, A, B, C, Hub, device

PLAN = Plan(PlanId(A, 1), ((A, 0, A),), ((A, TreeKind.BACKBONE),), ())
TREE = TreeId(A, 1, A, TreeKind.BACKBONE)


def scope(text):
    address, length = text.split("/")
    return Scope(Address.parse(address), int(length))


SCOPE = scope("239.1.0.0/16")


def on_tree(limits=None, **boundaries):
    interfaces = (
        InterfaceSettings(link, boundary=tuple(Prefix(*s) for s in boundaries.get(link, ()))) for link in LINKS
    )
    hub = Hub(start=100, interfaces=tuple(interfaces), limits=limits or Limits())
    a, b, c = hub.meet(A, pd=0), hub.meet(B, pd=9), hub.meet(C, pd=9)
    a.move_away()
    for spoke in (a, b, c):
        spoke.tell(PLAN)
    a.accept(laid=1)
    b.attach(TREE)
    return hub, a, b, c


def named(spoke):
    return [entry.router for entry in spoke.take(ZoneEntry)]


def test_a_boundary_toward_the_parent_is_announced_inside_a_round_trip_after_the_switch_and_then_every_5_s():
    hub, a, b, c = on_tree(a=[SCOPE])
    switched_at = hub.now
    hub.wait(6)
    assert [time - switched_at for time in c.times_of(ZoneEntry)] == pytest.approx([SLOW_R, 5 + SLOW_R])
    assert named(b) == [ME, ME]
    assert named(a) == []


def test_a_boundary_toward_a_child_is_announced_to_that_child_in_its_name():
    hub, a, b, c = on_tree(b=[SCOPE])
    hub.wait(1)
    assert named(b) == [B]
    assert named(a) == named(c) == []


def test_a_forwarder_tells_its_neighbours_of_its_boundaries_in_packets_that_fit_any_link():
    scopes = [scope(f"239.{number}.0.0/16") for number in range(130)]
    hub, a, _, c = on_tree(c=scopes)
    hub.wait(1)
    messages = c.take(Boundary)
    assert [each for message in messages for each in message.scopes] == scopes
    assert len(messages) == 3
    assert a.take(Boundary) == []


@pytest.mark.parametrize(
    ("boundary", "crosses"), [("239.0.0.0/8", False), ("239.1.0.0/17", True), ("239.1.128.0/17", True)]
)
def test_an_entry_is_flooded_once_and_stops_only_at_a_boundary_for_its_whole_scope(boundary, crosses):
    _, a, b, c = on_tree(c=[scope(boundary)])
    entry = ZoneEntry(TREE, SCOPE, FAR, serial=1)
    a.tell(entry)
    b.tell(entry)
    assert named(a) == []
    assert named(b) == [FAR]
    assert named(c) == [FAR] * crosses
    c.tell(ZoneEntry(TREE, SCOPE, FARTHER, serial=1))
    assert named(b) == [FARTHER] * crosses


@pytest.mark.parametrize(("root", "names"), [(ME, [FAR, ME]), (A, [FAR]), (FARTHER, [FAR])])
def test_only_the_trees_root_answers_an_entry_in_its_own_name(root, names):
    _, a, b, _ = on_tree()
    a.tell(ZoneEntry(TREE._replace(root=root), SCOPE, FAR, serial=1))
    assert named(b) == names


@pytest.mark.parametrize(("text", "sound"), [("239.1.1.1/32", True), ("239.1.1.1/33", False), ("10.0.0.0/8", False)])
def test_an_entry_whose_scope_is_no_range_of_groups_is_dropped(text, sound):
    hub, a, b, _ = on_tree()
    a.tell(ZoneEntry(TREE, scope(text), FAR, serial=1))
    assert named(b) == [FAR] * sound
    assert hub.counters["dropped_nonsense"] == (not sound)


def test_no_more_entries_are_remembered_than_the_limit_of_trees():
    _, a, b, _ = on_tree(Limits(trees=3))
    a.tell(*(ZoneEntry(TREE, SCOPE, FAR, serial) for serial in range(5)))
    assert [entry.serial for entry in b.take(ZoneEntry)] == [0, 1, 2]


@pytest.mark.parametrize(("names", "split"), [([FAR, FAR], False), ([FAR, FARTHER], True), ([B, FAR, FARTHER], True)])
def test_two_names_for_one_tree_and_scope_mean_that_the_zone_is_split_for_its_groups(names, split):
    hub, a, *_ = on_tree()
    hub.join(GROUP, Group.parse("239.2.0.1"))
    a.tell(*(ZoneEntry(TREE, SCOPE, router, serial) for serial, router in enumerate(names)))
    assert [problem["group"] for problem in hub.problems_of("zone_split")] == [str(GROUP)] * split
    assert hub.problems_of("zone_unprotected") == []


@pytest.mark.parametrize(("later", "split"), [(6 + SLOW_R - 0.01, True), (6 + SLOW_R + 0.01, False)])
def test_a_name_counts_until_its_next_announcement_is_a_second_and_a_round_trip_late(later, split):
    hub, a, *_ = on_tree()
    hub.join(GROUP)
    a.tell(ZoneEntry(TREE, SCOPE, FAR, serial=1))
    hub.wait(later)
    a.tell(ZoneEntry(TREE, SCOPE, FARTHER, serial=1))
    assert bool(hub.problems_of("zone_split")) == split
    hub.wait(1.01)
    assert hub.problems_of("zone_split") == []


def test_members_that_a_forwarders_boundary_shuts_out_are_reported():
    hub, a, *_ = on_tree()
    hub.report([GROUP, Group.parse("239.2.0.1")], link="a")
    a.tell(Boundary((SCOPE,)))
    assert [problem["group"] for problem in hub.problems_of("forwarder_boundary")] == [str(GROUP)]


def test_a_boundary_that_is_set_or_taken_away_prunes_or_joins_its_groups_at_once():
    hub, a, *_ = on_tree()
    outside = Group.parse("239.2.0.1")
    hub.join(GROUP, outside)
    for boundary, joined in (((Prefix(*SCOPE),), {outside}), ((), {GROUP, outside})):
        links = hub.router.settings.interfaces
        hub.configure(interfaces=tuple(replace(how, boundary=boundary) if how.name == "a" else how for how in links))
        hub.set_devices(*map(device, LINKS))
        assert a.joined == joined
