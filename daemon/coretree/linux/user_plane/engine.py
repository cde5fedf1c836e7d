"""Takes frames in, and hands their copies to an `Outlets`. It does no I/O and reads no clock."""

from collections.abc import Hashable, Sequence
from typing import Protocol

from coretree.linux.ethernet import ARP, ETHERNET_HEADER
from coretree.linux.links import LOOPBACK
from coretree.linux.offloads import NO_OFFLOADS, SEGMENTATION_AT, finished
from coretree.linux.plane_limits import ANSWERS_A_SECOND, MOST_STATIONS, SENDER_LASTS, SPEAKER_LASTS
from coretree.linux.user_plane.changes import MfibChange, MirroredMfib, Setup
from coretree.linux.user_plane.circles import Circles, Suspicion
from coretree.linux.user_plane.classifier import Course, FrameClassifier, Heading
from coretree.linux.user_plane.counts import Counts
from coretree.linux.user_plane.headers import DESTINATION_MAC, ETHERTYPE, LAYOUTS, SOURCE_MAC, FrameLayout
from coretree.linux.user_plane.memory import RateLimit
from coretree.linux.user_plane.numbers import Numbers
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.hosts.drops import DropReason
from coretree.protocol.hosts.traffic import Passage
from coretree.protocol.mfib.entries import LOCAL, Oif
from coretree.protocol.mfib.rule import Refusal, for_later_copies, is_unprotected, may_fragment
from coretree.wire import igmp, ipv6
from coretree.wire.addresses import IPV4, IPV6, Address, Family, Flow
from coretree.wire.codec import MalformedError
from coretree.wire.fragments import fragments
from coretree.wire.packet import LABEL_PREFIX, NUMBERED_PREFIX, delivery_mac

# Past that they are all worked out again.
MOST_COURSES = 32768
_BY_ETHERTYPE = {layout.ethertype: layout for layout in LAYOUTS.values()}
_ARP = ARP.to_bytes(2)
_GROUP_MANAGEMENT = {IPV4: igmp.PROTOCOL, IPV6: ipv6.HOP_BY_HOP}


class Outlets(Protocol):
    def send(self, device: Device, offloads: bytes, frame: bytes) -> None: ...

    def hand_in(self, ifindex: int, family: Family, packet: bytes) -> None:
        """To this node's programs, as if it had come in by that interface."""

    def answer_too_big(self, packet: bytes, mtu: int) -> None:
        """With ICMPv6."""


