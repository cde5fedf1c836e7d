"""Joins that name a source, and each end of a move from one of a root's two source trees to the other."""

import pytest

from coretree.wire import igmp
from coretree.wire.addresses import Address, Source
from coretree.wire.group_management import GroupRecord, RecordType, Report
from coretree.wire.messages import (
    Accept,
    Advert,
    Attach,
    Detach,
    FlowRow,
    InstanceState,
    JoinFlows,
    Lane,
    PruneFlows,
    RootLost,
    Subnet,
    TreeId,
)
from support.hub import GROUP, ME, SLOW_R, SLOW_SWITCHOVER, A, B, C, Hub, all_in, on_link

SUBNET = Subnet(Address.parse("192.0.2.0"), 24)
SOURCE, OTHER_SOURCE = Source.parse("192.0.2.1"), Source.parse("192.0.2.2")
DRAIN = 0.2 + 4 * SLOW_R
MEMBERS_DRAIN = max(DRAIN, 0.5 + 2 * SLOW_R)


def state_told(tree, spoke):
    return spoke.last_on(tree, Lane).state


def tell_state(tree, spoke, state):
    spoke.tell(Lane(tree, spoke.last_on(tree, Attach | Accept).label, state))


def ask_for(hub, *sources, record=RecordType.ALLOW):
    hub.hear_igmp(igmp.encode(Report(on_link("lan", 100), [GroupRecord(record, GROUP, frozenset(sources))])))


def advertise(spoke, *subnets, version=1, pd=99):
    """With the hub's own settings."""
    spoke.advertise(pd=pd, version=version, settings=spoke.last(Advert).settings, subnets=subnets)


def roots_of_source_trees(hub):
    return {Address.parse(tree["root"]) for tree in hub.show("trees") if tree["kind"] == "source"}


@pytest.fixture
def star():
    """A has the sources' subnet."""
    hub = Hub(start=100, groups=all_in("source"))
    a, b, c = map(hub.meet, (A, B, C))
    b.offer(B, 0)
    a.move_away()
    advertise(a, SUBNET)
    advertise(b)
    hub.wait(1)
    return hub, a, b, c


@pytest.fixture(params=[0, 1], ids=["from 0 to 1", "from 1 to 0"])
def subscribed(star, request):
    """A host here has asked for the source, and the root has just said which instance it sends on."""
    hub, a, *_ = star
    old, new = TreeId.of_source(A, request.param), TreeId.of_source(A, 1 - request.param)
    ask_for(hub, SOURCE)
    for tree, state in ((old, InstanceState.IN_USE), (new, InstanceState.IDLE)):
        a.accept_on(tree, seq=5)
        tell_state(tree, a, state)
    return old, new


def test_a_member_joins_both_instances_until_it_has_heard_which_is_in_use(star, subscribed):
    hub, a, *_ = star
    in_use, idle = subscribed
    assert a.last_on(in_use, JoinFlows).flows == a.last_on(idle, JoinFlows).flows == (FlowRow(GROUP, SOURCE),)
    assert hub.time_until(lambda: Detach(idle, placed=False) in a.received) == pytest.approx(MEMBERS_DRAIN)
    hub.wait(2)
    assert Detach(in_use, placed=False) not in a.received


def test_a_member_says_that_it_has_moved_only_when_its_joins_have_reached_the_root(star, subscribed):
    hub, a, *_ = star
    old, new = subscribed
    hub.wait(1)
    a.take(JoinFlows)

    tell_state(old, a, InstanceState.ENDING)
    a.accept_on(new, seq=5)
    hub.wait(1)
    assert a.last_on(new, JoinFlows).flows == (FlowRow(GROUP, SOURCE),)
    assert a.take(Lane) == []
    assert a.last_on(new, Attach).need == 6

    a.accept_on(new, seq=6)
    assert state_told(old, a) == InstanceState.MOVED


def test_a_member_leaves_the_old_instance_only_when_queued_packets_have_arrived(star, subscribed):
    hub, a, *_ = star
    old, new = subscribed
    tell_state(old, a, InstanceState.ENDING)
    hub.wait(2)
    tell_state(new, a, InstanceState.IN_USE)
    tell_state(old, a, InstanceState.IDLE)
    assert hub.time_until(lambda: Detach(old, placed=False) in a.received) == pytest.approx(MEMBERS_DRAIN)
    assert Detach(new, placed=False) not in a.received


def test_a_member_is_misplaced_while_its_parent_is_not_its_next_hop_to_the_root(star):
    hub, a, b, _ = star
    tree = TreeId.of_source(A, 0)
    a.offer(A, 9, seq=1)
    b.offer(A, 1, seq=1)
    ask_for(hub, SOURCE)
    b.accept_on(tree)
    tell_state(tree, b, InstanceState.IN_USE)
    assert b.take(Lane) == []
    a.offer(A, 0, seq=1)
    assert state_told(tree, b) == InstanceState.MISPLACED
    b.offer(A, 1, seq=2)
    a.offer(A, 9, seq=2)
    assert state_told(tree, b) == InstanceState.IN_PLACE


