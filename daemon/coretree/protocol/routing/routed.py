"""Carries a message to any router, hop by hop along the routes. Each hop is reliable; the whole is not."""

from dataclasses import dataclass

from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.routing.distance_vector import Routing
from coretree.wire.addresses import RouterId
from coretree.wire.codec import Message
from coretree.wire.messages import Routed

HOP_LIMIT = 4096
MOST_WAITING = 1024


@dataclass(slots=True)
class RoutedMessageArrived(Event):
    sender: RouterId
    message: Message


class RoutedMessages:
    def __init__(self, context: Context, neighbors: Neighbors, routing: Routing) -> None:
        self._context = context
        self._neighbors = neighbors
        self._routing = routing
        self._to_self: list[Routed] = []
        # For routes that are being mended. Those to trees' roots come back first, and answers must not be lost.
        self._waiting: list[Routed] = []
        self._self_timer = context.timer(self._deliver_to_self)

    def send(self, destination: RouterId, message: Message) -> None:
        # The counters keep the name by which `show counters` has always given them.
        self._context.counters["mailed_" + type(message).__name__] += 1
        routed = Routed(destination, self._context.id, HOP_LIMIT, message)
        if destination == self._context.id:
            self._to_self.append(routed)
            self._self_timer.within(0)
        else:
            self.receive(routed)

    def receive(self, routed: Routed) -> None:
        if routed.destination == self._context.id:
            self._context.emit(RoutedMessageArrived(routed.source, routed.inner))
        elif routed.hops_left and (neighbor := self._routing.next_hop(routed.destination)):
            onward = Routed(routed.destination, routed.source, routed.hops_left - 1, routed.inner)
            self._neighbors.send(neighbor, onward)
        elif routed.hops_left and self._routing.is_mending(routed.destination) and len(self._waiting) < MOST_WAITING:
            self._routing.hurry(routed.destination)
            self._waiting.append(routed)
        else:
            self._context.counters["dropped_no_route"] += 1

    def routes_selected(self) -> None:
        waiting, self._waiting = self._waiting, []
        for routed in waiting:
            self.receive(routed)

    def _deliver_to_self(self) -> None:
        waiting, self._to_self = self._to_self, []
        for routed in waiting:
            self.receive(routed)