class ForwardingEngine:
    def __init__(self, outlets: Outlets) -> None:
        # When the frame in hand came.
        self.now = 0.0
        self.counts = Counts()
        self.mfib = MirroredMfib(self, Setup().hello_ms)
        self._outlets = outlets
        self._setup = Setup()
        self._by_index: dict[int, Device] = {}
        self._by_name: dict[str, Device] = {}
        # The oldest comes first.
        self._stations: dict[bytes, None] = {}
        self._classifier = FrameClassifier(self.mfib, self._by_name, self._stations)
        self._courses: dict[Hashable, Course | None] = {}
        self._circles = {family: Circles() for family in Family}
        self._numbers = {family: Numbers(self.counts) for family in Family}
        self._answers = RateLimit(ANSWERS_A_SECOND, ANSWERS_A_SECOND)

    def set_up(self, setup: Setup, now: float) -> None:
        self.now, self._setup, known = now, setup, self._by_index
        self._by_index = {device.ifindex: device for device in (LOOPBACK, *setup.devices)}
        self._by_name = {device.name: device for device in self._by_index.values()}
        self._classifier = FrameClassifier(self.mfib, self._by_name, self._stations)
        self._courses.clear()
        self.mfib.set_hello_ms(setup.hello_ms)
        self.counts.limit_senders(setup.most_senders)
        for ifindex in self._by_index.keys() - known.keys():
            self.mfib.renew_lease(self._by_index[ifindex].name)
        for ifindex in known.keys() - self._by_index.keys():
            self.counts.forwarded.pop(ifindex, None)
        for mac in setup.stations:
            self._note_station(mac)

    def follow(self, change: MfibChange) -> None:
        self.mfib.follow(change)
        self._courses.clear()

    def take(self, now: float, ifindex: int, heading: Heading, offloads: bytes, frame: bytes) -> None:
        self.now = now
        device, layout = self._by_index.get(ifindex), _BY_ETHERTYPE.get(frame[ETHERTYPE])
        if not (device and layout and len(frame) >= layout.end):
            if frame[ETHERTYPE] == _ARP:
                self._note_station(frame[SOURCE_MAC])
            return
        if offloads[SEGMENTATION_AT]:
            for packet in self._finished(offloads, frame):
                self.take(now, ifindex, heading, NO_OFFLOADS, frame[:ETHERNET_HEADER] + packet)
            return
        length = (frame[layout.length_at] << 8 | frame[layout.length_at + 1]) + layout.uncounted
        if not layout.end <= ETHERNET_HEADER + length <= len(frame):
            self.counts.reasons["malformed"] += 1
            return
        if frame[layout.protocol_at] == _GROUP_MANAGEMENT[layout.family] and self._manages_groups(
            heading, device, layout, frame
        ):
            return
        macs = frame[SOURCE_MAC] if frame.startswith(NUMBERED_PREFIX) else frame[:12]
        key = ifindex, heading, macs, length, frame[layout.ttl_at], frame[layout.source_at : layout.end]
        try:
            course = self._courses[key]
        except KeyError:
            flow = layout.flow(frame)
            if not layout.is_multicast(flow.group):
                return
            if not flow.group.is_routable:
                self._overhear(device, heading, layout, frame, flow)
                return
            if len(self._courses) >= MOST_COURSES:
                self._courses.clear()
            course = self._courses[key] = self._classifier.course(device, heading, layout, frame, length)
        if course:
            self._run(course, device, layout, offloads, frame[: ETHERNET_HEADER + length])

    def _manages_groups(self, heading: Heading, device: Device, layout: FrameLayout, frame: bytes) -> bool:
        kind = layout.group_management(frame)
        if kind in layout.reports and heading is Heading.OUTWARD and device is not LOOPBACK:
            # There it tells the daemon that a program here has joined or left.
            self._outlets.send(LOOPBACK, NO_OFFLOADS, frame)
        return kind is not None

    def _overhear(self, device: Device, heading: Heading, layout: FrameLayout, frame: bytes, flow: Flow) -> None:
        """A packet that stays on its link."""
        if heading is Heading.THIS_NODE and layout.family is IPV6:
            self._note_station(frame[SOURCE_MAC])
        if heading is Heading.ANOTHER_NODE or (control := layout.control(frame, flow.group)) is None:
            return
        if heading is Heading.THIS_NODE:
            self.counts.speakers.add((device.name, Address(flow.source)), self.now, SPEAKER_LASTS)
        elif frame[SOURCE_MAC] == device.mac:
            self.mfib.renew_lease(device.name)
        self.mfib.overhear(device.name, control)

    def _note_station(self, mac: bytes) -> None:
        """One random MAC in 64 begins as labels do, but no label ever asks for an address."""
        if mac.startswith(LABEL_PREFIX):
            if mac not in self._stations:
                self._courses.clear()
            self._stations[mac] = self._stations.pop(mac, None)
            if len(self._stations) > MOST_STATIONS:
                del self._stations[next(iter(self._stations))]

    def _run(self, course: Course, device: Device, layout: FrameLayout, offloads: bytes, frame: bytes) -> None:
        flow, server, suspicion, entering, end, is_too_long, ttl, choice, gets_number, window = course
        now, counts, family = self.now, self.counts, layout.family
        if server and not self.mfib.holds_lease(server):
            counts.reasons[Refusal.NOT_FORWARDER] += 1
            return
        if suspicion is not Suspicion.NONE:
            way = frame[SOURCE_MAC], ttl
            if not self._circles[family].lets_in(suspicion, device.ifindex, flow, way, frame[layout.end :], now):
                counts.note(DropReason.RETURNED, device, flow, now)
                return
        if entering:
            counts.entering[family].count(entering, len(frame) - ETHERNET_HEADER, now)
        if end:
            if isinstance(end, DropReason):
                counts.note(end, device, flow, now)
            else:
                counts.reasons[end] += 1
            return
        if entering and self._setup.noticed and any(span.holds(flow.group) for span in self._setup.noticed):
            counts.senders[family].add(flow.group, now, SENDER_LASTS)
        if is_too_long:
            counts.note(DropReason.TOO_BIG, device, flow, now)
        oifs, needs_lease, withheld = choice
        if needs_lease:
            oifs = self.mfib.under_lease(oifs)
        for refusal in withheld:
            counts.reasons[refusal] += 1
        if not (oifs or withheld or frame.startswith(NUMBERED_PREFIX)):
            counts.reasons["no_receivers"] += 1
        number = self._numbers[family].next() if gets_number else frame[DESTINATION_MAC]
        if window:
            identity = frame[layout.source_at : layout.group_at] + frame[layout.segment]
            if not self._numbers[family].is_first(identity, number, flow, window, now):
                oifs = for_later_copies(oifs)
        if oifs:
            self._copy(oifs, flow, number, layout, offloads, layout.with_ttl(frame, ttl - 1))

    def _copy(
        self, oifs: Sequence[Oif], flow: Flow, number: bytes, layout: FrameLayout, offloads: bytes, frame: bytes
    ) -> None:
        counts, now, length, rest = self.counts, self.now, len(frame) - ETHERNET_HEADER, frame[12:]
        for oif in oifs:
            if oif.unprotected and is_unprotected(oif, flow.group, length):
                counts.note(DropReason.UNPROTECTED, LOOPBACK, flow, now)
            if oif.inward:
                for packet in self._finished(offloads, frame):
                    counts.delivered[layout.family].count(Passage(flow, LOCAL, None), length, now)
                    self._outlets.hand_in(oif.inward, layout.family, packet)
                continue
            # The entries stop naming an interface only after it has gone.
            if not (device := self._by_name.get(oif.interface)):
                continue
            if oif.dscp is not None:
                frame = layout.with_dscp(frame, oif.dscp)
                rest = frame[12:]
            if oif.label and oif.mac:
                macs = (number if oif.numbered else oif.mac) + oif.label
            else:
                is_host = self.mfib.links.sends_as_host(device.name)
                macs = layout.group_mac(frame) + (device.mac if is_host else delivery_mac(device.mac))
            if length <= device.mtu:
                self._send(oif, device, flow, layout, offloads, macs + rest)
            elif may_fragment(oif, layout.is_unbreakable(frame)):
                for fragment in self._fragments(offloads, frame, device.mtu):
                    self._send(oif, device, flow, layout, NO_OFFLOADS, macs + layout.ethertype + fragment)
            else:
                counts.note(DropReason.TOO_BIG, device, flow, now)
                if layout.family is IPV6 and not oif.numbered and self._answers.allows(now):
                    self._outlets.answer_too_big(frame[ETHERNET_HEADER:], device.mtu)

    def _send(self, oif: Oif, device: Device, flow: Flow, layout: FrameLayout, offloads: bytes, frame: bytes) -> None:
        self._outlets.send(device, offloads, frame)
        self.counts.forwarded[device.ifindex] += 1
        if not oif.label:
            passage = Passage(flow, device.name, None)
            self.counts.delivered[layout.family].count(passage, len(frame) - ETHERNET_HEADER, self.now)

    def _finished(self, offloads: bytes, frame: bytes) -> list[bytes]:
        try:
            return finished(offloads, frame)
        except MalformedError:
            self.counts.reasons["malformed"] += 1
            return []

    def _fragments(self, offloads: bytes, frame: bytes, mtu: int) -> list[bytes]:
        try:
            return [fragment for packet in finished(offloads, frame) for fragment in fragments(packet, mtu)]
        except MalformedError:
            self.counts.reasons["not_fragmented"] += 1
            return []
