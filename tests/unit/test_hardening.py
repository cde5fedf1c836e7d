"""One router, and a neighbour that lies, floods or replays."""

from dataclasses import astuple
from itertools import groupby

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coretree.protocol.common.settings import GroupRange, InterfaceSettings, Limits
from coretree.protocol.hosts.own_members import OwnJoin
from coretree.wire import igmp
from coretree.wire import messages as wire
from coretree.wire.addresses import Group, Prefix
from coretree.wire.codec import MESSAGE_TYPES, Unknown, layout
from support import report_of_changes
from support.peer import Bench, Peer
from support.vectors import VECTORS

KEY = b"a shared secret"
ME, PEER, GROUP = 0x0A000001, 0x0A000002, 0xEF000001
ALL_MODES = tuple(
    GroupRange(Prefix(Group(GROUP + number), 32), mode)
    for number, mode in enumerate(("qos", "spread", "hash", "locality"))
)


def route_to(*routers):
    return wire.Routes(tuple(wire.RouteRow(router, 0, int(router != PEER), 0) for router in routers))


def reachable(bench):
    return set(bench.router.costs())


def test_a_neighbour_counts_only_once_it_hears_us():
    bench = Bench()
    deaf = Peer()
    for _ in range(5):
        bench.give(deaf.hello())
    assert [row["state"] for row in bench.router.show("neighbors")] == ["one-way"]


def test_a_silent_neighbour_is_dead_after_three_and_a_half_of_its_own_intervals():
    bench = Bench(Peer(interval_ms=1000), hello_ms=20).connect()
    bench.wait(3.49, keep_alive=False)
    assert bench.neighbors_up == 1
    bench.wait(0.02, keep_alive=False)
    assert bench.neighbors_up == 0


@pytest.mark.parametrize(("hello_ms", "stall", "logged"), [(200, 5, 1), (60_000, 2, 0)])
def test_a_router_that_was_starved_blames_no_neighbour(hello_ms, stall, logged):
    bench = Bench(hello_ms=hello_ms).connect()
    bench.now += stall
    bench.router.set_time(bench.now)
    bench.step()
    bench.wait(1)
    assert bench.counters["neighbors_lost"] == 0
    assert bench.counters["long_stalls"] == logged


def test_a_router_short_of_time_asks_for_patience_and_then_stops_asking():
    bench = Bench().connect()
    bench.now = bench.router.deadline + 1.1
    bench.router.set_time(bench.now)
    bench.wait(4)
    announced = [message.interval_ms for message in bench.peer.received if isinstance(message, wire.Hello)]
    # 3.5 intervals of 1,000 ms are one of 200 ms and three such stalls.
    assert [interval for interval, _ in groupby(announced)] == [200, 1000, 200]


@pytest.mark.parametrize(("ours", "theirs"), [(KEY, None), (KEY, b"another secret"), (None, KEY)])
def test_a_router_with_the_wrong_key_changes_nothing(ours, theirs):
    bench = Bench(Peer(key=theirs), key=ours).connect()
    bench.give(bench.peer.say(route_to(PEER)))
    assert bench.router.show("neighbors") == []
    assert reachable(bench) == {ME}
    assert bench.counters["dropped_unauthenticated"] == 4
    assert sum("key" in text for text in bench.events) == 1


def test_recorded_packets_change_nothing():
    bench = Bench(key=KEY)
    recording = []
    for make in (bench.peer.hello,) * 3 + (lambda: bench.peer.say(route_to(PEER)),):
        recording.append(make())
        bench.give(recording[-1])
    assert reachable(bench) == {ME, PEER}
    for _ in range(8):
        for data in recording:
            bench.give(data)
        bench.wait(0.2, keep_alive=False)
    assert reachable(bench) == {ME}
    assert bench.counters["dropped_replayed"] >= len(recording)


def test_a_recorded_goodbye_does_not_end_a_later_adjacency():
    goodbye = Peer(key=KEY, session=5).hello(goodbye=True)
    bench = Bench(key=KEY).connect()
    bench.give(goodbye)
    assert bench.neighbors_up == 1


