"""What any program sends and is delivered, by the routers' counts."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from coretree.tools.scenario.network import Network
from coretree.tools.topology.model import HostNode, Port, RouterNode
from coretree.wire.addresses import Group, Source


class Sending(NamedTuple):
    group: Group
    source: Source
    # Of its last packet.
    ttl: int
    idle: float
    # A router's own programs have neither.
    entry: Port | None
    host: HostNode | None


def _rows(network: Network, router: RouterNode, direction: str) -> Iterator[Any]:
    return (row for row in network.ask(router, "traffic") or () if row["direction"] == direction)


def sendings(network: Network, routers: list[RouterNode] | None = None) -> list[Sending]:
    """All that enters at these routers or at any, the most recent first."""
    found = []
    for router in routers or network.topology.routers:
        for row in _rows(network, router, "in"):
            group, source = Group.parse(row["group"]), Source.parse(row["source"])
            entry = router.port_on(row["interface"])
            host = host_at(entry, source) if entry else None
            found.append(Sending(group, source, row["ttl"], row["idle_ms"] / 1000, entry, host))
    return sorted(found, key=lambda each: each.idle)


def is_built_in(network: Network, sending: Sending) -> bool:
    """Whether its last packet may be that of a `stream`, which is judged by its numbers."""
    since = network.now - sending.idle - network.traffic.in_flight
    streams = (each for each in network.traffic.streams if each.flow == (sending.source, sending.group))
    return any(stream.running or (stream.sent_at and stream.sent_at[-1] > since) for stream in streams)


def host_at(entry: Port, source: Source) -> HostNode | None:
    """The one on that link with the address, as it is by that interface."""
    for port in entry.peers:
        if isinstance(port.node, HostNode) and any(prefix.address == source for prefix in port.prefixes):
            return port.node.by_port(port)
    return None


def is_delivered(network: Network, host: HostNode, sending: Sending) -> bool:
    """Whether the flow has reached the host up to the time in flight before its last packet."""
    ago = _delivered_ago(network, host, sending)
    return ago is not None and ago < sending.idle + network.traffic.in_flight


def _delivered_ago(network: Network, host: HostNode, sending: Sending) -> float | None:
    """The seconds since a packet of that flow reached an interface on which the host has joined its group."""
    ages = []
    for port in host.ports:
        if sending.group not in network.joined_groups(port) or not network.ports[port].passes:
            continue
        if sending.entry and sending.entry.segment is port.segment:
            ages.append(sending.idle)
        for peer in port.peers:
            wanted = str(sending.source), str(sending.group), peer.interface
            for row in _rows(network, peer.node, "out") if isinstance(peer.node, RouterNode) else ():
                if (row["source"], row["group"], row["interface"]) == wanted:
                    ages.append(row["idle_ms"] / 1000)
    return min(ages, default=None)
