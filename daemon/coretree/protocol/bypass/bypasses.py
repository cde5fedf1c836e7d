"""Sets bypasses up, hop by hop, and moves a link's branches onto its bypass when the carrier goes.

A bypass stands in for one adjacency. It carries that adjacency's frames and its channel, so trees keep their shape, and
no join moves. Each of its hops rests on an adjacency too. When any of those ends, both ends of the bypass are told, and
repair their trees as after any failure. That is also how they learn that it was a router that failed, and not a link.
"""

from collections.abc import Iterator, Set
from enum import StrEnum
from functools import partial
from typing import NamedTuple

from coretree.protocol.adjacency.neighbor import Neighbor, WayRound
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.adjacency.receiver import MessagesReceived
from coretree.protocol.bypass.ways import MOST_HOPS, Way, Ways
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import NamedRouter, Topic
from coretree.protocol.common.labels import head_bytes
from coretree.protocol.mfib.entries import Iif, Oif
from coretree.protocol.mfib.table import Mfib, Urgency
from coretree.protocol.trees.forest import Forest
from coretree.wire.addresses import RouterId
from coretree.wire.codec import MalformedError, decode
from coretree.wire.messages import BypassEnd, BypassReply, BypassRequest, Relayed

BypassMessage = BypassRequest | BypassReply | BypassEnd | Relayed
# Through one router. Each takes two of its 65,536 heads.
MOST_BYPASSES = 16_384


class BypassState(StrEnum):
    BUILDING = "building"
    READY = "standing by"
    IN_USE = "in use"


class Leg(NamedTuple):
    """One hop of a bypass, as messages from that neighbour name it."""

    neighbor: Neighbor
    request: int
    # Whether the request came from that neighbour.
    onward: bool


class Bypass:
    def __init__(self, routers: tuple[RouterId, ...], protects: Neighbor | None, serial: int) -> None:
        # From the end that asked for it. Until it is ready, only as far as this router.
        self.routers = routers
        # At its two ends.
        self.protects = protects
        self.serial = serial
        self.state = BypassState.BUILDING
        # For each of its one or two legs here, the head that we gave, and the one that we were given.
        self.heads: dict[Leg, int] = {}
        self.their_heads: dict[Leg, int] = {}

    @property
    def first_hop(self) -> Neighbor:
        """At an end."""
        return next(iter(self.heads)).neighbor

    @property
    def between(self) -> tuple[RouterId, ...]:
        """At an end: the routers on the way to the other, nearest first."""
        return self.routers[-2:0:-1] if next(iter(self.heads)).onward else self.routers[1:-1]

    def beyond(self, leg: Leg) -> Leg | None:
        return next((other for other in self.heads if other != leg), None)

    def become(self, state: BypassState, routers: tuple[RouterId, ...] | None = None) -> None:
        self.state, self.routers = state, routers or self.routers


