"""Wants, Claims and BorderAck, between one router and scripted others."""

import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coretree.protocol.border.spans import holds, union, within, without
from coretree.protocol.common.settings import InterfaceSettings, Limits
from coretree.wire import messages as wire
from coretree.wire.addresses import Group, GroupSpan
from support.hub import GROUP, LINKS, ME, OTHER_GROUP, SWITCHOVER, A, B, Hub

CAPABLE, IS_BORDER = zlib.crc32(b"border"), zlib.crc32(b"is border")
SESSION = 7
EVERY_GROUP = Group.parse("224.0.1.0"), Group.parse("239.255.255.255")
ASKING = wire.BorderAck(0, 0, 0)


def meet(hub, router, *codes):
    spoke = hub.meet(router)
    spoke.offer(router, 0)
    spoke.advertise(settings=(*hub.router.settings.fingerprints.values(), zlib.crc32(b"standby"), *codes))
    return spoke


def acknowledge(spoke):
    """Returns the messages that it has acknowledged."""
    told = spoke.take_mail(wire.Wants | wire.Claims)
    spoke.mail(wire.BorderAck(told[-1].session, told[-1].round, told[-1].number + 1))
    return told


def wanted(messages):
    return {row.group for message in messages for row in getattr(message, "groups", ()) if row.excludes}


@pytest.fixture
def inner():
    """A router with a member, and its neighbour A, a border."""
    hub = Hub()
    hub.join(GROUP)
    return hub, meet(hub, A, CAPABLE, IS_BORDER)


def test_a_router_tells_a_new_border_everything_and_then_only_changes(inner):
    hub, border = inner
    first = acknowledge(border)
    assert [message.number for message in first] == [0, 1]
    assert wanted(first) == {GROUP}
    hub.join(OTHER_GROUP)
    [change] = acknowledge(border)
    assert change.groups == (wire.WantRow(GROUP, excludes=False), wire.WantRow(OTHER_GROUP, excludes=True))
    assert change.number == 2
    hub.wait(100)
    assert border.take_mail(wire.Wants | wire.Claims) == []


def test_with_no_ack_it_begins_new_rounds_ever_more_slowly(inner):
    hub, border = inner
    hub.wait(10)
    times = border.times_of(wire.Claims)
    assert 5 <= len(times) <= 10
    assert times[-1] - times[-2] > 16 * (times[1] - times[0])
    rounds = [message.round for message in border.take_mail(wire.Claims)]
    assert rounds == sorted(set(rounds))


def test_an_ack_of_another_round_or_run_counts_for_nothing(inner):
    hub, border = inner
    told = border.take_mail(wire.Claims)[-1]
    border.mail(wire.BorderAck(told.session + 1, told.round, 2))
    border.mail(wire.BorderAck(told.session, told.round + 1, 2))
    hub.wait(0.2)
    assert border.take_mail(wire.Claims)


def test_a_border_that_has_forgotten_is_told_again(inner):
    _, border = inner
    before = acknowledge(border)
    border.mail(ASKING)
    again = acknowledge(border)
    assert wanted(again) == {GROUP}
    assert again[0].round > before[0].round


def a_border(**settings):
    interfaces = tuple(InterfaceSettings(link, upstream=link == "d") for link in LINKS)
    return Hub(interfaces=interfaces, **settings)


def tell(spoke, serial, number, *groups, session=SESSION):
    spoke.mail(wire.Wants(session, serial, number, tuple(wire.WantRow(group, True) for group in groups), ()))


def claim(spoke, serial, number, *rows, session=SESSION):
    spoke.mail(wire.Claims(session, serial, number, False, rows))


def asked(hub):
    return {Group.parse(row["group"]) for row in hub.show("upstream")}


