"""Mode fitted, and the moves that are made for any mode that chooses a core for each group."""

from itertools import pairwise, product
from random import Random
from statistics import fmean

import networkx
import pytest

from coretree.fitted import Fitted
from coretree.inputs.toml import Section
from coretree.tools.topology.load import load_blueprint
from coretree.wire.addresses import Address, Prefix
from support import Harm, assert_sound, documented_mode, events, harm, in_mode, names, simulate, write

GROUP, OTHER = "239.1.1.1", "239.2.2.2"
NONE = Harm(lost=0, duplicated=0)
# Until the first move has ended.
MOVED = 5.5


def fitted(topology="example", **settings):
    return simulate(topology, **{"group": in_mode("fitted"), "hello_ms": 400} | settings)


def flowing(sim, members, senders, group=GROUP, rate=50):
    sim.do(f"join {members} {group}")
    sim.wait(0.2)
    sim.do(f"stream {senders} {group} rate={rate}")
    return sim


def core(sim, router, group=GROUP):
    """None for the backbone."""
    chosen = sim.show(router, "group", group)["core"]
    return chosen and sim.network.name_of(chosen)


def why(sim, router="E", group=GROUP):
    return sim.show(router, "group", group)["no_core_because"]


def route(sim, sender, member, group=GROUP):
    return "".join(hop.router.name for hop in sim.trace(sender, member, group).hops)


def moves(sim):
    return [line for line in events(sim, "selection") if not line.text.endswith("none")]


def test_a_group_starts_on_the_backbone_and_follows_its_members_and_senders_without_loss():
    sim = flowing(fitted(), "hB hD", "hA", rate=200)
    sim.wait(1)
    assert (core(sim, "A"), route(sim, "hA", "hD")) == (None, "ACEGD")
    sim.wait(MOVED)
    # A-B-D is the cheapest tree, and has the shortest paths. Of its three routers, D ranks best.
    assert {core(sim, router) for router in "ABDE"} == {"D"}
    assert route(sim, "hA", "hD") == "ABD"
    assert sim.show("A", "group", GROUP)["sent_on"][0].startswith("chosen/10.255.0.4/")
    assert names(sim, sim.show("E", "group", GROUP)["registered"]) == "A B D"
    assert (names(sim, sim.show("A", "group", GROUP)["send_to"]), why(sim, "A")) == ("D", None)
    # A sender that began at B would use the backbone first.
    at_member = sim.show("B", "group", GROUP)
    assert (names(sim, at_member["send_to"]), at_member["sent_on"][0].split("/")[0]) == ("E", "backbone")
    sim.do("join hF")
    sim.wait(0.1)
    sim.do("leave hB hD")
    sim.wait(11)
    assert (core(sim, "A"), route(sim, "hA", "hF")) == ("C", "ACF")
    # Only what was on its way while F joined.
    assert [each.receiver for each in sim.deliveries() if each.lost] in ([], ["hF"])
    assert_sound(sim)


def test_each_choice_is_within_the_margin_of_the_best_and_the_map_tells_the_truth(monkeypatch):
    asked, choose = {}, Fitted.choose_core

    def spy(mode, audience, network):
        asked[str(audience.group)] = audience, network
        return choose(mode, audience, network)

    monkeypatch.setattr(Fitted, "choose_core", spy)
    blueprint, rng = load_blueprint("grid:3x4", 3), Random(1)
    # No two paths then cost the same.
    for link, cost in zip(blueprint.links, rng.sample(range(1000, 9000), len(blueprint.links)), strict=True):
        link.cost = cost
    graph = networkx.Graph([(link.one, link.other, {"weight": link.cost}) for link in blueprint.links])
    shortest = dict(networkx.all_pairs_dijkstra_path_length(graph))
    sim = fitted(blueprint, placement="median", hello_ms=1000)
    groups = {f"239.1.1.{n}": (rng.sample(sorted(graph), 4), rng.sample(sorted(graph), 2)) for n in range(1, 7)}
    for group, ends in groups.items():
        flowing(sim, *(" ".join(f"h{router}" for router in routers) for routers in ends), group, rate=1)

    def paths(group):
        members, senders = groups[group]
        pairs = (pair for pair in product(senders, members) if len(set(pair)) == 2)
        return {(a, b): [hop.router.name for hop in sim.trace(f"h{a}", f"h{b}", group).hops] for a, b in pairs}

    def figures(root, members, senders):
        to_root = networkx.single_source_dijkstra_path(graph, root)
        tree = graph.edge_subgraph(link for router in members + senders for link in pairwise(to_root[router]))
        pairs = [(a, b) for a, b in product(senders, members) if a != b]
        stretch = fmean(networkx.dijkstra_path_length(tree, a, b) / shortest[a][b] for a, b in pairs)
        return tree.size("weight"), stretch

    on_the_backbone = {group: paths(group) for group in groups}
    sim.wait(MOVED + 3)
    for group, (members, senders) in groups.items():
        (audience, network), chosen = asked[group], core(sim, senders[0], group)
        id_of = {sim.network.name_of(router): router for router in network.routers}
        for root, traced in ((None, on_the_backbone[group]), (chosen, paths(group))):
            for (a, b), path in traced.items():
                assert network.tree(id_of.get(root)).path(id_of[a], id_of[b]) == [id_of[each] for each in path]
        every = {root: figures(root, members, senders) for root in graph}
        for root, (cost, _) in every.items():
            assert network.tree(id_of[root]).cost(audience.senders, audience.members) == cost
        cheapest = min(cost for cost, _ in every.values())
        scores = {root: cost / cheapest + stretch for root, (cost, stretch) in every.items()}
        assert chosen is None or scores[chosen] == pytest.approx(min(scores.values()), abs=0.01)
    assert len({core(sim, senders[0], group) for group, (_, senders) in groups.items()}) > 2


