"""A running record of one router, from which the page is made: each change of its state, and what it says."""

from collections.abc import Callable
from typing import Any

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.hosts.traffic import FLOWING_MS
from coretree.protocol.router import Router
from coretree.protocol.views import GROUPS_IN_STATE
from coretree.wire import messages as wire
from coretree.wire.addresses import dotted
from coretree.wire.codec import Message

# Either `state`, with the parts that have changed; or `message` in hex, with `to` and `interface`.
Entry = dict[str, Any]

# Flows and problems change without a word, so they are looked at this often.
LOOK_EVERY = 0.25
LONGEST_MESSAGE = 1500
# Bookkeeping, which would drown the rest.
_ROUTINE = (
    wire.Heartbeat,
    wire.Inventory,
    wire.AdvertRequest,
    wire.ZoneEntry,
    wire.Boundary,
    wire.LinkLocal,
    wire.BorderAck,
    wire.OwnLinksAck,
    wire.WaysRoundAck,
)


class Chronicle:
    def __init__(self, router: Router, write: Callable[[Entry], None]) -> None:
        self._router = router
        self._write = write
        self._state: dict[str, Any] = {}
        self._version: object = None
        router.overhear(self._note_message)

    @property
    def is_behind(self) -> bool:
        return self._version != self._router.state_version

    def note_state(self, traffic: list[dict[str, Any]], problems: list[dict[str, Any]]) -> None:
        """Given the rows of those two views."""
        sending = [row for row in traffic if row["direction"] == "in" and row["idle_ms"] < FLOWING_MS]
        senders = [[row[key] for key in ("group", "source", "interface", "ttl")] for row in sending]
        state = {"senders": senders[: 4 * GROUPS_IN_STATE], "problems": [row["text"] for row in problems]}
        too_big = (row for row in problems if row["kind"] == "too_big_flows")
        state["too_big"] = [[row[key] for key in ("group", "address", "interface")] for row in too_big]
        if self.is_behind or state["senders"] != self._state["senders"]:
            self._version = self._router.state_version
            state |= self._router.show("state", ",".join(row["group"] for row in sending))
        if changes := {key: part for key, part in state.items() if self._state.get(key) != part}:
            self._state |= changes
            self._write({"state": changes})

    def _note_message(self, neighbor: Neighbor, message: Message, tlv: bytes) -> None:
        carried = message.inner if isinstance(message, wire.Routed) else message
        # What goes to a bypassed neighbour is noted as Relayed, on the links that it really crosses.
        if not (isinstance(carried, _ROUTINE) or neighbor.way_round):
            self._version = None
            if len(tlv) <= LONGEST_MESSAGE:
                self._write({"message": tlv.hex(), "to": dotted(neighbor.id), "interface": neighbor.interface.name})
