"""Hellos, and the table of neighbour states in docs/internals/protocol.md."""

from itertools import pairwise
from random import Random

import pytest

from coretree.protocol.adjacency.replay import ReplayWindow
from coretree.protocol.common.settings import InterfaceSettings, Limits, Settings
from coretree.protocol.router import Router
from coretree.wire import packet
from coretree.wire.addresses import Prefix, dotted
from coretree.wire.codec import Unknown, encode
from coretree.wire.messages import Ack, CoreDown, Heard, Heartbeat, Hello, Measure, Routed, Segment
from support.hub import FAR, ME, A, B, C, D, Hub, device, on_link


def probe_times(spoke):
    return [each.time for each in spoke.packets if getattr(each.messages[0], "probe", False)]


def states(hub):
    return [row["state"] for row in hub.show("neighbors")]


@pytest.mark.parametrize("hello_ms", [50, 700])
def test_hellos_come_at_whole_intervals_and_say_so(hello_ms):
    hub = Hub(start=7.01, hello_ms=hello_ms)
    a = hub.meet(A)
    hub.wait(3.6)
    a.packets.clear()
    hub.wait(3)
    times = a.times_of(Hello)
    assert {round((later - earlier) * 1000) for earlier, later in pairwise(times)} == {hello_ms}
    assert round(times[0] * 1000) % hello_ms == 0
    hellos = a.take(Hello)
    assert {hello.interval_ms for hello in hellos} == {hello_ms}
    assert not any(hello.probe or hello.goodbye for hello in hellos)


def test_an_adjacency_is_up_once_the_token_is_echoed():
    hub = Hub(name="hub")
    a = hub.spoke(A)
    a.greet()
    token = a.their_token
    assert a.take(Hello) == [Hello(200, device("a").mac, False, False, False, (Heard(77, token, 0),), "hub")]
    for wrong in (token - 1, token + 1):
        a.their_token = wrong
        a.greet()
        assert states(hub) == ["one-way"]
    a.their_token = token
    a.greet()
    assert states(hub) == ["up"]
    assert a.last(Hello).heard == (Heard(77, token, a.token),)


@pytest.mark.parametrize("change", [{"token": 1}, {"token": 9999}, {"their_session": 1}, {"their_session": 2**32 - 1}])
def test_a_neighbour_that_no_longer_lists_us_as_before_starts_over_with_a_new_token(change):
    hub = Hub(key=b"secret")
    a = hub.meet(A, pd=1)
    token = a.their_token
    vars(a).update(change)
    a.greet()
    assert states(hub) == ["one-way"]
    assert list(hub.router.costs()) == [ME]
    assert hub.counters["neighbors_lost"] == 1
    assert a.their_token not in (0, token)


def test_a_restarted_neighbour_replaces_its_old_session_and_no_other_router():
    hub = Hub()
    for router, host in ((A, 8), (B, 7), (C, 9)):
        hub.meet(router, "lan", host, session=router)
    hub.meet(A, "lan", 8, session=78)
    assert states(hub) == ["up"] * 3
    assert hub.logged("it restarted") == 1


def test_a_goodbye_ends_the_adjacency_and_all_that_was_learnt_over_it():
    hub = Hub()
    hub.meet(A, pd=1).vanish()
    assert states(hub) == []
    assert list(hub.router.costs()) == [ME]


def test_a_router_that_stops_says_goodbye_on_every_link():
    hub = Hub()
    a = hub.meet(A)
    goodbyes = dict(hub.router.shut_down().control)
    a.hear(goodbyes["a"])
    assert len(goodbyes) == 5
    assert a.last(Hello).goodbye is True
    assert packet.split(goodbyes["a"])[0].to == 0


def test_every_probe_is_answered_at_once_and_a_plain_hello_is_not():
    a = Hub().meet(A)
    a.take(Hello)
    for probe in (True, True, False, False):
        a.greet(probe=probe)
        assert [hello.probe for hello in a.take(Hello)] == [False] * probe


def test_a_silent_neighbour_is_probed_before_it_is_given_up():
    hub = Hub(start=100, hello_ms=60_000)
    a = hub.meet(A, interval_ms=800)
    a.silent = True
    hub.wait(4)
    probes = [time - 100 for time in probe_times(a)]
    assert probes[:10] == pytest.approx([1.8 + 0.1 * number for number in range(10)])
    assert states(hub) == []
    assert hub.logged("silent for 2800 ms") == 1


