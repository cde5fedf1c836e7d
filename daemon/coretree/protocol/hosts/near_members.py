"""Where the groups that are `KEPT_NEAR` have members. Their low TTL is a problem only if it keeps one waiting.

Joins go only toward a tree's root, and a sender's router may never see one. Adverts carry these few groups instead.
"""

import zlib

from coretree.protocol.common.context import Context
from coretree.protocol.hosts.drops import KEPT_NEAR
from coretree.protocol.hosts.hosts import Hosts
from coretree.protocol.routing.capabilities import Capabilities
from coretree.protocol.routing.distance_vector import Routing
from coretree.wire.addresses import Group

# A member that comes and goes must not flood the network with adverts.
ANNOUNCE_AFTER = 1.0


def _code(group: Group) -> int:
    return zlib.crc32(f"has members of {group}".encode())


class NearMembers:
    def __init__(self, context: Context, routing: Routing, capabilities: Capabilities, hosts: Hosts) -> None:
        self._context = context
        self._routing = routing
        self._capabilities = capabilities
        self._hosts = hosts
        self._announce_timer = context.timer(self._announce)

    def groups_changed(self, groups: set[Group]) -> None:
        if not KEPT_NEAR.isdisjoint(groups):
            self._announce_timer.within(ANNOUNCE_AFTER)

    def are_beyond(self, interface: str, group: Group) -> bool:
        """Whether any are on another link than this interface's."""
        server = self._hosts.link_rules.twins.get(interface, interface)
        if any(oif.carries(group) for oif in self._hosts.oifs(arriving_on=server)):
            return True
        others = self._capabilities.announcers(_code(group)) - {self._context.id}
        return not others.isdisjoint(self._routing.reachable)

    def _announce(self) -> None:
        joined = self._hosts.groups_with_members(KEPT_NEAR)
        for group in sorted(KEPT_NEAR):
            self._capabilities.announce(_code(group), group in joined)
