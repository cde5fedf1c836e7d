"""Fits a graph to the page, so that no node hides another and no edge passes under a node that it does not touch."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import networkx
import numpy

# Rows of x and y.
Points = Any
Edge = tuple[int, int]

# Of the map in a window of 1280 by 720.
WIDTH, HEIGHT = 930, 470
# In radii: how near an edge may come to a node's centre, and how near it had better not.
CLEARANCE, ELBOW_ROOM = 1.45, 2.1
# Beyond this many nodes there is no room between them, and edges are straight.
MOST_ROUTED = 300
_CORNERS = 12
_EASING_ROUNDS = 120


def radius_for(nodes: int) -> float:
    return max(3, min(22, math.sqrt(WIDTH * HEIGHT / nodes) / 7))


def offsets_from(starts: Points, ends: Points, points: Points) -> Points:
    """For each segment and each point: the shortest step from the one to the other."""
    along, to_points = (ends - starts)[:, None], points[None] - starts[:, None]
    share = (to_points * along).sum(2) / numpy.maximum((along * along).sum(2), 1e-9)
    return to_points - share.clip(0, 1)[..., None] * along


def _lengths(steps: Points) -> Points:
    return numpy.maximum(numpy.hypot(steps[..., 0], steps[..., 1]), 1e-9)


def _fitted(positions: Points, margin: float, greatest_stretch: float) -> Points:
    low, high, size = positions.min(0), positions.max(0), numpy.array([WIDTH, HEIGHT])
    scale = (size - [3 * margin, 2 * margin]) / numpy.maximum(high - low, 1e-9)
    scale = numpy.minimum(scale, scale[::-1] * greatest_stretch)
    # Nodes at one spot need some direction to part in.
    nudge = numpy.array([(math.cos(index), math.sin(index)) for index in range(len(positions))])
    return size / 2 + (positions - (low + high) / 2) * scale * [1, -1] + nudge / 10


def place(positions: Sequence[tuple[float, float]], edges: Sequence[Edge], is_map: bool) -> Points:
    """Keeps the given shape, but eases nodes off each other and off other nodes' edges."""
    count, radius = len(positions), radius_for(len(positions))
    margin = 2 * radius + 10
    points = _fitted(numpy.array(positions, float), margin, 1.25 if is_map else 1.8)
    apart = min(math.sqrt(WIDTH * HEIGHT / count) * 0.85, 5.2 * radius)
    ends = numpy.array(edges, int).reshape(-1, 2)
    is_foreign = (ends[:, :, None] != numpy.arange(count)).all(1)
    for turn in range(_EASING_ROUNDS if count <= MOST_ROUTED else 3):
        between = points[:, None] - points[None]
        distances = _lengths(between)
        points += (between * ((apart - distances).clip(0) / distances)[..., None]).sum(1) / 4
        # The last rounds are for the nodes alone, since an edge can bend and a node cannot.
        if count <= MOST_ROUTED and turn < _EASING_ROUNDS * 0.9:
            away = offsets_from(points[ends[:, 0]], points[ends[:, 1]], points)
            distances = _lengths(away)
            points += (away * (is_foreign * (ELBOW_ROOM * radius - distances).clip(0) / distances)[..., None]).sum(
                0
            ) / 4
        points = points.clip(margin, [WIDTH - margin, HEIGHT - margin])
    return points


def route(points: Points, edges: Sequence[Edge]) -> list[Points]:
    """Each edge as a line with corners."""
    radius, lines = radius_for(len(points)), []
    parallel, corners_used = Counter[frozenset[int]](), Counter[tuple[float, ...]]()
    for one, other in edges:
        stops = _bowed(points, min(one, other), max(one, other), parallel[frozenset((one, other))], radius)
        parallel[frozenset((one, other))] += 1
        obstacles = numpy.delete(points, [one, other], 0)
        legs = [_around(*leg, obstacles, radius, corners_used) for leg in pairwise(stops)]
        line = numpy.concatenate([legs[0], *(leg[1:] for leg in legs[1:])])
        lines.append(line if one < other else line[::-1])
    return lines


def _bowed(points: Points, one: int, other: int, lane: int, radius: float) -> list[Points]:
    """Parallel edges bow out to alternate sides."""
    start, end = points[one], points[other]
    across = (end - start)[::-1] * [1, -1] / _lengths(end - start) * (-1) ** lane
    middles = ((start + end) / 2 + across * radius * (math.ceil(lane / 2) + step / 2) for step in range(20))
    middle = next((each for each in middles if _lengths(points - each).min() > CLEARANCE * radius), None)
    return [start, middle, end] if lane and middle is not None else [start, end]


def _around(start: Points, end: Points, obstacles: Points, radius: float, used: Counter[tuple[float, ...]]) -> Points:
    """The shortest way by the corners of polygons round the obstacles. Those that other edges turn at cost more."""
    straight = numpy.array([start, end])
    distances = _lengths(offsets_from(start[None], end[None], obstacles))[0]
    if len(obstacles) > MOST_ROUTED or not (distances < CLEARANCE * radius).any():
        return straight
    angles = numpy.arange(_CORNERS) * 2 * math.pi / _CORNERS
    ring = numpy.stack([numpy.cos(angles), numpy.sin(angles)], 1) * ELBOW_ROOM * radius
    for reach in (CLEARANCE, 4, 9):
        corners = (obstacles[distances < reach * radius][:, None] + ring).reshape(-1, 2)
        stops = numpy.concatenate([straight, corners])
        near = obstacles[distances < (reach + 2 * ELBOW_ROOM) * radius]
        ones, others = numpy.triu_indices(len(stops), 1)
        is_clear = (_lengths(offsets_from(stops[ones], stops[others], near)) >= CLEARANCE * radius).all(1)
        tolls = numpy.array([0, 0, *(radius * (0.3 + used[tuple(corner)]) for corner in corners)])
        costs = _lengths(stops[ones] - stops[others]) + tolls[ones] + tolls[others]
        graph = networkx.Graph()
        graph.add_nodes_from((0, 1))
        graph.add_weighted_edges_from(zip(*(each[is_clear].tolist() for each in (ones, others, costs)), strict=True))
        if networkx.has_path(graph, 0, 1):
            line = stops[networkx.dijkstra_path(graph, 0, 1)]
            used.update(map(tuple, line[1:-1]))
            return line
    return straight


def roomiest(candidates: Points, lines: Sequence[Points], taken: Points) -> int:
    """Which of these places is farthest from every line and from what is there already."""
    room = _lengths(candidates[:, None] - taken[None]).min(1) / 2
    if lines:
        starts, ends = (numpy.concatenate([line[part] for line in lines]) for part in (slice(-1), slice(1, None)))
        room = numpy.minimum(room, _lengths(offsets_from(starts, ends, candidates)).min(0))
    is_inside = ((candidates > 8) & (candidates < [WIDTH - 8, HEIGHT - 8])).all(1)
    return int((room * is_inside).argmax())