def test_any_newer_packet_ends_a_silence_but_a_late_one_does_not():
    hub = Hub(start=100)
    a = hub.meet(A)
    a.silent = True
    late = a.seal(encode(Ack(0, 0)), a.their_token)
    hub.wait(1)
    a.tell()
    hub.wait(1.5)
    a.give(late)
    (neighbor,) = hub.show("neighbors")
    assert neighbor["silent_ms"] == 1500
    assert neighbor["hello_ms"] == 1000


def test_a_hello_that_was_overtaken_is_ignored():
    hub = Hub()
    a = hub.meet(A)
    overtaken = a.hello(deaf=True)
    a.greet()
    a.give(overtaken)
    assert states(hub) == ["up"]


def test_a_packet_counts_only_if_it_is_addressed_to_our_token():
    hub = Hub()
    a = hub.meet(A)
    for offset, delivered in ((-1, 0), (1, 0), (0, 1)):
        a.give(a.seal(encode(Segment(0)) + encode(Unknown(99, b"")), a.their_token + offset))
        assert hub.counters["skipped_unknown"] == delivered


def test_a_neighbour_that_is_up_before_us_is_asked_for_the_hello_that_we_missed():
    a = Hub().spoke(A)
    a.greet()
    a.tell()
    assert a.last(Hello).probe


def test_only_a_hello_with_a_router_id_makes_a_neighbour():
    hub = Hub()
    hub.spoke(0, "a").greet()
    b = hub.spoke(B)
    for body in (b"", encode(Ack(0, 0))):
        b.give(b.seal(body))
    assert states(hub) == []


def test_a_router_with_our_id_is_reported_but_our_own_echo_is_not():
    hub = Hub()
    session = hub.meet(A).their_session
    for offset, reports in ((0, 0), (-1, 1), (1, 2)):
        hub.spoke(ME, "b", session=session + offset).greet()
        assert hub.counters["duplicate_id"] == reports
        assert states(hub) == ["up"]


def test_an_interface_holds_as_many_neighbours_as_its_limit():
    hub = Hub(limits=Limits(neighbors=2))
    for router in (A, B, C):
        hub.spoke(router, "lan", router - 990, session=router).greet()
    assert len(states(hub)) == 2
    assert hub.counters["limit_neighbors"] == 1


def test_only_news_calls_for_a_step():
    hub = Hub()
    a = hub.meet(A)
    hello, segment = a.hello(), a.say()
    arrivals = [("a", hello), ("a", hello), ("a", segment), ("a", segment), ("gone", a.say())]
    news = [hub.router.receive_control(link, a.address, data) for link, data in arrivals]
    assert news == [False, False, True, False, False]
    assert hub.counters["dropped_replayed"] == 2


def test_a_packet_that_is_dropped_calls_for_no_step_once_it_has_been_logged():
    hub = Hub(interfaces=(InterfaceSettings("a"), InterfaceSettings("b", hosts_only=True)))
    twin, b = hub.spoke(ME, "a"), hub.spoke(B)
    for spoke, make in ((twin, twin.hello), (b, b.hello), (twin, lambda: b"junk")):
        news = []
        for _ in range(2):
            news.append(hub.router.receive_control(spoke.link, spoke.address, make()))
            hub.step()
        assert news == [True, False]


def test_the_first_hello_counts_and_it_or_an_early_segment_calls_for_a_step():
    hub = Hub()
    a = hub.spoke(A, interval_ms=300)
    for make in (a.hello, a.say):
        assert hub.router.receive_control("a", a.address, make())
        hub.step()
    assert hub.show("neighbors")[0]["hello_ms"] == 300


def test_an_ack_calls_for_a_step_only_while_more_is_on_its_way():
    hub = Hub()
    a = hub.meet(A)
    a.offer(A, 0)
    a.acknowledges = False
    a.tell(Routed(A, FAR, 9, Heartbeat(200)))
    last = a.last(Segment).number
    acks = (a.seal(encode(Ack(expected, 0)), a.their_token) for expected in (last, last + 1))
    assert [hub.router.receive_control("a", a.address, data) for data in acks] == [True, False]


def test_a_new_neighbour_gets_segments_from_0_and_no_ack_before_it_has_sent_one():
    a = Hub().meet(A)
    assert a.take(Segment) == [Segment(0)]
    assert a.take(Ack) == []


