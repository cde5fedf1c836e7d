"""Layouts of reserved groups, against a trial of every path. Run this file with a number to try that many networks."""

import sys
from collections import Counter
from itertools import pairwise, product
from random import Random
from typing import NamedTuple

import networkx

from coretree.protocol.modes.qos import sender_trees
from coretree.protocol.modes.qos.layout import lay_out
from coretree.protocol.modes.qos.needs import GroupNeeds
from coretree.protocol.reservations.link_map import LinkMap
from coretree.wire.messages import MemberRow, Room, RoomRow


class Demand(NamedTuple):
    graph: networkx.Graph
    senders: list[int]
    bounds_ms: dict[int, int]


def draw(seed):
    """Links have room for one to three senders."""
    rng, graph = Random(seed), networkx.empty_graph(2)
    size = rng.randint(4, 7)
    while not networkx.is_connected(graph):
        graph = networkx.gnm_random_graph(size, rng.randint(size, size + 4), rng)
    graph = networkx.convert_node_labels_to_integers(graph, 1)
    for link in graph.edges.values():
        link.update(ms=rng.choice([5, 10, 20, 30]), room=rng.choice([1, 1, 1, 2, 3]))
    senders, members = (rng.sample(list(graph), count) for count in (rng.randint(2, 4), rng.randint(1, 3)))
    return Demand(graph, senders, {member: rng.choice([40, 66, 100]) for member in members})


def can_be_served(demand):
    graph, choices = demand.graph, []
    for sender in demand.senders:
        ways = (
            [
                set(pairwise(path))
                for path in networkx.all_simple_paths(graph, sender, member)
                if networkx.path_weight(graph, path, "ms") <= bound
            ]
            for member, bound in demand.bounds_ms.items()
            if member != sender
        )
        trees = {frozenset().union(*paths) for paths in product(*ways)}
        choices.append([tree for tree in trees if not any(other < tree for other in trees)])

    def fits(left, load):
        trees = (tree for tree in left[0] if all(load[link] < graph.edges[link]["room"] for link in tree))
        return any(len(left) == 1 or fits(left[1:], load + Counter(tree)) for tree in trees)

    return fits(choices, Counter())


def layout_of(demand, before=None):
    def report(router):
        links = demand.graph[router].items()
        return Room(0, 0, False, tuple(RoomRow(far, far, router, at["ms"] * 1000, at["room"]) for far, at in links), ())

    links = LinkMap({router: report(router) for router in demand.graph})
    members = {router: MemberRow(router, bound, 1) for router, bound in demand.bounds_ms.items()}
    work = lay_out(links, links.capacity, GroupNeeds(members, dict.fromkeys(demand.senders, 1), 1), before)
    try:
        while True:
            next(work)
    except StopIteration as done:
        assert all(load <= links.capacity[port] for port, load in done.value.load.items())
        return done.value


def outcomes(count):
    return Counter(
        ("possible" if can_be_served(demand) else "impossible", "unmet" if layout_of(demand).unmet else "served")
        for demand in map(draw, range(count))
    )


def test_a_group_is_served_whole_just_when_it_can_be():
    assert outcomes(150).keys() == {("possible", "served"), ("impossible", "unmet")}


def test_newcomers_cost_nobody_a_reservation_even_if_the_search_gives_up(monkeypatch):
    for seed in range(60):
        demand = draw(seed)
        before = layout_of(demand)
        everyone = sorted(demand.graph)
        with monkeypatch.context() as patch:
            patch.setattr(sender_trees, "MOST_REDRAWN", 0)
            after = layout_of(Demand(demand.graph, everyone, dict.fromkeys(everyone, 66) | demand.bounds_ms), before)
        assert after.served.members.keys() >= before.served.members.keys(), seed
        assert after.served.senders.keys() >= before.served.senders.keys(), seed


if __name__ == "__main__":
    for outcome, count in outcomes(int(sys.argv[1])).items():
        print(count, *outcome)