def test_an_interface_for_hosts_neither_speaks_to_routers_nor_listens():
    bench = Bench(interfaces=(InterfaceSettings("eth0", hosts_only=True),)).connect()
    bench.wait(1)
    assert bench.peer.received == []
    assert bench.router.show("neighbors") == []


def test_past_the_router_limit_old_routes_stay_and_one_line_is_logged():
    bench = Bench(limits=Limits(routers=10)).connect()
    bench.give(bench.peer.say(route_to(PEER)))
    bench.give(bench.peer.say(route_to(*range(100, 180))))
    assert len(reachable(bench)) == 10 and PEER in reachable(bench)
    assert bench.counters["limit_routers"] == 72
    assert sum("limits.routers" in text for text in bench.events) == 1


def test_past_the_neighbour_and_packet_limits_the_real_neighbour_stays():
    bench = Bench(limits=Limits(neighbors=8, packets_per_second=100)).connect()
    for second in range(3):
        for number in range(500):
            stranger = Peer(f"10.0.{second + 1}.{number % 250 + 1}", session=number + 1)
            bench.give(stranger.hello(), stranger.address)
        assert len(bench.router.show("neighbors")) <= 8
        bench.wait(1)
    assert bench.counters["limit_neighbors"] and bench.counters["limit_packets_per_second"] >= 1200
    assert bench.neighbors_up == 1
    assert bench.counters["neighbors_lost"] == 0


def test_past_the_group_limit_old_members_stay():
    bench = Bench(limits=Limits(groups=50))
    bench.wait(1, keep_alive=False)
    for first in range(GROUP, GROUP + 500, 100):
        bench.router.receive_igmp("eth0", igmp.encode(report_of_changes(PEER, range(first, first + 100), [])))
    assert bench.groups_with_members == set(range(GROUP, GROUP + 50))
    assert bench.counters["limit_groups"] == 450


def test_a_neighbour_that_never_acknowledges_cannot_fill_memory():
    bench = Bench(limits=Limits(queue_bytes=5000)).connect()
    bench.wait(1)
    bench.peer.hear = lambda data: None
    for _ in range(500):
        bench.give(bench.peer.say(wire.AdvertRequest((ME,))))
    bench.wait(0.3)
    assert bench.counters["limit_queue_bytes"] == 1


def test_private_trees_are_limited():
    bench = Bench(limits=Limits(trees=20)).connect()
    for serial in range(50):
        tree = wire.TreeId(GROUP, serial, ME, wire.TreeKind.PRIVATE)
        bench.give(bench.peer.say(wire.Attach(tree, bytes(6), 0, 255, 0, False, True)))
    assert len(bench.router.show("trees")) == 20
    assert bench.counters["limit_trees"] == 30


def test_joins_that_are_not_refreshed_expire():
    bench = Bench().connect()
    tree = wire.TreeId(GROUP, 1, ME, wire.TreeKind.PRIVATE)
    bench.give(bench.peer.say(wire.Attach(tree, bytes(6), 0, 255, 0, False, True)))
    label = next(message.label for message in bench.peer.received if isinstance(message, wire.Accept))
    bench.give(bench.peer.say(wire.Join(tree, label, (GROUP, GROUP + 1))))
    for _ in range(6):
        bench.wait(60)
        bench.give(bench.peer.say(wire.Join(tree, label, (GROUP,))))
    branches = [bench.router.show("group", group)["trees"] for group in ("239.0.0.1", "239.0.0.2")]
    assert len(branches[0]) == 1
    assert branches[1] == []
    assert bench.counters["joins_expired"] == 1


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"XX" + data[2:],
        lambda data: data[:2] + b"\2" + data[3:],
        lambda data: data[:23],
        *(lambda data, text=text: data + bytes.fromhex(text)[:-1] for text, _ in VECTORS.values()),
    ],
    ids=["magic", "version", "header", *VECTORS],
)
def test_damaged_packets_are_counted_and_dropped(damage):
    bench = Bench().connect()
    data = bench.peer.say(route_to(PEER))
    bench.give(damage(data))
    assert reachable(bench) == {ME}
    assert bench.counters["dropped_malformed"] == 1
    bench.give(data)
    assert reachable(bench) == {ME, PEER}
    assert bench.counters["dropped_malformed"] == 1


