"""The neighbour table: who is heard on each interface, and whose adjacency is up."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from coretree.protocol.adjacency.channel import Carrier
from coretree.protocol.adjacency.hello import HelloSender
from coretree.protocol.adjacency.interface import Interface
from coretree.protocol.adjacency.liveness import Health, Liveness
from coretree.protocol.adjacency.neighbor import AdjacencyState, Neighbor, Speaker, WayRound
from coretree.protocol.adjacency.round_trip import RoundTrip
from coretree.protocol.adjacency.transmitter import Transmitter
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import NamedRouter, Problem, Topic
from coretree.protocol.common.timing import DEAD_AFTER
from coretree.wire.addresses import Address, RouterId
from coretree.wire.codec import Message
from coretree.wire.messages import Heard, Hello, Measure
from coretree.wire.packet import ALL_ROUTERS, PORT

BACKLOG_READ_IN = 0.01
# Ample for an adjacency to come up, on the slowest of links.
ANSWER_WITHIN = 2.0
_NOT_HEARD = Heard(0, 0, 0)


@dataclass(slots=True)
class NeighborUp(Event):
    neighbor: Neighbor


@dataclass(slots=True)
class NeighborDown(Event):
    """It is no longer up, though it may be bypassed."""

    neighbor: Neighbor


@dataclass(slots=True)
class BypassEnded(Event):
    """A neighbour that was bypassed is now down."""

    neighbor: Neighbor


@dataclass(slots=True)
class RoutersOnLinkChanged(Event):
    """Who is heard on the interface may have changed, or what they claim."""

    interface: Interface


@dataclass(slots=True)
class LinkDelayChanged(Event):
    """The round trip to some neighbour has."""


class Neighbors:
    def __init__(self, context: Context, hellos: HelloSender, transmitter: Transmitter) -> None:
        self._context = context
        self._hellos = hellos
        self._transmitter = transmitter
        self._heard: dict[Interface, dict[tuple[Address, int], Neighbor]] = {}
        self.up: list[Neighbor] = []
        self.bypassed: list[Neighbor] = []
        self._hello_timer = context.timer(self._tick)
        self._watch_timer = context.timer(self._watch)
        self._answer_by: dict[Neighbor, float] = {}
        self._review_timer = context.timer(self._review)
        self._tick_at = hellos.next_at
        self._hello_timer.by(self._tick_at)

    @property
    def settled(self) -> bool:
        return not any(neighbor.channel and neighbor.channel.stuck for neighbor in self.up)

    def heard_on(self, interface: Interface) -> Collection[Neighbor]:
        """A live view."""
        return self._heard[interface].values()

    def find(self, interface: Interface, address: Address, session: int) -> Neighbor | None:
        return self._heard[interface].get((address, session))

    def send(self, neighbor: Neighbor, message: Message) -> None:
        self._transmitter.send((neighbor,), message)

    def send_all(self, neighbors: Iterable[Neighbor], message: Message) -> None:
        self._transmitter.send(neighbors, message)

    def flood(self, message: Message, came_from: Neighbor | None = None) -> None:
        self._transmitter.send([neighbor for neighbor in self.up if neighbor is not came_from], message)

    def add_interface(self, interface: Interface) -> None:
        self._heard[interface] = {}
        if not interface.settings.hosts_only:
            self._hellos.add(interface, self.heard_on(interface))

    def remove_interface(self, interface: Interface) -> None:
        self._hellos.remove(interface)
        for neighbor in list(self.heard_on(interface)):
            self._forget(neighbor, "its interface is down")
        del self._heard[interface]

    def bypass(self, neighbor: Neighbor, way: WayRound, carrier: Carrier, reason: str) -> None:
        self.bypassed.append(neighbor)
        neighbor.bypass(way, carrier)
        self._forget(neighbor, reason)

    def end_bypass(self, neighbor: Neighbor) -> None:
        self.bypassed.remove(neighbor)
        neighbor.take_down()
        self._context.emit(BypassEnded(neighbor))

    def interval_changed(self) -> None:
        self._tick_at = self._hellos.next_at
        self._hello_timer.cancel()
        self._hello_timer.by(self._tick_at)
        self._watch_timer.within(0)

    def device_changed(self, interface: Interface) -> None:
        """Its MAC or MTU has."""
        self._hellos.trigger(interface)
        self._review_timer.within(ANSWER_WITHIN)
        for neighbor in self.heard_on(interface):
            if neighbor.channel and not neighbor.is_of_first_release:
                neighbor.channel.fit(interface.device.mtu)

    def suspect(self, router: RouterId, probing_for: float) -> None:
        """For a router that is said to be dead."""
        for neighbor in self.up:
            if neighbor.id == router:
                neighbor.liveness.suspect(self._context.clock.now, probing_for)
                self._watch_timer.within(0)

    def meet(self, interface: Interface, router: RouterId, speaker: Speaker) -> Neighbor | None:
        context, heard = self._context, self._heard[interface]
        if len(heard) >= context.settings.limits.neighbors:
            context.over_limit("neighbors", f"ignoring {speaker.address} on {interface.name}", interface.name)
            return None
        # Without a key anyone can forge a packet, so a recording is no worse than any other.
        fresh = context.settings.key is None
        liveness = Liveness(RoundTrip(context.timing), context.clock.now)
        heard[speaker] = Neighbor(interface, router, speaker, context.nonce(), liveness, fresh)
        interface.note_routers(address for address, _ in heard)
        self._hellos.trigger(interface)
        self._await_answer(heard[speaker])
        return heard[speaker]

    def receive_hello(self, neighbor: Neighbor, hello: Hello) -> None:
        if hello.goodbye:
            self._forget(neighbor, "it said goodbye")
            return
        about_us = next((row for row in hello.heard if row.session == self._context.session), _NOT_HEARD)
        if neighbor.is_up and about_us.token != neighbor.their_token:
            neighbor = self._start_over(neighbor, "it stopped hearing us")
        if hello.probe or about_us.token != neighbor.their_token:
            self._hellos.trigger(neighbor.interface)
        neighbor.learn(hello, about_us.token)
        if not neighbor.is_up and about_us.token and about_us.echo == neighbor.token:
            self._context.learn_name(neighbor.id, hello.router_name)
            self._bring_up(neighbor)
        self._context.emit(RoutersOnLinkChanged(neighbor.interface))
        self._watch_by(neighbor.liveness.due_at)

    def receive_measure(self, neighbor: Neighbor, measure: Measure) -> None:
        context, round_trip = self._context, neighbor.round_trip
        now, awake_since = context.clock.now, context.timing.awake_since
        if measure.mtu != neighbor.mtu:
            neighbor.learn_mtu(measure.mtu)
            self._review_timer.within(ANSWER_WITHIN)
        # What has waited in the socket through a stall would measure the stall.
        if now < awake_since + BACKLOG_READ_IN:
            return
        round_trip.stamp_received(measure.sent_us, now)
        for echo in measure.echoes:
            if echo.session == context.session and round_trip.echo_received(echo, now) and neighbor.is_up:
                context.emit(LinkDelayChanged())

    def _bring_up(self, neighbor: Neighbor) -> None:
        for other in list(self.heard_on(neighbor.interface)):
            if other.address == neighbor.address and other is not neighbor:
                self._forget(other, "it restarted")
        neighbor.bring_up(self._transmitter.open_channel(neighbor))
        self.up.append(neighbor)
        text = f"neighbour {self._describe(neighbor)} is up"
        self._context.journal.log(Topic.NEIGHBOR_UP, text, neighbor.interface.name, self._named(neighbor))
        self._context.emit(NeighborUp(neighbor))

    def _take_down(self, neighbor: Neighbor, reason: str) -> None:
        self._hellos.trigger(neighbor.interface)
        if neighbor.channel:
            self.up.remove(neighbor)
            self._context.counters["neighbors_lost"] += 1
            text = f"neighbour {self._describe(neighbor)} is down: {reason}"
            self._context.journal.log(Topic.NEIGHBOR_DOWN, text, neighbor.interface.name, self._named(neighbor))
            self._context.emit(NeighborDown(neighbor))
        if not neighbor.way_round:
            neighbor.take_down()

    def _forget(self, neighbor: Neighbor, reason: str) -> None:
        del self._heard[neighbor.interface][neighbor.speaker]
        neighbor.interface.note_routers(address for address, _ in self._heard[neighbor.interface])
        self._take_down(neighbor, reason)
        self._context.emit(RoutersOnLinkChanged(neighbor.interface))

    def _start_over(self, old: Neighbor, reason: str) -> Neighbor:
        self._take_down(old, reason)
        new = self._heard[old.interface][old.speaker] = old.successor(self._context.nonce())
        self._await_answer(new)
        return new

    def _await_answer(self, neighbor: Neighbor) -> None:
        self._answer_by[neighbor] = self._context.clock.now + ANSWER_WITHIN + self._context.timing.scheduling_delay
        self._review_timer.by(self._answer_by[neighbor])

    def _review(self) -> None:
        """Looks for links that work only one way, or only for small packets."""
        for neighbor, due in list(self._answer_by.items()):
            if due > self._context.clock.now:
                self._review_timer.by(due)
                continue
            del self._answer_by[neighbor]
            if neighbor.state is AdjacencyState.ONE_WAY:
                self._report_one_way(neighbor)
        for neighbor in self.up:
            if neighbor.mtu and neighbor.mtu < neighbor.interface.device.mtu:
                self._report_smaller_mtu(neighbor)

    def _report_one_way(self, neighbor: Neighbor) -> None:
        peer = self._context.settings.tunnels.get(neighbor.interface.name)
        tunnel = f", and the tunnel's UDP port {peer.port} to {peer.address}," if peer else ""
        text = (
            f"the router at {neighbor.address} on {neighbor.interface.name} is heard, but does not hear this one: "
            f"let UDP port {PORT} to {ALL_ROUTERS[neighbor.family]}{tunnel} through the firewalls at both ends, "
            "and check the link"
        )
        problem = Problem("one_way_neighbor", text, neighbor.interface.name, address=neighbor.address)
        self._context.journal.warn(problem, lambda: neighbor.state is AdjacencyState.ONE_WAY, self._named(neighbor))

    def _report_smaller_mtu(self, neighbor: Neighbor) -> None:
        text = (
            f"neighbour {self._describe(neighbor)} has an MTU of {neighbor.mtu}, and may drop larger packets, but this "
            f"end's is {neighbor.interface.device.mtu}: give both ends the same"
        )
        problem = Problem("mtu_mismatch", text, neighbor.interface.name, address=neighbor.address)
        mtus = neighbor.mtu, neighbor.interface.device.mtu
        self._context.journal.warn(
            problem,
            lambda: neighbor.is_up and (neighbor.mtu, neighbor.interface.device.mtu) == mtus,
            self._named(neighbor),
        )

    def _tick(self) -> None:
        self._note_overload()
        self._tick_at = self._hellos.next_tick_at
        self._hello_timer.by(self._tick_at)
        self._hellos.tick()
        self._watch()

    def _note_overload(self) -> None:
        context, timing = self._context, self._context.timing
        before = timing.overload.in_period
        theirs = max([each.overload for heard in self._heard.values() for each in heard.values()], default=0)
        timing.note_hello(context.clock.now - self._tick_at, theirs)
        if timing.overload.in_period and not before:
            detection = DEAD_AFTER * self._hellos.least_announced
            text = f"this router stalls so often that its death would take {detection:g} s to notice"
            problem = Problem("overloaded", f"{text}: free a processor, or raise hello_ms")
            context.journal.warn(problem, lambda: timing.overload.in_period)

    def _watch(self) -> None:
        now, soonest = self._context.clock.now, math.inf
        for neighbor in [neighbor for heard in self._heard.values() for neighbor in heard.values()]:
            liveness = neighbor.liveness
            if now >= liveness.due_at:
                liveness.advance(now)
                if liveness.health is Health.DEAD:
                    self._forget(neighbor, f"silent for {(now - liveness.last_heard) * 1000:.0f} ms")
                    continue
                self._hellos.probe(neighbor.interface)
            soonest = min(soonest, liveness.due_at)
        self._watch_by(soonest)
        for neighbor in list(self.up):
            if neighbor.channel and neighbor.channel.queued_bytes > self._context.settings.limits.queue_bytes:
                self._context.over_limit("queue_bytes", f"starting over with {self._describe(neighbor)}")
                self._start_over(neighbor, "it does not keep up")
            elif neighbor.channel and neighbor.channel.is_given_up:
                self._start_over(neighbor, "its channel is stuck")

    def _watch_by(self, time: float) -> None:
        # The hello tick watches too, which spares an idle router a second timer.
        if time < self._hello_timer.at:
            self._watch_timer.by(time)

    def _named(self, neighbor: Neighbor) -> NamedRouter:
        return NamedRouter(neighbor.id, self._context.name(neighbor.id))

    def _describe(self, neighbor: Neighbor) -> str:
        return f"{self._context.name(neighbor.id)} on {neighbor.interface.name}"
