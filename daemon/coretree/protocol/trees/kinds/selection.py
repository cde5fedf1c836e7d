"""The tree of one core of a selection. For a group with a rate it follows given paths, and its branches claim it.

A router's request carries its path to the root, as an explicit route does in RFC 3209, 4.3. Each hop says what its two
ends are to reserve. A router that has no path, or that is repairing the tree, heads for the root and reserves nothing.
It still names the group, so that every router on the tree knows to take the mark of a reservation away.
"""

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.common.slices import Slice
from coretree.protocol.mfib.entries import DEFAULT_DSCP, EXPEDITED, Oif
from coretree.protocol.mfib.table import Urgency
from coretree.protocol.reservations.admission import BranchRate
from coretree.protocol.trees.branch import Branch
from coretree.protocol.trees.kinds.private import PrivateTree
from coretree.protocol.trees.shapes import ExplicitShape
from coretree.protocol.trees.tree import Oifs, TreeParts
from coretree.wire.addresses import Group
from coretree.wire.messages import Attach, HopRow, Reserve, TreeId


class SelectionTree(PrivateTree):
    _shape: ExplicitShape

    def __init__(self, parts: TreeParts, tree_id: TreeId, shape: ExplicitShape) -> None:
        super().__init__(parts, tree_id, shape)
        self._group: Group | None = None
        # The hops of those that have asked to be our children. They hold even if a repair turns the branch round.
        self._hops_below: dict[Neighbor, HopRow] = {}
        self._claims: dict[Neighbor, BranchRate] = {}
        self._is_reserved = False

    def lay(self, group: Group, path: tuple[HopRow, ...]) -> None:
        """All paths of one tree agree, so the first that we hear of stands."""
        if self._group is None:
            self._mfib.invalidate(Urgency.NOW)
        self._group, self.has_work = group, True
        if not (self._shape.path or self.is_root):
            self._shape.take(path)

    def oifs(self) -> dict[Branch, Oif]:
        oifs = super().oifs()
        if self._group is None:
            return oifs
        return {branch: oif._replace(dscp=self._dscp(branch.neighbor)) for branch, oif in oifs.items()}

    def draw(self, entries: Oifs, to_hosts: list[Oif]) -> list[Oif]:
        """Nothing is reserved on the hosts' links (the DCSP paper, III.A), but packets go first there too."""
        return super().draw(
            entries, [oif._replace(dscp=EXPEDITED) for oif in to_hosts] if self._is_reserved else to_hosts
        )

    def forget(self, neighbor: Neighbor) -> None:
        super().forget(neighbor)
        self._hops_below.pop(neighbor, None)

    def leave(self) -> None:
        super().leave()
        self._claim({})

    def work(self, allowed: Slice) -> None:
        super().work(allowed)
        if self._group is not None:
            rates = ((branch.neighbor, self._rate_to(branch.neighbor)) for branch in self.branches)
            self._claim({to: BranchRate(self.id, self._group, to, rate) for to, rate in rates if rate})
            hops = (*self._shape.path[:1], *self._hops_below.values())
            if not self._is_reserved and any(hop.up_kbps or hop.down_kbps for hop in hops):
                self._is_reserved = True
                self._mfib.invalidate(Urgency.NOW)

    def _receive_attach(self, neighbor: Neighbor, request: Attach) -> None:
        super()._receive_attach(neighbor, request)
        if isinstance(request, Reserve) and request.group.digest == self.id.owner:
            self._hops_below.update((neighbor, hop) for hop in request.path[:1])
            self.lay(request.group, request.path[1:])

    def _report(self) -> None:
        for branch in filter(None, (self.parent, self._candidate)):
            if self._group is not None:
                branch.carry(self._group, self._shape.path if self._shape.leads_to(branch.neighbor) else ())
        super()._report()

    def _rate_to(self, neighbor: Neighbor) -> int:
        if neighbor.way_round:
            return 0
        if self._shape.leads_to(neighbor):
            return self._shape.path[0].up_kbps
        return self._hops_below[neighbor].down_kbps if neighbor in self._hops_below else 0

    def _claim(self, claims: dict[Neighbor, BranchRate]) -> None:
        before, self._claims = self._claims, claims
        self._admission.replace(before, claims)

    def _dscp(self, neighbor: Neighbor) -> int:
        is_granted = neighbor in self._claims and self._admission.is_granted(self._claims[neighbor])
        return EXPEDITED if is_granted and not neighbor.way_round else DEFAULT_DSCP
