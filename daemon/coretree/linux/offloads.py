"""Finishes what a sender has left for a device to do, and a veth leaves undone: a checksum, or segmentation.

A packet socket with PACKET_VNET_HDR has virtio's header, which says what is left, before each frame.
"""

import struct

from coretree.linux.ethernet import ETHERNET_HEADER
from coretree.wire.fragments import datagrams
from coretree.wire.group_records import checksum

PACKET_VNET_HDR = 15
OFFLOADS = struct.Struct("BxxxHHH")
NO_OFFLOADS = bytes(OFFLOADS.size)
# The byte that is not 0 if the frame is many.
SEGMENTATION_AT = 1
_NEEDS_CHECKSUM = 1


def finished(offloads: bytes, frame: bytes) -> list[bytes]:
    """The packets that a device would have made of it. Raises MalformedError."""
    flags, segment_size, start, offset = OFFLOADS.unpack(offloads)
    if segment_size:
        return list(datagrams(frame[ETHERNET_HEADER:], segment_size))
    if flags & _NEEDS_CHECKSUM:
        # 0 would mean that it has none (RFC 768).
        frame = frame[: start + offset] + (checksum(frame[start:]) or 0xFFFF).to_bytes(2) + frame[start + offset + 2 :]
    return [frame[ETHERNET_HEADER:]]
