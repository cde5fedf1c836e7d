"""The blue and the red tree, held against a flood along their branches after each single failure."""

from itertools import combinations, permutations
from random import Random

import networkx
import pytest

from coretree.protocol.cores.copy_window import window_for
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


@pytest.mark.parametrize(("delay_ms", "window_ms"), [(1, 2000), (76.6, 2000), (76.7, 4000), (300, 8000)])
def test_the_window_covers_six_times_the_deeper_tree_and_1080_ms(delay_ms, window_ms):
    protection = laid_out([(1, 2), (2, 3), (3, 1)], delay_us=delay_ms * 1000, mtus={1: 1280})
    assert protection.window_ms == window_ms
    assert {min(row.blue, row.red) for row in protection.narrow} == {1280}


def test_a_link_that_only_one_end_reports_is_not_used():
    reports = {1: (LinkRow(11, 2, 12, 1, 0, 1500),), 2: ()}
    assert [row.router for row in finished(protect(reports, ROOT)).parents] == [1]


@pytest.mark.parametrize(
    ("depth_ms", "window_ms"), [(0, 2000), (153.3, 2000), (153.4, 4000), (40_000, 256_000), (10**6, 256_000)]
)
def test_the_window_doubles_from_2_s_to_at_most_256_s(depth_ms, window_ms):
    assert window_for(depth_ms) == window_ms


def test_a_trees_depth_is_the_sum_of_the_delays_on_its_longest_branch():
    # Three hops of 51.1 ms need 1999.8 ms, and three of 51.12 ms need 2000.2.
    line = [(1, 2), (2, 3), (3, 4)]
    assert laid_out(line, delay_us=51_100).window_ms == 2000
    assert laid_out(line, delay_us=51_120).window_ms == 4000


@pytest.mark.parametrize("seed", range(4))
def test_red_takes_the_cheapest_way_round_the_link_that_blue_takes(seed):
    """Router 2 has a cheap link to the root, and five other ways of three links each."""
    rng = Random(seed)
    for _ in range(5):
        costs = {way: [rng.randint(1, 99) for _ in range(3)] for way in range(10, 60, 10)}
        wires = [(1, 2), *(wire for way in costs for wire in ((2, way), (way, way + 1), (way + 1, 1)))]
        rows = laid_out(wires, [1, *(1 + cost for way in costs.values() for cost in way)]).parents
        cheapest = min(sum(way) for way in costs.values())
        assert rows[1].blue == 1
        assert sum(costs[rows[1].red]) == cheapest


@pytest.mark.parametrize(("there", "back", "second"), [(3, 6, 8), (6, 3, 8), (3, 6, 10), (1, 12, 11), (7, 7, 13)])
def test_a_link_costs_what_its_two_directions_do_together(there, back, second):
    """Blue takes the cheaper of two links between the same routers."""
    reports = {
        1: (LinkRow(11, 2, 12, there, 0, 1500), LinkRow(21, 2, 22, second // 2, 0, 1500)),
        2: (LinkRow(12, 1, 11, back, 0, 1500), LinkRow(22, 1, 21, second - second // 2, 0, 1500)),
    }
    _, row = finished(protect(reports, ROOT)).parents
    assert row.blue_address == (11 if there + back < second else 21)


def test_laying_out_declares_work_in_proportion_to_the_links_that_it_looks_at():
    """Each pause follows one router's links, of which a complete graph of eight has seven."""
    routers = range(1, 9)
    reports = {
        one: tuple(
            LinkRow(100 * one + other, other, 100 * other + one, 1, 0, 1500) for other in routers if other != one
        )
        for one in routers
    }
    assert all(7 * 10 <= steps <= 7 * 100 for steps in protect(reports, ROOT))


@pytest.mark.parametrize("costs", [(3, 5, 7), (6, 6, 6), (7, 3, 13)])
@pytest.mark.parametrize(("dearer_by", "parent"), [(-1, 2), (1, 4)])
def test_blue_takes_a_chord_of_a_ring_only_if_it_is_cheaper_than_the_way_round(costs, dearer_by, parent):
    """The ring runs from 1 to 6, and the chord from 2 to 5."""
    ring = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1)]
    rows = laid_out([*ring, (2, 5)], [1, *costs, 99, 2, sum(costs) + dearer_by]).parents
    assert rows[4].blue == parent
