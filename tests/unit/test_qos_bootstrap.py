"""The bootstrap router of mode qos, whose neighbours A and B are members and C a sender."""

import pytest

from coretree.protocol.common.settings import Limits
from coretree.wire.addresses import dotted
from coretree.wire.messages import Activate, MemberRow, Plan, PlanId, Register, Registered, Roster, Selected
from support.hub import FAR, GROUP, INFINITE, OTHER_GROUP, SLOW_R, SWITCHOVER, TREES_LEAD, A, B, C, Hub, R, all_in


def register(spoke, revision=1, interfaces=1, sender=False, active=0, group=GROUP):
    spoke.mail(Register(group, revision, 50, interfaces, sender, active))


def answer(spoke, serial, *cores):
    spoke.mail(Selected(GROUP, serial, B, cores))


@pytest.fixture
def asked():
    """The members have a roster."""
    hub = Hub(start=100, groups=all_in("qos"), limits=Limits(groups=1))
    a, b, c = (hub.meet(router, pd=9) for router in (A, B, C))
    hub.wait(10)
    register(b, interfaces=2)
    register(a)
    register(c, interfaces=0, sender=True)
    hub.wait(0.1)
    (roster,) = a.take_mail(Roster)
    return hub, a, b, c, roster.serial


@pytest.fixture
def active(asked):
    _, a, b, c, serial = asked
    for spoke in (a, b):
        answer(spoke, serial, A)
    register(a, active=serial)
    register(b, interfaces=2, active=serial)
    register(c, interfaces=0, sender=True, active=serial)
    for spoke in (a, b, c):
        spoke.take_mail(Activate)
    return asked


def test_registrations_are_acknowledged_and_members_get_a_roster_in_order_of_id(asked):
    _, _, b, c, serial = asked
    assert b.take_mail(Registered | Roster) == [
        Registered(GROUP, 1),
        Roster(GROUP, serial, (MemberRow(A, bound_ms=50, interfaces=1), MemberRow(B, bound_ms=50, interfaces=2)), (C,)),
    ]
    assert c.take_mail(Registered | Roster) == [Registered(GROUP, 1)]


def test_when_all_members_agree_each_router_is_told_until_it_follows(asked):
    hub, a, b, c, serial = asked
    answer(a, serial, A)
    for other in (serial - 1, serial + 1):
        answer(b, other, A)
    assert c.take_mail(Activate) == []
    answer(b, serial, A)
    register(a, active=serial)
    register(c, interfaces=0, sender=True, active=serial + 1)
    hub.wait(1)
    assert a.take_mail(Activate) == [Activate(GROUP, serial, B, (A,))]
    assert len(b.take_mail(Activate)) == len(c.take_mail(Activate)) == 4
    shown = hub.show("group", str(GROUP))
    assert shown["cores"] == [dotted(A)]
    assert shown["standby"] == dotted(B)


def test_members_that_disagree_select_again(asked):
    hub, a, b, c, serial = asked
    answer(a, serial, A)
    answer(b, serial, B)
    hub.wait(0.1)
    assert [roster.serial != serial for roster in a.take_mail(Roster)] == [True]
    assert c.take_mail(Activate) == []


def test_a_round_that_is_not_answered_starts_again(asked):
    hub, a, *_ = asked
    hub.wait(1.5)
    assert a.take_mail(Roster) == []
    hub.wait(0.3)
    assert len(a.take_mail(Roster)) == 1


@pytest.mark.parametrize(("revision", "rounds"), [(0, 1), (1, 0), (2, 1)])
def test_only_a_new_revision_asks_for_a_new_selection(active, revision, rounds):
    hub, a, _, _, serial = active
    register(a, revision, active=serial)
    hub.wait(1)
    assert len(a.take_mail(Roster)) == rounds


def test_a_change_during_a_round_lets_it_finish_and_starts_another(asked):
    hub, a, b, c, serial = asked
    answer(a, serial, A)
    hub.wait(0.1)
    register(b, revision=2, interfaces=0)
    hub.wait(0.1)
    assert c.take_mail(Activate) == [Activate(GROUP, serial, B, (A,))]
    assert [roster.members for roster in a.take_mail(Roster)] == [(MemberRow(A, bound_ms=50, interfaces=1),)]


def test_with_its_last_sender_gone_for_a_switchover_a_group_has_no_cores(active):
    hub, a, _, c, _ = active
    c.vanish()
    hub.wait(TREES_LEAD + 2 * R + SWITCHOVER - 0.001)
    assert dotted(C) in hub.show("group", str(GROUP))["registered"]
    hub.wait(0.002)
    assert dotted(C) not in hub.show("group", str(GROUP))["registered"]
    hub.wait(0.2)
    (word,) = a.take_mail(Activate | Roster)
    assert word.cores == ()
    assert word.standby == 0


def test_a_registration_lasts_35_s_and_its_group_counts_toward_the_limit_meanwhile(active):
    hub, a, *_ = active
    for seconds, acknowledged in ((34.9, False), (3.2, True)):
        a.take_mail(Registered)
        hub.wait(seconds)
        register(a, group=OTHER_GROUP)
        assert bool(a.take_mail(Registered)) == acknowledged


@pytest.mark.parametrize("serial", [0, 7])
def test_a_selection_left_from_an_earlier_bootstrap_router_is_ended(serial):
    hub = Hub(groups=all_in("qos"))
    a = hub.meet(A, pd=9)
    hub.wait(10)
    register(a, active=serial)
    hub.wait(0.1)
    assert [word.cores for word in a.take_mail(Activate)] == [()] * bool(serial)


