"""`static_groups` and `allow_join` in whole networks. The host `h` joins nothing unless a test says so."""

from dataclasses import replace

import pytest

from coretree.protocol.common.settings import StaticGroup
from coretree.wire.addresses import Group
from support import in_mode, simulate, write

GROUP = "239.1.1.1"
LINE = """
router = [{name = "S"}, {name = "M"}, {name = "A"}]
link = [{between = ["S", "M"]}, {between = ["M", "A"]}]
host = [{name = "hS", on = "S"}, {name = "hM", on = "M"}, {name = "h", on = "A", %s}]
"""
LAN = """
router = [{name = "A"}, {name = "B"}, {name = "S"}]
link = [{between = ["S", "A"]}, {between = ["S", "B"]}]
lan = [{name = "office", routers = ["A", "B"]}]
host = [{name = "h", on = "office"}, {name = "hS", on = "S"}]
"""
MODES = ["single", "backbone", "spread", "locality", "qos", "redundant"]


def line(tmp_path, keys, **settings):
    return simulate(write(tmp_path, "line.toml", LINE % keys), **settings)


def delivered(sim, *routers, group=GROUP):
    """The sources whose packets these routers have lately put on their hosts' links."""
    rows = (row for router in routers for row in sim.show(router, "traffic"))
    return [
        row["source"] for row in rows if row["direction"] == "out" and row["group"] == group and row["idle_ms"] < 200
    ]


def address(sim, host):
    return str(sim.network.topology.host(host).port.address.address)


def set_static(sim, name, *groups):
    router = sim.network.topology.router(name)
    static = tuple(StaticGroup(Group.parse(group)) for group in groups)
    listed = (replace(how, static_groups=static) if "office" in how.name else how for how in router.settings.interfaces)
    router.configure(replace(router.settings, interfaces=tuple(listed)))
    sim.network.routers[router].reconfigure(router.settings)


@pytest.mark.parametrize("mode", MODES)
def test_a_static_group_comes_with_no_join_also_after_a_restart(tmp_path, mode):
    sim = line(tmp_path, f'static_groups = ["{GROUP}"]', group=in_mode(mode))
    sim.do(f"stream hS {GROUP}")
    for commands in ([], ["kill A", "heal A"]):
        sim.do(*commands)
        sim.wait(5)
        assert delivered(sim, "M", "A") == [address(sim, "hS")]


@pytest.mark.parametrize("mode", ["backbone", "source"])
def test_a_static_source_comes_alone(tmp_path, mode):
    source = address(line(tmp_path, "mtu = 1500"), "hS")
    sim = line(tmp_path, f'static_groups = [{{group = "{GROUP}", source = "{source}"}}]', group=in_mode(mode))
    sim.do(f"stream hS hM {GROUP}")
    sim.wait(2)
    assert delivered(sim, "A") == [source]


def test_a_static_member_has_its_links_class(tmp_path):
    keys = f'static_groups = ["{GROUP}"], service_class = "strict"'
    sim = line(tmp_path, keys, group=in_mode("qos"), service_classes={"strict": 1})
    sim.do(f"stream hS {GROUP}")
    sim.wait(2)
    # The sender is two links away, and each counts for 1 ms.
    assert sim.show("A", "group", GROUP)["bound_met"] is False


@pytest.mark.parametrize("configured", ["A", "B", "AB"])
def test_on_a_lan_either_routers_list_gives_one_copy_until_it_is_taken_away(tmp_path, configured):
    sim = simulate(write(tmp_path, "lan.toml", LAN))
    sim.do(f"stream hS {GROUP}")
    for name in configured:
        set_static(sim, name, GROUP)
    for seconds in (0.5, 70):
        sim.wait(seconds)
        assert len(delivered(sim, "A", "B")) == 1
    for name in configured:
        set_static(sim, name)
    sim.wait(3)
    assert delivered(sim, "A", "B") == []


def test_on_a_lan_the_other_router_goes_on_with_its_static_group_when_the_forwarder_dies(tmp_path):
    sim = simulate(write(tmp_path, "lan.toml", LAN), placement="static", cores=["S"])
    set_static(sim, "B", GROUP)
    sim.do(f"stream hS {GROUP}")
    sim.wait(1)
    assert delivered(sim, "A")
    sim.do("kill A")
    sim.wait(1)
    assert delivered(sim, "B")


@pytest.mark.parametrize("mode", MODES)
def test_a_refused_join_leaves_no_state_on_any_router(tmp_path, mode):
    sim = line(tmp_path, 'allow_join = ["239.2.0.0/16"]', group=in_mode(mode))
    sim.do(f"join h {GROUP}")
    sim.wait(2)
    assert {tree["groups"] for router in "SMA" for tree in sim.show(router, "trees")} == {0}
    (problem,) = sim.show("A", "problems")
    assert problem["address"] == address(sim, "h")
    assert sim.measure("hS", ["h"], "239.2.0.1")["h"].exactly_once
