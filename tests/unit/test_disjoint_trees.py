"""The blue and the red tree, held against a flood along their branches after each single failure."""

from itertools import combinations, permutations
from random import Random

import networkx
import pytest

from coretree.protocol.cores.link_survey import protect
from coretree.wire.messages import LinkRow

ROOT = 1


def address(wire, router):
    return 1000 * (wire + 1) + router


def laid_out(wires, costs=None, delay_us=1000, mtus=None):
    """Each wire is the routers on one link or LAN."""
    reports = {router: () for wire in wires for router in wire}
    for n, wire in enumerate(wires):
        for one, other in permutations(wire, 2):
            cost, mtu = costs[n] if costs else 1, (mtus or {}).get(n, 1500)
            reports[one] += (LinkRow(address(n, one), other, address(n, other), cost, delay_us, mtu),)
    return finished(protect(reports, ROOT))


def finished(work):
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value


def random_wires(rng):
    size = rng.randint(2, 9)
    wires = [(router, rng.randrange(1, router)) for router in range(2, size + 1)]
    wires += [tuple(rng.sample(range(1, size + 1), 2)) for _ in range(rng.randint(0, size))]
    widened = {n: rng.sample(range(1, size + 1), 2) for n in rng.sample(range(len(wires)), rng.randint(0, size // 3))}
    return [tuple({*wire, *widened.get(n, ())}) for n, wire in enumerate(wires)]


def single_failures(wires):
    """Each as the ports that it takes."""
    ports = [(n, router) for n, wire in enumerate(wires) for router in wire]
    yield from ({port} for port in ports)
    for side in (0, 1):
        yield from ({port for port in ports if port[side] == which} for which in {port[side] for port in ports})


def parts(routers, links, failed):
    graph = networkx.Graph((a, b) for wire, a, b in links if not {(wire, a), (wire, b)} & failed)
    graph.add_nodes_from(routers)
    return {router: part for part in networkx.connected_components(graph) for router in part}


@pytest.mark.parametrize("seed", range(8))
def test_after_any_single_failure_a_copy_reaches_every_router_that_has_a_path(seed):
    rng = Random(seed)
    for wires in (random_wires(rng) for _ in range(25)):
        rows = laid_out(wires, [rng.randint(1, 9) for _ in wires]).parents
        routers = sorted({router for wire in wires for router in wire})
        every_link = [(n, *pair) for n, wire in enumerate(wires) for pair in combinations(wire, 2)]
        blue = [(row.blue_address // 1000 - 1, row.router, row.blue) for row in rows[1:]]
        red = [(row.red_address // 1000 - 1, row.router, row.red) for row in rows[1:]]
        assert all({a, b} <= set(wires[n]) for n, a, b in blue + red)
        for failed in (set(), *single_failures(wires)):
            physical, *trees = (parts(routers, links, failed) for links in (every_link, blue, red))
            by_way_of_root = trees[0][ROOT] | trees[1][ROOT]
            for sender in routers:
                reached = trees[0][sender] | trees[1][sender] | (by_way_of_root if sender in by_way_of_root else set())
                assert reached == physical[sender], f"{wires=}, {failed=}"


def test_on_a_ring_the_trees_go_opposite_ways():
    rows = laid_out([(1, 2), (2, 3), (3, 4), (4, 1)]).parents
    assert [row.router for row in rows] == [1, 2, 3, 4]
    assert [row.blue for row in rows] == [0, 1, 2, 3]
    assert [row.red for row in rows] == [0, 3, 4, 1]


def test_each_router_is_told_the_nearest_link_or_router_that_it_depends_on():
    """Two triangles that share router 3, and 6 on a spur."""
    rows = laid_out([(1, 2), (2, 3), (3, 1), (3, 4), (4, 5), (5, 3), (5, 6)]).parents
    assert [row.depends_on for row in rows] == [0, 0, 0, 3, 3, 5]
    assert [row.router for row in rows if row.by_one_link] == [6]
    pair = laid_out([(1, 2)]).parents
    assert [row.depends_on for row in pair] == [2, 1]
    assert all(row.by_one_link for row in pair)


@pytest.mark.parametrize(("delay_ms", "window_ms"), [(1, 125), (3.7, 125), (3.8, 250), (100, 2000)])
def test_the_window_covers_six_times_the_deeper_tree_and_80_ms(delay_ms, window_ms):
    protection = laid_out([(1, 2), (2, 3), (3, 1)], delay_us=delay_ms * 1000, mtus={1: 1280})
    assert protection.window_ms == window_ms
    assert protection.mtu == 1280


def test_a_link_that_only_one_end_reports_is_not_used():
    reports = {1: (LinkRow(11, 2, 12, 1, 0, 1500),), 2: ()}
    assert [row.router for row in finished(protect(reports, ROOT)).parents] == [1]
