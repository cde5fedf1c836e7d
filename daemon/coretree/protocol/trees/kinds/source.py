"""A tree that carries flows away from their sources' router, and only where they are asked for (RFC 4607).

It is built and repaired as any other, and like them never reshaped. So a root has two instances, and sends on one.
The message Lane tells the members which, and tells the root whether they are off their shortest paths, or have moved.
"""

from collections.abc import Set

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.mfib.entries import Oif
from coretree.protocol.mfib.group_set import KeySet
from coretree.protocol.trees.branch import Branch
from coretree.protocol.trees.join_messages import Key
from coretree.protocol.trees.kinds.private import PrivateTree
from coretree.protocol.trees.shapes import ShortestPathShape
from coretree.protocol.trees.tree import Oifs, TreeMessage, TreeParts
from coretree.wire.messages import InstanceState, Lane, TreeId


class SourceTree(PrivateTree):
    def __init__(self, parts: TreeParts, tree_id: TreeId, shape: ShortestPathShape) -> None:
        super().__init__(parts, tree_id, shape)
        # The root's last word on it, which is kept while it is cut off.
        self.state: int | None = None
        self._has_moved = False
        self._heard: dict[Branch, int] = {}
        self._told: dict[Branch, int] = {}

    @property
    def is_idle(self) -> bool:
        return self.state not in (InstanceState.IN_USE, InstanceState.ENDING)

    @property
    def reported_as(self) -> TreeId | None:
        """None, since its sources go with its root."""
        return None

    @property
    def standing(self) -> InstanceState:
        """Of this router and all behind it."""
        behind = [self._heard.get(child) for child in self.children.values()]
        if self.state == InstanceState.ENDING:
            has_moved = (self._has_moved or not self.local.keys) and all(each == InstanceState.MOVED for each in behind)
            return InstanceState.MOVED if has_moved else InstanceState.IN_PLACE
        is_misplaced = self.state == InstanceState.IN_USE and (InstanceState.MISPLACED in behind or self.misplaced)
        return InstanceState.MISPLACED if is_misplaced and self.rooted else InstanceState.IN_PLACE

    def status(self, is_current: bool) -> str:
        return super().status(not self.is_idle)

    def oifs(self) -> dict[Branch, Oif]:
        return {branch: oif for branch, oif in super().oifs().items() if branch is not self.parent}

    def draw(self, entries: Oifs, to_hosts: list[Oif]) -> list[Oif]:
        """Data only goes away from the root."""
        oifs = list(self.oifs().values())
        if self.parent:
            entries[self.parent.iif] = (*to_hosts, *oifs)
        return oifs

    def declare(self, state: InstanceState) -> None:
        """At the root."""
        self.has_work |= state != self.state
        self.state = state

    def set_moved(self, has_moved: bool) -> None:
        """Whether the members here are on the other instance too."""
        self.has_work |= has_moved != self._has_moved
        self._has_moved = has_moved

    def set_flows(self, considered: Set[Key], served: Set[Key]) -> None:
        self.set_local(considered, served)
        self._mfib.expedite()

    def routes_changed(self) -> None:
        self.has_work = True

    def receive(self, neighbor: Neighbor, message: TreeMessage) -> None:
        super().receive(neighbor, message)
        if isinstance(message, Lane) and (branch := self._branch_to(neighbor, message.label)):
            self._heard[branch] = message.state

    def _new_set(self, purpose: str) -> KeySet[Key]:
        return self._mfib.new_flow_set(purpose)

    def _report(self) -> None:
        super()._report()
        branches = self.branches
        self._heard = {each: state for each, state in self._heard.items() if each in (*branches, self._candidate)}
        if self.parent and self._heard.get(self.parent, InstanceState.IN_PLACE) <= InstanceState.ENDING:
            self.state = self._heard[self.parent]
        before, self._told = self._told, {}
        for branch in branches if self.state is not None else ():
            state = self._told[branch] = self.standing if branch is self.parent else self.state or 0
            if state != before.get(branch, InstanceState.IN_PLACE):
                self._neighbors.send(branch.neighbor, Lane(self.id, branch.their_label, state))
