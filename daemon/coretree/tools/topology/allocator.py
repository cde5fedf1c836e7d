"""Hands out keys, router ids, subnets and interface names. What has been handed out never changes."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator

from coretree.tools.topology.blueprint import Quality
from coretree.tools.topology.model import NetworkSegment, Node, Port, SegmentKind
from coretree.tools.topology.names import NameNumbering
from coretree.wire.addresses import Address, Prefix, RouterId

ROUTER_IDS = 0x0AFF0000
# Each segment is a /24, numbered upward from these.
NETWORKS = {"access": 0x0A010000, "lan": 0x0A400000, "link": 0x0A800000}
# With "to-" before and a suffix for parallel links, a key must fit the 15 bytes of an interface name.
KEY_LENGTH, INTERFACE_LENGTH = 9, 15
MAX_ON_LAN = 250


def free_ids(taken: Container[RouterId | None]) -> Iterator[RouterId]:
    return (RouterId(number) for number in range(ROUTER_IDS + 1, ROUTER_IDS + 0x10000) if number not in taken)


def automatic_host_name(router: Node, is_taken: Callable[[str], bool]) -> str:
    name = "h" + router.key
    while is_taken(name):
        name = "h" + name
    return name


class Allocator:
    def __init__(self, names: Iterable[str] = (), segments: Iterable[NetworkSegment] = ()) -> None:
        """Goes on from the names and segments that a network already has."""
        self._keys = NameNumbering("_", KEY_LENGTH, names)
        self._interfaces: dict[Node, NameNumbering] = {}
        self._segments_of = Counter(segment.kind for segment in segments)

    def key(self, name: str) -> str:
        stem = re.sub(r"\W", "", unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode())
        return self._keys.unique(stem if stem[:1].isalpha() else "r" + stem)[0]

    def segment(self, name: str, key: str, kind: SegmentKind, quality: Quality | None = None) -> NetworkSegment:
        self._segments_of[kind] += 1
        subnet = NETWORKS[kind] + (self._segments_of[kind] << 8)
        return NetworkSegment(name, key, kind, quality or Quality(), subnet=subnet)

    def link(self, one: Node, other: Node, kind: SegmentKind, quality: Quality | None = None) -> NetworkSegment:
        return self.segment(f"{one.name}-{other.name}", f"{one.key}-{other.key}", kind, quality)

    def port(self, node: Node, segment: NetworkSegment, toward: str, cost: int, mtu: int) -> Port:
        """The next one of both. A host's leads `toward` nothing. Raises ValueError."""
        if len(segment.ports) >= MAX_ON_LAN:
            raise ValueError(f"LAN {segment.name} has more than {MAX_ON_LAN} nodes: split it")
        if node not in self._interfaces:
            self._interfaces[node] = NameNumbering("-", INTERFACE_LENGTH, (port.interface for port in node.ports))
        interface, number = self._interfaces[node].unique(f"to-{toward}" if toward else f"eth{len(node.ports)}")
        if number > 1 and not segment.ports:
            segment.key += f"-{number}"
        address = Address(segment.subnet + len(segment.ports) + 1)
        return Port(node, segment, interface, Prefix(address, 24), cost, mtu)