@pytest.mark.parametrize(("cost", "taken"), [(108, "ACEB"), (105, "AB")])
def test_a_group_moves_only_if_that_gains_enough(cost, taken):
    """On the backbone, the way from A to B costs 110. Both the cost and the delay would gain."""
    blueprint = load_blueprint("example")
    next(link for link in blueprint.links if link.one + link.other == "AB").cost = cost
    sim = flowing(fitted(blueprint), "hB", "hA", rate=1)
    sim.wait(MOVED)
    assert route(sim, "hA", "hB") == taken
    assert ("no core gains enough" in str(why(sim))) == (taken == "ACEB")


def test_the_bootstrap_router_says_why_a_group_has_no_core():
    sim = fitted(hello_ms=1000)
    assert why(sim) == "it has no member and no sender"
    with pytest.raises(AssertionError, match="E has the cores E C H"):
        sim.expect(f"cores D {GROUP}", timeout=0.1)
    sim.do("join hD", f"stream hA {OTHER} rate=1")
    sim.wait(1)
    assert (why(sim), why(sim, group=OTHER)) == ("it has no sender", "it has no member")
    assert "ask E" in why(sim, "D")
    sim.do("stream hA rate=1", "join hB", "set B limits.trees=1")
    sim.wait(1)
    assert why(sim) == "it waits for the next choice"
    sim.wait(MOVED)
    assert why(sim) == "it is moving to D, and waits for B to join that tree"


