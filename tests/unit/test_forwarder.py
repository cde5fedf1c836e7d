"""Which router serves the hosts on a link, and what it notices of their senders."""

import pytest

from coretree.protocol.common.settings import InterfaceSettings, Limits
from coretree.wire import igmp
from coretree.wire.group_management import Query
from coretree.wire.messages import CoreDown, Hello, Plan, PlanId
from support.hub import GROUP, OTHER_GROUP, A, B, Hub, all_in


def forwards(hub, link="lan"):
    return next(row["forwarder"] for row in hub.show("interfaces") if row["interface"] == link)


def rival(hub, host, claims, up):
    spoke = hub.spoke(A, "lan", host)
    spoke.forwarder, spoke.silent = claims, True
    for _ in range(2):
        spoke.greet(deaf=not up)
    return spoke


@pytest.mark.parametrize(("hello_ms", "listens"), [(20, 0.07), (200, 0.7), (5000, 3.5)])
def test_a_router_listens_for_its_dead_time_or_at_most_3500_ms_before_it_claims_the_role(hello_ms, listens):
    hub = Hub(hello_ms=hello_ms)
    a = hub.meet(A, "lan")
    hub.report([GROUP])
    hub.wait(listens - 0.005)
    assert forwards(hub) is False
    assert a.last(Hello).forwarder is False
    assert hub.copies("lo") == []
    hub.wait(0.01)
    assert forwards(hub) is True
    assert a.last(Hello).forwarder is True
    hub.wait(0.25)
    assert hub.copies("lo") == ["lan"]


def test_a_link_for_hosts_only_is_served_at_once():
    assert forwards(Hub(interfaces=(InterfaceSettings("lan", hosts_only=True),)))


@pytest.mark.parametrize(
    ("host", "claims", "up", "taken"),
    [(9, False, True, True), (4, False, True, False), (4, False, False, True), (9, True, True, False)],
)
def test_the_role_is_claimed_unless_another_has_it_or_a_neighbour_has_a_lower_address(host, claims, up, taken):
    hub = Hub()
    spoke = rival(hub, host, claims, up)
    hub.wait(1)
    assert forwards(hub) == taken
    spoke.vanish()
    assert forwards(hub)


@pytest.mark.parametrize(("host", "claims", "kept"), [(4, False, True), (4, True, False), (9, True, True)])
def test_a_forwarder_gives_way_only_to_a_claimant_with_a_lower_address(host, claims, kept):
    hub = Hub()
    hub.wait(1)
    spoke = hub.meet(A, "lan", host)
    spoke.forwarder = claims
    spoke.greet()
    assert forwards(hub) == kept


@pytest.mark.parametrize(("key", "kept"), [(None, False), (b"secret", True)])
def test_a_forwarder_gives_way_to_a_claimant_that_cannot_hear_it_unless_that_may_be_a_recording(key, kept):
    hub = Hub(key=key)
    hub.wait(1)
    rival(hub, 9, claims=True, up=False)
    assert forwards(hub) == kept


def test_with_a_key_a_claimant_that_has_been_up_counts_even_when_it_goes_deaf():
    hub = Hub(key=b"secret")
    hub.wait(1)
    spoke = rival(hub, 9, claims=True, up=True)
    assert forwards(hub)
    spoke.greet(deaf=True)
    assert not forwards(hub)


def test_a_forwarder_stops_before_its_hello_gives_up_the_role():
    hub = Hub()
    hub.report([GROUP])
    hub.wait(1)
    hub.updates.clear()
    rival(hub, 4, claims=True, up=True)
    assert hub.updates[0].install_first is True
    assert hub.copies("lo") == []
    assert hub.logged("no longer the forwarder") == 1


def test_hosts_are_served_under_a_lease_even_by_a_lone_router_unless_the_link_is_for_hosts_only():
    hub = Hub(interfaces=(InterfaceSettings("lan"), InterfaceSettings("a", hosts_only=True), InterfaceSettings("b")))
    rival(hub, 4, claims=True, up=True).silent = False
    hub.wait(1)
    assert hub.kernel.links.leased == {"b"}


def test_a_router_that_stops_takes_its_hosts_rules_out_before_it_says_goodbye():
    hub = Hub()
    a = hub.meet(A, "lan")
    hub.report([GROUP])
    hub.wait(1)
    assert hub.copies("lo") == ["lan"]
    last = hub.router.shut_down()
    hub.kernel.update(last.mfib.entries, last.mfib.edits)
    a.hear(dict(last.control)["lan"])
    assert last.install_first is True
    assert hub.copies("lo") == []
    assert hub.kernel.links.leased == set()
    assert a.last(Hello).goodbye is True
    assert a.last(Hello).forwarder is False


