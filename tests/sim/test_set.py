"""The commands `set` and `drain`."""

import pytest

from coretree.errors import InputError
from coretree.tools.scenario.driver import Driver
from coretree.tools.scenario.script import parse_script
from coretree.tools.sim.network import Simulation
from coretree.tools.topology.load import load_topology
from support import simulate, write


@pytest.fixture
def sim():
    return Driver(Simulation(load_topology("example")))


def in_force(sim, name):
    sim.wait(0.1)
    return sim.network.routers[sim.network.topology.router(name)].router.settings


def test_set_reaches_only_the_routers_named_and_outlasts_a_restart(sim):
    sim.do("set A, B pd_hold_s = 7 limits.groups=50", "set A limits.trees=60", "restart A", "cost A B 9")
    assert in_force(sim, "A").pd_hold_s == in_force(sim, "B").pd_hold_s == 7
    assert vars(in_force(sim, "A").limits).items() >= {"groups": 50, "trees": 60}.items()
    assert in_force(sim, "C").pd_hold_s == 30


def test_all_is_every_router_and_an_empty_value_is_the_default(sim):
    sim.do("set all heartbeat_ms=50", "set B heartbeat_ms=")
    assert in_force(sim, "H").heartbeat_ms == 50
    assert in_force(sim, "B").heartbeat_ms is None


@pytest.mark.parametrize("words", ["service_classes.short=5", 'service_classes = { "short" = 5 }'])
def test_one_service_class_changes_and_the_others_stay(sim, words):
    sim.do(f"set A {words}")
    assert in_force(sim, "A").service_classes == {"very_short": 66, "short": 5, "medium": 101}


def test_the_cores_and_the_groups_can_be_emptied(sim):
    sim.do("set A cores=1 group=[{range=239.0.0.0/8, mode=hash}]", "set A group=[] cores=")
    given = sim.network.settings[sim.network.topology.router("A")]
    assert given.groups == ()
    assert given.cores == 3


def test_an_ipv6_address_with_a_port_is_no_list(sim):
    sim.do("set A metrics=[::1]:9373")
    assert in_force(sim, "A").metrics == "[::1]:9373"


def test_a_set_builds_on_those_before_it(sim):
    sim.do("set all placement=static cores=[A]", "set all cores=[B]")
    sim.converge()
    assert [core["name"] for core in sim.show("H", "cores") if core["core"]] == ["B"]


def test_a_scenario_is_checked_in_the_order_of_its_times_and_for_every_router():
    topology = load_topology("example")
    assert len(parse_script("2 set all cores=[B]\n1 set all placement=static cores=[A]", topology)) == 2
    with pytest.raises(InputError, match=r"line 2: .*needs placement"):
        parse_script("1 set A placement=static cores=[A]\n2 set A B cores=[B]", topology)


def test_a_set_that_one_router_refuses_changes_none(sim):
    sim.do("set A placement=static cores=[A]")
    with pytest.raises(ValueError, match="needs placement"):
        sim.do("set A B cores=[B] pd_hold_s=7")
    assert in_force(sim, "A").pd_hold_s == 30


@pytest.mark.parametrize("heal", ["heal", "heal A"])
def test_heal_ends_a_drain_and_leaves_other_settings(sim, heal):
    sim.do("drain A", "set A pd_hold_s=7", "heal B", "heal A B")
    assert in_force(sim, "A").drain
    sim.do("stop A", heal)
    assert not in_force(sim, "A").drain
    assert in_force(sim, "A").pd_hold_s == 7


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        ("set A router_id=1.2.3.4", "router_id: this cannot change while a router runs"),
        ("set A control_socket=/x", "the lab sets this"),
        ("set A helo_ms=20", "helo_ms: unknown key. Did you mean 'hello_ms'"),
        ("set A helo_ms=", "Did you mean 'hello_ms'"),
        ("set A hello_ms=1", "hello_ms: '1' should be a whole number from 5"),
        ("set A limits.group=1", "Did you mean 'groups'"),
        ("set A key_file=/no/such", "cannot read /no/such"),
        ("set A limits={groups=1", "write a list as"),
        ("set A limits={groups}", "write a table as"),
        ("set A hello_ms=20 B", "'B' should be KEY=VALUE"),
        ("set hello_ms=20", "a router is missing"),
        ("set A service_classes=", "links may be using them"),
        ("set A", "KEY=VALUE is missing"),
        ("drain", "a router is missing"),
    ],
)
def test_a_mistake_is_named_before_the_scenario_starts(command, complaint):
    with pytest.raises(InputError, match=f"line 1: .*{complaint}"):
        parse_script(f"1 {command}", load_topology("example"))


def test_an_interfaces_capacity_follows_its_links_bandwidth(tmp_path):
    sim = simulate(write(tmp_path, "net.csv", "from,to,cost,bandwidth_mbps\nA,B,1,2.5\nB,C,1,0\n"))

    def capacities():
        return [how.capacity_mbps for how in in_force(sim, "B").interfaces if not how.hosts_only]

    assert capacities() == [2.5, 0]
    sim.do("bandwidth B C 40", "bandwidth A B 0")
    assert capacities() == [0, 40]
