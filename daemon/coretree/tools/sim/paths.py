"""Follows a packet through the installed tables as they stand, taking no time."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count

from coretree.protocol.mfib.entries import Oif
from coretree.protocol.mfib.rule import for_later_copies
from coretree.tools.scenario.network import PortState
from coretree.tools.sim.node import SimulatedRouter
from coretree.tools.topology.model import HostNode, Node, Port
from coretree.wire.addresses import Flow, Group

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
    port = router.ports[oif.interface]
    for peer in port.peers:
        if peer.mac == oif.mac if oif.label else isinstance(peer.node, HostNode) or port.segment.is_outside:
            yield peer


def _crosses(leaving: PortState, entering: PortState) -> bool:
    return leaving.carrier and entering.carrier and max(leaving.outbound.everything, entering.inbound.everything) < 1


def follow(
    routers: Mapping[Node, SimulatedRouter], ports: Mapping[Port, PortState], sender: HostNode, group: Group
) -> Footprint:
    entries = [peer for peer in sender.port.peers if _crosses(ports[sender.port], ports[peer])]
    return follow_from(routers, ports, entries, Flow(sender.source_for(group), group))


def follow_from(
    routers: Mapping[Node, SimulatedRouter],
    ports: Mapping[Port, PortState],
    entries: Iterable[Port],
    flow: Flow,
    sent_by: Oif | None = None,
    length: int = 0,
) -> Footprint:
    """From the ports that a frame is about to enter. No oif has sent a host's."""
    footprint = Footprint()
    # Cheapest first, so that of a numbered packet's two copies that one counts. Its first router stands for its number.
    ties, seen = count(), set[tuple[Node, Node]]()
    frames = [(0, next(ties), entry, sent_by, entry.node) for entry in entries]
    while frames and len(footprint.hops) < MOST_HOPS:
        cost, _, port, came_by, first = heapq.heappop(frames)
        if isinstance(port.node, HostNode) and port is port.node.port:
            footprint.copies[port.node] += 1
            footprint.costs[port.node] = cost
        elif router := routers.get(port.node):
            label, has_number = (came_by.label, came_by.numbered) if came_by and came_by.label else (None, True)
            oifs = router.kernel.forward(port.interface, label, flow, length, has_number)
            if (port.node, first) in seen:
                oifs = for_later_copies(oifs)
            elif oifs and oifs[-1].once_in_ms:
                seen.add((port.node, first))
            for oif in oifs:
                out = router.ports[oif.interface]
                if oif.label:
                    footprint.hops.append(out)
                onward = cost + ports[out].cost if oif.label else cost
                for peer in far_end(router, oif):
                    if _crosses(ports[out], ports[peer]):
                        entered_at = first if oif.label else peer.node
                        heapq.heappush(frames, (onward, next(ties), peer, oif, entered_at))
    return footprint
