"""One adjacency with one run of one router, on one interface.

Each side makes up a token for the other and lists it in its hellos. The adjacency is up when our token comes back,
which shows both that the neighbour hears us (RFC 2328, 10.1) and that its packets are fresh (RFC 8967, 4.3).
"""

from enum import Enum
from typing import NamedTuple

from coretree.protocol.adjacency.channel import Carrier, Channel
from coretree.protocol.adjacency.interface import Interface
from coretree.protocol.adjacency.liveness import Liveness
from coretree.protocol.adjacency.replay import ReplayWindow
from coretree.wire.addresses import IPV4, IPV6, Address, Family, RouterId
from coretree.wire.messages import Heard, Hello, LinkLocal


class AdjacencyState(Enum):
    # We hear it, and have no proof yet that it hears us.
    ONE_WAY = "one-way"
    UP = "up"
    # Its link has failed, and routes no longer use it. Its branches and its channel go on by a bypass.
    BYPASSED = "bypassed"
    # For good: if the same router is heard again, it gets a new adjacency with a new token.
    DOWN = "down"


class Speaker(NamedTuple):
    """Whom a packet is from. A restarted router has a new session, and so is a new neighbour."""

    address: Address
    session: int


class WayRound(NamedTuple):
    """A bypass, as seen from one end."""

    first_hop: "Neighbor"
    # What the first hop takes in place of a label's own head.
    head: bytes
    # Those between the ends, nearest first.
    routers: tuple[RouterId, ...]


class Neighbor:
    def __init__(
        self, interface: Interface, router: RouterId, speaker: Speaker, token: int, liveness: Liveness, fresh: bool
    ) -> None:
        self.interface = interface
        self.id = router
        self.speaker = speaker
        self.address = speaker.address
        # Of the control packets between us.
        self.family = IPV6 if IPV6 in (speaker.address.family, interface.device.address.family) else IPV4
        # It tells these once it is up, if IPv6 is in use.
        self.link_local = speaker.address if speaker.address.family is IPV6 else None
        self.port_id = speaker.address.digest
        # Breaks ties between routes of equal cost.
        self.precedence = router, interface.name, speaker.address, speaker.session
        self.token = token
        self.their_token = 0
        # Whether its packets are known not to be a recording.
        self.fresh = fresh
        self.mac = b""
        self.claims_forwarder = False
        self.overload = 0.0
        self.liveness = liveness
        self.round_trip = liveness.round_trip
        self.mtu: int | None = None
        self.state = AdjacencyState.ONE_WAY
        # There is one while the adjacency is up or bypassed.
        self.channel: Channel | None = None
        # There is one while it is bypassed.
        self.way_round: WayRound | None = None
        self._window = ReplayWindow()
        self._last_hello = b""
        self._last_hello_counter = 0

    @property
    def is_up(self) -> bool:
        return self.state is AdjacencyState.UP

    @property
    def is_of_first_release(self) -> bool:
        """A 1.0.0 router tells no MTU, and counts every later kind of message as unknown."""
        return not self.mtu

    @property
    def cost(self) -> int:
        return self.interface.settings.cost

    @property
    def as_heard(self) -> Heard:
        return Heard(self.speaker.session, self.token, self.their_token)

    def is_at(self, address: Address) -> bool:
        return address in (self.address, self.link_local)

    def gateway(self, family: Family) -> Address | None:
        """For unicast routes. IPv4 ones may have an IPv6 next hop (RFC 8950), but not the other way round."""
        if family is IPV4 and self.family is IPV4:
            return self.address
        return self.link_local if self.interface.device.address_in(IPV6) else None

    def bring_up(self, channel: Channel) -> None:
        self.fresh = True
        if self.mtu:
            channel.fit(self.mtu)
        self._enter(AdjacencyState.UP, channel)

    def bypass(self, way: WayRound, carrier: Carrier) -> None:
        assert self.channel
        self.channel.divert(carrier)
        self._enter(AdjacencyState.BYPASSED, self.channel, way)

    def take_down(self) -> None:
        self._enter(AdjacencyState.DOWN, None)

    def successor(self, token: int) -> "Neighbor":
        """A new adjacency with the same run of the router, which cannot use it to replay its old packets."""
        new = Neighbor(self.interface, self.id, self.speaker, token, self.liveness, fresh=True)
        new.mtu, new.claims_forwarder = self.mtu, self.claims_forwarder
        new._window, new._last_hello_counter = self._window, self._last_hello_counter
        return new

    def admit(self, counter: int, now: float) -> bool:
        """False for a replayed packet. Only the newest so far is a sign of life."""
        if not self._window.admit(counter):
            return False
        if counter == self._window.newest:
            self.liveness.heard(now)
        return True

    def repeats_hello(self, body: bytes) -> bool:
        return body == self._last_hello

    def admit_hello(self, counter: int, body: bytes) -> bool:
        """False for one that a later hello has overtaken. Repeats of `body` will be skipped unread."""
        if counter <= self._last_hello_counter:
            return False
        self._last_hello_counter, self._last_hello = counter, body
        return True

    def learn(self, hello: Hello, their_token: int) -> None:
        self.mac, self.claims_forwarder, self.their_token = hello.mac, hello.forwarder, their_token
        self.overload = hello.overload_ms / 1000
        self.liveness.expect_every(hello.interval_ms / 1000)

    def learn_link_local(self, told: LinkLocal) -> None:
        address = Address(told.address)
        self.link_local = address if address.family is IPV6 and address.is_link_local else None
        self.port_id = told.port

    def learn_mtu(self, mtu: int) -> None:
        self.mtu = mtu
        if self.channel:
            self.channel.fit(mtu)

    def _enter(self, state: AdjacencyState, channel: Channel | None, way_round: WayRound | None = None) -> None:
        if self.channel:
            self.channel.close()
        self.state, self.channel, self.way_round = state, channel, way_round
