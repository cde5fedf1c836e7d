"""Works out what becomes of a frame, and of all that are like it, until the MFIB next changes."""

from enum import Enum, auto
from typing import NamedTuple

from coretree.linux.ethernet import BROADCAST
from coretree.linux.links import LOOPBACK
from coretree.linux.user_plane.circles import Suspicion, raising
from coretree.linux.user_plane.headers import DESTINATION_MAC, SOURCE_MAC, FrameLayout
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.labels import HEAD_SIZE
from coretree.protocol.hosts.drops import DropReason
from coretree.protocol.hosts.traffic import Passage
from coretree.protocol.mfib.entries import UNSERVED, Iif
from coretree.protocol.mfib.rule import Choice, ForwardingRule, Refusal, window_of
from coretree.wire.addresses import Flow
from coretree.wire.packet import DELIVERED_PREFIX, LABEL_PREFIX, NUMBERED_PREFIX


class Heading(Enum):
    """Whom Linux takes a frame to be for."""

    THIS_NODE = auto()
    # Or it is of a VLAN that this node has no interface on.
    ANOTHER_NODE = auto()
    # A program on this node has sent it.
    OUTWARD = auto()

    # Enum's own is written in Python, and this is a key on every packet's way.
    __hash__ = object.__hash__


class Course(NamedTuple):
    """The steps that a packet goes through, in their order."""

    flow: Flow
    # The interface whose lease must hold.
    server: str | None = None
    suspicion: Suspicion = Suspicion.NONE
    entering: Passage | None = None
    # It ends here, and is counted under this. If that is a DropReason, its flow is listed too.
    end: str | None = None
    is_too_long_for_any: bool = False
    # Before it is lowered.
    ttl: int = 0
    choice: Choice = Choice(())
    gets_number: bool = False
    window: float = 0


class FrameClassifier:
    def __init__(self, rule: ForwardingRule, devices: dict[str, Device], stations: dict[bytes, None]) -> None:
        self._rule = rule
        self._devices = devices
        self._stations = stations

    def course(self, device: Device, heading: Heading, layout: FrameLayout, frame: bytes, length: int) -> Course | None:
        """Of a packet to a routable group. None if it is no business of this router."""
        flow, ttl, label = layout.flow(frame), frame[layout.ttl_at], frame[SOURCE_MAC]
        if heading is not Heading.OUTWARD and self._is_labelled(device, frame):
            choice = self._rule.choose(device.name, label, flow, length, frame.startswith(NUMBERED_PREFIX))
            if ttl <= 1 and not self._rule.links.bars(device.name, flow.group):
                return Course(flow, end=DropReason.TTL_EXPIRED)
            keeps_ttl = any(oif.swaps_head for oif in choice.oifs)
            return Course(flow, ttl=ttl + keeps_ttl, choice=choice, window=window_of(choice.oifs))
        if heading is Heading.ANOTHER_NODE:
            return None
        if heading is Heading.OUTWARD:
            if device is LOOPBACK:
                is_routed = not any(frame[DESTINATION_MAC]) and not layout.loopback_sources.holds(flow.source)
            else:
                is_routed = label == device.mac and frame.startswith(layout.group_mac_head)
            return self._from_host(device, layout, frame, length, is_direct=False) if is_routed else None
        return self._unlabelled(device, layout, frame, length)

    def _is_labelled(self, device: Device, frame: bytes) -> bool:
        """A head is too short to be this router's alone, so a bypass's frame must be addressed to it too."""
        label = frame[SOURCE_MAC]
        is_on_bypass = Iif(device.name, label[:HEAD_SIZE]) in self._rule.links.bypasses
        return Iif(device.name, label) in self._rule.oifs or (is_on_bypass and frame[DESTINATION_MAC] == device.mac)

    def _unlabelled(self, device: Device, layout: FrameLayout, frame: bytes, length: int) -> Course | None:
        links, flow, source_mac = self._rule.links, layout.flow(frame), frame[SOURCE_MAC]
        # Labels and deliveries there are the other network's.
        is_upstream = device.name in links.upstreams
        if source_mac.startswith(DELIVERED_PREFIX) and not is_upstream:
            return None
        if links.sends_as_host(device.name) and any(each.mac == source_mac for each in self._devices.values()):
            return None
        if frame[DESTINATION_MAC] == device.mac:
            if source_mac.startswith(LABEL_PREFIX) and not is_upstream and source_mac not in self._stations:
                return Course(flow, end="wrong_way")
            return self._from_host(device, layout, frame, length, is_direct=True)
        if not frame.startswith((layout.group_mac_head, BROADCAST)):
            return None
        if device.name in links.twins:
            return Course(flow, end=Refusal.NOT_FORWARDER)
        # What our programs send by a twin has been taken already, as it left.
        twins = (self._devices.get(name) for name, server in links.twins.items() if server == device.name)
        if any(twin and twin.mac == source_mac for twin in twins):
            return None
        return self._from_host(device, layout, frame, length, is_direct=False)

    def _from_host(self, device: Device, layout: FrameLayout, frame: bytes, length: int, is_direct: bool) -> Course:
        """A direct frame is sent to this router alone, as by a host whose route for groups has a gateway."""
        rule, flow, ttl = self._rule, layout.flow(frame), frame[layout.ttl_at]
        hosts = Iif(rule.links.twins.get(device.name, device.name), None)
        if hosts not in rule.oifs and not is_direct:
            return Course(flow, end=Refusal.NOT_FORWARDER)
        course = Course(flow, server=None if is_direct else hosts.interface)
        if refusal := rule.refusal(device.name, flow.group):
            return course._replace(end=DropReason.NOT_ALLOWED if refusal is Refusal.NOT_ALLOWED else refusal)
        if layout.is_bad_source(flow.source):
            # One that was not meant to leave its link has lost nothing, so it is only counted.
            return course._replace(end=DropReason.BAD_SOURCE if ttl > 1 else DropReason.BAD_SOURCE.value)
        ttl, suspicion = raising(rule.links, device, frame[SOURCE_MAC], flow, ttl) if ttl else (0, Suspicion.NONE)
        course = course._replace(suspicion=suspicion, entering=Passage(flow, device.name, max(ttl, 1)), ttl=ttl)
        if ttl <= 1:
            return course._replace(end=DropReason.TTL_EXPIRED)
        choice = rule.choose((hosts if hosts in rule.oifs else UNSERVED).interface, None, flow, length, True)
        gets_number = any(oif.numbered for oif in choice.oifs)
        return course._replace(
            is_too_long_for_any=device is LOOPBACK and length > max(each.mtu for each in self._devices.values()),
            choice=choice,
            gets_number=gets_number,
            window=window_of(choice.oifs) if gets_number else 0,
        )
