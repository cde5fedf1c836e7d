"""Accounts for every packet of every stream: each loss and each second copy needs an excuse."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from operator import itemgetter
from typing import NamedTuple

from coretree.protocol.views import tree_key
from coretree.tools.scenario.network import Network
from coretree.tools.scenario.traffic import Stream
from coretree.tools.sim.checks.bounds import Bounds
from coretree.tools.sim.checks.history import Epoch, Failure, History
from coretree.tools.sim.queues import Hold
from coretree.tools.topology.edges import is_let_through, is_owed, reaches_outside
from coretree.tools.topology.model import HostNode
from coretree.wire.addresses import Group
from coretree.wire.messages import TreeId

# For a table to change.
INSTALL_MARGIN = 0.005
HANDOVER_PACKETS = 2


class Window(NamedTuple):
    """The packets sent in this time."""

    start: float
    end: float


def _crosses_a_border(stream: Stream, member: HostNode) -> bool:
    return stream.sender.is_outside != member.is_outside


def _within(time: float, windows: list[Window]) -> bool:
    return any(start <= time <= end for start, end in windows)


def _meets(packet: Window, windows: list[Window]) -> bool:
    return any(start <= packet.end and packet.start <= end for start, end in windows)


class Ledger:
    def __init__(self, network: Network, history: History) -> None:
        self._network = network
        self._history = history
        # For each sender, group and length: when its router began to use which trees.
        self._trees: dict[tuple[HostNode, Group, int], list[tuple[float, list[TreeId]]]] = {}
        # Packets that a lossy link, an MTU or their own TTL stopped somewhere.
        self._damaged: dict[Stream, set[int]] = {}
        # For each stream and host, by the packets' numbers: what queues on the way to that host did with them.
        self._holds: dict[tuple[Stream, HostNode], dict[int, list[Hold]]] = {}
        # As of the last audit. They are the same for every flow, and slow to work out.
        self._detection = 0.0
        self._setbacks: list[tuple[Window, Failure | None]] = []

    def note_trees(self, stream: Stream, trees: list[TreeId]) -> None:
        changes = self._trees.setdefault((stream.sender, stream.group, stream.length), [])
        if not changes or changes[-1][1] != trees:
            changes.append((self._network.now, trees))

    def note_damage(self, stream: Stream, number: int) -> None:
        self._damaged.setdefault(stream, set()).add(number)

    def note_hold(self, stream: Stream, number: int, hold: Hold, beyond: Iterable[HostNode]) -> None:
        """`beyond` are the hosts that this copy was on its way to."""
        for host in beyond:
            self._holds.setdefault((stream, host), {}).setdefault(number, []).append(hold)

    def audit(self) -> Iterator[str]:
        traffic, topology, bounds = self._network.traffic, self._network.topology, self._history.bounds
        self._detection = self._history.detection
        self._setbacks = sorted(self._find_setbacks(bounds), key=itemgetter(0))
        for stream in (each for each in traffic.streams if not topology.is_scoped(each.group)):
            for member, spans in traffic.audience(stream, self._history.source_specific_from(stream.group)):
                if not is_let_through(topology, stream.sender, member, stream.group) and member in stream.arrivals:
                    yield f"{member.name} had packets from {stream.sender.name} to {stream.group}, which it may not"
                elif is_owed(topology, stream.sender, member, stream.group) and not self._is_refusable(stream, member):
                    yield from self._audit(stream, member, spans, bounds)

    def _is_refusable(self, stream: Stream, member: HostNode) -> bool:
        """Only a group with a rate refuses senders."""
        firsts = (router for router in stream.sender.routers if router.settings.rate_kbps(stream.group))
        return any(router.settings.unmet_bound == "refuse" for router in (*firsts, *member.routers))

    def _audit(self, stream: Stream, member: HostNode, spans: list[list[float]], bounds: Bounds) -> Iterator[str]:
        copies = Counter([number for number, _ in stream.arrivals.get(member, ())])
        clock = self._history.clock
        sent_at, damaged = stream.sent_at, self._damaged.get(stream, set())
        holds, now = self._holds.get((stream, member), {}), self._network.now
        dropped = {number for number, each in holds.items() if any(hold.is_dropped for hold in each)}

        def packet(number: int) -> Window:
            """One that waited in queues met the network as any that was sent during that wait might have."""
            return Window(sent_at[number], sent_at[number] + sum(hold.wait(now) for hold in holds.get(number, ())))

        lost = [
            packet(number)
            for joined, left in spans
            for due in [min(left, now) - bounds.flight]
            for number in range(bisect_left(sent_at, joined), bisect_left(sent_at, due))
            if number not in copies and number not in damaged and number not in dropped and packet(number).end < due
        ]
        doubled = sorted(packet(number) for number, count in copies.items() if count > 1)
        excused_losses = self._outages(stream, member, [joined for joined, _ in spans], bounds) if lost else []
        excused_copies = self._overlaps(stream, member, bounds) if doubled else []
        lost = [each for each in lost if not _meets(each, excused_losses)]
        doubled = [each for each in doubled if not _meets(each, excused_copies)]
        handovers = list(self._smooth_reliefs(stream, member, lost + doubled, bounds))
        for what, packets in (("lost", lost), ("had two of", doubled)):
            if unexcused := [each.start for each in packets if not _meets(each, handovers)]:
                yield (
                    f"at {clock(unexcused[0])}: {member.name} {what} {len(unexcused)} packets "
                    f"from {stream.sender.name} to {stream.group}, until {clock(unexcused[-1])}, with no excuse"
                )

    def _reliefs(self, stream: Stream, member: HostNode, bounds: Bounds) -> Iterator[tuple[Window, float]]:
        """When a draining router handed over the LAN at either end, or a border, and a round trip to its successor."""
        for segment in {stream.sender.port.segment, member.port.segment}:
            round_trip = 2 * segment.slowest_ms / 1000
            for time in self._history.reliefs.get(segment, ()):
                yield Window(time - bounds.flight, time + round_trip + INSTALL_MARGIN), round_trip
        if reaches_outside(self._network.topology, stream.sender, stream.group):
            for time in self._history.border_reliefs:
                yield Window(time - bounds.flight, time + bounds.flight + INSTALL_MARGIN), 2 * bounds.diameter

    def _smooth_reliefs(
        self, stream: Stream, member: HostNode, harmed: list[Window], bounds: Bounds
    ) -> Iterator[Window]:
        """Those that cost two packets at most, besides what that round trip and the change in the path's delay must."""
        for window, round_trip in self._reliefs(stream, member, bounds) if harmed else ():
            start, end = window.start - 1 / stream.rate, window.end + bounds.flight + 1 / stream.rate
            sent = ((stream.sent_at[number], time) for number, time in stream.arrivals.get(member, ()))
            delays = [time - sent_at for sent_at, time in sent if start <= sent_at <= end]
            has_both_paths = any(stream.sent_at[n] > window.end for n, _ in stream.arrivals.get(member, ())) and delays
            change = max(delays) - min(delays) if has_both_paths else bounds.flight
            if sum(_meets(each, [window]) for each in harmed) <= HANDOVER_PACKETS + stream.rate * (round_trip + change):
                yield window

    def _overlaps(self, stream: Stream, member: HostNode, bounds: Bounds) -> list[Window]:
        """A packet may come twice if it was on its way when its path moved, or while a LAN at its end was split.

        On two trees it may also until delays that have risen by over half a second have been measured.
        """
        ends = {stream.sender.port.segment, member.port.segment}
        windows, detection = self._splits(stream, member, bounds), self._detection
        lossy = [Window(start, end + detection) for start, end, epoch in self._epochs() if epoch.lossy]
        surges = (Window(time - bounds.flight, time + detection + bounds.recovery) for time in self._history.surges)
        windows += (window for window in surges if self._is_doubled(stream, window))
        reliefs = [window for window, _ in self._reliefs(stream, member, bounds)]
        for time, segment in self._history.moves:
            if segment and _within(time, reliefs) and not _within(time, lossy):
                continue
            if segment in ends if segment else not self._is_doubled(stream, Window(time - bounds.flight, time + 0.002)):
                # The new path is in the kernel a moment after the log tells of it. A new forwarder that has missed the
                # old one's last packets starts before that one's lease is over.
                windows.append(
                    Window(time - bounds.flight, time + (detection if segment and _within(time, lossy) else 0.002))
                )
        return windows

    def _splits(self, stream: Stream, member: HostNode, bounds: Bounds) -> list[Window]:
        history, ends = self._history, {stream.sender.port.segment, member.port.segment}
        windows = [Window(start - bounds.flight, end) for start, end, epoch in self._epochs() if ends & epoch.shaky]
        after = self._detection + bounds.recovery
        rejoined = [time for segment in ends for time in history.rejoined_at.get(segment, ())]
        # Two borders that could not reach each other have both been carrying the group.
        rejoined += history.borders_met if reaches_outside(self._network.topology, stream.sender, stream.group) else ()
        return windows + [Window(time - bounds.flight, time + after) for time in rejoined]

    def _outages(self, stream: Stream, member: HostNode, joins: list[float], bounds: Bounds) -> list[Window]:
        history, sender = self._history, stream.sender
        windows = [Window(time, time + bounds.join) for time in joins] + self._splits(stream, member, bounds)
        if sender.port.segment.kind == "access" and (wired_at := self._network.added_at.get(sender)) is not None:
            windows.append(Window(wired_at, wired_at + INSTALL_MARGIN))
        recovery = self._detection + bounds.recovery
        for start, end, epoch in self._epochs():
            if not epoch.connectivity.joins(sender, member):
                windows.append(Window(start - bounds.flight, end + recovery))
        for segment in {sender.port.segment, member.port.segment}:
            for time, detection in history.handovers.get(segment, ()):
                handover = bounds.failover if segment.is_outside else bounds.recovery
                windows.append(Window(time - bounds.flight, time + detection + handover))
        reliefs = (window for window, _ in self._reliefs(stream, member, bounds))
        windows += (window for window in reliefs if self._prolonged(window) != window)
        windows += self._unheard(sender if sender.is_outside else member, bounds)
        windows += self._unheard(member, bounds) if sender.is_outside else ()
        # A border that has only just come up may not be ready to take over.
        started = history.borders_started if _crosses_a_border(stream, member) else []
        unready = [Window(time, time + recovery) for time in started]
        windows = [self._prolonged(window, more=unready) for window in windows]
        for failure in history.failures:
            if allowed := self._harm(failure, stream, member, bounds):
                outage = Window(failure.time - bounds.flight, failure.time + failure.detection + allowed)
                windows.append(self._prolonged(outage, failure, unready))
        return windows

    def _unheard(self, member: HostNode, bounds: Bounds) -> list[Window]:
        """A host whose reports were lost does not know it, and speaks again only when it is asked."""
        return [Window(mended, asked + bounds.join) for mended, asked in self._history.waits_for_query(member)]

    def _harm(self, failure: Failure, stream: Stream, member: HostNode, bounds: Bounds) -> float:
        """How long the flow may stop after the failure is noticed: 0 if it neither crossed it nor lost its core."""
        firsts, lasts = (failure.forwarders.get(host.port.segment, ()) for host in (stream.sender, member))
        aftermath = self._prolonged(Window(failure.time - bounds.flight, failure.time))
        allowed, part_of = 0.0, failure.part_of
        if _crosses_a_border(stream, member) and any(part_of.get(a) != part_of.get(b) for a in firsts for b in lasts):
            return bounds.failover
        mending = Window(failure.time, failure.time + failure.detection + bounds.failover)
        during = (epoch for start, end, epoch in self._epochs() if start <= mending.end and end >= mending.start)
        fits_every_link = all(stream.length <= epoch.least_mtu for epoch in during)
        fits_both_paths = fits_every_link or all(
            stream.length <= failure.protected_mtus[end] for end in (*firsts, *lasts)
        )
        was_doubled = self._is_doubled(stream, Window(failure.time - bounds.flight, failure.time))
        if was_doubled and fits_both_paths and self._is_alone(failure, bounds):
            return 0
        for tree in self._trees_used(stream, aftermath):
            key = tree_key(tree)
            pieces = failure.pieces.get(key, {})
            for first, last in ((first, last) for first in firsts for last in lasts if last in pieces):
                has_lost_core = last not in failure.reach_root[key]
                # A packet that fits one path of its sender goes up that tree, and may come down the other.
                by_root = tree.is_coloured and stream.length > failure.protected_mtus[first]
                on_its_way = [first, *(r for r in self._network.topology.routers if by_root and r.id == tree.root)]
                if has_lost_core or any(pieces.get(node) is not pieces[last] for node in on_its_way):
                    repair = INSTALL_MARGIN if failure.is_bypassed and not tree.is_coloured else bounds.repair
                    allowed = max(allowed, bounds.failover if has_lost_core else repair)
                    if tree.is_coloured and not fits_every_link:
                        # The repair may cross a link that it does not fit, and only a new plan allows for that.
                        return bounds.recovery
        return allowed

    def _is_alone(self, failure: Failure, bounds: Bounds) -> bool:
        over_at = failure.time + failure.detection + bounds.failover
        return failure.is_single and sum(failure.time <= each.time <= over_at for each in self._history.failures) == 1

    def _is_doubled(self, stream: Stream, window: Window) -> bool:
        """Whether it was sent on two trees all that time."""
        return {tree.is_coloured for tree in self._trees_used(stream, window)} == {True}

    def _trees_used(self, stream: Stream, window: Window) -> Iterator[TreeId]:
        changes = self._trees.get((stream.sender, stream.group, stream.length), ())
        for (start, trees), (end, _) in pairwise([*changes, (math.inf, [])]):
            if start <= window.end and end >= window.start:
                yield from trees

    def _find_setbacks(self, bounds: Bounds) -> Iterator[tuple[Window, Failure | None]]:
        """A repair, like a join, may itself run into another failure, a new election, or links that lose messages."""
        for failure in self._history.failures:
            yield Window(failure.time, failure.time + failure.detection + bounds.failover), failure
        slack = self._detection + bounds.recovery
        yield from ((Window(start, end + slack), None) for start, end, epoch in self._epochs() if epoch.lossy)
        yield from ((Window(time, time + slack), None) for time in self._history.reunions)

    def _prolonged(self, window: Window, cause: Failure | None = None, more: Sequence[Window] = ()) -> Window:
        """By the setbacks that it runs into, other than its own cause."""
        setbacks = (setback for setback, failure in self._setbacks if failure is None or failure is not cause)
        end = window.end
        for setback in sorted([*setbacks, *more]) if more else setbacks:
            if setback.start > end:
                break
            if setback.end >= window.start:
                end = max(end, setback.end)
        return Window(window.start, end)

    def _epochs(self) -> Iterator[tuple[float, float, Epoch]]:
        epochs = self._history.epochs
        ends = [epoch.start for epoch in epochs[1:]] + [math.inf]
        return ((epoch.start, end, epoch) for epoch, end in zip(epochs, ends, strict=True))
