"""Tells senders that a root has failed, long before routes could.

A child that loses the root reports that, with the root's address on their link. One lost link says little about a
router, so it takes two reports from different links.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.trees.tree import Tree
from coretree.wire.addresses import RouterId
from coretree.wire.messages import RootLost, TreeId, TreeKind

REPORTS_NEEDED = 2
MOST_FLOODS_REMEMBERED = 64

# What reports are counted for: one standby tree, or all the private trees of one root.
_Subject = TreeId | RouterId


@dataclass(slots=True)
class RootReported(Event):
    """A first report has been passed on."""

    root: RouterId


@dataclass(slots=True)
class RootFailed(Event):
    tree: TreeId


class FailureReports:
    def __init__(self, context: Context, neighbors: Neighbors, trees: Mapping[TreeId, Tree]) -> None:
        """`trees` is a live view."""
        self._context = context
        self._neighbors = neighbors
        self._trees = trees
        # When we heard of each port at which a root is lost.
        self._heard_at: dict[tuple[_Subject, int], float] = {}
        # A copy may come by a link so slow that its report has been forgotten, and must not start the flood again.
        self._flooded: list[RootLost] = []

    def has_failed(self, subject: _Subject) -> bool:
        return len(self._ports(subject)) >= REPORTS_NEEDED

    def receive(self, report: RootLost, told_by: Neighbor | None) -> None:
        """With no neighbour, it is this router's own."""
        if report.tree.kind == TreeKind.STANDBY and (standby := self._trees.get(report.tree)):
            self._pass_on(report, standby.id, [branch.neighbor for branch in standby.branches], told_by)
        elif report.tree.kind in (TreeKind.PRIVATE, TreeKind.CHOSEN) and report not in self._flooded:
            # No tree is sure to outlast this root, so the report is flooded.
            everyone = [each for each in self._neighbors.up if not each.is_of_first_release]
            if self._pass_on(report, report.tree.root, everyone, told_by):
                self._flooded = [*self._flooded, report][-MOST_FLOODS_REMEMBERED:]

    def _pass_on(self, report: RootLost, subject: _Subject, to: list[Neighbor], told_by: Neighbor | None) -> bool:
        """Returns whether it was news."""
        if report.port in self._ports(subject) or self.has_failed(subject):
            return False
        self._heard_at[subject, report.port] = self._context.clock.now
        self._neighbors.send_all([each for each in to if each is not told_by], report)
        self._context.emit(RootFailed(report.tree) if self.has_failed(subject) else RootReported(report.tree.root))
        return True

    def _ports(self, subject: _Subject) -> list[int]:
        if self._heard_at:
            since = self._context.clock.now - self._context.timing.switchover
            self._heard_at = {key: time for key, time in self._heard_at.items() if time > since}
        return [port for each, port in self._heard_at if each == subject]
