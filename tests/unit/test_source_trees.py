"""Each end of a move from one of a root's two source trees to the other."""

import pytest

from coretree.wire import igmp
from coretree.wire.addresses import Address, Source
from coretree.wire.group_management import GroupRecord, RecordType, Report
from coretree.wire.messages import Accept, Advert, Attach, FlowRow, InstanceState, JoinFlows, Lane, Subnet, TreeId
from support.hub import GROUP, ME, SWITCHOVER, A, Hub, all_in, on_link


def last_on(tree, spoke, kind):
    return [message for message in spoke.received if isinstance(message, kind) and message.tree == tree][-1]


def state_told(tree, spoke):
    return last_on(tree, spoke, Lane).state


def tell_state(tree, spoke, state):
    spoke.tell(Lane(tree, last_on(tree, spoke, Attach | Accept).label, state))


def accept(tree, spoke, seq):
    label = last_on(tree, spoke, Attach).label
    spoke.tell(Accept(tree, label, spoke.label, seq, laid=0, rooted=True, trunk=False, live=True))


@pytest.fixture
def pair():
    """A has the hub's settings, and the subnet 192.0.2.0/24."""
    hub = Hub(groups=all_in("source"))
    a = hub.meet(A)
    a.offer(A, 0)
    hub.wait(1)
    a.advertise(settings=a.last(Advert).settings, subnets=(Subnet(Address.parse("192.0.2.0"), 24),))
    hub.wait(1)
    return hub, a


def test_a_member_says_that_it_has_moved_only_when_its_joins_have_reached_the_root(pair):
    hub, a = pair
    old, new = TreeId.of_source(A, 0), TreeId.of_source(A, 1)
    source = Source.parse("192.0.2.1")
    hub.hear_igmp(igmp.encode(Report(on_link("lan", 100), [GroupRecord(RecordType.ALLOW, GROUP, frozenset([source]))])))
    accept(old, a, seq=5)
    tell_state(old, a, InstanceState.IN_USE)
    hub.wait(1)

    tell_state(old, a, InstanceState.ENDING)
    accept(new, a, seq=5)
    hub.wait(1)
    assert last_on(new, a, JoinFlows).flows == (FlowRow(GROUP, source),)
    assert a.take(Lane) == []
    assert last_on(new, a, Attach).need == 6

    accept(new, a, seq=6)
    assert state_told(old, a) == InstanceState.MOVED


def test_the_root_moves_a_switchover_after_its_members_have(pair):
    hub, a = pair
    old, new = TreeId.of_source(ME, 0), TreeId.of_source(ME, 1)
    a.attach(old)
    tell_state(old, a, InstanceState.MISPLACED)
    hub.wait(1)
    assert state_told(old, a) == InstanceState.ENDING

    a.attach(new)
    tell_state(old, a, InstanceState.MOVED)
    hub.wait(SWITCHOVER - 0.01)
    assert state_told(old, a) == InstanceState.ENDING
    assert state_told(new, a) == InstanceState.IDLE

    hub.wait(0.02)
    assert state_told(old, a) == InstanceState.IDLE
    assert state_told(new, a) == InstanceState.IN_USE
