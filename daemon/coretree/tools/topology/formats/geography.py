"""Distances between routers on the Earth, of which some may have no position."""

import math
from collections import deque
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

EARTH_RADIUS_KM = 6371
# Of moving each guess to the middle of its neighbours. A chain of five is then in place to within a thousandth.
ROUNDS = 30

Point = tuple[float, ...]


def _on_unit_sphere(longitude: float, latitude: float) -> Point:
    east, north = math.radians(longitude), math.radians(latitude)
    return math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)


def _middle(points: Iterable[Point]) -> Point:
    total = list(map(sum, zip(*points, strict=True)))
    length = math.hypot(*total) or 1
    return tuple(part / length for part in total)


class Globe:
    def __init__(self, graph: Any, positions: Mapping[Hashable, tuple[float, float]]) -> None:
        """A router with no position is put among its neighbours, if any that has one can be reached."""
        points = self._points = {node: _on_unit_sphere(*position) for node, position in positions.items()}
        neighbours = {node: list(others) for node, others in graph.to_undirected(as_view=True).adjacency()}
        guessed: dict[Hashable, None] = {}
        waiting = deque(points)
        while waiting:
            known = waiting.popleft()
            for node in (node for node in neighbours[known] if node not in points):
                points[node], guessed[node] = points[known], None
                waiting.append(node)
        for _ in range(ROUNDS):
            for node in guessed:
                points[node] = _middle(points[other] for other in neighbours[node] if other != node)
        self._guessed = guessed
        # The routers whose guessed positions a distance has rested on.
        self.relied_on: dict[Hashable, None] = {}

    def km_between(self, one: Hashable, other: Hashable) -> float | None:
        if one not in self._points or other not in self._points:
            return None
        self.relied_on.update((end, None) for end in (one, other) if end in self._guessed)
        return 2 * EARTH_RADIUS_KM * math.asin(min(1, math.dist(self._points[one], self._points[other]) / 2))
