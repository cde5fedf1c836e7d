"""Built-in networks, and seeded random ones."""

import math
from collections.abc import Callable, Iterable
from itertools import combinations, pairwise
from random import Random
from typing import NamedTuple

from coretree.tools.topology.blueprint import MAX_ROUTERS, Blueprint, LinkSpec, RouterSpec, cost_from

Point = tuple[float, float]

_EXAMPLE_LINKS = {"AB": 30, "AC": 40, "BD": 30, "BE": 50, "CE": 20, "CF": 50, "DG": 20, "EG": 20, "EH": 20, "FH": 20}
_EXAMPLE_POSITIONS = [(0, 2), (2, 3.2), (2, 0.8), (4.6, 4), (4.2, 2), (4.6, 0), (6.6, 3), (6.6, 1)]
WAXMAN_DEGREE = 4
WAXMAN_REACH = 0.15
# Transit-stub networks are scaled so that their longest path takes a coast-to-coast delay, in ms.
LONGEST_PATH = 70


def example() -> Blueprint:
    """The eight routers that the papers share."""
    routers = [RouterSpec(name, position) for name, position in zip("ABCDEFGH", _EXAMPLE_POSITIONS, strict=True)]
    return Blueprint("example", routers, [LinkSpec(ends[0], ends[1], cost) for ends, cost in _EXAMPLE_LINKS.items()])


def _numbered(positions: Iterable[Point | None], links: Iterable[tuple[int, int, int]]) -> Blueprint:
    routers = [RouterSpec(f"R{number}", position) for number, position in enumerate(positions, 1)]
    return Blueprint("", routers, [LinkSpec(routers[a].name, routers[b].name, cost) for a, b, cost in links])


def line(size: int, rng: Random) -> Blueprint:
    return _numbered(((x, 0) for x in range(size)), ((a, b, 1) for a, b in pairwise(range(size))))


def ring(size: int, rng: Random) -> Blueprint:
    angles = (2 * math.pi * step / size for step in range(size))
    links = ((a, (a + 1) % size, 1) for a in range(size if size > 2 else size - 1))
    return _numbered(((math.sin(angle), math.cos(angle)) for angle in angles), links)


def grid(rows: int, columns: int) -> Blueprint:
    cells = range(rows * columns)
    across = [(cell, cell + 1, 1) for cell in cells if (cell + 1) % columns]
    down = [(cell, cell + columns, 1) for cell in cells[:-columns]]
    return _numbered(((cell % columns, -(cell // columns)) for cell in cells), across + down)


def _connect(size: int, edges: set[tuple[int, int]], spare: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Adds the first spare edges that join two parts, until there is one part."""
    leader = list(range(size))

    def find(node: int) -> int:
        while leader[node] != node:
            leader[node] = node = leader[leader[node]]
        return node

    parts = size
    for a, b in (*sorted(edges), *spare):
        if parts > 1 and find(a) != find(b):
            leader[find(a)] = find(b)
            edges.add((a, b))
            parts -= 1
    return sorted(edges)


def waxman(size: int, rng: Random, degree: float = WAXMAN_DEGREE) -> Blueprint:
    """Routers scattered on a square; a link is likelier the shorter it is, and costs its length."""
    points = [(rng.uniform(0, 100), rng.uniform(0, 100)) for _ in range(size)]
    reach = WAXMAN_REACH * 100 * math.sqrt(2)
    # Sorting by these keys draws pairs without replacement, each weighted by exp(-distance / reach).
    pairs = sorted(
        combinations(range(size), 2),
        key=lambda pair: rng.expovariate(1) * math.exp(math.dist(points[pair[0]], points[pair[1]]) / reach),
    )
    edges = _connect(size, set(pairs[: int(size * degree / 2)]), pairs)
    return _numbered(points, ((a, b, cost_from(math.dist(points[a], points[b]))) for a, b in edges))


def _random_edges(size: int, degree: float, rng: Random) -> list[tuple[int, int]]:
    edges: set[tuple[int, int]] = set()
    while len(edges) < min(int(size * degree / 2), math.comb(size, 2)):
        a, b = sorted(rng.sample(range(size), 2))
        edges.add((a, b))
    return _connect(size, edges, [(rng.randrange(node), node) for node in range(1, size)])


def random_graph(size: int, rng: Random, degree: float = 4) -> Blueprint:
    """Any pair is as likely as any other; costs run from 1 to 10."""
    return _numbered([None] * size, ((a, b, rng.randint(1, 10)) for a, b in _random_edges(size, degree, rng)))


def transit_stub(size: int, rng: Random) -> Blueprint:
    """Up to four transit routers, which come first, and stub domains of about five routers around them."""
    import networkx

    transit = max(1, min(4, size // 6))
    points = [(rng.uniform(0, 100), rng.uniform(0, 100)) for _ in range(transit)]
    edges = _random_edges(transit, 2.5, rng)
    domains = 0
    while (first := len(points)) < size:
        hub, count = domains % transit, min(rng.randint(3, 7), size - first)
        x, y = (coordinate + rng.uniform(-20, 20) for coordinate in points[hub])
        points += [(x + rng.uniform(-8, 8), y + rng.uniform(-8, 8)) for _ in range(count)]
        edges += [(hub, first), *((first + a, first + b) for a, b in _random_edges(count, 2.2, rng))]
        domains += 1
    lengths = [(a, b, math.dist(points[a], points[b])) for a, b in edges]
    graph = networkx.Graph()
    graph.add_weighted_edges_from(lengths)
    scale = LONGEST_PATH / networkx.diameter(graph, weight="weight") if edges else 1
    return _numbered(points, ((a, b, cost_from(length * scale)) for a, b, length in lengths))


class Generator(NamedTuple):
    make: Callable[[int, Random], Blueprint]
    default_size: int
    largest: int = MAX_ROUTERS


GENERATORS = {
    "line": Generator(line, 4),
    "ring": Generator(ring, 6),
    "grid": Generator(lambda side, rng: grid(side, side), 3, math.isqrt(MAX_ROUTERS)),
    "waxman": Generator(waxman, 20, 2000),
    "random": Generator(random_graph, 20),
    "transit-stub": Generator(transit_stub, 104, 2000),
}
