"""This router's end of the tunnel to one peer."""

import errno
from collections import deque
from collections.abc import Iterable
from random import Random, SystemRandom

from coretree.linux.links import KernelLink
from coretree.linux.tunnels.offer import INNER_ADDRESSES, MTUS, VNIS, Terms, TunnelOffer
from coretree.linux.tunnels.offer_sockets import Path
from coretree.linux.tunnels.size_search import SizeSearch
from coretree.linux.tunnels.vxlan import FRAMING, Vxlan, overhead
from coretree.protocol.common.settings import PeerSettings
from coretree.wire.addresses import IPV4, Address, RouterId

# In rounds, and not in seconds, so that a router which stalls does not blame its peers.
SILENT_AFTER = 4
# Linux forgets a path's MTU after ten minutes. A probe must have time to remind it before the tunnel's is raised.
MTU_RISES_AFTER = 3
USUAL_PATH_MTU = 1500
_LOCALLY_ADMINISTERED = b"\x02"


class Tunnel:
    def __init__(self, peer: PeerSettings, router: RouterId, token: int, device: Vxlan) -> None:
        self.peer = peer
        self.token = token
        self._device = device
        self._path = Path(peer.address, peer.port)
        self._path_mtus: deque[int] = deque(maxlen=MTU_RISES_AFTER)
        self._path_error: OSError | None = None
        self.search = SizeSearch()
        # The size of the largest offer that was accepted in the last round, and in this one.
        self._received = deque([0], maxlen=2)
        # Its addresses are the same after a restart, as a real interface's are.
        self._lasting = Random(router << 128 | peer.address)
        self._mac = _LOCALLY_ADMINISTERED + self._lasting.randbytes(5)
        self.choose_address()
        self._vni = SystemRandom().choice(VNIS)
        # The last offer that has echoed our token; and the token last heard from the peer's address, in any offer.
        self.accepted: TunnelOffer | None = None
        self._heard: int | None = None
        # What is wrong with the offers that come from there.
        self._objection: str | None = None
        self._unanswered = self._unheard = 0
        self._is_made = self._was_raised = self._is_down = False
        self._failure: OSError | None = None
        # As the kernel has them.
        self._mtu = 0
        self._addresses: tuple[Address, Address] | None = None
        self._far_vni: int | None = None

    @property
    def terms(self) -> Terms:
        mtu = self._mtu_over(min(self._path_mtus, default=USUAL_PATH_MTU))
        if self.search.limit:
            mtu = min(mtu, self.search.limit - FRAMING)
        return Terms(self._vni, self.address, max(MTUS[0], mtu))

    @property
    def largest_received(self) -> int:
        return max(self._received)

    @property
    def is_answered(self) -> bool:
        return self.accepted is not None and self._unanswered < SILENT_AFTER

    @property
    def echoes(self) -> set[int]:
        """The peer's tokens that have lately been heard."""
        accepted = self.accepted.token if self.accepted and self.is_answered else None
        return {token for token in (self._heard, accepted) if token is not None}

    def configure(self, peer: PeerSettings) -> None:
        """Its address and port must stay. A new MTU applies from the next round."""
        self.peer = peer

    def choose_address(self) -> None:
        self.address = Address(self._lasting.randint(INNER_ADDRESSES.first, INNER_ADDRESSES.last))

    def begin_round(self, link: KernelLink | None) -> None:
        """`link` is its device, as last seen."""
        self._unanswered += 1
        self._unheard += 1
        if self._unheard > SILENT_AFTER:
            self._heard = self._objection = None
        self._path_error = self._path.error()
        if mtu := self._path.look(self._may_fragment):
            self._path_mtus.append(mtu)
        # A probe that fills the route also draws ICMP from any narrower link on the way.
        self.search.begin_round(self._mtu_over(mtu or USUAL_PATH_MTU) + FRAMING)
        self._received.append(0)
        self._is_made &= link is not None
        # A tunnel that its owner has set down stays down.
        self._is_down = self._is_made and self._was_raised and link is not None and not link.is_enabled
        self.apply()

    def hear(self, token: int | None, objection: str | None = None) -> None:
        self._heard, self._objection, self._unheard = token, objection, 0

    def accept(self, offer: TunnelOffer, size: int) -> None:
        self.hear(offer.token)
        self.accepted, self._unanswered = offer, 0
        self._received[-1] = max(self._received[-1], size)
        self.search.acknowledge(offer.acknowledged)

    def is_paired_with_another(self, offer: TunnelOffer) -> bool:
        """Of the same daemon's tunnels. A router that names this one by two addresses gets to use the first."""
        paired = self.accepted if self.is_answered else None
        return paired is not None and paired.session == offer.session and paired.token != offer.token

    def unpair(self) -> None:
        """The far end has chosen another of our tunnels."""
        self.accepted = self._heard = None
        self.apply()

    def send(self, datagrams: Iterable[bytes]) -> None:
        # Without a device, an offer would promise what this end cannot do.
        for datagram in datagrams if self._was_raised else ():
            self._path.send(datagram)

    def apply(self) -> None:
        """Brings the device into line with both ends' terms. What fails is tried again in the next round."""
        try:
            self._update_device(self.terms, self.accepted.terms if self.accepted else None)
            self._failure = None
        except OSError as error:
            self._failure = error

    def close(self) -> None:
        """Its device stays."""
        self._path.close()

    def why_not_made(self) -> str | None:
        if self._failure is None:
            return None
        port = f"UDP port {self.peer.port}"
        remedies = {
            errno.EADDRINUSE: f"something else here has {port}; stop it, or give both ends another `port`",
            errno.EOPNOTSUPP: "this kernel lacks VXLAN; run `modprobe vxlan`",
        }
        return remedies.get(self._failure.errno or 0, str(self._failure.strerror or self._failure))

    def why_silent(self) -> str | None:
        port, error = f"UDP port {self.peer.port}", self._path_error
        if self._is_down:
            return f"its tunnel is down; run `ip link set {self.peer.tunnel} up`"
        if self._failure or self._unanswered <= SILENT_AFTER:
            return None
        if self._objection:
            return self._objection
        if isinstance(error, PermissionError) and error.errno == errno.EPERM:
            return f"this machine's firewall stops packets to it; let {port} out"
        if error and error.errno in (errno.ENETUNREACH, errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
            return f"there is no route to it; add one, and let {port} through in both directions"
        if self._heard is not None:
            return f"it is heard, but does not hear this router; let {port} in there, and check its `[[peer]]`"
        return (
            f"nothing comes from it{f' ({error.strerror})' if error else ''}; run Coretree there with a `[[peer]]` "
            f"that names this machine, and let {port} through in both directions"
        )

    def why_narrow(self) -> str | None:
        """Only if its owner has asked for more."""
        if self.peer.mtu is None or not self._path_mtus or (mtu := self.terms.mtu) >= self.peer.mtu:
            return None
        if self._may_fragment:
            return f"packets above {mtu} bytes are lost; let IP fragments through to it, or take `mtu` out"
        return f"the path carries only {mtu}, and Linux does not fragment a tunnel over IPv6; take `mtu` out"

    @property
    def _may_fragment(self) -> bool:
        """Whether the MTU may be more than the path's. Linux fragments a tunnel's packets only over IPv4."""
        return self.peer.mtu is not None and self.peer.address.family is IPV4

    def _mtu_over(self, path_mtu: int) -> int:
        most = self.peer.mtu or MTUS[-1]
        return most if self._may_fragment else min(most, path_mtu - overhead(self.peer.address.family))

    def _update_device(self, near: Terms, far: Terms | None) -> None:
        mtu = min(near.mtu, far.mtu) if far else near.mtu
        if not self._is_made:
            self._was_raised, self._addresses, self._far_vni = False, None, None
            self._device.remove()
            self._device.make(self.peer.address, self.peer.port, near.vni, self._mac, mtu)
            self._is_made, self._mtu = True, mtu
        if mtu != self._mtu:
            self._device.set_mtu(mtu)
            self._mtu = mtu
        # The far address brings a route, which a strict rp_filter needs.
        if (addresses := (near.address, (far or near).address)) != self._addresses:
            self._device.add_address(*addresses)
            if self._addresses:
                self._device.remove_address(*self._addresses)
            self._addresses = addresses
        if (far_vni := far.vni if far else None) != self._far_vni:
            self._device.send_to(self.peer.address, far_vni)
            self._far_vni = far_vni
        if not self._was_raised:
            self._device.bring_up()
            self._was_raised = True
