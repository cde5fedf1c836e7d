"""Keeps a tunnel to each peer. Once it is made, the router uses it as it would any other interface."""

import contextlib
from collections import deque
from random import Random, SystemRandom

from coretree.linux.links import KernelLink, Links
from coretree.linux.netlink import Netlink
from coretree.linux.tunnel_links import VXLAN
from coretree.linux.tunnels.offer import TunnelOffer
from coretree.linux.tunnels.offer_sockets import OfferListener
from coretree.linux.tunnels.tunnel import Tunnel
from coretree.linux.tunnels.vxlan import Vxlan
from coretree.protocol.common.journal import Journal, Problem, Topic
from coretree.protocol.common.settings import TUNNEL_PREFIX, PeerSettings
from coretree.protocol.common.timers import Clock, Pacer, Timer
from coretree.protocol.router import Router
from coretree.wire.addresses import Address, Family
from coretree.wire.codec import MalformedError
from coretree.wire.packet import AuthenticationError

ROUND = 1.0
ANSWERS_APART = 0.05
# Linux takes tens of milliseconds to remove a device, and hellos must pass meanwhile.
REMOVALS_APART = 0.01
MOST_STRAYS = 16


class Tunnels:
    def __init__(self, router: Router, links: Links, clock: Clock, journal: Journal) -> None:
        self._router = router
        self._links = links
        self._journal = journal
        self._requests = Netlink()
        self._session, self._secret = SystemRandom().getrandbits(32), SystemRandom().getrandbits(128)
        self._tunnels: dict[Address, Tunnel] = {}
        self._by_token: dict[int, Tunnel] = {}
        self._listeners: dict[tuple[Family, int], OfferListener] = {}
        # Tokens from addresses that are no peer's. A peer with several addresses may send from any of them.
        self._strays: deque[int] = deque(maxlen=MOST_STRAYS)
        self._to_answer: set[Tunnel] = set()
        self._answers = Pacer(clock, lambda: ANSWERS_APART, self._answer)
        self._round_timer = Timer(clock, self._next_round)
        # The names of devices that are yet to be removed.
        self._unwanted: set[str] = set()
        self._removal_timer = Timer(clock, self._remove_one)

    def start(self) -> None:
        """Only for the namespace's one daemon, since it removes what a killed one has left."""
        links = self._links.by_index.values()
        self._unwanted = {link.name for link in links if link.kind == VXLAN and link.name.startswith(TUNNEL_PREFIX)}
        self._remove_all()
        self.follow_settings()

    def follow_settings(self) -> None:
        peers = {peer.address: peer for peer in self._router.settings.peers}
        for address, tunnel in list(self._tunnels.items()):
            if address in peers and peers[address].port == tunnel.peer.port:
                tunnel.configure(peers[address])
            else:
                self._drop(tunnel)
        for key in self._listeners.keys() - {(address.family, peer.port) for address, peer in peers.items()}:
            self._listeners.pop(key).close()
        for address, peer in peers.items():
            if address not in self._tunnels:
                self._add(peer)
        self._review()

    def close(self) -> None:
        self._round_timer.cancel()
        for listener in self._listeners.values():
            listener.close()
        for tunnel in list(self._tunnels.values()):
            self._drop(tunnel)
        self._remove_all()

    def _add(self, peer: PeerSettings) -> None:
        # A peer that is removed and added again keeps its token, so the far end sees one tunnel and not two.
        token = Random(self._secret ^ peer.address).getrandbits(64)
        tunnel = Tunnel(peer, self._router.id, token, Vxlan(self._requests, peer.tunnel))
        while any(tunnel.address == other.address for other in self._tunnels.values()):
            tunnel.choose_address()
        # The new tunnel replaces any device of its name.
        self._unwanted.discard(peer.tunnel)
        self._tunnels[peer.address] = self._by_token[token] = tunnel
        self._journal.log(Topic.INTERFACE, f"the tunnel to peer {peer.address} is {peer.tunnel}", peer.tunnel)
        self._begin_round(tunnel, None)

    def _drop(self, tunnel: Tunnel) -> None:
        del self._tunnels[tunnel.peer.address], self._by_token[tunnel.token]
        self._to_answer.discard(tunnel)
        tunnel.close()
        self._unwanted.add(tunnel.peer.tunnel)
        self._removal_timer.within(0)

    def _remove_one(self) -> None:
        if self._unwanted:
            Vxlan(self._requests, self._unwanted.pop()).remove()
            self._removal_timer.within(REMOVALS_APART)

    def _remove_all(self) -> None:
        while self._unwanted:
            self._remove_one()

    def _begin_round(self, tunnel: Tunnel, link: KernelLink | None) -> None:
        tunnel.begin_round(link)
        # A kernel without the family fails here, but has already refused the device.
        with contextlib.suppress(OSError):
            if (key := (tunnel.peer.address.family, tunnel.peer.port)) not in self._listeners:
                self._listeners[key] = OfferListener(*key, self._receive)
        self._offer(tunnel)

    def _next_round(self) -> None:
        links = {link.name: link for link in self._links.by_index.values()}
        for tunnel in self._tunnels.values():
            self._begin_round(tunnel, links.get(tunnel.peer.tunnel))
        self._review()

    def _review(self) -> None:
        failed, silent, narrow = [], [], []
        for address, tunnel in self._tunnels.items():
            if cause := tunnel.why_not_made():
                text = f"cannot make the tunnel to peer {address}: {cause}"
                failed.append(Problem("peer_failed", text, tunnel.peer.tunnel, address=address))
            if cause := tunnel.why_silent():
                text = f"peer {address} does not answer: {cause}"
                silent.append(Problem("peer_silent", text, tunnel.peer.tunnel, address=address))
            if cause := tunnel.why_narrow():
                text = f"the tunnel to peer {address} cannot have mtu = {tunnel.peer.mtu}: {cause}"
                narrow.append(Problem("peer_mtu", text, tunnel.peer.tunnel, address=address))
        self._journal.review("peer_mtu", narrow)
        self._journal.review("peer_failed", failed)
        self._journal.review("peer_silent", silent)
        if self._tunnels:
            self._round_timer.within(ROUND)

    def _offer(self, tunnel: Tunnel) -> None:
        """A padded copy may be lost for its size, so a plain one always goes first."""
        echoes = tuple(tunnel.echoes.union(self._strays))
        offer = TunnelOffer(self._router.id, self._session, tunnel.token, tunnel.terms, tunnel.largest_received, echoes)
        tunnel.send(offer.encode(self._router.settings.key, size) for size in (0, *tunnel.search.take_probes()))

    def _answer_soon(self, *tunnels: Tunnel) -> None:
        self._to_answer.update(tunnels)
        self._answers.poke_after_inputs()

    def _answer(self) -> None:
        while self._to_answer:
            self._offer(self._to_answer.pop())

    def _receive(self, source: Address, data: bytes) -> None:
        named = self._tunnels.get(source)
        try:
            offer = TunnelOffer.decode(data, *self._router.settings.accepted_keys)
        except MalformedError:
            self._journal.counters["dropped_malformed"] += 1
            return
        except AuthenticationError as error:
            self._journal.counters["dropped_unauthenticated"] += 1
            if named:
                named.hear(None, f"{error}; give all routers the same key_file")
            return
        if own := self._by_token.get(offer.token):
            own.hear(None, "that address is this machine's own; take its `[[peer]]` out")
            return
        echoed = [self._by_token[token] for token in offer.echoes if token in self._by_token]
        tunnel = named if named in echoed or not echoed else echoed[0]
        if tunnel and tunnel.is_paired_with_another(offer):
            return
        if tunnel and echoed:
            self._accept(tunnel, offer, len(data))
        elif named:
            named.hear(offer.token)
            self._answer_soon(named)
        elif offer.token not in self._strays:
            self._strays.append(offer.token)
            self._answer_soon(*self._tunnels.values())

    def _accept(self, tunnel: Tunnel, offer: TunnelOffer, size: int) -> None:
        before, is_largest = tunnel.accepted, size > tunnel.largest_received
        tunnel.accept(offer, size)
        if is_largest or tunnel.search.has_probes:
            self._answer_soon(tunnel)
        if offer.token in self._strays:
            self._strays.remove(offer.token)
        if before and (before.token, before.terms) == (offer.token, offer.terms):
            return
        for other in self._tunnels.values():
            if other is not tunnel and other.accepted and other.accepted.token == offer.token:
                other.unpair()
            # Linux drops packets that come from one of its own addresses.
            if other.address == offer.terms.address:
                other.choose_address()
                other.apply()
                self._answer_soon(other)
        tunnel.apply()
        self._answer_soon(tunnel)
        self._review()
