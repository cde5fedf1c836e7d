"""The MTU of each router's two paths to the root, so that a narrow link matters only to packets that cross it."""

from collections.abc import Iterator, Sequence

from coretree.protocol.cores.link_graph import LinkGraph, Place
from coretree.wire.addresses import Address, RouterId
from coretree.wire.messages import NarrowRow, ParentsRow, Plan, TreeKind

LARGEST_PACKET = 65535


def _along(tree: dict[RouterId, Place], root: RouterId, graph: LinkGraph) -> dict[RouterId, int]:
    """`tree` has each router's parent's port."""
    to_parent = dict.fromkeys(tree, LARGEST_PACKET)
    for (near, far), row in graph.rows.items():
        if tree.get(near.router) == far:
            to_parent[near.router] = min(to_parent[near.router], row.mtu, graph.rows[far, near].mtu)
    children: dict[RouterId, list[RouterId]] = {}
    for router, parent in tree.items():
        children.setdefault(parent.router, []).append(router)
    reached = [(root, LARGEST_PACKET)]
    for router, mtu in reached:
        reached += ((child, min(mtu, to_parent[child])) for child in children.get(router, ()))
    return dict(reached[1:])


def path_mtus(rows: Sequence[ParentsRow], root: RouterId, graph: LinkGraph) -> list[NarrowRow]:
    """A row for each router but the root."""
    blue = _along({row.router: Place(row.blue, Address(row.blue_address)) for row in rows}, root, graph)
    red = _along({row.router: Place(row.red, Address(row.red_address)) for row in rows}, root, graph)
    return [NarrowRow(router, blue[router], red[router]) for router in sorted(blue)]


class NarrowPaths:
    """What a plan's `narrow` means for one of its two trees."""

    def __init__(self, plan: Plan, kind: int) -> None:
        is_blue = kind == TreeKind.BLUE
        self._widest = plan.mtu
        self._mtus = {row.router: row.blue if is_blue else row.red for row in plan.narrow}
        # Those that get from this tree what is too long for both: it is their wider one, or blue and as wide.
        self.takers = {row.router for row in plan.narrow if max(row.blue, row.red) < plan.mtu}
        self.takers &= {row.router for row in plan.narrow if (row.blue >= row.red) == is_blue}
        parents = {row.router: row.blue if is_blue else row.red for row in plan.parents}
        self.leading_to_takers = set(self._ancestry(parents))

    def mtu_of(self, router: RouterId) -> int:
        return self._mtus.get(router, self._widest)

    def _ancestry(self, parents: dict[RouterId, RouterId]) -> Iterator[RouterId]:
        """It uses up `parents`, so that no path is walked twice."""
        for router in self.takers:
            step = router
            while step in parents:
                yield step
                step = parents.pop(step)