@pytest.mark.parametrize(("stall", "kept"), [(0.4, True), (0.6, False)])
def test_after_a_stall_that_others_took_for_death_a_router_listens_again_unless_a_link_is_for_hosts_only(stall, kept):
    hub = Hub(interfaces=(InterfaceSettings("lan"), InterfaceSettings("a"), InterfaceSettings("b", hosts_only=True)))
    hub.meet(A, "lan")
    hub.wait(2)
    hub.stall(hub.router.deadline - hub.now + stall)
    assert forwards(hub) == kept
    assert forwards(hub, "a") == kept
    assert forwards(hub, "b") is True
    assert hub.logged("did not run for 600 ms") == (not kept)
    hub.wait(0.75)
    assert forwards(hub)


def test_hosts_behind_one_router_reach_each_other_but_get_no_echo():
    hub = Hub()
    hub.join(GROUP)
    for link in ("lan", "b"):
        hub.report([GROUP], link=link)
    hub.wait(1)
    assert [hub.copies(link) for link in ("lan", "b", "lo")] == [["b", "lo"], ["lan", "lo"], ["b", "lan"]]
    hub.join(OTHER_GROUP)
    assert hub.copies("lan") == ["b"]
    assert hub.copies("lan", OTHER_GROUP) == ["lo"]


def test_a_sender_uses_one_cores_tree_from_being_noticed_until_10_s_after_its_last_packet():
    hub = Hub(start=100, groups=all_in("hash"), limits=Limits(groups=1))
    spokes = hub.meet(A, pd=0), hub.meet(B, pd=9)
    hub.wait(1)
    for spoke in spokes:
        spoke.tell(Plan(PlanId(A, 1), ((A, 0, A), (B, 9, A)), ((A, 0), (B, 0)), ()))
        spoke.accept()

    def trees_used():
        used = [len(hub.copies("lan", group)) for group in (GROUP, OTHER_GROUP)]
        assert used == [len(hub.show("group", str(group))["sent_on"]) for group in (GROUP, OTHER_GROUP)]
        return used

    assert trees_used() == [2, 2]
    hub.notice(GROUP)
    hub.wait(2.5)
    hub.notice(OTHER_GROUP, GROUP)
    hub.wait(9.9)
    assert trees_used() == [1, 2]
    assert hub.counters["limit_groups"] == 1
    hub.wait(1.1)
    assert trees_used() == [2, 2]


def test_a_forwarders_packets_to_others_end_its_silence_since_they_renew_its_lease():
    hub = Hub()
    spoke = rival(hub, 9, claims=True, up=True)
    hub.wait(3)
    spoke.give(spoke.seal(b"", spoke.their_token + 1))
    hub.wait(3.49)
    assert not forwards(hub)
    hub.wait(0.02)
    assert forwards(hub)


def test_a_forwarder_that_is_given_up_early_is_still_waited_out():
    hub = Hub(heartbeat_ms=20)
    spoke, witness = rival(hub, 9, claims=True, up=True), hub.meet(B)
    spoke.offer(A, 0)
    witness.tell(CoreDown(A, 0, B))
    hub.wait(3.49)
    assert hub.logged("is down: silent") == 1
    assert forwards(hub) is False
    hub.wait(0.02)
    assert forwards(hub)


def test_hosts_are_asked_at_once_when_a_router_appears_on_their_link():
    hub = Hub()
    hub.wait(3)
    hub.igmp.clear()
    hub.meet(A, "lan")
    queries = [igmp.decode(data) for _, link, data in hub.igmp if link == "lan"]
    assert [query.max_response for query in queries if isinstance(query, Query)] == [0.2]


@pytest.mark.parametrize(("noticed_after", "claimed_after"), [(1, 1.4), (1.05, 1.4), (1.15, 1.25)])
def test_a_forwarder_that_is_given_up_is_waited_out_only_while_its_lease_of_three_intervals_runs(
    noticed_after, claimed_after
):
    hub = Hub(start=100, heartbeat_ms=20)
    spoke, witness = hub.meet(A, "lan", interval_ms=400), hub.meet(B)
    spoke.forwarder, spoke.silent = True, True
    spoke.greet()
    spoke.offer(A, 0)
    hub.wait(noticed_after)
    witness.tell(CoreDown(A, 0, B))  # its probes take 0.1 s
    hub.wait_until(100 + claimed_after - 0.01)
    assert not forwards(hub)
    hub.wait(0.02)
    assert forwards(hub)
