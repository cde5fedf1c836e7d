"""An interface as the adapter describes it, and a neighbour heard on one."""

from dataclasses import dataclass, field
from typing import NamedTuple

from coretree.protocol.adjacency.channel import Channel
from coretree.protocol.common.settings import InterfaceSettings
from coretree.wire.addresses import Prefix

REPLAY_WINDOW = 1024


class Device(NamedTuple):
    """An interface that is up, with a carrier and an address. The first address is the one we speak from."""

    name: str
    ifindex: int
    mac: bytes
    mtu: int
    addresses: tuple[Prefix, ...]

    @property
    def address(self) -> int:
        return self.addresses[0].address

    def continues(self, other: "Device") -> bool:
        """Whether neighbours would notice no difference."""
        return self[:4] == other[:4] and self.address == other.address


@dataclass(eq=False)
class Interface:
    device: Device
    settings: InterfaceSettings
    # By source address and session, so that a restarted router is a new neighbour.
    heard: dict[tuple[int, int], "Neighbor"] = field(default_factory=dict)
    forwarder: bool = False

    @property
    def name(self) -> str:
        return self.device.name


@dataclass(slots=True)
class ReplayWindow:
    newest: int = 0
    seen: int = 0

    def admit(self, counter: int) -> bool:
        """True the first time that a recent counter is seen."""
        behind = self.newest - counter
        if behind < 0:
            kept = self.seen << -behind if -behind < REPLAY_WINDOW else 0
            self.newest, self.seen = counter, kept & ((1 << REPLAY_WINDOW) - 1) | 1
            return True
        if behind >= REPLAY_WINDOW or self.seen >> behind & 1:
            return False
        self.seen |= 1 << behind
        return True


@dataclass(eq=False, slots=True)
class Neighbor:
    """One adjacency. It is never revived: after a loss the same router gets a new one, with a new token."""

    interface: Interface
    id: int
    address: int
    session: int
    token: int
    last_heard: float
    # Whether its packets are known not to be a recording.
    trusted: bool
    window: ReplayWindow = field(default_factory=ReplayWindow)
    their_token: int = 0
    mac: bytes = b""
    interval: float = 1.0
    claims_forwarder: bool = False
    last_hello: bytes = b""
    last_hello_counter: int = 0
    # There is a channel once it hears us too.
    channel: Channel | None = None

    @property
    def cost(self) -> int:
        return self.interface.settings.cost

    @property
    def precedence(self) -> tuple[int, str, int]:
        """Breaks ties between routes of equal cost."""
        return self.id, self.interface.name, self.address
