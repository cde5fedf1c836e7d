"""Borders in the simulator, whose outside LAN passes a router only what that has asked for."""

import pytest

from coretree.config.modes import BUILT_IN
from coretree.protocol.hosts.group_state import FilterMode
from coretree.protocol.hosts.members import SourceFilter
from coretree.tools.scenario.reach import check_reach
from coretree.tools.sim.checks.verdict import final_violations
from coretree.wire.addresses import Group, Source
from support import CONFIGS, Harm, assert_sound, events, harm, in_mode, simulate, write
from support.in_process import run_command

GROUP = "239.1.1.1"
# The provider's host is 10.64.1.x, on the LAN `wan`. B and D are the far side of a square from A and C.
SQUARE = """
link = [{between = ["A", "B"]}, {between = ["B", "D"]}, {between = ["C", "D"]}, {between = ["A", "C"], cost = 5}]
host = [{name = "tv", on = "wan"}, {name = "far", on = "wan"}]
[[lan]]
name = "wan"
upstream = true
"""
# Of docs/running/guarantees.md, with three hops of 2.4 ms and hellos every 200 ms.
D, DETECTION = 0.0072, 0.7
FAILOVER_MS = 1000 * (0.1 + 24 * D)


@pytest.fixture
def square(tmp_path):
    def build(borders='"A", "C"', keys="", **settings):
        return simulate(write(tmp_path, "square.toml", f"{SQUARE}routers = [{borders}]\n{keys}"), **settings)

    return build


def asked(sim, router):
    """What the outside has heard from that border. None stands for any source."""
    network = sim.network
    port = network.topology.router(router).port_on("to-wan")
    heard = network.switches[port.segment].asked_for(port)
    return {str(group): {source and str(source) for source in sources} for group, sources in heard.items()}


def address(sim, host):
    return str(sim.network.topology.host(host).port.address.address)


def carriers(sim):
    running = [router.name for router, state in sim.network.daemons.items() if state == "running"]
    return [name for name in running if sim.show(name, "group", GROUP)["upstream"]]


def watching(sim, members="hB hD", option=""):
    sim.do(f"join {members} {option}")
    sim.wait(0.2)
    sim.do("stream tv rate=500")
    sim.wait(0.5)
    return sim


@pytest.mark.parametrize("mode", sorted(BUILT_IN))
def test_members_get_one_copy_through_two_borders(square, mode):
    sim = watching(square(group=in_mode(mode)), "hA hB hC hD", "source=tv" if mode == "source" else "")
    sim.wait(2)
    assert harm(sim) == Harm(lost=0, duplicated=0)
    assert len(sim.deliveries()) == 4
    assert_sound(sim)


def test_a_border_asks_within_a_tenth_of_a_second_and_stops_after_the_last_member(square):
    sim = square('"A"')
    assert asked(sim, "A") == {}
    sim.do("join hD hC")
    sim.wait(0.1)
    assert asked(sim, "A") == {GROUP: {None}}
    sim.do("leave hD")
    sim.wait(5)
    assert asked(sim, "A") == {GROUP: {None}}
    sim.do("leave hC")
    # Two queries for a last member, a second apart.
    sim.wait(2.1)
    assert asked(sim, "A") == {}


def test_a_border_asks_for_the_sources_that_members_anywhere_name(square):
    sim = square('"A"')
    sim.do("join hD source=tv", "join hB source=far")
    sim.wait(0.1)
    assert asked(sim, "A") == {GROUP: {address(sim, "tv"), address(sim, "far")}}
    sim.do("join hC")
    sim.wait(0.1)
    assert asked(sim, "A") == {GROUP: {None}}
    sim.do("leave hC hB")
    sim.wait(2.1)
    assert asked(sim, "A") == {GROUP: {address(sim, "tv")}}
    [row] = sim.show("A", "upstream")
    assert row["wanted_by"] == [sim.show("D", "status")["id"]]


def test_a_source_in_no_routers_subnet_is_asked_for_and_is_no_problem(square):
    sim = square(group=in_mode("source"))
    sim.do("join hD source=198.51.100.5")
    sim.wait(3)
    assert asked(sim, "A") == asked(sim, "C") == {GROUP: {"198.51.100.5"}}
    assert sim.show("D", "problems") == []