def test_a_router_on_the_way_passes_up_any_childs_misplaced_but_moved_only_when_all_have(star):
    _, a, b, c = star
    tree = TreeId.of_source(A, 0)
    b.attach(tree)
    c.attach(tree)
    a.accept_on(tree)
    assert b.take(Lane) == []
    tell_state(tree, a, InstanceState.IN_USE)
    assert state_told(tree, b) == InstanceState.IN_USE
    tell_state(tree, b, InstanceState.MISPLACED)
    assert state_told(tree, a) == InstanceState.MISPLACED
    tell_state(tree, a, InstanceState.ENDING)
    assert state_told(tree, c) == InstanceState.ENDING
    tell_state(tree, b, InstanceState.MOVED)
    assert state_told(tree, a) == InstanceState.IN_PLACE
    tell_state(tree, c, InstanceState.MOVED)
    assert state_told(tree, a) == InstanceState.MOVED


def test_each_source_is_joined_and_pruned_by_itself_and_the_tree_goes_with_the_last(star, subscribed):
    hub, a, *_ = star
    hub.wait(1)
    a.take(JoinFlows | PruneFlows)
    ask_for(hub, OTHER_SOURCE)
    assert [message.flows for message in a.take(JoinFlows | PruneFlows)] == [(FlowRow(GROUP, OTHER_SOURCE),)]
    ask_for(hub, SOURCE, record=RecordType.BLOCK)
    hub.wait(2.5)
    assert a.take(JoinFlows | PruneFlows) == [PruneFlows(subscribed[0], a.label, (FlowRow(GROUP, SOURCE),))]
    ask_for(hub, OTHER_SOURCE, record=RecordType.BLOCK)
    hub.wait(2.5)
    assert roots_of_source_trees(hub) == set()


def test_a_member_is_on_the_tree_of_every_router_that_advertises_the_sources_subnet(star):
    hub, a, b, _ = star
    ask_for(hub, SOURCE)
    assert roots_of_source_trees(hub) == {A}
    advertise(b, Subnet(Address(SOURCE), 32), version=2)
    assert roots_of_source_trees(hub) == {A, B}
    advertise(a, version=2)
    assert roots_of_source_trees(hub) == {B}


def test_a_source_in_nobodys_subnet_is_reported_after_a_second_and_a_round_trip(star):
    hub, *_ = star
    ask_for(hub, SOURCE, Source.parse("198.51.100.1"))
    assert hub.time_until(lambda: hub.problems_of("no_route_to_source")) == pytest.approx(1 + SLOW_R)
    assert [problem["address"] for problem in hub.problems_of("no_route_to_source")] == ["198.51.100.1"]


def test_the_loss_of_a_source_trees_root_is_not_reported(star, subscribed):
    _, a, b, _ = star
    b.measure()
    a.vanish()
    assert b.take(RootLost) == []


@pytest.fixture
def published(star):
    """The hub's own two instances, with A on both."""
    trees = TreeId.of_source(ME, 0), TreeId.of_source(ME, 1)
    for tree in trees:
        star[1].attach(tree)
    return trees


def time_until_told(hub, spoke, tree, state):
    return hub.time_until(lambda: state_told(tree, spoke) == state)


def test_the_root_ends_an_instance_that_stays_misplaced_for_200_ms_and_four_round_trips(star, published):
    hub, a, *_ = star
    old, _ = published
    tell_state(old, a, InstanceState.MISPLACED)
    hub.wait(DRAIN - 0.01)
    tell_state(old, a, InstanceState.IN_PLACE)
    hub.wait(0.1)
    tell_state(old, a, InstanceState.MISPLACED)
    assert time_until_told(hub, a, old, InstanceState.ENDING) == pytest.approx(DRAIN)


def test_the_root_moves_when_all_its_members_have_been_moved_for_a_switchover(star, published):
    hub, a, *_ = star
    old, new = published
    tell_state(old, a, InstanceState.MISPLACED)
    hub.wait(1)
    tell_state(old, a, InstanceState.MOVED)
    hub.wait(1)
    tell_state(old, a, InstanceState.IN_PLACE)
    hub.wait(2)
    assert state_told(old, a) == InstanceState.ENDING
    assert state_told(new, a) == InstanceState.IDLE
    tell_state(old, a, InstanceState.MOVED)
    assert time_until_told(hub, a, new, InstanceState.IN_USE) == pytest.approx(SLOW_SWITCHOVER)
    assert state_told(old, a) == InstanceState.IDLE


def test_an_instance_that_the_root_has_left_gets_three_drain_times_before_it_is_built_again(star, published):
    hub, a, *_ = star
    waits = []
    for old, new in (published, published[::-1], published):
        tell_state(old, a, InstanceState.MISPLACED)
        waits.append(time_until_told(hub, a, old, InstanceState.ENDING))
        tell_state(old, a, InstanceState.MOVED)
        time_until_told(hub, a, new, InstanceState.IN_USE)
    assert waits == pytest.approx([DRAIN, 3 * DRAIN, 3 * DRAIN])


def test_a_forwarder_that_lacks_the_subnet_of_a_source_asked_for_is_reported_after_a_second_and_a_round_trip(star):
    hub, a, *_ = star
    tree, source = TreeId.of_source(ME, 0), Source(on_link("lan", 100))
    forwarder = hub.meet(2000, link="lan", host=1)
    a.attach(tree)
    a.tell(JoinFlows(*a.branch, (FlowRow(GROUP, source),)))
    forwarder.forwarder = True
    forwarder.greet()
    assert hub.time_until(lambda: hub.problems_of("forwarder_lacks_subnet")) == pytest.approx(1 + SLOW_R)
    forwarder.vanish()
    hub.wait(1.2)
    assert hub.problems_of("forwarder_lacks_subnet") == []
