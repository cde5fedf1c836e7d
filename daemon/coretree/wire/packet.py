"""A control datagram: the header, TLVs, and the authentication tag."""

import struct
from typing import NamedTuple

from coretree.wire.addresses import IPV4, IPV6, Address, Family, Group, RouterId
from coretree.wire.codec import MalformedError

PORT = 7373
# The link-local groups that RFC 4727 sets aside for experiments.
ALL_ROUTERS = {IPV4: Group.parse("224.0.0.254"), IPV6: Group.parse("ff02::114")}
MAGIC = b"CT"
VERSION = 1
AUTHENTICATED, HAS_ALIAS = 0x01, 0x02
ALIAS_SIZE = 4
TAG_SIZE = 16
HEADER = struct.Struct("!2sBBIIQI")
FLAGS_AT = 3
# A hello comes first in its packet, so a data plane can find these fields without decoding it.
HELLO_TYPE = 1
HELLO_TYPE_AT, HELLO_MAC_AT, HELLO_CLAIM_AT = HEADER.size, HEADER.size + 7, HEADER.size + 13
UDP_HEADER_SIZE = 8

# Source MACs of data frames: between routers, and as delivered to hosts.
LABEL_PREFIX = b"\xc6"
DELIVERED_PREFIX = b"\xc2\x7e\xee"
# The source MAC of a probe, which finds out whether a link passes those.
PROBE_PREFIX = b"\xc2\x7d\xee"
# The destination MAC of a frame in mode redundant, before its number.
NUMBERED_PREFIX = b"\xc2\x7f"


class AuthenticationError(Exception):
    """A packet that matches none of this router's keys, nor its lack of one."""


class Header(NamedTuple):
    sender: RouterId
    session: int
    counter: int
    to: int


def overhead(family: Family) -> int:
    """The most that is not TLVs."""
    return family.header_size + UDP_HEADER_SIZE + HEADER.size + TAG_SIZE + (ALIAS_SIZE if family is IPV6 else 0)


def delivery_mac(own_mac: bytes) -> bytes:
    """The source of what an interface with this MAC delivers to hosts."""
    return DELIVERED_PREFIX + own_mac[3:]


def with_alias(data: bytes, alias: Address) -> bytes:
    """The copy for IPv6 of a sealed packet, from a router that is known on the link by this IPv4 address."""
    header = data[:FLAGS_AT] + bytes([data[FLAGS_AT] | HAS_ALIAS]) + data[FLAGS_AT + 1 : HEADER.size]
    return header + alias.packed + data[HEADER.size :]


def has_alias(data: bytes) -> bool:
    return len(data) >= HEADER.size + ALIAS_SIZE and bool(data[FLAGS_AT] & HAS_ALIAS)


def without_alias(data: bytes) -> tuple[Address | None, bytes]:
    """The alias, if there is one, and the packet as it was sealed."""
    if not has_alias(data):
        return None, data
    end = HEADER.size + ALIAS_SIZE
    header = data[:FLAGS_AT] + bytes([data[FLAGS_AT] - HAS_ALIAS]) + data[FLAGS_AT + 1 : HEADER.size]
    return Address.from_bytes(data[HEADER.size : end]), header + data[end:]


def _tag(key: bytes, source: int, signed: bytes) -> bytes:
    import hmac  # OpenSSL is several megabytes that a router without a key can do without

    return hmac.digest(key, Address(source).packed + signed, "sha256")[:TAG_SIZE]


def _tag_matches(key: bytes, source: int, data: bytes) -> bool:
    import hmac

    return hmac.compare_digest(_tag(key, source, data[:-TAG_SIZE]), data[-TAG_SIZE:])


def seal(header: tuple[RouterId, int, int, int], body: bytes, source: int, key: bytes | None) -> bytes:
    """The header has the fields of a `Header`, which is several times slower to make."""
    data = HEADER.pack(MAGIC, VERSION, AUTHENTICATED if key else 0, *header) + body
    return data + _tag(key, source, data) if key else data


def split(data: bytes) -> tuple[Header, bytes, bool]:
    """The header, the TLVs and whether a tag follows them. Checks no key."""
    if len(data) < HEADER.size:
        raise MalformedError("the packet is shorter than a header")
    magic, version, flags, sender, session, counter, to = HEADER.unpack_from(data)
    if magic != MAGIC:
        raise MalformedError("the packet is not Coretree's")
    if version != VERSION:
        raise MalformedError(f"the packet has version {version}, not {VERSION}")
    tagged = bool(flags & AUTHENTICATED)
    end = len(data) - TAG_SIZE * tagged
    if end < HEADER.size:
        raise MalformedError("the packet is too short for its authentication tag")
    return Header(sender, session, counter, to), data[HEADER.size : end], tagged


def unseal(data: bytes, source: int, *keys: bytes | None) -> tuple[Header, bytes]:
    """Any of the keys will do. None among them admits a packet with no tag."""
    header, body, tagged = split(data)
    if not tagged:
        if None not in keys:
            raise AuthenticationError("it has no key_file, and this router has one")
    elif not any(keys):
        raise AuthenticationError("it uses a key, and this router has no key_file")
    elif not any(_tag_matches(key, source, data) for key in keys if key):
        raise AuthenticationError("its key differs from this router's")
    return header, body


def forwarder_claim(data: bytes, mac: bytes) -> bool | None:
    """Whether a hello from this MAC claims the forwarder's role. None for any other packet. Checks no key."""
    is_hello = len(data) > HELLO_CLAIM_AT and data[HELLO_TYPE_AT] == HELLO_TYPE and not has_alias(data)
    return bool(data[HELLO_CLAIM_AT]) if is_hello and data[HELLO_MAC_AT:HELLO_CLAIM_AT] == mac else None


def claimed_session(data: bytes) -> int:
    """Read before any check, to tell neighbours from strangers cheaply."""
    return int.from_bytes(data[8:12])
