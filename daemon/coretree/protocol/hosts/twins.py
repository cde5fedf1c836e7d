"""Finds this router's interfaces that share a wire, where only one may serve the hosts.

Addresses say nothing of that. The kernel knows which interfaces it has made on one port; any others are twins if each
hears the other's router advertisements. Both must, so that no host can pass its own link off as another.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass

from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.hosts.link import HostLink
from coretree.wire.group_management import RouterAdvertisement

CHECK_EVERY, HEARD_FOR = 1.0, 3.5
# For a new interface's first query to be answered.
LEARNING_TIME = 0.5


@dataclass(slots=True)
class TwinsChanged(Event):
    """Which interfaces share a wire may have, or which of them can serve it best."""


class Twins:
    def __init__(self, context: Context, links: Mapping[str, HostLink]) -> None:
        """`links` is a live view."""
        self._context = context
        self._links = links
        # When one link last heard another.
        self._heard_at: dict[tuple[HostLink, HostLink], float] = {}
        self._check_timer = context.timer(self._check)
        self._learnt_timer = context.timer(lambda: context.emit(TwinsChanged()))

    def receive(self, listener: HostLink, advertisement: RouterAdvertisement) -> bool:
        """Returns whether it is one of ours."""
        speakers = (link for link in self._links.values() for d in link.discoveries.values() if d.own == advertisement)
        speaker = next(speakers, None)
        if speaker and speaker is not listener:
            if (listener, speaker) not in self._heard_at:
                listener.advertise_soon()
                self._context.emit(TwinsChanged())
            self._heard_at[listener, speaker] = self._context.clock.now
            self._check_timer.within(CHECK_EVERY)
        return speaker is not None

    def wires(self) -> list[list[HostLink]]:
        """The links, gathered by the wire that they are on."""
        wire_of = {link: [link] for link in self._links.values()}
        for one, other in self._pairs():
            if one in wire_of and other in wire_of and wire_of[one] is not wire_of[other]:
                joined = wire_of[one] + wire_of[other]
                wire_of.update(dict.fromkeys(joined, joined))
        return [wire for link, wire in wire_of.items() if wire[0] is link]

    def server(self, wire: list[HostLink], forwarder: HostLink) -> HostLink:
        """The one that reaches the most hosts, once it has had time to learn of their groups."""
        for link in sorted(wire, key=lambda link: link is not forwarder):
            if link.interface.device.reaches_guests:
                if link is forwarder or self._context.clock.now >= link.up_since + LEARNING_TIME:
                    return link
                self._learnt_timer.by(link.up_since + LEARNING_TIME)
        return forwarder

    def _pairs(self) -> Iterator[tuple[HostLink, HostLink]]:
        first_on: dict[Hashable, HostLink] = {}
        for link in self._links.values():
            if (port := link.interface.device.port) is not None:
                yield first_on.setdefault(port, link), link
        yield from ((one, other) for one, other in self._heard_at if (other, one) in self._heard_at)

    def _check(self) -> None:
        long_ago = self._context.clock.now - HEARD_FOR
        for (listener, speaker), time in list(self._heard_at.items()):
            if time > long_ago and all(self._links.get(link.name) is link for link in (listener, speaker)):
                speaker.advertise_soon()
                self._check_timer.within(CHECK_EVERY)
            else:
                del self._heard_at[listener, speaker]
                self._context.emit(TwinsChanged())