class Bypasses:
    def __init__(self, context: Context, neighbors: Neighbors, mfib: Mfib, forest: Forest) -> None:
        self._context = context
        self._neighbors = neighbors
        self._mfib = mfib
        self._forest = forest
        self._by_leg: dict[Leg, Bypass] = {}
        self.protecting: dict[Neighbor, Bypass] = {}
        # The ways that this router has asked for, whatever has become of them. The primary replaces those that fail.
        self._asked: Ways = {}
        self._serial = 0

    def __iter__(self) -> Iterator[Bypass]:
        return iter(dict.fromkeys(self._by_leg.values()))

    @property
    def settled(self) -> bool:
        return all(bypass.state is BypassState.READY for bypass in self.protecting.values())

    def swaps(self) -> dict[Iif, Oif]:
        """For the MFIB."""
        swaps = {}
        for leg, bypass in self._by_leg.items():
            if bypass.state is not BypassState.BUILDING:
                swaps[Iif(leg.neighbor.interface.name, head_bytes(bypass.heads[leg]))] = self._swap(bypass, leg)
        return swaps

    def follow(self, ways: Ways) -> None:
        before, self._asked = self._asked, ways
        for neighbor in self._neighbors.up:
            if (way := ways.get(neighbor.token)) != before.get(neighbor.token):
                if old := self.protecting.get(neighbor):
                    self._close(old)
                if way:
                    self._ask_for(neighbor, way)

    def stand_in_for(self, without_carrier: Set[str]) -> None:
        for neighbor, bypass in self.protecting.items():
            is_needed = neighbor.interface.name in without_carrier and bypass.state is BypassState.READY
            if is_needed and bypass.first_hop.interface.name not in without_carrier:
                self._use(bypass, "its interface is down")

    def keep_only_on(self, interfaces: Set[str]) -> None:
        """What leaves a bypass enters the rules of the interface that it stands in for, so that must still be there."""
        for neighbor in [each for each in self._neighbors.bypassed if each.interface.name not in interfaces]:
            self._close(self.protecting[neighbor])

    def neighbor_down(self, neighbor: Neighbor) -> None:
        for leg, bypass in list(self._by_leg.items()):
            if leg.neighbor is neighbor and leg in self._by_leg:
                self._close(bypass, told_by=leg)
        if neighbor in self.protecting and not neighbor.way_round:
            self._close(self.protecting[neighbor])

    def review(self) -> None:
        """A bypass has done its work when the last tree has left it."""
        for neighbor in [each for each in self._neighbors.bypassed if not self._forest.has_branch_to(each)]:
            self._close(self.protecting[neighbor])

    def receive(self, neighbor: Neighbor, message: BypassMessage) -> None:
        if isinstance(message, BypassRequest):
            self._receive_request(Leg(neighbor, message.head, onward=True), message)
            return
        leg = Leg(neighbor, message.request, not isinstance(message, BypassReply) and message.onward)
        if (bypass := self._by_leg.get(leg)) is None:
            return
        if isinstance(message, BypassEnd):
            self._close(bypass, told_by=leg)
        elif isinstance(message, BypassReply):
            bypass.their_heads[leg] = message.head
            self._confirm(bypass, bypass.beyond(leg), message.routers)
        elif bypass.state is not BypassState.BUILDING:
            self._receive_relayed(bypass, leg, message)

    # Setting up

    def _ask_for(self, neighbor: Neighbor, way: Way) -> None:
        self._serial += 1
        if first_hop := self._with_token(way[0]):
            bypass = self.protecting[neighbor] = Bypass((self._context.id,), neighbor, self._serial)
            self._lead_on(bypass, first_hop, neighbor.token, way[1:])

    def _with_token(self, token: int) -> Neighbor | None:
        return next((each for each in self._neighbors.up if each.token == token), None)

    def _lead_on(self, bypass: Bypass, neighbor: Neighbor, token: int, hops: Way) -> None:
        head = self._context.labels.take_head()
        self._add(bypass, Leg(neighbor, head, onward=False), head)
        self._neighbors.send(neighbor, BypassRequest(head, token, bypass.serial, bypass.routers, hops))

    def _add(self, bypass: Bypass, leg: Leg, head: int) -> None:
        self._by_leg[leg], bypass.heads[leg] = bypass, head

    def _receive_request(self, leg: Leg, request: BypassRequest) -> None:
        routers = *request.routers, self._context.id
        is_sound = len(set(routers)) == len(routers) > 1 and len(routers) + len(request.hops) <= MOST_HOPS + 1
        if not is_sound or leg in self._by_leg:
            self._context.nonsense(f"{self._context.name(leg.neighbor.id)} asked for an unusable bypass")
            return
        next_hop = self._with_token(request.hops[0]) if request.hops else None
        protects = None if request.hops else self._to_protect(request)
        if not (next_hop or protects) or len(self._by_leg) >= 2 * MOST_BYPASSES:
            self._neighbors.send(leg.neighbor, BypassEnd(leg.request, onward=False))
            return
        bypass = Bypass(routers, protects, request.serial)
        bypass.their_heads[leg] = request.head
        self._add(bypass, leg, self._context.labels.take_head())
        if next_hop:
            self._lead_on(bypass, next_hop, request.token, request.hops[1:])
        elif protects:
            if old := self.protecting.get(protects):
                self._close(old)
            self.protecting[protects] = bypass
            self._confirm(bypass, leg, routers)

    def _to_protect(self, request: BypassRequest) -> Neighbor | None:
        """None if a later request, by a quicker way, has overtaken this one."""
        named = (
            each for each in self._neighbors.up if (each.id, each.their_token) == (request.routers[0], request.token)
        )
        return next((n for n in named if n not in self.protecting or self.protecting[n].serial < request.serial), None)

    def _confirm(self, bypass: Bypass, back: Leg | None, routers: tuple[RouterId, ...]) -> None:
        if bypass.state is BypassState.BUILDING:
            bypass.become(BypassState.READY, routers)
            self._mfib.invalidate(Urgency.BEFORE_SENDING)
            if back:
                self._neighbors.send(back.neighbor, BypassReply(back.request, bypass.heads[back], routers))

    def _swap(self, bypass: Bypass, leg: Leg) -> Oif:
        if bypass.protects:
            return Oif(bypass.protects.interface.name, label=self._context.labels.of_branches, swaps_head=True)
        onward = bypass.beyond(leg)
        assert onward
        neighbor = onward.neighbor
        return Oif(neighbor.interface.name, neighbor.mac, head_bytes(bypass.their_heads[onward]), swaps_head=True)

    # In use

    def _use(self, bypass: Bypass, reason: str) -> None:
        context, neighbor = self._context, bypass.protects
        assert neighbor
        ((leg, head),) = bypass.their_heads.items()
        way = WayRound(leg.neighbor, head_bytes(head), bypass.between)
        bypass.become(BypassState.IN_USE)
        # The other end may still have its carrier.
        self._relay(leg, 0, b"")
        self._neighbors.bypass(neighbor, way, partial(self._relay, leg), reason)
        if self._forest.has_branch_to(neighbor):
            self._mfib.fail_over(Urgency.BEFORE_SENDING)
            context.counters["bypasses_used"] += 1
            by = f"through {context.listed(way.routers)}" if way.routers else f"on {leg.neighbor.interface.name}"
            self._log(neighbor, f"trees reach {context.name(neighbor.id)} by a bypass {by}")

    def _relay(self, leg: Leg, segment: int, data: bytes) -> None:
        self._neighbors.send(leg.neighbor, Relayed(leg.request, not leg.onward, segment, data))

    def _receive_relayed(self, bypass: Bypass, leg: Leg, relayed: Relayed) -> None:
        if onward := bypass.beyond(leg):
            bypass.become(BypassState.IN_USE)
            self._relay(onward, relayed.segment, relayed.data)
            return
        if bypass.state is BypassState.READY:
            self._use(bypass, "it has lost its carrier")
        neighbor = bypass.protects
        assert neighbor and neighbor.channel
        try:
            messages = neighbor.channel.receive(relayed.segment, list(decode(relayed.data))) if relayed.data else []
        except MalformedError as error:
            self._context.nonsense(f"a bypass from {self._context.name(neighbor.id)} brought {error}")
            self._close(bypass)
        else:
            self._context.emit(MessagesReceived(neighbor, messages))

    def _close(self, bypass: Bypass, told_by: Leg | None = None) -> None:
        for leg, head in bypass.heads.items():
            del self._by_leg[leg]
            self._context.labels.release_head(head)
            if leg != told_by:
                self._neighbors.send(leg.neighbor, BypassEnd(leg.request, not leg.onward))
        self._mfib.invalidate(Urgency.LAZY)
        if neighbor := bypass.protects:
            del self.protecting[neighbor]
            if neighbor.way_round:
                self._neighbors.end_bypass(neighbor)
                self._log(neighbor, f"the bypass to {self._context.name(neighbor.id)} has ended")

    def _log(self, far_end: Neighbor, text: str) -> None:
        named = NamedRouter(far_end.id, self._context.name(far_end.id))
        self._context.journal.log(Topic.BYPASS, text, far_end.interface.name, named)
