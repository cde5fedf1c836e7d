"""Which routers a source may be behind: all that advertise a subnet which holds it, and every border."""

from coretree.protocol.cores.presence import Presence
from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.routing.capabilities import Capabilities
from coretree.protocol.routing.unicast import is_unicast_network
from coretree.wire.addresses import Prefix, RouterId, Source


class Owners:
    def __init__(self, adverts: Adverts, capabilities: Capabilities, presence: Presence) -> None:
        self._adverts = adverts
        self._capabilities = capabilities
        self._presence = presence
        # By the subnet's length, and then by the subnet. It is made when it is needed.
        self._index: dict[int, dict[Prefix, list[RouterId]]] = {}

    def forget(self) -> None:
        """Adverts have changed."""
        self._index = {}

    def of(self, source: Source) -> frozenset[RouterId]:
        if not self._index:
            for router, advert in self._adverts.by_origin.items():
                for subnet in filter(is_unicast_network, advert.prefixes):
                    self._index.setdefault(subnet.length, {}).setdefault(subnet, []).append(router)
        lengths = (length for length in self._index if length <= source.family.bits)
        routers = (router for n in lengths for router in self._index[n].get(Prefix(source, n).network, ()))
        return frozenset(filter(self._presence.is_present, (*routers, *self._capabilities.borders)))
