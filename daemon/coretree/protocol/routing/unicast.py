"""Which unicast routes the kernel should hold: each subnet, toward the nearest router that has it."""

from collections.abc import Iterable
from typing import NamedTuple

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Problem
from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.routing.distance_vector import Routing
from coretree.wire.addresses import IPV6, LINK_LOCAL, MULTICAST, Address, Prefix


class NextHop(NamedTuple):
    gateway: Address
    interface_index: int


_NOT_UNICAST = (
    *(Prefix(Address.parse(first), length) for first, length in (("0.0.0.0", 8), ("127.0.0.0", 8), ("224.0.0.0", 3))),
    *LINK_LOCAL.values(),
    MULTICAST[IPV6],
)
_NOT_UNICAST_SPANS = [(prefix.first, prefix.last) for prefix in _NOT_UNICAST]


def is_unicast_network(subnet: Prefix) -> bool:
    address = subnet.address
    return subnet.length > 0 and address == subnet.first and not any(a <= address <= z for a, z in _NOT_UNICAST_SPANS)


def with_tunnel_ends(subnets: list[Prefix], ends: Iterable[Address]) -> list[Prefix]:
    """An advert names a tunnel's end as a subnet of length 0, which every release passes on and none routes."""
    return sorted([*subnets, *(Prefix(end, 0) for end in ends)])


def advertised_tunnel_ends(adverts: Adverts) -> set[Address]:
    tables = (rows for advert in adverts.by_origin.values() for rows in (advert.subnets, advert.subnets6))
    return {Address(address) for rows in tables for address, length in rows if not length}


def _no_next_hop(context: Context, neighbor: Neighbor) -> Problem:
    name = neighbor.interface.name
    text = (
        f"IPv6 subnets beyond {context.name(neighbor.id)} have no route, since one end of the link on {name} has no "
        "link-local address, or runs release 1.0.0: enable IPv6 at both ends, or upgrade"
    )
    return Problem("no_ipv6_next_hop", text, name)


def wanted_routes(context: Context, routing: Routing, adverts: Adverts, own: list[Prefix]) -> dict[Prefix, NextHop]:
    toward: dict[Prefix, Neighbor] = {}
    # Farthest first, so that the nearest owner has the last word.
    for router in sorted(routing.reachable & adverts.by_origin.keys(), key=lambda r: (-routing.cost(r), -r)):
        if neighbor := routing.next_hop(router):
            toward.update(dict.fromkeys(adverts.by_origin[router].prefixes, neighbor))
    for subnet in own:
        toward.pop(subnet, None)
    routes: dict[Prefix, NextHop] = {}
    unusable: dict[Neighbor, None] = {}
    for subnet, neighbor in toward.items():
        if not is_unicast_network(subnet):
            continue
        if gateway := neighbor.gateway(subnet.family):
            routes[subnet] = NextHop(gateway, neighbor.interface.device.ifindex)
        else:
            unusable[neighbor] = None
    # Unlogged, since the neighbour's address may be on its way.
    problems = [_no_next_hop(context, each) for each in unusable]
    context.journal.review("no_ipv6_next_hop", problems, unlogged=problems)
    return routes
