"""A repair by wildcard brings every group back before its joins have moved, and their move loses nothing."""

import pytest

from support import Harm, assert_sound, events, harm, in_mode, simulate

WANTED, UNWANTED = ["239.1.1.1", "239.1.1.2"], "239.1.1.3"


def groups_sent_to_r3(sim, router):
    def next_hops(group):
        trees = sim.show(router, "group", group)["trees"]
        return [sim.network.name_of(hop["id"]) for tree in trees for hop in tree["out"]]

    return [group for group in (*WANTED, UNWANTED) if "R3" in next_hops(group)]


@pytest.mark.parametrize("mode", ["backbone", "hash", "source"])
def test_every_group_crosses_the_new_branch_until_the_joins_have_moved(mode):
    sim = simulate("ring:5", group=in_mode(mode), wildcard_above=0, placement="static", cores=["R1"])
    sim.do(*(f"join hR3 {group} source=hR1" for group in WANTED))
    sim.wait(0.5)
    assert groups_sent_to_r3(sim, "R2") == WANTED
    began = sim.network.now
    sim.do("partition R2")
    for _ in range(100):
        sim.wait(0.01)
        if events(sim, "tree", began):
            break
    sim.wait(0.05)
    assert groups_sent_to_r3(sim, "R4") == [*WANTED, UNWANTED]
    sim.do(*(f"stream hR1 {group} rate=1000" for group in WANTED))
    sim.wait(0.3)
    assert groups_sent_to_r3(sim, "R4") == WANTED
    assert harm(sim) == Harm(lost=0, duplicated=0)
    assert_sound(sim)
