"""A control datagram: the header, TLVs, and the authentication tag."""

import struct
from typing import NamedTuple

from coretree.wire.addresses import RouterId
from coretree.wire.codec import MalformedError

PORT = 7373
# The link-local group that RFC 4727 sets aside for experiments.
ALL_ROUTERS = "224.0.0.254"
MAGIC = b"CT"
VERSION = 1
AUTHENTICATED = 0x01
TAG_SIZE = 16
HEADER = struct.Struct("!2sBBIIQI")
# IP and UDP headers, ours, and the tag.
OVERHEAD = 28 + HEADER.size + TAG_SIZE

# Source MACs of data frames: between routers, and as delivered to hosts.
LABEL_PREFIX = b"\xc6"
DELIVERED_PREFIX = b"\xc2\x7e\xee"
# The destination MAC of a frame in mode redundant, before its number.
NUMBERED_PREFIX = b"\xc2\x7f"


class AuthenticationError(Exception):
    """A packet that does not match this router's key, or its lack of one."""


class Header(NamedTuple):
    sender: RouterId
    session: int
    counter: int
    to: int


def _tag(key: bytes, source: int, signed: bytes) -> bytes:
    import hmac  # OpenSSL is several megabytes that a router without a key can do without

    return hmac.digest(key, source.to_bytes(4) + signed, "sha256")[:TAG_SIZE]


def _tag_matches(key: bytes, source: int, data: bytes) -> bool:
    import hmac

    return hmac.compare_digest(_tag(key, source, data[:-TAG_SIZE]), data[-TAG_SIZE:])


def seal(header: Header, body: bytes, source: int, key: bytes | None) -> bytes:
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


def unseal(data: bytes, source: int, key: bytes | None) -> tuple[Header, bytes]:
    header, body, tagged = split(data)
    if key is None:
        if tagged:
            raise AuthenticationError("it uses a key, and this router has no key_file")
    elif not tagged:
        raise AuthenticationError("it has no key_file, and this router has one")
    elif not _tag_matches(key, source, data):
        raise AuthenticationError("its key differs from this router's")
    return header, body


def claimed_session(data: bytes) -> int:
    """Read before any check, to tell neighbours from strangers cheaply."""
    return int.from_bytes(data[8:12])
