"""What the ends of a tunnel tell each other. docs/internals/wire-format.md has the format.

Linux tells tunnels on one port apart only by their VNIs, and ends that are behind NAT know nothing in common from
which to work one out. So each end chooses its own, and offers it to the other.
"""

import struct
from typing import NamedTuple

from coretree.wire import packet
from coretree.wire.addresses import Address, Prefix, RouterId
from coretree.wire.codec import MalformedError

# Clear of the link-local addresses at which clouds and container networks have their services.
INNER_ADDRESSES = Prefix(Address.parse("169.254.64.0"), 18)
VNIS = range(1, 1 << 24)
# The least is IPv4's (RFC 791).
MTUS = range(68, 65_001)

_FIXED = struct.Struct("!QIIHHB")
_TOKEN = struct.Struct("!Q")
# NAT may change the source address, so the key's tag does not cover it.
_ANY_SOURCE = 0


class Terms(NamedTuple):
    """One end of a tunnel."""

    # That frames for it must bear.
    vni: int
    address: Address
    # The most that it can send.
    mtu: int


class TunnelOffer(NamedTuple):
    sender: RouterId
    session: int
    # Stands for the sender's tunnel. Only a machine that gets that tunnel's packets can echo it.
    token: int
    terms: Terms
    # The size of the largest offer that has lately come from the peer, or 0.
    acknowledged: int
    echoes: tuple[int, ...]

    def encode(self, key: bytes | None, size: int = 0) -> bytes:
        """Padded to the size, if it is less."""
        body = _FIXED.pack(self.token, *self.terms, self.acknowledged, len(self.echoes))
        body += b"".join(map(_TOKEN.pack, self.echoes))
        body = body.ljust(size - packet.HEADER.size - (packet.TAG_SIZE if key else 0), b"\0")
        return packet.seal(packet.Header(self.sender, self.session, 0, 0), body, _ANY_SOURCE, key)

    @classmethod
    def decode(cls, data: bytes, *keys: bytes | None) -> "TunnelOffer":
        """Raises MalformedError or AuthenticationError."""
        header, body = packet.unseal(data, _ANY_SOURCE, *keys)
        try:
            token, vni, address, mtu, acknowledged, count = _FIXED.unpack_from(body)
            echoes = struct.unpack_from(f"!{count}Q", body, _FIXED.size)
        except struct.error:
            raise MalformedError("the offer is cut short") from None
        if vni not in VNIS or mtu not in MTUS or not INNER_ADDRESSES.holds(address):
            raise MalformedError("the offer's terms are impossible")
        return cls(header.sender, header.session, token, Terms(vni, Address(address), mtu), acknowledged, echoes)
