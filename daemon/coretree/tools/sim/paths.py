"""Follows a packet through the installed tables as they stand, taking no time."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from coretree.protocol.mfib.entries import Iif, Oif
from coretree.tools.scenario.network import PortState
from coretree.tools.sim.node import SimulatedRouter
from coretree.tools.topology.model import HostNode, Node, Port
from coretree.wire.addresses import Group

# Ends the walk even where the tables hold a cycle.
MOST_HOPS = 100_000


@dataclass
class Footprint:
    copies: Counter[HostNode] = field(default_factory=Counter)
    # The sum of link costs on the way to each host.
    costs: dict[HostNode, int] = field(default_factory=dict)
    # The sending port of every hop between routers.
    hops: list[Port] = field(default_factory=list)


def far_end(router: SimulatedRouter, oif: Oif) -> Iterator[Port]:
    """The ports that take a frame sent by this oif."""
    for peer in router.ports[oif.interface].peers:
        if peer.mac == oif.mac if oif.label else isinstance(peer.node, HostNode):
            yield peer


def follow(
    routers: Mapping[Node, SimulatedRouter], ports: Mapping[Port, PortState], sender: HostNode, group: Group
) -> Footprint:
    def crosses(out: Port, into: Port) -> bool:
        leaving, entering = ports[out], ports[into]
        return (
            leaving.carrier and entering.carrier and max(leaving.outbound.everything, entering.inbound.everything) < 1
        )

    footprint = Footprint()
    frames: list[tuple[Port, bytes | None, int]] = [
        (peer, None, 0) for peer in sender.port.peers if crosses(sender.port, peer)
    ]
    while frames and len(footprint.hops) < MOST_HOPS:
        port, label, cost = frames.pop()
        if isinstance(port.node, HostNode):
            footprint.copies[port.node] += 1
            footprint.costs[port.node] = cost
        elif router := routers.get(port.node):
            for oif in router.kernel.forward(Iif(port.interface, label), group):
                out = router.ports[oif.interface]
                if oif.label:
                    footprint.hops.append(out)
                onward = cost + ports[out].cost if oif.label else cost
                frames += [(peer, oif.label, onward) for peer in far_end(router, oif) if crosses(out, peer)]
    return footprint
