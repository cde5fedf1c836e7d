"""Where the groups that are `KEPT_NEAR` have members. Their low TTL is a problem only if it keeps one waiting.

Joins go only toward a tree's root, and a sender's router may never see one. Adverts carry these few groups instead.
"""

import zlib

from coretree.protocol.common.context import Context
from coretree.protocol.hosts.drops import KEPT_NEAR
from coretree.protocol.hosts.hosts import Hosts
from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.routing.capabilities import Capabilities
from coretree.protocol.routing.distance_vector import Routing
from coretree.wire.addresses import Group

# A member that comes and goes must not flood the network with adverts.
ANNOUNCE_AFTER = 1.0
# An advert has little room, so one number tells of them all, with a bit for each in its last byte.
_HAS_MEMBERS = zlib.crc32(b"has members") & ~0xFF
_BITS = {group: 1 << place for place, group in enumerate(sorted(KEPT_NEAR))}


class NearMembers:
    def __init__(
        self, context: Context, routing: Routing, adverts: Adverts, capabilities: Capabilities, hosts: Hosts
    ) -> None:
        self._context = context
        self._routing = routing
        self._adverts = adverts
        self._capabilities = capabilities
        self._hosts = hosts
        self._bits = 0
        self._announce_timer = context.timer(self._announce)

    def groups_changed(self, groups: set[Group]) -> None:
        if not KEPT_NEAR.isdisjoint(groups):
            self._announce_timer.within(ANNOUNCE_AFTER)

    def are_beyond(self, interface: str, group: Group) -> bool:
        """Whether any are on another link than this interface's."""
        server = self._hosts.link_rules.twins.get(interface, interface)
        if any(oif.carries(group) for oif in self._hosts.oifs(arriving_on=server)):
            return True
        others = self._routing.reachable - {self._context.id}
        codes = (code for router in others for code in self._adverts.capabilities_of(router))
        return any(code & ~0xFF == _HAS_MEMBERS and code & _BITS[group] for code in codes)

    def _announce(self) -> None:
        before, self._bits = self._bits, sum(_BITS[group] for group in self._hosts.groups_with_members(KEPT_NEAR))
        self._capabilities.announce(before and _HAS_MEMBERS | before, self._bits and _HAS_MEMBERS | self._bits)
