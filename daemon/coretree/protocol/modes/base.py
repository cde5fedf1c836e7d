"""What a mode must say: which routers root trees, which of them members join, and which senders use.

Each packet arrives once if, under any one plan, a member's cores and a sender's have exactly one in common.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

from coretree.protocol.common.context import Context
from coretree.protocol.cores.election import Election
from coretree.protocol.hosts.hosts import Hosts
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.routing.routed import Mail
from coretree.protocol.trees.forest import Forest
from coretree.wire.addresses import FIRST_GROUP, dotted
from coretree.wire.messages import Plan, TreeId, TreeKind


class Services(NamedTuple):
    context: Context
    routing: Routing
    election: Election
    mail: Mail
    forest: Forest
    hosts: Hosts
    # Has the trees of these groups chosen again.
    groups_changed: Callable[[set[int]], None]


class Mode:
    name: ClassVar[str]
    kind: ClassVar[TreeKind] = TreeKind.SHORTEST
    # Whether `send_to` depends on the group. The kernel cannot ask for each packet, so a new sender
    # goes to all of `roots` until its traffic has been noticed.
    per_group: ClassVar[bool] = False
    wants_priorities: ClassVar[bool] = False

    def __init__(self, services: Services) -> None:
        self.services = services

    def roots(self, plan: Plan) -> Sequence[int]:
        """The routers that get a tree."""
        return plan.core_ids

    def cores(self, group: int, plan: Plan) -> Sequence[int]:
        """The roots whose trees the group's members join."""
        return self.roots(plan)

    def send_to(self, group: int, plan: Plan) -> Sequence[int]:
        """The roots whose trees this router's senders use."""
        return self.cores(group, plan)

    def describe(self, group: int, plan: Plan) -> dict[str, Any]:
        """The mode's part of `show group`."""
        return {
            "cores": [dotted(core) for core in self.cores(group, plan)],
            "send_to": [dotted(core) for core in self.send_to(group, plan)],
        }

    # The same choices as trees. Only a mode with private trees needs to override these.

    def join_trees(self, group: int, plan: Plan) -> list[TreeId]:
        return self._trees(plan, self.cores(group, plan))

    def member_trees(self, group: int, plans: Sequence[Plan]) -> list[TreeId]:
        return [tree for plan in plans for tree in self.join_trees(group, plan)]

    def sender_trees(self, group: int, plan: Plan) -> list[TreeId]:
        return self._trees(plan, self.send_to(group, plan))

    def range_trees(self, plan: Plan) -> list[TreeId]:
        return self._trees(plan, self.roots(plan) if self.per_group else self.send_to(FIRST_GROUP, plan))

    def _trees(self, plan: Plan, roots: Sequence[int]) -> list[TreeId]:
        return [TreeId(*plan.id, root, self.kind) for root in roots]

    # Hooks for a mode that keeps state of its own.

    @property
    def settled(self) -> bool:
        return True

    def hosts_changed(self, group: int) -> None:
        """The group's members or senders at this router may have changed."""

    def routes_changed(self) -> None:
        """A cost or a next hop has changed."""

    def routers_changed(self) -> None:
        """A router may have been lost, found or restarted."""

    def plan_switched(self, plan: Plan) -> None:
        """This plan is now in force."""

    def trees_changed(self) -> None:
        """A tree may have become rooted, or ceased to be."""
