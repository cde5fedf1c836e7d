"""Elects the one router on a link that serves its hosts, like the designated forwarder of RFC 5015, 3.5.

A router listens before it claims the role, and a working forwarder keeps it when a better router arrives:
any handover would either double or drop packets. Only one that drains is relieved. Its successor first joins the hosts'
groups, then installs their entries and claims the role. The hello by which the other gives way puts them to use.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto

from coretree.protocol.adjacency.interface import Interface
from coretree.protocol.adjacency.liveness import Health
from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import Topic
from coretree.protocol.common.timing import DEAD_AFTER
from coretree.protocol.mfib.entries import LEASE, LinkHandover

# Listening outlasts the lease of a forwarder that has frozen. With hellos over a second apart that would be too long
# to wait, and routers that are running answer a newcomer at once.
LONGEST_LISTEN = 3.5


class ForwarderState(Enum):
    LISTENING = auto()
    STANDING_BY = auto()
    PREPARING = auto()
    CLAIMING = auto()
    FORWARDING = auto()


@dataclass(slots=True)
class ForwarderChanged(Event):
    """This router has begun or ceased to serve the hosts there, or to get ready for that."""

    interface: Interface
    forwards: bool
    claims: bool


class ForwarderElection:
    def __init__(self, context: Context, interface: Interface, heard: Collection[Neighbor]) -> None:
        """`heard` is a live view of the routers heard on the link."""
        self._context = context
        self._interface = interface
        self._heard = heard
        self._eligible = True
        self._gives_way_until = -math.inf
        self.state = ForwarderState.LISTENING
        # It was the forwarder until it had to listen again, and will most likely be so afterwards.
        self.is_resuming = False
        self._listening_since = -math.inf if interface.settings.hosts_only else context.clock.now
        self._listen_timer = context.timer(self._stop_listening)
        listening = 0 if interface.settings.hosts_only else min(context.timing.dead_interval, LONGEST_LISTEN)
        self._listen_timer.within(listening)
        self._echo_timer = context.timer(self._announce)

    @property
    def forwards(self) -> bool:
        return self.state is ForwarderState.FORWARDING

    @property
    def is_relieving(self) -> bool:
        return self.state in (ForwarderState.PREPARING, ForwarderState.CLAIMING)

    @property
    def may_relieve(self) -> bool:
        return self._eligible and (self.is_relieving or self.state is ForwarderState.STANDING_BY)

    @property
    def handover(self) -> LinkHandover | None:
        if self.forwards:
            gives_way = self._context.settings.drain and self._interface.sends_hellos
            return LinkHandover(self._interface.device.mac, is_successor=False) if gives_way else None
        claimants = [each for each in self._heard if each.claims_forwarder]
        is_next = self.state is ForwarderState.CLAIMING and len(claimants) == 1
        return LinkHandover(claimants[0].mac, is_successor=True) if is_next else None

    @property
    def expects_echoes(self) -> bool:
        return self.state is ForwarderState.CLAIMING or self._echo_timer.running

    @property
    def is_decided(self) -> bool:
        return self.state is not ForwarderState.LISTENING or self._context.clock.now < self._gives_way_until

    @property
    def needs_lease(self) -> bool:
        """Even alone on the link: another router may come while this one is frozen."""
        return self._claims and self._interface.sends_hellos

    @property
    def _claims(self) -> bool:
        return self.state in (ForwarderState.CLAIMING, ForwarderState.FORWARDING)

    def close(self) -> None:
        self._listen_timer.cancel()
        self._echo_timer.cancel()

    def set_eligible(self, eligible: bool) -> None:
        self._eligible = eligible
        self.decide()

    def resign(self, reason: str) -> None:
        self._listen_timer.restart(self._context.timing.dead_interval)
        self._listening_since = self._context.clock.now
        self._enter(ForwarderState.LISTENING, reason)

    def relieve(self, stage: ForwarderState) -> None:
        """Prepares to take over from a forwarder that drains, claims its role, or stands by again."""
        self._enter(stage, "the forwarder drains")
        self.decide()

    def outlast(self, lost: Neighbor) -> None:
        """A forwarder that was given up early, as a primary can be, may be frozen with some of its lease left."""
        liveness = lost.liveness
        leased_until = liveness.last_heard + LEASE * liveness.interval
        fell_silent = lost.claims_forwarder and liveness.health is Health.DEAD
        if fell_silent and not self.forwards and leased_until > self._context.clock.now:
            self._listen_until(liveness.last_heard + DEAD_AFTER * liveness.interval)

    def give_way_until(self, time: float) -> None:
        """A mute interface hears no hellos. It leaves the hosts to a router that was there first."""
        if self._interface.device.is_mute and not self._interface.settings.hosts_only and not self.forwards:
            self._gives_way_until = time
            self._listen_until(time)

    def address_gained(self) -> None:
        """The interface was mute. A claim can now be told to other routers, and theirs can be heard."""
        self._gives_way_until = -math.inf
        if self.forwards:
            self._announce()
        elif not self._interface.settings.hosts_only:
            self.resign("it has an address")

    def decide(self) -> None:
        others = [neighbor for neighbor in self._heard if neighbor.fresh]
        if self.forwards and not self._eligible:
            self._enter(ForwarderState.STANDING_BY, "another of its interfaces is on the same wire")
        elif self.forwards and (winner := next(filter(self._displaces_us, others), None)):
            self._enter(ForwarderState.STANDING_BY, f"{winner.address} is")
        elif self.may_relieve and not any(map(self._precedes_us, others)):
            self._enter(ForwarderState.FORWARDING, "no other router is")

    def _displaces_us(self, other: Neighbor) -> bool:
        # A claimant that cannot hear us will never give way, so we must.
        must_yield = self._context.settings.drain or not other.is_up
        return other.claims_forwarder and (must_yield or other.address < self._interface.device.address)

    def _precedes_us(self, other: Neighbor) -> bool:
        is_first = other.is_up and other.address < self._interface.device.address
        return other.claims_forwarder or (is_first and self.state is not ForwarderState.CLAIMING)

    def _listen_until(self, time: float) -> None:
        later = max(time, self._listen_timer.at) if self._listen_timer.running else time
        self._listen_timer.restart(later - self._context.clock.now)
        self._enter(ForwarderState.LISTENING, "the last forwarder may be frozen")

    def _stop_listening(self) -> None:
        calm_at = self._listening_since + self._context.timing.least_listening
        if self._context.clock.now < calm_at:
            self._listen_timer.within(min(self._context.timing.dead_interval, calm_at - self._context.clock.now))
            return
        self._enter(ForwarderState.STANDING_BY, "it has listened")
        self.decide()

    def _enter(self, state: ForwarderState, reason: str) -> None:
        forwarded, relieved, before, self.state = self.forwards, self.is_relieving, self.state, state
        resumed = self.is_resuming
        self.is_resuming = state is ForwarderState.LISTENING and (forwarded or resumed)
        if self.forwards != forwarded:
            role = "the forwarder" if self.forwards else "no longer the forwarder"
            text = f"this router is {role} on {self._interface.name}: {reason}"
            self._context.journal.log(Topic.FORWARDER, text, self._interface.name)
        if self.forwards and before is ForwarderState.CLAIMING:
            self._echo_timer.restart(self._context.timing.echo)
        if state is not before and (forwarded or relieved or resumed or self.forwards or self.is_relieving):
            self._announce()

    def _announce(self) -> None:
        self._context.emit(ForwarderChanged(self._interface, self.forwards, self._claims))
