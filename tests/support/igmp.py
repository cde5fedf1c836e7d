"""IGMP packets made by scapy rather than by the router's own code."""

from scapy.layers.inet import IP
from scapy.packet import Raw
from scapy.utils import checksum


def in_ip(message, **header):
    summed = message[:2] + checksum(message[:2] + b"\0\0" + message[4:]).to_bytes(2) + message[4:]
    return bytes(IP(**{"src": "10.0.0.9", "dst": "224.0.0.22", "proto": 2, "ttl": 1, **header}) / Raw(summed))