def test_the_wants_of_a_dead_router_are_given_up(square):
    sim = watching(square('"A"'), "hD")
    sim.do("kill D")
    assert sim.network.wait_for(lambda: asked(sim, "A") == {}, 5)


def test_borders_on_one_link_are_no_neighbours(square):
    sim = square()
    assert {row["interface"] for row in sim.show("A", "neighbors")} == {"to-B", "to-C"}
    assert sim.show("A", "problems") == []


@pytest.mark.parametrize("mode", ["backbone", "source", "qos", "redundant"])
@pytest.mark.parametrize(
    ("fault", "detection"),
    [("down {} wan", 0), ("stop {}", 0), ("restart {}", DETECTION), ("kill {}", DETECTION), ("freeze {}", DETECTION)],
)
def test_the_other_border_takes_over_in_time_and_keeps_the_role(square, mode, fault, detection):
    sim = watching(square(group=in_mode(mode)), option="source=tv" if mode == "source" else "")
    sim.wait(2)
    [first] = carriers(sim)
    sim.do(fault.format(first))
    sim.wait(3)
    [second] = carriers(sim)
    assert second != first
    assert max(each.longest_outage_ms for each in sim.deliveries()) <= 1000 * detection + FAILOVER_MS
    before = harm(sim)
    sim.do("heal")
    sim.wait(6)
    assert carriers(sim) == [second]
    assert harm(sim) == Harm(lost=before.lost, duplicated=0)
    assert_sound(sim)


def test_a_frozen_primary_is_replaced_as_border_only_when_its_neighbours_have_given_it_up(square):
    sim = watching(square('"B", "D"', heartbeat_ms=20), "hA hC")
    primary = sim.network.name_of(sim.show("A", "status")["primary"])
    if carriers(sim) != [primary]:
        sim.do(f"flap {carriers(sim)[0]} wan times=1 down=0.1")
    sim.wait(2)
    assert carriers(sim) == [primary]
    sim.do(f"freeze {primary}")
    sim.wait(2)
    assert harm(sim).duplicated == 0
    assert sim.network.checker.violations == []


def test_a_border_that_was_cut_off_does_not_take_the_role_back(square):
    sim = watching(square())
    [first] = carriers(sim)
    sim.do(f"partition {first}")
    sim.wait(8)
    assert carriers(sim) == ["A", "C"]
    before = harm(sim)
    sim.do("heal")
    sim.wait(5)
    assert first not in carriers(sim)
    assert harm(sim) == before


def test_a_link_that_fails_silently_is_given_up_with_its_querier(square):
    sim = watching(square(igmp_query_s=2))
    sim.wait(2)
    [first] = carriers(sim)
    sim.do(f"cut {first} wan")
    # Twice the querier's interval, and the time that it allows for an answer.
    sim.wait(2 * 2 + 1 + 0.5)
    sim.expect("receives hB hD", timeout=0)
    assert [row["kind"] for row in sim.show(first, "problems")] == ["upstream_querier_lost"]
    sim.do("heal")
    sim.wait(3)
    assert first not in carriers(sim)
    assert sim.show(first, "problems") == []


@pytest.mark.parametrize("mode", ["backbone", "locality", "qos", "redundant"])
def test_only_static_groups_go_out_and_nothing_comes_back(square, mode):
    sim = square(keys=f'static_groups = ["{GROUP}"]', group=in_mode(mode))
    sim.do("join far tv hD hA hC", "join far 239.2.2.2")
    sim.wait(0.2)
    sim.do("stream hB tv", "stream hB 239.2.2.2")
    sim.wait(2)
    got = {(each.group, each.sender, each.receiver): each.exactly_once for each in sim.deliveries()}
    assert got.pop(("239.2.2.2", "hB", "far")) is False
    assert set(got.values()) == {True}
    assert len(got) == 9
    outside = next(stream for stream in sim.network.traffic.streams if stream.sender.name == "tv")
    assert outside.sender not in outside.arrivals
    assert_sound(sim)


