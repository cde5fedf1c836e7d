"""The router's side of IGMP, by RFC 3376 with robustness 3."""

from typing import NamedTuple

import pytest

from coretree.protocol.common.settings import Limits
from coretree.wire import igmp
from coretree.wire.addresses import Address, Group
from coretree.wire.group_management import Query
from support.hub import GROUP, OTHER_GROUP, A, B, Hub, device, on_link
from support.igmp import in_ip

START = 100


def lan(**settings):
    hub = Hub(start=START, **settings)
    hub.set_devices(device("lan"))
    return hub


class Asked(NamedTuple):
    at: float
    max_response: float


def queries(hub, group=0):
    sent = [(round(time - START, 3), igmp.decode(data)) for time, link, data in hub.igmp if link == "lan"]
    return [Asked(at, each.max_response) for at, each in sent if isinstance(each, Query) and each.group == group]


def query(hub, host, group=0, max_response=2.0, interval=10, robustness=3, suppress=False):
    sender = on_link("lan", host) if host else Address(0)
    hub.hear_igmp(igmp.encode(Query(sender, Group(group), max_response, interval, robustness, suppress)))


def querier(hub):
    return hub.show("interfaces")[0]["querier"]


def members(hub):
    return {Group.parse(row["group"]): row["expires_s"] for row in hub.show("members")}


@pytest.mark.parametrize(("interval", "times", "max_response"), [(10, [11, 21], 2), (3, [4, 7], 1.5)])
def test_a_router_queries_twice_on_starting_and_then_at_its_interval(interval, times, max_response):
    hub = lan(igmp_query_s=interval)
    hub.wait(2 + 2 * interval)
    later = [Asked(at, max_response) for at in times]
    assert queries(hub) == [Asked(at=0, max_response=0.2), Asked(at=1, max_response=1), *later]
    assert Query(on_link("lan", 5), 0, max_response, interval, 3) in [igmp.decode(data) for *_, data in hub.igmp]


@pytest.mark.parametrize(("host", "elected", "queried"), [(4, 4, 1), (6, 5, 4), (0, 5, 4), (5, 5, 4)])
def test_the_lowest_address_queries_and_a_snooping_switch_does_not_count(host, elected, queried):
    hub = lan()
    query(hub, host)
    hub.wait(22)
    assert querier(hub) == f"10.0.0.{elected}"
    assert len(queries(hub)) == queried


def test_a_non_querier_follows_only_the_lowest_that_it_has_heard():
    hub = lan()
    for host, elected in ((3, 3), (4, 3), (2, 2), (2, 2)):
        query(hub, host)
        assert querier(hub) == f"10.0.0.{elected}"
    assert hub.logged("is the querier") == 2


def test_the_querier_answers_a_newcomers_general_query_at_most_twice_a_second():
    hub = lan()
    hub.wait(4)
    query(hub, 6, GROUP)
    hub.wait(1)
    for _ in range(3):
        query(hub, 6)
    hub.wait(1)
    assert [each.at for each in queries(hub)] == [0, 1, 5, 5.5]


@pytest.mark.parametrize(("interval", "robustness", "silence"), [(7, 4, 30.5), (0, 0, 252.5)])
def test_a_silent_querier_is_replaced_after_the_other_querier_present_interval(interval, robustness, silence):
    hub = lan(hello_ms=60_000)
    query(hub, 4, max_response=5, interval=interval, robustness=robustness)
    hub.report([GROUP])
    assert members(hub) == {GROUP: silence + 2.5}
    hub.wait(silence + 0.1)
    assert [each.at for each in queries(hub)] == [0, silence]
    assert querier(hub) == "10.0.0.5"


def test_a_querier_that_is_lost_as_a_neighbour_is_replaced_at_once():
    hub = lan()
    a, b = hub.meet(A, "lan", 3), hub.meet(B, "lan", 4, session=78)
    query(hub, 3)
    hub.wait(3)
    b.vanish()
    assert querier(hub) == "10.0.0.3"
    a.vanish()
    assert queries(hub)[1:] == [Asked(at=3, max_response=2)]


def test_a_member_lasts_three_query_intervals_and_a_response_time():
    hub = lan()
    hub.report([GROUP, OTHER_GROUP, Group.parse("224.0.0.251")])
    hub.wait(7.7)
    hub.report([OTHER_GROUP])
    assert members(hub) == {GROUP: 24.3, OTHER_GROUP: 32}
    hub.wait(24.2)
    assert len(members(hub)) == 2
    hub.wait(0.11)
    assert list(members(hub)) == [OTHER_GROUP]
    hub.wait(7.7)
    assert members(hub) == {}


def test_a_leave_takes_effect_after_two_group_queries_a_second_apart():
    hub = lan()
    hub.report([GROUP])
    hub.wait(3)
    hub.report(left=[GROUP, OTHER_GROUP])
    hub.report(left=[GROUP])
    hub.wait(1.95)
    assert hub.copies("lo") == ["lan"]
    hub.wait(0.3)
    assert queries(hub, GROUP) == [Asked(at=3, max_response=1), Asked(at=4, max_response=1)]
    assert queries(hub, OTHER_GROUP) == []
    assert hub.copies("lo") == []


