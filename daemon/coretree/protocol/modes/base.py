"""What a mode must say: which routers root trees, which of them members join, and which senders use.

Each packet arrives once if, under any one plan, a member's cores and a sender's have exactly one in common.
"""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple

from coretree.protocol.common.context import Context
from coretree.protocol.cores.election import Election
from coretree.protocol.cores.presence import Presence
from coretree.protocol.hosts.hosts import Hosts
from coretree.protocol.hosts.senders import Senders
from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.routing.capabilities import Capabilities
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.routing.routed import RoutedMessages
from coretree.protocol.trees.forest import Forest
from coretree.wire.addresses import IPV4, ROUTABLE, Group, RouterId, dotted
from coretree.wire.codec import Message
from coretree.wire.messages import Plan, TreeId, TreeKind


class Services(NamedTuple):
    """The layers below the modes."""

    context: Context
    routing: Routing
    adverts: Adverts
    routed: RoutedMessages
    hosts: Hosts
    senders: Senders
    presence: Presence
    election: Election
    forest: Forest
    capabilities: Capabilities


class Mode:
    # The public interface: docs/research/adding-a-mode.md.

    name: ClassVar[str]
    # Whether `send_to` depends on the group. The kernel cannot ask for each packet, so a new sender
    # goes to all of `roots` until its traffic has been noticed.
    per_group: ClassVar[bool] = False

    def __init__(self, services: Services) -> None:
        self.services = services

    def cost(self, router: RouterId) -> int:
        """From this router to that one."""
        return self.services.routing.cost(router)

    def roots(self, plan: Plan) -> Sequence[RouterId]:
        """The routers that get a tree."""
        return plan.core_ids

    def cores(self, group: Group, plan: Plan) -> Sequence[RouterId]:
        """The roots whose trees the group's members join."""
        return self.roots(plan)

    def send_to(self, group: Group, plan: Plan) -> Sequence[RouterId]:
        """The roots whose trees this router's senders use."""
        return self.cores(group, plan)

    # The rest is internal.

    kind: ClassVar[TreeKind] = TreeKind.SHORTEST
    wants_priorities: ClassVar[bool] = False

    def describe(self, group: Group, plan: Plan) -> dict[str, Any]:
        """The mode's part of `show group`."""
        return {
            "cores": [dotted(core) for core in self.cores(group, plan)],
            "send_to": [dotted(core) for core in self.send_to(group, plan)],
        }

    def join_trees(self, group: Group, plan: Plan) -> list[TreeId]:
        return self._trees(plan, self.cores(group, plan))

    def private_trees(self, group: Group) -> list[TreeId]:
        """Those that the group's members join whatever the plan."""
        return []

    def sender_trees(self, group: Group, plan: Plan) -> list[TreeId]:
        return self._trees(plan, self.send_to(group, plan))

    def range_trees(self, plan: Plan) -> list[TreeId]:
        """Those that a sender uses until it is noticed."""
        return self._trees(plan, self.roots(plan) if self.per_group else self.send_to(ROUTABLE[IPV4].first, plan))

    def oversize_trees(self, plan: Plan) -> list[TreeId]:
        """Those that a sender uses instead, for packets above the plan's MTU."""
        return []

    def _trees(self, plan: Plan, roots: Sequence[RouterId]) -> list[TreeId]:
        return [TreeId.of_plan(plan.id, root, self.kind) for root in roots]

    # Hooks for a mode that keeps state of its own.

    @property
    def settled(self) -> bool:
        return True

    def receive(self, sender: RouterId, message: Message) -> None:
        """A routed message that no lower layer takes."""

    def hosts_changed(self, group: Group) -> None:
        """The group's members or senders at this router may have changed."""

    def groups_with_state(self) -> Iterable[Group]:
        """Those for which it holds something on behalf of hosts."""
        return ()

    def routes_changed(self) -> None:
        """A cost or a next hop has changed."""

    def routers_changed(self) -> None:
        """A router may have been lost, found or restarted."""

    def plan_switched(self, plan: Plan) -> None:
        """This plan is now in force."""

    def trees_changed(self) -> None:
        """A tree may have become rooted, or ceased to be."""