@pytest.mark.parametrize(("stall", "announced"), [(0.1, 200), (0.4, 400), (60, 2000)])
def test_after_a_stall_the_interval_announced_for_3_s_would_outlast_one_three_times_as_long(stall, announced):
    hub = Hub(start=100)
    a = hub.meet(A)
    hub.wait(2.1)
    hub.stall(hub.router.deadline - hub.now + stall)
    hub.wait(2.7)
    assert a.last(Hello).interval_ms == announced
    hub.wait(0.6)
    assert a.last(Hello).interval_ms == 200


@pytest.mark.parametrize(("stalled_at", "least_gap"), [(1, 0.125), (2.6, 0.125 / 2)])
def test_probes_are_counted_so_a_stall_neither_skips_nor_bunches_them(stalled_at, least_gap):
    hub = Hub(start=100)
    a = hub.meet(A)
    a.silent = True
    hub.wait(stalled_at)
    hub.stall(9)
    assert states(hub) == ["up"]
    hub.wait(1.251 + 1)  # the stall counts as 0.25 s, four times over
    times = probe_times(a)
    assert len(times) == 10
    assert states(hub) == []
    assert min(later - earlier for earlier, later in pairwise(times)) == pytest.approx(least_gap)


def test_the_first_five_probes_have_the_links_longest_round_trip_to_be_answered():
    hub = Hub(start=100)
    a = hub.meet(A)
    hub.wait(1)
    a.silent = True
    for round_trip in (0.1, 0.9, 0.2):
        a.measure(round_trip)
    hub.wait(2.25 + 5 * 0.125 + 0.899)
    assert len(probe_times(a)) == 10
    assert states(hub) == ["up"]
    hub.wait(0.002)
    assert len(probe_times(a)) == 10
    assert states(hub) == []


def test_an_answer_to_the_last_probe_earns_a_whole_new_count():
    hub = Hub(start=100)
    a = hub.meet(A)
    a.silent = True
    hub.wait(3.49)
    a.greet()
    hub.wait(3.49)
    assert len(probe_times(a)) == 20
    assert states(hub) == ["up"]


def test_packets_and_messages_are_counted():
    hub = Hub()
    hub.set_devices(device("a"))
    before = hub.counters
    a = hub.meet(A)
    counted = hub.counters - before
    assert counted["packets_sent"] == len(a.packets)
    assert counted["bytes_sent"] == sum(each.size for each in a.packets)
    assert counted["packets_received"] == a.counter
    assert counted["sent_Hello"] == 2
    assert counted["sent_Routes"] == 1


SECOND_ADDRESS = Prefix(on_link("b", 5), 24)


@pytest.mark.parametrize(
    ("change", "survives"),
    [
        ({"addresses": (*device("a").addresses, SECOND_ADDRESS)}, True),
        ({"addresses": (SECOND_ADDRESS, *device("a").addresses)}, False),
        ({"addresses": (Prefix(on_link("a", 1), 24),)}, False),
        ({"mtu": 1400}, False),
        ({"mtu": 9000}, True),
        ({"name": "renamed"}, False),
    ],
)
def test_an_adjacency_outlives_only_changes_that_the_neighbour_cannot_see(change, survives):
    hub = Hub()
    hub.meet(A)
    hub.set_devices(device("a")._replace(**change))
    assert states(hub) == ["up"] * survives


def test_an_interface_can_be_given_to_hosts_and_taken_back():
    hub = Hub()
    hub.meet(A)
    for hosts_only in (True, False):
        hub.configure(interfaces=(InterfaceSettings("a", hosts_only=hosts_only),))
        hub.set_devices(device("a"), device("b"))
        hub.wait(2.1)
        assert states(hub) == ([] if hosts_only else ["up"])
        assert len(hub.show("interfaces")) == 1


@pytest.mark.parametrize("leap", [1, 2, 3, 1022, 1023, 1024, 1025, 2**40])
def test_a_counter_is_admitted_once_and_only_while_less_than_1024_behind(leap):
    window, seen, highest = ReplayWindow(), set(), 0
    newest = 2000 + leap
    for counter in (1, 1990, 2000, 1997, 2000, newest, *[*range(newest - 1030, newest + 1)] * 2):
        assert window.admit(counter) == (counter not in seen and highest - counter < 1024)
        seen.add(counter)
        highest = max(highest, counter)


def kinds(hub):
    return [row["kind"] for row in hub.show("problems")]


def test_hellos_are_due_at_whole_intervals_from_the_epoch():
    router = Router(Settings(hello_ms=700), ME, Random(1), now=20, epoch=3.3)
    router.set_devices([device("a")])
    times = []
    while (now := router.deadline) < 22:
        router.set_time(now)
        times += [now] * len(router.step().control)
    assert times == pytest.approx([20, 20.1, 20.8, 21.5])


