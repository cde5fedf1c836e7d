"""Cores by degree and at random, and the Broadcast Matrix by hosts, cost and bandwidth."""

import json
from collections import Counter
from random import Random

import pytest

from coretree.protocol.common.settings import Settings
from coretree.protocol.cores.election import Rank
from coretree.protocol.cores.placement import place_cores
from coretree.tools.topology.blueprint import HostSpec, LanSpec, Quality
from coretree.tools.topology.load import load_blueprint, load_topology
from coretree.wire.addresses import Address, dotted
from support import Harm, assert_sound, events, harm, in_mode, names, simulate
from support.in_process import run_command
from support.reference import Reference


def cores(sim):
    """Those that all running routers agree on."""
    found = (sim.network.ask(router, "status") for router in sim.network.topology.routers)
    (agreed,) = {tuple(status["cores"]) for status in found if status}
    return list(map(Address.parse, agreed))


def classes(sim, router="R1"):
    return [set(map(Address.parse, each)) for each in sim.show(router, "group", "239.1.1.1")["classes"]]


def expected_cores(sim, placement, without=()):
    reference = Reference(sim.network.topology, without)
    return reference.highest_degree(3) if placement == "degree" else reference.drawn(3, seed=7)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("placement", ["degree", "random"])
def test_a_dead_core_alone_is_replaced_and_takes_its_place_again(placement, seed):
    sim = simulate("random:12", seed, placement=placement, placement_seed=7, pd_hold_s=3, hello_ms=500)
    root, *others = before = cores(sim)
    assert before == expected_cores(sim, placement)
    sim.do(f"stop {sim.network.name_of(dotted(root))}")
    sim.converge()
    assert cores(sim)[:2] == others
    sim.wait(4)
    sim.converge()
    assert cores(sim) == expected_cores(sim, placement, without=[root])
    sim.do("heal")
    sim.converge()
    assert cores(sim) == before


def test_a_link_that_no_route_takes_changes_degrees_only_once_it_has_stayed_down():
    sim = simulate(placement="degree", cores=1, pd_hold_s=4)
    sim.do("connect A D cost=900", "connect A F cost=900", "connect A G cost=900")
    sim.converge()
    assert names(sim, map(dotted, cores(sim))) == "A"
    since = sim.network.now
    sim.do("flap A D times=3 down=1.5 up=1")
    sim.wait(12)
    assert all("with cores A:" in line.text for line in events(sim, "plan_issued", since))
    sim.do("down A D")
    sim.wait(6)
    assert names(sim, map(dotted, cores(sim))) == "E"


def test_every_router_is_as_likely_as_any_other_to_be_drawn():
    ranking = [Rank(0x0AFF0000 + number, number) for number in range(1, 9)]
    draws = (place_cores(Settings(placement="random", placement_seed=seed), ranking, ()) for seed in range(2000))
    # 750 each, with a standard deviation of 22.
    counts = Counter(core.router for drawn in draws for core in drawn)
    assert [counts[rank.router] for rank in ranking] == pytest.approx([750] * 8, abs=75)


def uneven_network(seed):
    """Four of nine routers have hosts, and most links have a bandwidth."""
    blueprint, rng = load_blueprint("random:9", seed), Random(seed)
    blueprint.auto_hosts = False
    blueprint.hosts = [HostSpec(f"h{router.name}", [router.name]) for router in rng.sample(blueprint.routers, 4)]
    for link in blueprint.links:
        link.quality = Quality(bandwidth_mbps=rng.choice([0, 25, 100, 100, 400]))
    return blueprint


def expected_classes(sim, counts, weights, alpha=2):
    topology = sim.network.topology
    counted = {router.id for host in topology.hosts for router in host.routers} if counts == "with_hosts" else None
    return Reference(topology).priority_classes(alpha, counted=counted, weights=weights)


@pytest.mark.parametrize(("seed", "alpha"), [(1, 2), (2, 3)])
def test_each_matrix_rolls_out_without_loss_and_gives_the_references_classes(seed, alpha):
    sim = simulate(blueprint := uneven_network(seed), group=in_mode("spread"), alpha=alpha, hello_ms=500)
    sim.do("join all")
    sim.wait(1)
    sim.do(f"stream {blueprint.hosts[0].name} rate=20")
    seen = [classes(sim)]
    for counts, weights in (("with_hosts", "none"), ("all", "cost"), ("all", "bandwidth"), ("with_hosts", "cost")):
        sim.do(f"set all spread_counts={counts} spread_weights={weights}")
        sim.wait(1)
        sim.converge()
        assert classes(sim) == expected_classes(sim, counts, weights, alpha)
        assert classes(sim) != seen[-1]
        seen.append(classes(sim))
    assert harm(sim) == Harm(lost=0, duplicated=0)
    assert_sound(sim)


def test_the_classes_follow_a_new_capacity():
    sim = simulate("ring:5", group=in_mode("spread"), spread_weights="bandwidth")
    assert len(classes(sim)[0]) == 5
    sim.do("bandwidth R1 R2 1")
    sim.wait(1)
    sim.converge()
    # Only the tree of the router opposite leaves that link out.
    assert names(sim, map(dotted, classes(sim)[0])) == "R4"


def test_all_routers_count_until_some_have_hosts_as_on_a_shared_lan():
    blueprint = load_blueprint("line:5")
    blueprint.auto_hosts, blueprint.lans = False, [LanSpec("office", ["R1", "R2"])]
    sim = simulate(blueprint, group=in_mode("spread"), spread_counts="with_hosts")
    assert names(sim, map(dotted, classes(sim)[0])) == "R3"
    sim.do("add host pc on=office")
    sim.wait(1)
    sim.converge()
    assert names(sim, map(dotted, sorted(classes(sim)[0]))) == "R1 R2"


@pytest.mark.parametrize(
    "change", ["placement_seed=65535", "spread_counts=with_hosts", "spread_weights=cost", "spread_weights=bandwidth"]
)
def test_a_change_that_one_router_lacks_waits_under_its_own_name(change):
    sim = simulate("line:2", placement="random")
    sim.do(f"set R1 {change}")
    sim.converge()
    key = change.partition("=")[0]
    assert sim.show("R1", "status")["waiting_settings"] == [key]
    assert sim.show("R2", "status")["conflicts"] == {"10.255.0.1": [key]}


def test_a_router_that_restarts_with_its_old_file_learns_the_seed_in_force():
    sim = simulate("ring:6", placement="random", placement_seed=7)
    primary = sim.network.name_of(sim.show("R1", "status")["primary"])
    sim.do(f"stop {primary}", f"set {primary} placement_seed=8")
    sim.converge()
    sim.do("heal")
    sim.converge()
    assert cores(sim) == expected_cores(sim, "random") != Reference(sim.network.topology).drawn(3, seed=8)


def test_compare_draws_each_seeds_own_random_cores():
    sizes = ("--groups", 1, "--members", 2, "--senders", 1, "--seeds", 2, "--jobs", 1)
    done = run_command("compare", "line:4", "--modes", "single", "--placements", "degree,random", *sizes, "--json")
    topology = load_topology("line:4")
    roots = {(run["placement"], run["seed"]): run["failed_core"] for run in json.loads(done.stdout)["runs"]}
    drawn = {seed: topology.by_id[dotted(Reference(topology).drawn(1, seed)[0])].name for _, seed in roots}
    assert len(set(drawn.values())) == 2
    assert roots == {(how, seed): "R3" if how == "degree" else drawn[seed] for how, seed in roots}
