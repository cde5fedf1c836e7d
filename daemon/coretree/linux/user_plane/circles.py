"""Keeps packets whose TTL is raised from going round in circles. docs/internals/data-plane.md has the rule."""

from collections.abc import Hashable
from enum import Enum, auto

from coretree.linux.plane_limits import (
    FINGERPRINT_BLOCK,
    FINGERPRINT_HEAD,
    FURTHER_BLOCKS,
    MOST_RAISED_FLOWS,
    MOST_RAISED_PACKETS,
    PORTS_SIZE,
    WAY_OUTLASTS_MS,
)
from coretree.linux.user_plane.memory import Recent
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.mfib.entries import HIGHEST_RAISED, RAISED_TTL, WAY_LASTS, LinkRules
from coretree.wire.addresses import Flow
from coretree.wire.packet import UDP_HEADER_SIZE


class Suspicion(Enum):
    NONE = auto()
    # It enters if it comes by its flow's usual way, or is new.
    BY_WAY = auto()
    # It enters only if it is new.
    ANY_REPEAT = auto()
    RETURNED = auto()


def raising(links: LinkRules, device: Device, source_mac: bytes, flow: Flow, ttl: int) -> tuple[int, Suspicion]:
    """The TTL with which a host's packet enters, and how it is checked."""
    (source, group), name = flow, device.name
    if ttl >= RAISED_TTL or not links.raises(name, group):
        return ttl, Suspicion.NONE
    local = links.local_sources(name, group.family)
    # A program on this node may use any of its addresses.
    is_from_elsewhere = (
        local is not None
        and source_mac != device.mac
        and any(subnet.holds(source) for subnet in links.subnets)
        and not any(subnet.holds(source) for subnet in local)
    )
    if not is_from_elsewhere:
        return links.entering_ttl(name, group, ttl), Suspicion.BY_WAY
    if name in links.upstreams and group not in links.sent_out.get(name, ()):
        # Another network may use the same addresses. If it is ours after all, its first way in here is a circle.
        return links.entering_ttl(name, group, ttl), Suspicion.ANY_REPEAT
    return ttl, Suspicion.NONE if 1 < ttl <= HIGHEST_RAISED else Suspicion.RETURNED


def _fingerprint(udp: bytes) -> int:
    """Of the headers only the length and the ports take part: a relay may change the id, and a device the checksum."""
    data = udp[UDP_HEADER_SIZE:]
    blocks = (data[start : start + FINGERPRINT_BLOCK] for start in FURTHER_BLOCKS)
    return hash((len(udp), udp[:PORTS_SIZE], data[:FINGERPRINT_HEAD], *blocks))


class Circles:
    """Of one family."""

    def __init__(self) -> None:
        self._flows = Recent[Hashable](MOST_RAISED_FLOWS)
        self._ways = Recent[Hashable](MOST_RAISED_FLOWS)
        self._packets = Recent[Hashable](MOST_RAISED_PACKETS)

    def lets_in(self, suspicion: Suspicion, ifindex: int, flow: Flow, way: Hashable, udp: bytes, now: float) -> bool:
        """What there is no room to remember could circle, and is refused."""
        if suspicion is Suspicion.RETURNED:
            return False
        packet = flow, _fingerprint(udp)
        if suspicion is Suspicion.ANY_REPEAT or not self._ways.has((flow, way), now):
            if self._packets.has(packet, now):
                return False
            if suspicion is Suspicion.ANY_REPEAT or self._flows.has((ifindex, flow), now):
                return self._packets.add(packet, now, WAY_LASTS)
        self._packets.add(packet, now, WAY_LASTS)
        return self._flows.add((ifindex, flow), now, WAY_LASTS) and self._ways.add(
            (flow, way), now, WAY_LASTS + WAY_OUTLASTS_MS / 1000
        )