@settings(max_examples=300)
@given(st.sampled_from(sorted(VECTORS)), st.lists(st.tuples(st.integers(0, 200), st.integers(0, 255)), max_size=4))
def test_a_packet_with_any_bytes_changed_costs_no_adjacency(name, damage):
    bench = Bench().connect()
    data = bytearray(bench.peer.say() + bytes.fromhex(VECTORS[name][0]))
    for position, value in damage:
        # Without a key, a forged counter is as good as the neighbour's own.
        if position % len(data) not in range(12, 20):
            data[position % len(data)] = value
    bench.give(bytes(data))
    bench.wait(1)
    assert bench.neighbors_up == 1
    assert bench.counters["neighbors_lost"] == 0


def scalars(scalar):
    """Mostly values that the router has a use for, so that nonsense gets past its first checks."""
    if scalar.meaning == "mac":
        return st.sampled_from([bytes(6), b"\xc6" * 6])
    if scalar.meaning == "router":
        return st.sampled_from([ME, PEER, PEER, 0, 3, 2**32 - 1])
    if scalar.meaning in ("address", "group"):
        return st.sampled_from([GROUP, GROUP, GROUP + 1, 0, 0x0A000000, 2**32 - 1])
    largest = {"?": 1, "B": 255, "H": 2**16 - 1, "I": 2**32 - 1, "Q": 2**64 - 1}[scalar.code]
    return st.sampled_from([0, 1, 1, min(2, largest), largest - 1, largest])


def messages(types):
    def field_values(field):
        if field.shape == "message":
            return messages([kind for kind in MESSAGE_TYPES if kind >= 32]) | st.just(Unknown(99, b"?"))
        if not field.scalars:
            return st.text(max_size=3) if field.shape == "text" else st.binary(max_size=3)
        parts = [scalars(scalar) for _, scalar in field.scalars]
        one = st.builds(field.record, *parts) if field.record else parts[0]
        return st.lists(one, max_size=3).map(tuple) if field.shape == "list" else one

    return st.one_of([st.builds(MESSAGE_TYPES[kind], *map(field_values, layout(kind))) for kind in types])


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(messages([*MESSAGE_TYPES, *[wire.Routed.TYPE] * 10]), st.sampled_from([0, 0, 0.05, 0.5])),
        min_size=10,
        max_size=40,
    ),
    st.booleans(),
)
def test_well_formed_nonsense_neither_crashes_nor_hangs_a_router(script, peer_leads):
    bench = Bench(groups=ALL_MODES, placement="median", limits=Limits(trees=64)).connect()
    advert = wire.Advert(PEER, 1, 77, 0 if peer_leads else 9, 0, True, (), (), "peer")
    bench.give(bench.peer.say(route_to(PEER), advert))
    bench.router.set_own_joins(OwnJoin(Group(GROUP + offset), "lo", 1) for offset in (0, 1, 2, 9))
    bench.router.notice_senders([Group(GROUP), Group(GROUP + 1)])
    bench.wait(0.5)
    for message, pause in script:
        # Echoing the router's own labels and numbers takes the nonsense further in.
        for heard in bench.peer.received[-30:]:
            if isinstance(heard, wire.Attach) and isinstance(message, wire.Accept):
                message = wire.Accept(heard.tree, heard.label, *astuple(message)[2:])
            elif isinstance(heard, wire.Accept) and isinstance(message, wire.Join):
                message = wire.Join(heard.tree, heard.label, message.groups)
        bench.give(bench.peer.say(message))
        bench.wait(pause)
    bench.wait(4)
    for what in ("routes", "cores", "trees", "status", "state"):
        bench.router.show(what, "239.0.0.1,239.0.0.2,239.0.0.3,239.0.0.4,239.0.0.9")
    assert all(0 < prefix.length <= 32 for prefix in bench.router.unicast_routes())
    assert bench.router.deadline > bench.now