def test_a_border_asks_each_router_until_it_answers_but_no_older_one():
    hub = a_border()
    new, old = meet(hub, A, CAPABLE), meet(hub, B)
    hub.wait(1)
    assert len(new.take_mail(wire.BorderAck)) >= 3
    claim(new, 1, 0)
    hub.wait(5)
    assert new.take_mail(wire.BorderAck) == [wire.BorderAck(SESSION, 1, 1)]
    assert old.take_mail(wire.BorderAck) == []
    assert hub.show("status")["lacking"]["border"] == ["0.0.3.234"]


def test_a_new_round_replaces_the_last_only_when_it_is_whole():
    hub = a_border()
    router = meet(hub, A, CAPABLE)
    tell(router, 1, 0, GROUP)
    claim(router, 1, 1)
    tell(router, 2, 0, OTHER_GROUP)
    assert asked(hub) == {GROUP, OTHER_GROUP}
    claim(router, 2, 1)
    assert asked(hub) == {OTHER_GROUP}


@pytest.mark.parametrize(("serial", "number"), [(1, 0), (2, 0), (2, 2), (3, 1)])
def test_a_message_out_of_turn_is_ignored(serial, number):
    hub = a_border()
    router = meet(hub, A, CAPABLE)
    claim(router, 2, 0)
    router.take_mail(wire.BorderAck)
    tell(router, serial, number, GROUP)
    assert asked(hub) == set()
    assert router.take_mail(wire.BorderAck) == []


def test_a_restarted_routers_old_wants_go():
    hub = a_border()
    router = meet(hub, A, CAPABLE)
    tell(router, 5, 0, GROUP)
    claim(router, 1, 0, session=SESSION + 1)
    assert asked(hub) == set()


def test_a_lost_routers_wants_stay_for_a_switchover():
    hub = a_border()
    router = meet(hub, A, CAPABLE)
    tell(router, 1, 0, GROUP)
    router.vanish()
    assert hub.time_until(lambda: not asked(hub)) == pytest.approx(SWITCHOVER, abs=0.02)


def test_what_was_refused_at_the_limit_is_asked_for_when_there_is_room():
    hub = a_border(limits=Limits(groups=1))
    router = meet(hub, A, CAPABLE)
    tell(router, 1, 0, GROUP, OTHER_GROUP)
    assert asked(hub) == {GROUP}
    assert hub.problems_of("limit_groups")
    router.take_mail(wire.BorderAck)
    hub.wait(10.1)
    assert ASKING in router.take_mail(wire.BorderAck)


def carries(hub):
    return hub.show("group", str(GROUP))["upstream"] == ["d"]


def test_a_newcomer_ranks_below_the_border_that_it_finds():
    hub = a_border()
    other = meet(hub, B, CAPABLE, IS_BORDER)
    hub.wait(2)
    assert not carries(hub)
    claim(other, 1, 0, wire.ClaimRow(2, 8, *EVERY_GROUP))
    assert acknowledge(other)[-1].claims == (wire.ClaimRow(2, 9, *EVERY_GROUP),)
    assert not carries(hub)
    claim(other, 1, 1, wire.ClaimRow(2, 8, OTHER_GROUP, OTHER_GROUP))
    assert carries(hub)


def test_a_claim_counts_once_the_others_have_it_and_a_tie_goes_to_the_lower_id():
    hub = a_border()
    other = meet(hub, A, CAPABLE, IS_BORDER)
    claim(other, 1, 0)
    hub.wait(2)
    assert not carries(hub)
    acknowledge(other)
    assert carries(hub)
    assert A < ME
    claim(other, 1, 1, wire.ClaimRow(2, 1, *EVERY_GROUP))
    assert not carries(hub)


SPANS = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 5))).map(
    lambda pairs: union(GroupSpan(Group(first), Group(first + more)) for first, more in pairs)
)


@given(SPANS, SPANS)
def test_spans_behave_as_sets(one, other):
    def members(spans):
        return {number for first, last in spans for number in range(first, last + 1)}

    assert members(without(one, other)) == members(one) - members(other)
    assert members(within(one, other)) == members(one) & members(other)
    assert members(union([*one, *other])) == members(one) | members(other)
    assert {number for number in range(40) if holds(one, number)} == members(one)
