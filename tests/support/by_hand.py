"""IP packets laid out by hand, which is far quicker than scapy, and owes nothing to the router's own code."""

import struct
from ipaddress import ip_address

from scapy.utils import checksum


def _summed(data, at, pseudo_header=b""):
    return data[:at] + checksum(pseudo_header + data).to_bytes(2) + data[at + 2 :]


def ipv4(payload, protocol, options=b"", identity=0, offset=0):
    """From 10.0.0.9, with TTL 1. `offset` includes the flags."""
    size = 20 + len(options)
    fixed = struct.pack("!BxHHHBBxx", 0x40 + size // 4, size + len(payload), identity, offset, 1, protocol)
    return _summed(fixed + bytes([10, 0, 0, 9, 224, 0, 0, 22]) + options, 10) + payload


def igmp_packet(message, options=b""):
    return ipv4(_summed(message, 2), 2, options)


def mld_packet(message, destination="ff02::16"):
    """From fe80::9, as network control, with hop limit 1 and a Router Alert."""
    addresses = ip_address("fe80::9").packed + ip_address(destination).packed
    summed = _summed(message, 2, addresses + struct.pack("!II", len(message), 58))
    alert = bytes.fromhex("3a 00 0502 0000 0100")
    return struct.pack("!IHBB", 0x6C000000, len(alert + summed), 0, 1) + addresses + alert + summed
