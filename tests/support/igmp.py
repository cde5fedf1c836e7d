"""IGMP packets made by scapy rather than by the router's own code."""

from scapy.layers.inet import IP
from scapy.layers.l2 import Ether
from scapy.packet import Raw
from scapy.utils import checksum


def in_frame(message, tags=(), **header):
    """`tags` are scapy's VLAN layers."""
    frame = Ether(src="02:00:00:00:00:99", dst="01:00:5e:00:00:01")
    for tag in tags:
        frame /= tag
    return frame / IP(in_ip(bytes.fromhex(message), **header))


def in_ip(message, **header):
    summed = message[:2] + checksum(message[:2] + b"\0\0" + message[4:]).to_bytes(2) + message[4:]
    return bytes(IP(**{"src": "10.0.0.9", "dst": "224.0.0.22", "proto": 2, "ttl": 1, **header}) / Raw(summed))