@pytest.mark.parametrize(("late", "patience"), [(0, 2), (0.1, 2.4)])
def test_a_neighbour_that_does_not_hear_us_is_a_problem_after_2_s_and_4_l_until_it_does(late, patience):
    hub = Hub(start=100, hello_ms=1000)
    hub.router.timing.note_lateness(late)
    a, b = hub.spoke(A, interval_ms=9000), hub.spoke(B, interval_ms=9000)
    for spoke in (a, b):
        spoke.silent = True
        spoke.greet()
        hub.wait(0.25)
    hub.wait_until(100 + patience - 0.01)
    for expected in ([], ["a"], ["a", "b"]):
        assert [row["interface"] for row in hub.problems_of("one_way_neighbor")] == expected
        hub.wait(0.2)
    a.greet()
    b.greet()
    assert "one_way_neighbor" not in kinds(hub)


@pytest.mark.parametrize(("mtu", "reported"), [(1499, True), (1500, False), (1501, False)])
def test_the_end_with_the_greater_mtu_reports_a_mismatch_while_the_neighbour_is_up(mtu, reported):
    hub = Hub(hello_ms=1000)
    a = hub.meet(A)
    a.measure(mtu=mtu)
    hub.wait(2.1)
    assert ("mtu_mismatch" in kinds(hub)) is reported
    a.vanish()
    assert "mtu_mismatch" not in kinds(hub)


@pytest.mark.parametrize(("hello_ms", "lasts"), [(2000, 10), (7000, 14)])
def test_a_bad_packet_is_a_problem_for_10_s_or_two_hello_intervals(hello_ms, lasts):
    hub = Hub(hello_ms=hello_ms)
    hub.spoke(A).give(b"junk")
    hub.wait(lasts - 0.1)
    assert kinds(hub) == ["dropped_malformed"]
    hub.wait(0.2)
    assert kinds(hub) == []


def test_a_late_router_announces_an_interval_whose_dead_time_covers_its_own_and_3_l():
    hub = Hub(hello_ms=700)
    a = hub.meet(A)
    hub.router.timing.note_lateness(2.1)
    a.greet(probe=True)
    assert a.last(Hello).interval_ms == (700 + 3 * 2100) / 3.5


def test_the_gap_between_measures_grows_to_a_quarter_of_the_time_since_the_last_change():
    hub = Hub(start=100, hello_ms=1000, interfaces=(InterfaceSettings("a"),))
    a = hub.meet(A)
    hub.wait(3.6)  # it has just claimed the link
    a.packets.clear()
    hub.wait(12)
    assert a.times_of(Measure) == [104, 105, 106, 107, 108, 110, 112, 114]


def test_tokens_are_drawn_from_all_32_bits():
    hub = Hub(interfaces=(InterfaceSettings("lan"),))
    tokens = [hub.meet(host, "lan", host, session=host).their_token for host in range(10, 18)]
    assert 2**31 <= max(tokens) < 2**32


@pytest.mark.parametrize("dead", [A, B, C])
def test_a_death_notice_has_only_that_router_probed(dead):
    hub = Hub(heartbeat_ms=20)
    spokes = [hub.meet(router) for router in (A, B, C)]
    for spoke in spokes:
        spoke.offer(spoke.id, 0)
    hub.meet(D).tell(CoreDown(dead, 0, D))
    assert [spoke.id for spoke in spokes if probe_times(spoke)] == [dead]


def test_a_neighbour_is_learnt_by_name_only_within_the_router_limit_but_a_known_one_may_be_renamed():
    hub = Hub(limits=Limits(routers=2))
    a, _ = hub.meet(A), hub.meet(B)
    a.advertise(router_name="renamed")
    assert sorted(hub.show("names").values()) == [dotted(ME), "renamed"]


@pytest.mark.parametrize(("late", "promised_ms"), [(0, 200), (0.35, 357), (9, 2000)])
def test_a_late_primary_stretches_its_heartbeats_promise_as_it_does_its_hellos_up_to_tenfold(late, promised_ms):
    hub = Hub(interfaces=(InterfaceSettings("a"),))
    a = hub.meet(A, pd=9)
    hub.wait(0.5)
    hub.router.timing.note_lateness(late)
    a.greet(probe=True)
    hub.wait(0.21)
    assert a.last(Hello).interval_ms == promised_ms
    assert a.take_mail(Heartbeat)[-1] == Heartbeat(promised_ms)
