"""What a mode must say: which routers root trees, which of them members join, and which senders use.

Each packet arrives once if, under any one plan, a member's cores and a sender's have exactly one in common.
"""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from coretree.protocol.common.context import Context
from coretree.protocol.cores.copy_window import CopyWindow
from coretree.protocol.cores.election import Election
from coretree.protocol.cores.presence import Presence
from coretree.protocol.cores.table_survey import TableSurvey
from coretree.protocol.hosts.drops import Drops
from coretree.protocol.hosts.hosts import Hosts
from coretree.protocol.hosts.senders import Senders
from coretree.protocol.reservations.room_survey import RoomSurvey
from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.routing.capabilities import Capabilities
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.routing.routed import RoutedMessages
from coretree.protocol.trees.forest import Forest
from coretree.protocol.trees.zones import Zones
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Plan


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
    zones: Zones
    copy_window: CopyWindow
    drops: Drops
    table_survey: TableSurvey
    room_survey: RoomSurvey


class Mode:
    """All of it is public: docs/research/adding-a-mode.md."""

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
