"""The steps of docs/running/changes.md for keys, taken by one router at a time."""

from itertools import product

import pytest

from coretree.inputs.toml import Section
from coretree.tools.scenario.driver import Driver
from coretree.tools.sim.network import Simulation
from coretree.tools.topology.load import load_topology
from support import Harm, events, flowing, harm, write

REPLACE = ['other_key_files=["new", "spare"]', "key_file=new other_key_files=[old]", "other_key_files=[]"]
TURN_ON = ["other_key_files=new", "key_file=new accept_unsigned=true other_key_files=", "accept_unsigned=false"]
TURN_OFF = ["accept_unsigned=true", "other_key_files=old accept_unsigned=false key_file=", "other_key_files="]


@pytest.mark.parametrize(("first", "steps"), [("old", REPLACE), ("", TURN_ON), ("old", TURN_OFF)])
def test_no_adjacency_is_lost_and_the_old_way_is_refused_afterwards(tmp_path, monkeypatch, first, steps):
    monkeypatch.chdir(tmp_path)
    for name in ("old", "new", "spare"):
        write(tmp_path, name, f"the {name} key")
    settings = Section({"key_file": first} if first else {}, "test")
    sim = Driver(Simulation(load_topology("ring:4", 1, [(settings, tmp_path)])))
    sim.converge()
    names = [router.name for router in sim.network.topology.routers]
    flowing(sim, names[0], names[2])
    for step, name in product(steps, names):
        sim.do(f"set {name} {step}")
        sim.wait(1)
    assert events(sim, "neighbor_down") == []
    assert sim.network.counters()["dropped_unauthenticated"] == 0
    assert harm(sim) == Harm(lost=0, duplicated=0)
    sim.do(f"set {names[0]} key_file={first}")
    sim.wait(1)
    assert sim.show(names[1], "counters")["dropped_unauthenticated"] > 0
    assert sim.show(names[1], "status")["routers"] == 3
