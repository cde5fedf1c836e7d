"""What the routers work out among themselves equals what the reference works out from the whole graph."""

from collections import Counter
from itertools import pairwise
from random import Random

import pytest

from coretree.config.modes import BUILT_IN
from coretree.tools.topology.load import load_blueprint
from coretree.wire.addresses import Address, dotted
from support import Harm, harm, in_mode, names, simulate
from support.reference import Reference

SEEDS = range(8)
GROUPS = [0xEF010000 + 37 * number for number in range(600)]


def parents(sim, kind, root):
    return {
        router.id: Address.parse(tree["parent"])
        for router in sim.network.topology.routers
        for tree in sim.network.ask(router, "trees") or ()
        if (tree["kind"], tree["root"], tree["state"]) == (kind, dotted(root), "in use") and tree["parent"]
    }


def view(sim, router, key, group=GROUPS[0]):
    return list(map(Address.parse, sim.show(sim.network.name_of(router), "group", dotted(group))[key]))


def random_network(seed, size=16, **settings):
    sim = simulate(f"random:{size}", seed, **settings)
    return sim, Reference(sim.network.topology)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("placement", ["pd", "median"])
def test_backbone(placement, seed):
    sim, reference = random_network(seed, placement=placement, cores=4)
    cores = reference.ranking[:4] if placement == "pd" else reference.median(4)
    assert parents(sim, "backbone", cores[0]) == reference.backbone_tree(cores)
    for router in reference.ranking:
        assert view(sim, router, "cores") == cores
        assert view(sim, router, "send_to") == [min(cores, key=reference.cost[router].get)]


def test_median_placement_on_the_example():
    sim = simulate(placement="median")
    assert names(sim, sim.show("A", "status")["cores"]) == "E B H"
    assert [row["name"] for row in sim.show("A", "cores") if row["core"]] == ["E", "H", "B"]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_static_backbone_is_a_tree_even_where_its_paths_cross(seed):
    chain = [0x0AFF0000 + number for number in Random(seed).sample(range(1, 17), 5)]
    edges = [[dotted(one), dotted(other)] for one, other in pairwise(chain)]
    sim, reference = random_network(seed, placement="static", cores=list(map(dotted, chain)), backbone=edges)
    toward = dict(zip(chain[1:], chain, strict=False))
    assert parents(sim, "backbone", chain[0]) == reference.backbone_tree(chain, toward)


@pytest.mark.parametrize(("dead", "left"), [("A", "G H"), ("G", "A H"), ("A G H", "E C D")])
def test_a_static_backbone_outlives_its_cores(dead, left):
    sim = simulate(placement="static", cores=["A", "G", "H"], backbone=[["A", "G"], ["G", "H"]])
    sim.do(f"kill {dead}")
    sim.converge()
    assert names(sim, sim.show("E", "status")["cores"]) == left
    assert all(delivery.exactly_once for delivery in sim.measure("hB", ["hC", "hD", "hF"]).values())


@pytest.mark.parametrize("seed", SEEDS)
def test_single_and_locality(seed):
    sim, reference = random_network(seed, group=[*in_mode("locality"), {"range": "239.9.9.9", "mode": "single"}])
    cores = reference.ranking[:3]
    assert all(parents(sim, "shortest", core) == reference.shortest_tree(core) for core in cores)
    for router in reference.ranking:
        assert view(sim, router, "send_to", 0xEF090909) == view(sim, router, "cores", 0xEF090909) == cores[:1]
        assert view(sim, router, "cores") == cores
        assert view(sim, router, "send_to") == [reference.locality_core(router, cores)]


def test_locality_on_the_example():
    sim = simulate(group=in_mode("locality"))
    assert "".join(names(sim, sim.show(r, "group", "239.1.1.1")["send_to"]) for r in "ABCDEFGH") == "CECEEEEE"


@pytest.mark.parametrize("seed", SEEDS)
def test_hash(seed):
    sim, reference = random_network(seed, group=in_mode("hash"))
    for router, group in zip(reference.ranking * 4, GROUPS, strict=False):
        assert view(sim, router, "cores", group) == [reference.hashed_core(group, reference.ranking[:3])]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("alpha", [1, 2, 3])
def test_spread(alpha, seed):
    sim, reference = random_network(seed, size=9, group=in_mode("spread"), alpha=alpha)
    classes = sim.show("R1", "group", "239.1.1.1")["classes"]
    assert [set(map(Address.parse, routers)) for routers in classes] == reference.priority_classes(alpha)


def test_spread_balances_and_a_death_moves_only_the_dead_cores_groups():
    sim = simulate(group=in_mode("spread"))

    def placement():
        return {group: names(sim, view(sim, 0x0AFF0006, "cores", group)) for group in GROUPS}

    assert all(260 < count < 340 for count in Counter(placement().values()).values())
    assert set(placement().values()) == {"B", "E"}
    sim.do("kill B E")
    sim.converge()
    # Without B and E, the second class is split: C and F are on this side.
    assert set(placement().values()) == {"C", "F"}

    sim = simulate("ring:7", group=in_mode("spread"))
    before = placement()
    sim.do("kill R7")
    sim.converge()
    assert {before[group] for group, core in placement().items() if core != before[group]} == {"R7"}


def test_tables_are_gathered_only_when_a_scheme_needs_them():
    gathered = ["mailed_Table" in simulate(group=in_mode(mode)).show("A", "counters") for mode in ("hash", "spread")]
    assert gathered == [False, True]


def test_the_spread_computation_pauses_for_hellos():
    blueprint = load_blueprint("waxman:30")
    sim = simulate(blueprint, group=in_mode("spread"), hello_ms=20)
    primary = sim.network.name_of(sim.show("R1", "status")["primary"])
    times = {line.kind: line.time for line in sim.network.log() if line.router == primary}
    # The virtual clock stands still within a step, so time can only have passed between slices.
    assert times["survey"] - times["ranking"] > 0.1 + 5 * 0.0005


@pytest.mark.parametrize("mode", BUILT_IN)
def test_a_new_senders_first_packet_arrives_and_a_change_of_core_harms_none(mode):
    blueprint = load_blueprint("example")
    for link in blueprint.links:
        link.quality.delay_ms = link.cost / 5
    sim = simulate(blueprint, group=in_mode(mode), pd_hold_s=1)
    options = ["source=hA", "source=hG"] if mode == "source" else [""]
    sim.do("stop E", *(f"join hB hD hF hG {option}" for option in options))
    sim.wait(0.9)
    sim.do("stream hA hG rate=1000")
    sim.expect("core A 238.1.1.1")
    sim.wait(1)
    sim.do("heal E")
    sim.expect("core E 238.1.1.1")
    sim.wait(4)
    assert harm(sim) == Harm(lost=0, duplicated=0)