@pytest.mark.parametrize(("dwell", "most"), [(2, 0), (11, 3)])
def test_a_viewer_who_zaps_causes_few_moves(dwell, most):
    """Each of its visits would be worth one, and so would each of its departures."""
    sim = flowing(fitted(hello_ms=1000), "hD", "hA", rate=2)
    sim.wait(MOVED + 10)
    since = sim.network.now
    for _ in range(min(33 // dwell, 6)):
        for command in ("join hF hH", "leave hF hH"):
            sim.do(command)
            sim.wait(dwell)
    assert min(most, 1) <= len(events(sim, "selection", since)) <= most
    assert [each.lost for each in sim.deliveries() if each.receiver == "hD"] == [0]


def test_groups_with_one_core_share_a_tree_and_a_distant_member_is_waited_for(tmp_path):
    """The second group's join takes 0.2 s from Y to the core, on a tree that the first has long confirmed.

    Messages by way of the primary, P, take no time.
    """
    links = "P S 10", "P M 10", "S X 1", "X Y 1", "Y M 1", "P Q 30"
    blueprint = load_blueprint(str(write(tmp_path, "links.txt", "\n".join(links))))
    blueprint.links[3].quality.delay_ms = 200
    source = "from coretree.modes import GroupMode\nclass AtSender(GroupMode):\n"
    mode = write(tmp_path, "m.py", f"{source} def choose_core(self, audience, _): return audience.senders[0]")
    sim = fitted(blueprint, group=in_mode(f"{mode}:AtSender"), hello_ms=1000)
    for group in (GROUP, OTHER):
        sim.do(f"join hM {group}")
        sim.wait(1)
        sim.do(f"stream hS {group} rate=100")
        sim.wait(MOVED + 3)
    assert [tree["groups"] for tree in sim.show("X", "trees") if tree["kind"] == "chosen"] == [2]
    assert (core(sim, "X"), core(sim, "X", OTHER)) == ("S", "S")
    assert harm(sim) == NONE


def test_the_cores_death_costs_no_more_than_in_mode_single():
    outages = {}
    for mode, victim in (("single", "E"), ("fitted", "G")):
        sim = flowing(fitted(group=in_mode(mode), hello_ms=200), "hB hH", "hD", rate=200)
        sim.wait(MOVED)
        assert sim.show("D", "group", GROUP)["cores"] == [sim.show(victim, "status")["id"]]
        sim.do(f"kill {victim}")
        sim.wait(2)
        outages[mode] = next(each.longest_outage_ms for each in sim.deliveries() if each.receiver == "hH")
        assert_sound(sim)
    assert 500 < outages["fitted"] < outages["single"] + 20


@pytest.mark.parametrize("change", ["flap A B times=1 down=0.05", "drain B", "drain D", "drain E", "cost A B 300"])
def test_a_tree_is_replaced_when_the_network_changes(change):
    sim = flowing(fitted(), "hD", "hA")
    sim.wait(MOVED)
    (before,) = sim.show("A", "group", GROUP)["sent_on"]
    assert before.startswith("chosen/10.255.0.4/")
    sim.do(change)
    sim.wait(9)
    assert before not in {tree["tree"] for router in "ABCDEFGH" for tree in sim.show(router, "trees")}
    assert route(sim, "hA", "hD") == ("ACEGD" if change in ("drain B", "cost A B 300") else "ABD")
    if change in ("drain B", "drain E"):
        assert sim.show(change[-1], "status")["drained"] is True
    if not change.startswith("flap"):
        assert harm(sim) == NONE
    assert_sound(sim)


def test_a_new_member_whose_registration_is_lost_with_a_link_does_not_wait_to_repeat_it():
    sim = flowing(fitted("ring:5"), "hR2", "hR1", rate=1)
    sim.wait(MOVED)
    # The host reports after 10 ms, and R3 then registers with R5 by way of R4.
    sim.do("stream hR1 rate=200", "join hR3")
    sim.wait(0.0103)
    sim.do("down R4 R5")
    sim.wait(1)
    assert core(sim, "R3") == "R2"
    assert max(each.lost for each in sim.deliveries()) < 20


def test_a_group_that_a_boundary_stops_stays_on_the_backbone():
    blueprint = load_blueprint("example")
    blueprint.links[-1].boundary = (Prefix(Address.parse(OTHER), 32),)
    sim = fitted(blueprint)
    for group in (GROUP, OTHER):
        flowing(sim, "hD", "hA", group, rate=1)
    sim.wait(MOVED)
    assert (core(sim, "A"), core(sim, "A", OTHER)) == ("D", None)
    assert "boundary" in why(sim, group=OTHER)


def test_it_goes_off_and_on_without_loss_as_a_router_that_lacks_it_comes_and_goes(tmp_path):
    blueprint = load_blueprint("example")
    blueprint.routers[5].daemon = Section({"group": in_mode("backbone")}, "test")
    sim = flowing(fitted(blueprint, group=in_mode(documented_mode(tmp_path, "Median"))), "hD", "hA")
    sim.wait(MOVED)
    assert sim.show("A", "group", GROUP)["mode"] == "backbone"
    assert "mailed_Register" not in sim.show("A", "counters")
    sim.do("stop F")
    sim.wait(MOVED + 1)
    assert core(sim, "A") == "D"
    sim.do("heal F")
    sim.wait(MOVED + 3)
    assert route(sim, "hA", "hD") == "ACEGD"
    assert {tree["kind"] for tree in sim.show("B", "trees")} == {"backbone", "standby"}
    assert harm(sim) == NONE


def test_a_rollout_to_and_from_qos_keeps_the_two_modes_apart():
    sim = flowing(fitted(), "hB hD", "hA")
    for mode, kind in (("fitted", "chosen"), ("qos", "private"), ("fitted", "chosen")):
        sim.do(f"set all group=[{{range=239.0.0.0/8 mode={mode}}}]")
        sim.wait(12)
        assert {tree["kind"] for tree in sim.show("B", "trees")} & {"chosen", "private"} == {kind}
    assert len(moves(sim)) <= 5
    assert harm(sim) == NONE


def test_a_choice_that_takes_long_is_reported_and_one_that_comes_too_late_is_dropped():
    sim, errands = fitted(), []
    primary = sim.network.routers[sim.network.topology.router("E")].router
    primary.leave_errands_to(lambda work, done: errands.append((work, done)))
    flowing(sim, "hD", "hA", rate=1)
    sim.wait(MOVED + 5)
    assert [row["kind"] for row in sim.show("E", "problems")] == ["choice_overdue"]
    sim.do("leave hD")
    sim.wait(3)
    ((work, done),) = errands
    done(work())
    sim.converge(5)
    assert (moves(sim), sim.show("E", "problems")) == ([], [])