def test_a_member_that_answers_the_group_query_stays():
    hub = lan()
    hub.report([GROUP])
    hub.report(left=[GROUP])
    hub.report([GROUP])
    hub.wait(5)
    assert members(hub) == {GROUP: 27}
    assert queries(hub, GROUP) == [Asked(at=0, max_response=1), Asked(at=1, max_response=1)]


@pytest.mark.parametrize(("kind", "left"), [("12", 40), ("16", 2)])
def test_leaves_are_ignored_while_a_version_1_host_is_a_member(kind, left):
    hub = lan()
    hub.hear_igmp(in_ip(bytes.fromhex(f"{kind} 00 0000 ef010101")))
    hub.report(left=[GROUP])
    assert members(hub) == {GROUP: left}


def test_a_non_querier_ignores_leaves_and_follows_the_queriers_group_query():
    hub = lan()
    query(hub, 4)
    hub.report([GROUP])
    hub.report(left=[GROUP])
    query(hub, 4, GROUP, max_response=1.5, suppress=True)
    assert members(hub) == {GROUP: 32}
    assert queries(hub, GROUP) == []
    query(hub, 4, GROUP, max_response=1.5)
    query(hub, 4, GROUP, max_response=5)
    assert members(hub) == {GROUP: 3}


def test_an_interface_that_is_lost_takes_its_members_and_falls_silent():
    hub = lan()
    hub.wait(1)
    hub.report([GROUP])
    hub.set_devices()
    hub.igmp.clear()
    hub.report([GROUP])
    hub.wait(40)
    assert members(hub) == {}
    assert hub.igmp == []
    assert hub.copies("lo") == []
    assert hub.logged("no members") == 1


def test_igmp_beyond_the_rate_limit_or_malformed_is_counted_and_dropped():
    hub = lan(limits=Limits(packets_per_second=3))
    hub.hear_igmp(b"")
    for number in range(5):
        hub.report([GROUP + number])
    assert len(members(hub)) == 2
    assert hub.counters["limit_packets_per_second"] == 3
    assert hub.counters["dropped_malformed"] == 1


def test_each_group_that_is_left_is_asked_about_on_its_own_time():
    hub = lan()
    hub.report([GROUP, OTHER_GROUP])
    for group in (GROUP, OTHER_GROUP):
        hub.report(left=[group])
        hub.wait(0.99)
    hub.wait(3)
    assert [[each.at for each in queries(hub, group)] for group in (GROUP, OTHER_GROUP)] == [[0, 1], [0.99, 1.99]]


def test_groups_that_expire_close_together_all_go():
    hub = lan()
    for number in range(4):
        hub.report([GROUP + number])
        hub.report(left=[GROUP + number])
        hub.wait(0.01)
    hub.wait(2.1)
    assert members(hub) == {}
    assert [len(queries(hub, GROUP + number)) for number in range(4)] == [2] * 4


def test_leaves_count_again_once_the_version_1_host_has_not_reported_for_a_membership_interval():
    hub = lan()
    hub.hear_igmp(in_ip(bytes.fromhex("12 00 0000 ef010101")))
    hub.wait(20)
    hub.report([GROUP])
    hub.wait(21)
    hub.report(left=[GROUP])
    assert members(hub) == {GROUP: 2}


def test_at_the_group_limit_old_members_are_still_renewed():
    hub = lan(limits=Limits(groups=1))
    hub.report([GROUP])
    hub.wait(5)
    hub.report([OTHER_GROUP, GROUP])
    assert members(hub) == {GROUP: 32}


def test_a_member_of_a_slower_queriers_link_gains_the_difference_and_a_quicker_one_cuts_it_short():
    hub = lan()
    hub.report([GROUP])
    query(hub, 4, interval=20, robustness=2, max_response=3)
    assert members(hub) == {GROUP: 43}
    query(hub, 3, interval=5, robustness=2, max_response=3)
    assert members(hub) == {GROUP: 13}


def test_a_silent_member_expires_soon_after_one_query_with_the_longest_interval():
    hub = lan()
    hub.report([GROUP])
    query(hub, 4, interval=31744, robustness=2, max_response=1)
    for interval in (60, 2) * 4:
        query(hub, 4, interval=interval, robustness=2, max_response=1)
        hub.wait(1.1)
    assert members(hub) == {}


def test_a_query_for_one_group_leaves_the_response_time_of_a_known_querier_as_it_was():
    hub = lan()
    query(hub, 4, max_response=7)
    query(hub, 4, OTHER_GROUP, max_response=1)
    hub.report([GROUP])
    assert members(hub) == {GROUP: 3 * 10 + 7}


def test_a_leave_that_is_being_checked_is_not_asked_about_again_by_a_router_that_is_no_longer_the_querier():
    hub = lan()
    hub.report([GROUP])
    hub.report(left=[GROUP])
    query(hub, 4)
    hub.wait(1.5)
    assert queries(hub, GROUP) == [Asked(at=0, max_response=1)]


def test_a_leave_of_an_unknown_group_does_not_count_against_the_limit():
    hub = lan(limits=Limits(groups=1))
    hub.report([GROUP], left=[OTHER_GROUP])
    assert hub.counters["limit_groups"] == 0
