"""What the engine counts: flows as they enter and are delivered, drops by their reason, and what leaves."""

from collections import Counter, OrderedDict, defaultdict

from coretree.linux.plane_limits import ALL_COUNTERS, MOST_DROPPED_FLOWS, MOST_SPEAKERS
from coretree.linux.user_plane.memory import Recent
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.hosts.drops import DROP_LASTS, Drop, DropReason
from coretree.protocol.hosts.traffic import FLOW_LASTS, MOST_COUNTED_FLOWS, Passage, Tally
from coretree.wire.addresses import Address, Family, Flow, Group


class Tallies:
    """The flows of one family in one direction."""

    def __init__(self) -> None:
        # Packets, bytes and the time of the last. The one that has been idle longest comes first.
        self._flows: OrderedDict[Passage, tuple[int, int, float]] = OrderedDict()

    def count(self, passage: Passage, length: int, now: float) -> None:
        flows = self._flows
        if (known := flows.pop(passage, None)) and now - known[2] < FLOW_LASTS:
            flows[passage] = known[0] + 1, known[1] + length, now
            return
        if flows and now - next(iter(flows.values()))[2] >= FLOW_LASTS:
            flows.popitem(last=False)
        if len(flows) < MOST_COUNTED_FLOWS:
            flows[passage] = 1, length, now

    def current(self, now: float) -> list[Tally]:
        return [Tally(passage, *counts) for passage, counts in self._flows.items() if now - counts[2] < FLOW_LASTS]


class Counts:
    def __init__(self) -> None:
        self.reasons: Counter[str] = Counter()
        # By ifindex.
        self.forwarded: defaultdict[int, int] = defaultdict(int)
        self.entering = {family: Tallies() for family in Family}
        self.delivered = {family: Tallies() for family in Family}
        self.senders = {family: Recent[Group](0) for family in Family}
        self.speakers = Recent[tuple[str, Address]](MOST_SPEAKERS)
        self._drops = {(reason, family): Recent[Drop](MOST_DROPPED_FLOWS) for reason in DropReason for family in Family}

    def limit_senders(self, most: int) -> None:
        if any(each.size != most for each in self.senders.values()):
            self.senders = {family: Recent(most) for family in Family}

    def note(self, reason: DropReason, device: Device, flow: Flow, now: float) -> None:
        """Counts a packet, and lists its flow."""
        self.reasons[reason] += 1
        self._drops[reason, flow.group.family].add(Drop(reason, device.name, device.mtu, flow), now, DROP_LASTS)

    def counters(self) -> Counter[str]:
        return Counter(dict.fromkeys(ALL_COUNTERS, 0) | {f"data_{reason}": n for reason, n in self.reasons.items()})

    def drops(self, now: float) -> list[Drop]:
        return [drop for recent in self._drops.values() for drop in recent.current(now)]

    def traffic(self, now: float) -> list[Tally]:
        return [tally for each in (*self.entering.values(), *self.delivered.values()) for tally in each.current(now)]
