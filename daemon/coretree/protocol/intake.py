"""The first look at each packet. Whatever is dropped here is counted under its reason."""

from coretree.protocol.adjacency.interface import Interface
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.timers import TokenBucket
from coretree.protocol.hosts.hosts import Hosts
from coretree.wire import packet
from coretree.wire.addresses import dotted
from coretree.wire.codec import MalformedError
from coretree.wire.packet import AuthenticationError


class Intake:
    def __init__(self, context: Context, neighbors: Neighbors, hosts: Hosts) -> None:
        self._context = context
        self._neighbors = neighbors
        self._hosts = hosts
        self._strangers = TokenBucket(context.clock, context.settings.limits.packets_per_second)

    def control(self, interface: Interface, source: int, data: bytes) -> bool:
        context = self._context
        context.counters["packets_received"] += 1
        if interface.settings.hosts_only:
            context.warn("dropped_hosts_only", f"ignoring {dotted(source)}: {interface.name} is for hosts only")
            return False
        # Neighbours are paced by their channels, and a flood from others must not cost them a hello.
        known = (source, packet.claimed_session(data)) in interface.heard
        if not known and not self._strangers.take():
            context.over_limit("packets_per_second", f"dropping control packets on {interface.name}")
            return False
        try:
            header, body = packet.unseal(data, source, context.settings.key)
            return self._neighbors.receive(interface, source, header, body)
        except MalformedError as error:
            context.warn("dropped_malformed", f"bad packet from {dotted(source)} on {interface.name}: {error}")
        except AuthenticationError as error:
            context.warn("dropped_unauthenticated", f"ignoring {dotted(source)} on {interface.name}: {error}")
        return False

    def igmp(self, interface: str, data: bytes) -> None:
        self._context.counters["igmp_received"] += 1
        try:
            self._hosts.receive_igmp(interface, data)
        except MalformedError as error:
            self._context.warn("dropped_malformed", f"bad packet on {interface}: {error}")
