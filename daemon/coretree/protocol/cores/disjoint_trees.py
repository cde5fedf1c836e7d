"""Two trees, blue and red, such that no single failure breaks both of a router's ways to the root (RFC 7811, 5).

The graph falls into blocks, each a single link or a part that no one failure can split. A block hangs from its head,
the node nearest the root. Its nodes are put in an order that starts with the head and ends with a neighbour of it, and
in which every other has a neighbour on each side. Blue goes down that order. Red goes up it, and reaches the head only
from the last, so red stays whole when the head dies.
"""

import heapq
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from coretree.protocol.common.slices import Work
from coretree.protocol.cores.link_graph import Arc, LinkGraph, Place
from coretree.wire.addresses import NO_ROUTER, RouterId
from coretree.wire.messages import ParentsRow

STEPS_PER_ARC = 30


@dataclass
class _Block:
    order: list[Place]
    # From the last to the head.
    closing: Arc
    is_one_link: bool
    depth: int


class _Ear(NamedTuple):
    """A path of nodes that are in no block yet, and the arc by which it reaches one that is."""

    nodes: list[Place]
    end: Arc


class DisjointTrees:
    def __init__(self, graph: LinkGraph, root: RouterId) -> None:
        self._arcs = graph.arcs
        self._root = Place(root)
        self._blocks: list[_Block] = []
        # The one that a node is in and not the head of.
        self._block_of: dict[Place, _Block | None] = {self._root: None}
        self._blue: dict[Place, Arc] = {}
        self._red: dict[Place, Arc] = {}

    def find(self) -> Work[tuple[ParentsRow, ...]]:
        """A row for each router that the root has a path to."""
        for node, toward_root in (yield from self._nearest_first()):
            if node not in self._block_of:
                self._place(node, toward_root, (yield from self._cheapest_ear(node, toward_root)))
        for block in self._blocks:
            yield from self._colour(block)
        blue, red = self._parents(self._blue), self._parents(self._red)
        for block in self._blocks:
            if not block.order[-1].is_router:
                self._gather_on_lan(block.order[-1], red)
        rows = [ParentsRow(node.router, *blue[node], *red[node], *self._weak_point(node, blue)) for node in blue]
        return tuple(sorted([*rows, self._row_of_root(blue)]))

    def _nearest_first(self) -> Work[list[tuple[Place, Arc]]]:
        """Each node but the root, and the first arc of its cheapest way there."""
        found: dict[Place, Arc | None] = {}
        ties = count()
        frontier: list[tuple[int, int, Place, Arc | None]] = [(0, next(ties), self._root, None)]
        while frontier:
            cost, _, node, back = heapq.heappop(frontier)
            if node not in found:
                found[node] = back
                for arc in self._arcs[node]:
                    heapq.heappush(frontier, (cost + arc.cost, next(ties), arc.to, self._reverse(arc)))
                yield STEPS_PER_ARC * len(self._arcs[node])
        return [(node, back) for node, back in found.items() if back]

    def _reverse(self, arc: Arc) -> Arc:
        return next(back for back in self._arcs[arc.to] if back.link == arc.link)

    def _cheapest_ear(self, start: Place, entry: Arc) -> Work[_Ear | None]:
        """One that does not end where it began, if there is any such."""
        came_from: dict[Place, Place] = {start: start}
        ties, loop = count(), None
        frontier = sorted((arc.cost, next(ties), start, arc) for arc in self._arcs[start] if arc is not entry)
        while frontier:
            cost, _, node, arc = heapq.heappop(frontier)
            if arc.to in self._block_of:
                if arc.to != entry.to:
                    return _Ear(self._path(came_from, node), arc)
                loop = loop or _Ear(self._path(came_from, node), arc)
            elif arc.to not in came_from:
                came_from[arc.to] = node
                for onward in self._arcs[arc.to]:
                    heapq.heappush(frontier, (cost + onward.cost, next(ties), arc.to, onward))
                yield STEPS_PER_ARC * len(self._arcs[arc.to])
        return loop

    @staticmethod
    def _path(came_from: dict[Place, Place], last: Place) -> list[Place]:
        nodes = [last]
        while came_from[nodes[-1]] != nodes[-1]:
            nodes.append(came_from[nodes[-1]])
        return nodes[::-1]

    def _place(self, start: Place, entry: Arc, ear: _Ear | None) -> None:
        nodes, end = ear or _Ear([start], entry)
        first, last = entry.to, end.to
        above = self._block_of[first]
        if first == last:
            block = _Block([first, *nodes], end, is_one_link=ear is None, depth=above.depth + 1 if above else 0)
            self._blocks.append(block)
        else:
            # Both ends are in one block, though either may be its head.
            other = self._block_of[last]
            block = next(each for each in (above, other) if each and first in each.order and last in each.order)
            one, two = block.order.index(first), block.order.index(last)
            after = min(one, two) + 1
            block.order[after:after] = nodes if one < two else nodes[::-1]
        self._block_of.update(dict.fromkeys(nodes, block))

    def _colour(self, block: _Block) -> Work[None]:
        head, *others = block.order
        kept_for_red = None if block.is_one_link else block.closing.link
        yield from self._cheapest_tree(head, others, kept_for_red, self._blue)
        self._red[others[-1]] = block.closing
        yield from self._cheapest_tree(others[-1], others[-2::-1], None, self._red)

    def _cheapest_tree(self, top: Place, nodes: list[Place], barred: object, parents: dict[Place, Arc]) -> Work[None]:
        """Each node's parent is the top, or a node before it."""
        costs = {top: 0}
        for node in nodes:
            usable = (arc for arc in self._arcs[node] if arc.to in costs and arc.link != barred)
            costs[node], parents[node] = min((costs[arc.to] + arc.cost, arc) for arc in usable)
            yield STEPS_PER_ARC * len(self._arcs[node])

    @staticmethod
    def _parents(arcs: dict[Place, Arc]) -> dict[Place, Place]:
        """Each router's parent's port. Across a LAN that is the LAN's own parent."""
        return {node: (arc if arc.to.is_router else arcs[arc.to]).port for node, arc in arcs.items() if node.is_router}

    def _gather_on_lan(self, lan: Place, red: dict[Place, Place]) -> None:
        """Children on a LAN reach each other through their parent, and here that is the head. So one stands in.

        It is the one that none of the others' blue paths can cross.
        """

        def remoteness(arc: Arc) -> tuple[int, int]:
            block = self._block_of[arc.to]
            assert block
            return block.depth, block.order.index(arc.to)

        children = [arc for arc in self._arcs[lan] if arc.to in self._red and self._red[arc.to].to == lan]
        stand_in = max(children, key=remoteness)
        red.update((child.to, stand_in.port) for child in children if child is not stand_in)

    def _weak_point(self, node: Place, blue: dict[Place, Place]) -> tuple[RouterId, bool]:
        """The nearest router that both ways cross, and whether they reach it by one link."""
        block = self._block_of[node]
        assert block
        head = block.order[0]
        if block.is_one_link:
            return blue[node].router, True
        if not head.is_router:
            return self._blue[head].to.router, True
        return NO_ROUTER if head == self._root else head.router, False

    def _row_of_root(self, blue: dict[Place, Place]) -> ParentsRow:
        children = (node.router for node, parent in blue.items() if parent.router == self._root.router)
        only_way = min(children) if len(self._arcs[self._root]) == 1 else NO_ROUTER
        nobody = Place(NO_ROUTER)
        return ParentsRow(self._root.router, *nobody, *nobody, only_way, only_way != NO_ROUTER)
