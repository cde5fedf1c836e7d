"""What routers list as wrong, for as long as it is, and what `trace` makes of it."""

from typing import NamedTuple

import pytest

from coretree.tools.scenario.trace import trace
from coretree.tools.sim.checks.verdict import final_violations
from coretree.wire.addresses import Group
from support import events, in_mode, simulate, write

SSDP = "239.255.255.250"
# A and B are a site, and each has a link to C outside it.
SITE = """
link = [
  {{between = ["A", "B"], cost = 5}},
  {{between = ["A", "C"], boundary = "239.255.0.0/16"}},
  {{between = ["B", "C"], cost = {cost}, boundary = "239.255.0.0/16"}},
]
[daemon]
placement = "static"
cores = ["{core}"]
"""


class Listed(NamedTuple):
    router: str
    kind: str


def kinds(sim):
    routers = sim.network.topology.routers
    return {Listed(router.name, row["kind"]) for router in routers for row in sim.network.problems(router)}


def traced(sim, sender, receiver, group="239.1.1.1"):
    topology = sim.network.topology
    return trace(sim.network, topology.host(sender), topology.host(receiver), Group.parse(group))


@pytest.mark.parametrize("mode", ["backbone", "qos", "spread"])
def test_a_healthy_network_lists_none_and_nor_does_one_that_has_healed(mode):
    sim = simulate(group=in_mode(mode))
    for commands in (["join all", "stream A F"], ["kill E", "cut A B"], ["heal"]):
        sim.do(*commands)
        sim.wait(5)
        assert kinds(sim) == set()


@pytest.mark.parametrize(
    ("fault", "mending", "listed", "logged"),
    [
        ("oneway R1 R2", "heal", {Listed("R1", "one_way_neighbor")}, 1),
        ("down R1 R2", "heal", {Listed("R1", "interface_down"), Listed("R2", "interface_down")}, 0),
        ("stream R1 ttl=2", "silence R1", {Listed("R2", "ttl_expired_flows")}, 1),
    ],
)
def test_a_problem_is_listed_while_it_lasts(fault, mending, listed, logged):
    sim = simulate("line:2")
    sim.do("join R2", fault)
    for _ in range(3):
        sim.wait(8)
        assert kinds(sim) == listed
    sim.do(mending)
    sim.wait(5.1)
    assert kinds(sim) == set()
    assert len(events(sim, "warning")) == logged


def test_a_trace_that_finds_no_way_gives_the_routers_problems():
    sim = simulate("line:2")
    sim.do("join R2", "oneway R1 R2")
    sim.wait(4)
    found = traced(sim, "hR1", "hR2")
    assert "partitioned" in found.cause
    ((router, text),) = found.problems
    assert router == "R1"
    assert "7373" in text


@pytest.mark.parametrize(("core", "cost", "split"), [("C", 1, True), ("A", 1, True), ("C", 9, False), ("A", 9, False)])
def test_a_zone_works_if_its_tree_enters_once_and_otherwise_says_so(tmp_path, core, cost, split):
    sim = simulate(write(tmp_path, "site.toml", SITE.format(core=core, cost=cost)))
    sim.do(f"join B C {SSDP}", "join C", f"stream A {SSDP}", "stream A")
    sim.wait(12)
    received = {f"{each.group} at {each.receiver}" for each in sim.deliveries() if each.received}
    assert received == {"239.1.1.1 at hC", *([] if split else [f"{SSDP} at hB"])}
    assert kinds(sim) == ({Listed("B", "zone_split")} if split else set())
    assert len(events(sim, "warning")) == (1 if split else 0)
    assert "the boundary on to-C" in traced(sim, "hA", "hC", SSDP).cause
    sim.do("cost B C 9")
    sim.wait(3)
    assert kinds(sim) == set()
    assert traced(sim, "hA", "hB", SSDP).cause is None
    assert final_violations(sim.network, []) == []


def test_a_sender_that_is_silent_between_packets_is_logged_once():
    sim = simulate("line:2")
    for _ in range(3):
        sim.do("stream R1 ttl=1")
        sim.wait(3)
        assert kinds(sim) == {Listed("R1", "ttl_expired_flows")}
        sim.do("silence R1")
        sim.wait(8)
    assert kinds(sim) == set()
    assert len(events(sim, "warning")) == 1


def test_trace_names_the_boundary_that_is_on_the_way(tmp_path):
    barred = ", ".join(f'{{between = ["A", "{end}"], boundary = "239.255.0.0/16"}}' for end in "BC")
    sim = simulate(write(tmp_path, "star.toml", f"link = [{barred}]"))
    sim.do(f"join B C {SSDP}")
    sim.wait(1)
    assert [traced(sim, "hA", f"h{end}", SSDP).cause.split()[-3] for end in "BC"] == ["to-B", "to-C"]


def test_each_group_that_a_split_zone_harms_has_its_own_problem(tmp_path):
    sim = simulate(write(tmp_path, "site.toml", SITE.format(core="C", cost=1)))
    sim.do(f"join B {SSDP}", "join B 239.255.0.1")
    sim.wait(7)
    assert [row["group"] for row in sim.show("B", "problems")] == ["239.255.0.1", SSDP]


def test_a_router_that_restarts_while_a_link_flaps_is_not_its_own_duplicate():
    sim = simulate()
    sim.do("restart E", "flap E B times=30 down=0.05 up=0.05")
    sim.wait(20)
    assert [line.text for line in events(sim, "warning")] == []
    assert sim.show("A", "status")["primary"] == sim.show("E", "status")["id"]
