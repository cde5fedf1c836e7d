"""The shape of every tree at one moment, pieced together from each router's parent and children."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from coretree.tools.report.drawing import Drawing
from coretree.tools.report.moment import Moment
from coretree.tools.scenario.network import Network
from coretree.tools.scenario.trace import onward, way_round
from coretree.tools.topology.model import Port, RouterNode
from coretree.wire.addresses import dotted


class DrawnBranch(NamedTuple):
    ends: frozenset[RouterNode]
    edges: list[int]
    on_backbone: bool


class TreeShapes:
    def __init__(self, network: Network, drawing: Drawing, moment: Moment) -> None:
        self._network = network
        self._drawing = drawing
        self._moment = moment
        # Each tree's row of `show trees`, at every router that holds it.
        self.rows: dict[str, dict[RouterNode, Any]] = defaultdict(dict)
        for router, state in moment.states.items():
            for row in state["trees"]:
                self.rows[row["tree"]][router] = row
        self._branches: dict[str, list[DrawnBranch]] = {}

    def branches(self, tree: str) -> list[DrawnBranch]:
        if tree not in self._branches:
            found = (self._branch_above(tree, child) for child in self.rows[tree])
            self._branches[tree] = sorted(filter(None, found), key=lambda branch: branch.edges)
        return self._branches[tree]

    def bypasses(self) -> Iterator[int]:
        """The edges of those that are in use."""
        for child, row in ((child, row) for rows in self.rows.values() for child, row in rows.items()):
            for _, far in self._to_parent(child, row) if "bypass" in row else ():
                links = way_round(self._network, child, row, far)
                yield from (edge for link in links for edge in self._drawing.between(*link))

    def _to_parent(self, child: RouterNode, row: Any) -> Iterator[tuple[Port, Port]]:
        hop = {"id": row["parent"], "interface": row["interface"]}
        return onward(self._network, child, {"out": [hop] if row["parent"] else []})

    def _branch_above(self, tree: str, child: RouterNode) -> DrawnBranch | None:
        """A branch counts while both ends hold it, or until the child notices that its parent is dead."""
        rows, row = self.rows[tree], self.rows[tree][child]
        for near, far in self._to_parent(child, row):
            assert isinstance(far.node, RouterNode)
            is_held = far.node in rows and dotted(child.id) in rows[far.node]["children"]
            if is_held or far.node not in self._moment.states:
                return DrawnBranch(frozenset((child, far.node)), self._drawing.between(near, far), row["trunk"])
        return None

    def lines(self, branches: Iterable[list[int]]) -> tuple[list[int], list[list[int]]]:
        """Given each branch's edges: those to draw, and the branches on a LAN that the tree also crosses elsewhere.

        Drawn on the LAN's cables, such a branch would close a loop that the tree does not have.
        """
        from networkx.utils import UnionFind  # slow to import, and most runs make no page

        drawing, joined, edges, crossings = self._drawing, UnionFind(), set[int](), []
        for branch in sorted(branches, key=len):
            ends = [drawing.ends(drawing.edges[edge]) for edge in branch if edge not in edges]
            nodes = {node for pair in ends for node in pair}
            if len(branch) > 1 and (not ends or len({joined[node] for node in nodes}) < len(nodes)):
                crossings.append(branch)
            else:
                joined.union(*nodes)
                edges.update(branch)
        return sorted(edges), crossings