TWO_PROVIDERS = """
link = [{between = ["A", "B"]}, {between = ["B", "C"]}]
[[host]]
name = "films"
on = "A"
upstream = true
allow_send = ["239.1.0.0/16"]
[[host]]
name = "news"
on = "C"
upstream = true
"""


def test_each_group_is_carried_by_a_border_that_allows_it(tmp_path):
    sim = simulate(write(tmp_path, "two.toml", f'{TWO_PROVIDERS}allow_send = ["239.2.0.0/16"]'))
    assert sim.measure("films", ["hB"], "239.1.1.1")["hB"].exactly_once
    assert sim.measure("news", ["hB"], "239.2.1.1")["hB"].exactly_once
    assert [row["group"] for row in sim.show("A", "upstream")] == ["239.1.1.1"]
    assert sim.trace("news", "hB", "239.3.1.1").cause == "allow_send on to-news of C does not list the group"
    assert sim.trace("hB", "news", "239.3.1.1").cause.startswith("only its static_groups go out by to-news")


def test_the_border_that_would_send_a_group_out_carries_it(tmp_path):
    sim = simulate(write(tmp_path, "two.toml", f'{TWO_PROVIDERS}static_groups = ["{GROUP}"]'))
    assert sim.measure("hB", ["news"])["news"].exactly_once
    assert "the border C carries the group on to-news, which does not lead to films" in str(sim.trace("films", "hB"))


def test_trace_follows_a_stream_in_and_says_why_none_goes_out(square):
    sim = square('"A"')
    assert sim.trace("tv", "hD").cause.startswith("no member: D has heard no join")
    watching(sim)
    assert sim.trace("tv", "hD").routers == ["A", "B", "D"]
    assert sim.trace("hD", "far").cause == "only its static_groups go out by to-wan of A, which is upstream"
    sim.do("down A wan")
    sim.wait(0.1)
    assert sim.trace("tv", "hD").cause.startswith("no router serves the link of tv")


def test_the_check_of_every_pair_expects_nothing_to_go_out(square):
    reach = check_reach(square().network)
    assert reach.failures == []
    assert len(reach.apart) == 4 * 2


def test_ipv6_comes_in_too(tmp_path):
    sim = simulate(write(tmp_path, "square.toml", f'{SQUARE}routers = ["A", "C"]'), ip="6")
    assert sim.measure("tv", ["hD"], "ff05::7")["hD"].exactly_once
    assert asked(sim, "A") == {"ff05::7": {None}}


def test_a_network_without_borders_sends_none_of_their_messages():
    sim = simulate()
    sim.measure("hA", ["hF"])
    assert [name for name in sim.network.counters() if name.endswith(("Wants", "Claims", "BorderAck"))] == []
    assert events(sim, "border") == []


def test_the_checker_finds_a_border_that_asks_for_too_much(square):
    sim = square('"A"')
    border = sim.network.routers[sim.network.topology.router("A")].router
    sim.do("join hD source=tv")
    sim.wait(1)
    too_much = SourceFilter(FilterMode.INCLUDE, {Source.parse(address(sim, "tv")), Source.parse("192.0.2.1")})
    border._layers.borders.upstreams["to-wan"].want({Group.parse(GROUP): too_much})
    assert "A asks upstream for 239.1.1.1 from 10.64.1.2 and 192.0.2.1" in final_violations(sim.network, [])[0]


def test_the_checker_finds_two_borders_that_both_carry(square, monkeypatch):
    monkeypatch.setattr("coretree.protocol.border.border.won", lambda claims, rivals: next(iter(claims.values()), []))
    sim = watching(square())
    assert any("hB had two of" in line for line in final_violations(sim.network, []))


def test_the_page_tells_of_the_borders_messages(tmp_path):
    scenario, page = write(tmp_path, "s.txt", "0 join Hall\n1 leave Hall\n4 down Gateway provider"), tmp_path / "p.html"
    assert (
        run_command("sim", CONFIGS / "topologies/iptv.toml", "--scenario", scenario, "--report", page).returncode == 0
    )
    for news in ("want 239.1.1.1", "no longer want 239.1.1.1"):
        assert f"Hall tells the border Gateway that its members {news}." in page.read_text()
    assert "Gateway tells the border Spare that it brings in no groups" in page.read_text()
