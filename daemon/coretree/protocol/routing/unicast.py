"""Which unicast routes the kernel should hold: each subnet, toward the nearest router that has it."""

from typing import NamedTuple

from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.routing.distance_vector import Routing
from coretree.wire.addresses import LINK_LOCAL, Address, Prefix
from coretree.wire.messages import Subnet


class NextHop(NamedTuple):
    gateway: Address
    interface_index: int


def _is_unicast_network(subnet: Subnet) -> bool:
    if not 0 < subnet.length <= 32:
        return False
    first_octet = subnet.address >> 24
    return (
        subnet.address == subnet.prefix.first
        and 0 < first_octet < 224
        and first_octet != 127
        and not LINK_LOCAL.holds(subnet.address)
    )


def wanted_routes(routing: Routing, adverts: Adverts, own: list[Subnet]) -> dict[Prefix, NextHop]:
    routes: dict[Subnet, NextHop] = {}
    # Farthest first, so that the nearest owner has the last word.
    for router in sorted(routing.reachable & adverts.by_origin.keys(), key=lambda r: (-routing.cost(r), -r)):
        if neighbor := routing.next_hop(router):
            hop = NextHop(neighbor.address, neighbor.interface.device.ifindex)
            routes.update(dict.fromkeys(adverts.by_origin[router].subnets, hop))
    for subnet in own:
        routes.pop(subnet, None)
    return {subnet.prefix: hop for subnet, hop in routes.items() if _is_unicast_network(subnet)}
