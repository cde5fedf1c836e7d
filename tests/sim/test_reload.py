"""Settings that change under a stream."""

from dataclasses import replace

import pytest

from coretree.inputs.toml import Section
from coretree.tools.scenario.driver import Driver
from coretree.tools.sim.network import Simulation
from coretree.tools.topology.load import load_topology
from support import Harm, events, harm, in_mode, write

LANS = """
link = [{ between = ["A", "B"] }, { between = ["A", "C"] }, { between = ["C", "D"] }, { between = ["B", "D"] }]
lan = [{ name = "shared", routers = ["B", "C"] }]
host = [{ name = "hA", on = "A" }, { name = "hD", on = "D" }, { name = "hS", on = "shared" }]
"""


@pytest.fixture
def streaming(tmp_path):
    def start(**settings):
        topology = load_topology(str(write(tmp_path, "t.toml", LANS)), 1, [(Section(settings, "test"), tmp_path)])
        sim = Driver(Simulation(topology))
        sim.converge()
        sim.do("join hD hS")
        sim.wait(1)
        sim.do("stream hA rate=50")
        sim.wait(1)
        sim.began = sim.network.now
        return sim

    return start


def assert_undisturbed(sim):
    assert harm(sim) == Harm(lost=0, duplicated=0)
    assert [line for kind in ("neighbor_down", "core_down", "warning") for line in events(sim, kind, sim.began)] == []


@pytest.mark.parametrize("routers", ["all", "A", "B", "C"])
@pytest.mark.parametrize(("key", "values"), [("hello_ms", (2000, 20, 1000)), ("heartbeat_ms", (20, 3000, 20))])
def test_a_new_interval_costs_nothing(streaming, routers, key, values):
    sim = streaming()
    for value in values:
        sim.do(f"set {routers} {key}={value}")
        sim.wait(0.5 + 2 * value / 1000)
    assert_undisturbed(sim)


def test_members_stay_while_the_query_interval_changes(streaming):
    sim = streaming(igmp_query_s=1, hello_ms=1000)
    for routers, interval in (("B D", 20), ("C", 20), ("all", 1)):
        sim.do(f"set {routers} igmp_query_s={interval}")
        sim.wait(12)
    assert_undisturbed(sim)


def test_other_routers_learn_a_new_name(streaming):
    sim = streaming()
    sim.do("set A name=north")
    sim.wait(1)
    assert "north" in [route["name"] for route in sim.show("D", "routes")]
    assert_undisturbed(sim)


def test_members_follow_a_new_bound_and_a_new_policy(streaming):
    sim = streaming(group=in_mode("qos"))
    set_interface(sim, "D", "to-hD", service_class="short")
    sim.do("set D service_classes.short=1")
    sim.wait(5)
    assert [row["kind"] for row in sim.show("D", "problems")] == ["qos_bound_unmet"]
    assert harm(sim) == Harm(lost=0, duplicated=0)
    sim.do("set D unmet_bound=refuse")
    sim.expect("nothing hD", 3)
    sim.do("set D service_classes.short=50")
    sim.expect("receives hD", 5)


def set_interface(sim, name, interface, **changes):
    router = sim.network.topology.router(name)
    settings = sim.network.settings[router]
    assert settings.interface(interface)
    interfaces = tuple(replace(how, **changes) if how.name == interface else how for how in settings.interfaces)
    sim.network.set_settings(router, replace(settings, interfaces=interfaces))


def test_hosts_only_changes_without_loss_where_there_is_no_other_router(streaming):
    sim = streaming()
    for hosts_only in (False, True, False):
        set_interface(sim, "D", "to-hD", hosts_only=hosts_only)
        sim.wait(1)
    assert_undisturbed(sim)


def test_a_link_that_becomes_hosts_only_says_goodbye(streaming):
    sim = streaming()
    set_interface(sim, "A", "to-B", hosts_only=True)
    sim.wait(0.1)
    assert [line.router for line in events(sim, "neighbor_down") if "it said goodbye" in line.text] == ["B"]
