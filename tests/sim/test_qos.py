from random import Random

import pytest

from coretree.protocol.cores.presence import Presence
from coretree.tools.sim.paths import follow
from coretree.tools.topology.load import load_blueprint
from coretree.wire.addresses import Address, Group
from support import CONFIGS, Harm, events, harm, in_mode, names, simulate
from support.hub import as_read
from support.reference import Reference

GROUP = "239.6.0.1"
BOUNDS = {"very_short": 66, "short": 83, "medium": 101, "best_effort": 10**9}


def example(members="hD hF hG", **settings):
    sim = simulate(CONFIGS / "topologies/six-modes.toml", **settings)
    sim.do(f"join {members} {GROUP}")
    sim.wait(0.3)
    sim.do(f"stream hA {GROUP} rate=500")
    sim.wait(1)
    return sim


def role(sim, router):
    shown = sim.show(router, "group", GROUP)
    return {key: shown[key] and sim.network.name_of(shown[key]) for key in ("core", "backup")}


def test_the_papers_example():
    sim = example()
    assert names(sim, sim.show("A", "group", GROUP)["send_to"]) == "D F"
    assert role(sim, "D") == {"core": "D", "backup": "F"}
    assert role(sim, "F") == {"core": "F", "backup": "D"}
    assert role(sim, "G") == {"core": "D", "backup": "F"}
    assert harm(sim) == Harm(lost=0, duplicated=0)


@pytest.mark.parametrize("seed", range(12))
def test_selection_equals_the_reference_and_meets_the_bounds(seed):
    rng, blueprint = Random(seed), load_blueprint("transit-stub:24", seed)
    for router in blueprint.routers:
        router.service_class = rng.choice(list(BOUNDS))
    sim = simulate(blueprint, group=in_mode("qos"))
    network = sim.network
    members, senders = rng.sample(network.topology.routers, seed + 1), rng.sample(network.topology.routers, 3)
    sim.do(f"join {' '.join(r.name for r in members)} {GROUP}", f"stream {' '.join(r.name for r in senders)} {GROUP}")
    sim.wait(1)
    bounds = {router.id: BOUNDS[router.settings.interfaces[-1].service_class] for router in members}
    cores, served = Reference(network.topology).dcsp(bounds, [router.id for router in senders])
    spreads = [
        follow(network.routers, network.ports, network.topology.host(r.name), Group.parse(GROUP)) for r in senders
    ]
    for member in members:
        shown = sim.show(member.name, "group", GROUP)
        assert list(map(Address.parse, shown["cores"])) == cores
        assert shown["bound_met"] == (member.id in served)
        if member.id in served:
            assert Address.parse(shown["core"]) == served[member.id]
            assert max(s.costs.get(network.topology.host(member.name), 0) for s in spreads) <= bounds[member.id]


def test_the_chain_takes_two_messages_and_two_replies_for_each_link_in_it():
    sim = example("hB hC hD hF hG")
    counters = [sim.show(router, "counters") for router in "BCDFG"]
    assert sum(each.get("mailed_Covers", 0) for each in counters) == 8
    assert sum(each.get("mailed_CoversAck", 0) for each in counters) == 8


def test_members_and_senders_come_and_go_without_interrupting_the_others():
    sim = example()
    for change in ("join hB hH", "stream hC", "leave hD", "join hD", "leave hF hB", "silence hC"):
        sim.do(f"{change} {GROUP}")
        sim.wait(0.4)
    sim.wait(12)
    assert len({line.text for line in events(sim, "selection")}) > 2
    assert harm(sim) == Harm(lost=0, duplicated=0)


def test_a_member_falls_back_on_its_backup_and_the_other_cores_members_lose_nothing():
    sim = example()
    sim.do("kill D")
    sim.wait(2)
    outages = {delivery.receiver: delivery.longest_outage_ms for delivery in sim.deliveries()}
    assert outages["hF"] == 0 and 0 < outages["hG"] < 750


def test_a_lone_core_has_a_standby():
    sim = example("hD hG")
    assert role(sim, "G") == {"core": "D", "backup": "G"}
    sim.do("kill D")
    sim.wait(2)
    assert next(delivery for delivery in sim.deliveries() if delivery.receiver == "hG").longest_outage_ms < 750


def test_senders_leave_a_lost_lone_core_without_waiting_for_the_routes_to_it_to_go(monkeypatch):
    sim = example("hD hG")
    monkeypatch.setattr(Presence, "is_present", lambda *_: True)
    sim.do("partition D")
    sim.wait(2)
    to_g = next(delivery for delivery in sim.deliveries() if delivery.receiver == "hG")
    (outage,) = to_g.outages
    after_notice = outage.start_s + outage.duration_ms / 1000 - events(sim, "neighbor_down")[0].time
    assert outage.recovered is True
    assert after_notice < 0.01
    assert to_g.duplicated == 0


def test_senders_keep_to_a_core_that_has_lost_one_link():
    sim = example("hD hG")
    sim.do("down B D")
    for _ in range(50):
        sim.wait(0.001)
        assert [tree.partition("/")[0] for tree in sim.show("A", "group", GROUP)["sent_on"]] == ["private"]


def test_a_dead_candidate_is_skipped():
    sim = example("hB hF")
    sim.do(f"join hD {GROUP}")
    sim.wait(0.02)
    sim.do("freeze D")
    sim.wait(1.5)
    assert sum(sim.show(router, "counters").get("qos_candidates_skipped", 0) for router in "BF") == 2
    sim.wait(1.5)
    sim.expect(f"receives hB hF {GROUP}", timeout=0)


@pytest.mark.parametrize(("policy", "expectation"), [("best_effort", "receives hD"), ("refuse", "nothing hD")])
def test_a_member_whose_bound_cannot_be_met_is_reported(policy, expectation):
    sim = example(unmet_bound=as_read(policy), service_classes={"very_short": 59, "short": 83, "medium": 101})
    sim.wait(3)
    sim.expect(f"{expectation} {GROUP}", timeout=0)
    sim.expect(f"receives hF hG {GROUP}", timeout=0)
    (warning,) = events(sim, "warning")
    assert warning.router == "D"
    assert "bound of 59 ms" in warning.text


def test_bounds_can_be_held_against_measured_delay():
    """The way from hA to hG crosses three links, whose costs come to 80."""
    sim = example("hG", service_classes={"very_short": 50, "short": 50, "medium": 50})
    assert not sim.show("G", "group", GROUP)["bound_met"]
    sim.do("set all delay_metric=measured")
    sim.wait(2)
    assert sim.show("G", "group", GROUP)["bound_met"]
    for delay_ms, is_met in [(48, False), (45, True)]:
        sim.do(f"delay B D {delay_ms}")
        sim.wait(15)
        assert sim.show("G", "group", GROUP)["bound_met"] == is_met
    assert harm(sim) == Harm(lost=0, duplicated=0)


def test_a_new_measured_delay_leaves_a_router_with_no_qos_group_settled():
    """Or a large network with jittery links would never be settled everywhere at once."""
    sim = simulate("line:3", group=in_mode("qos"), delay_metric="measured")
    sim.do("delay R2 R3 5")
    for _ in range(300):
        sim.wait(0.05)
        assert sim.show("R1", "status")["settled"]
    assert sim.show("R1", "status")["round_trip_ms"] > 10


def test_a_group_with_no_members_is_expected_to_have_only_the_bootstrap_router():
    sim = simulate("example", group=in_mode("qos"))
    sim.expect("cores E 239.1.1.1", timeout=0)
    with pytest.raises(AssertionError, match="has the cores E"):
        sim.expect("cores A 239.1.1.1", timeout=0)