def test_a_group_has_at_most_512_routers(asked):
    hub, a, *_ = asked
    for router in range(2000, 2510):
        a.mail(Register(GROUP, 1, 50, 1, False, 0), source=router)
    register(a)
    assert hub.counters["limit_qos_routers"] == 1


def test_a_member_that_is_back_within_a_switchover_stays_registered(active):
    hub, a, b, *_ = active
    b.offer(B, INFINITE)
    hub.wait(SWITCHOVER - 0.1)
    b.offer(B, 0)
    hub.wait(0.1)
    (roster,) = a.take_mail(Roster)
    assert [member.router for member in roster.members] == [A, B]


def test_a_round_starts_again_when_a_member_that_was_gone_returns(asked):
    hub, a, b, _, serial = asked
    b.take_mail(Roster)
    b.offer(B, INFINITE)
    hub.wait(0.1)
    assert a.take_mail(Roster) == []
    b.offer(B, 0)
    hub.wait(0.001)
    rosters = b.take_mail(Roster)
    assert [roster.serial != serial for roster in rosters] == [True]
    assert a.take_mail(Roster) == rosters


@pytest.mark.parametrize(("serial_off_by", "ended"), [(0, [()]), (1, [(A,)])])
def test_a_dispute_ends_the_selection_that_it_is_about(active, serial_off_by, ended):
    hub, _, b, _, serial = active
    b.mail(Register(GROUP, 2, 50, 2, False, serial + serial_off_by, disputed=True))
    hub.wait(0.3 + R + 0.001)
    assert [message.cores for message in b.take_mail(Activate)][:1] == ended


def test_a_selection_ends_when_a_core_that_was_gone_returns(active):
    hub, a, _, c, _ = active
    a.offer(A, INFINITE)
    hub.wait(0.1)
    assert c.take_mail(Activate) == []
    a.offer(A, 0)
    assert [message.cores for message in c.take_mail(Activate)] == [()]


@pytest.mark.parametrize("members", [1, 3, 7])
def test_a_round_may_take_1500_ms_and_six_round_trips_and_for_each_member_100_ms_and_one_more(members):
    hub = Hub(start=100, groups=all_in("qos"))
    a = hub.meet(A, pd=9)
    hub.wait(10)
    for router in range(2001, 2000 + members):
        a.offer(router, 1)
    a.move_away()
    register(a, sender=True)
    for router in range(2001, 2000 + members):
        a.mail(Register(GROUP, 1, 50, 1, False, 0), source=router)
    hub.time_until(lambda: a.take_mail(Roster))
    allowed = 1.5 + 6 * SLOW_R + members * (0.1 + SLOW_R)
    assert hub.time_until(lambda: a.take_mail(Roster)) == pytest.approx(allowed)


def test_a_roster_waits_for_20_ms_without_a_registration_but_no_longer_than_200_ms(active):
    hub, a, _, _, serial = active
    register(a, revision=2, active=serial)
    assert hub.time_until(lambda: a.take_mail(Roster)) == pytest.approx(0.02)
    register(a, revision=3, interfaces=0)
    register(hub.spokes[1], revision=3, interfaces=0)
    hub.wait(1)
    began = hub.now
    for revision in range(4, 24):
        register(a, revision)
        hub.wait(0.015)
    assert a.times_of(Roster)[-1] - began == pytest.approx(0.2)


def test_a_router_is_reminded_of_the_choice_after_300_ms_and_a_round_trip(active):
    hub, a, _, c, _ = active
    a.move_away()
    register(c, interfaces=0, sender=True)
    for _ in range(2):
        assert hub.time_until(lambda: c.take_mail(Activate)) == pytest.approx(0.3 + SLOW_R)


@pytest.mark.parametrize("revision", [0, 2])
def test_a_router_that_registers_anew_without_the_choice_is_told_it_at_once(active, revision):
    _, _, _, c, serial = active
    register(c, revision, interfaces=0, sender=True)
    assert [word.serial for word in c.take_mail(Activate)] == [serial]


@pytest.mark.parametrize(("silence", "kept"), [(35 + SLOW_R - 0.01, True), (35 + SLOW_R + 0.01, False)])
def test_a_registration_is_allowed_a_round_trip_beyond_its_35_s(active, silence, kept):
    hub, a, b, *_ = active
    registered_at = hub.now
    a.move_away()
    hub.wait_until(registered_at + silence)
    # Any advert has the registrations looked at.
    b.advertise(pd=9, version=2)
    assert (dotted(C) in hub.show("group", str(GROUP)).get("registered", [])) == kept


def test_a_selection_is_not_activated_if_a_member_has_registered_since_the_roster(asked):
    hub, a, b, c, serial = asked
    register(c, revision=2, sender=True)
    for spoke in (a, b):
        answer(spoke, serial, A)
    hub.wait(0.1)
    assert c.take_mail(Activate) == []
    assert [len(roster.members) for roster in c.take_mail(Roster)] == [3]


def test_a_round_that_is_agreed_is_the_last(active):
    hub, a, *_ = active
    hub.wait(3)
    assert a.take_mail(Roster | Activate) == []


@pytest.mark.parametrize("successor", [A, FAR])
def test_a_router_that_is_no_longer_the_first_core_forgets_its_registrations_and_takes_no_more(active, successor):
    hub, a, b, *_ = active
    a.offer(FAR, 1)
    a.advertise(pd=0, version=2)
    hub.wait(1)
    a.tell(Plan(PlanId(A, 9), ((successor, 0, successor),), ((successor, 0),), ()))
    a.accept()
    assert hub.show("group", str(GROUP))["bootstrap"] == dotted(successor)
    assert "registered" not in hub.show("group", str(GROUP))
    b.take_mail(Registered)
    register(b)
    assert b.take_mail(Registered) == []
