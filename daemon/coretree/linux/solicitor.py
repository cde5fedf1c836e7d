"""Asks for a station's MAC, by ARP or neighbour discovery, from any source MAC. Kernels answer, whatever else runs."""

import contextlib
import re
import socket
import struct
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from coretree.linux.ethernet import ARP, BROADCAST, ETHERNET_HEADER
from coretree.protocol.adjacency.interface import Device
from coretree.wire import ipv6
from coretree.wire.addresses import IPV4, IPV6, Address, Family, Group
from coretree.wire.group_records import with_checksum
from coretree.wire.packet import LABEL_PREFIX

# For IPv4 over Ethernet (RFC 826).
_ARP_REQUEST, _ARP_REPLY = (struct.pack("!HHBBH", 1, IPV4.ethertype, 6, 4, operation) for operation in (1, 2))
_ARP_SENDER = slice(28, 32)
# RFC 4861, 4.3 and 4.4; RFC 4291, 2.7.1.
_SOLICITATION, _ADVERTISEMENT, _TARGET, _SOURCE_MAC_OPTION = 135, 136, slice(8, 24), b"\x01\x01"
_SOLICITED_NODES = Group.parse("ff02::1:ff00:0")
_ICMP6_FILTER = 1
# More than a socket holds, but a flood must not keep the daemon reading.
_MOST_READS, _LONGEST_READ = 1024, 64


class ArpEntry(NamedTuple):
    address: Address
    mac: bytes
    interface: str


def arp_table() -> Iterator[ArpEntry]:
    """The stations that have answered the kernel."""
    table = Path("/proc/net/arp").read_text("latin-1")
    for address, mac, interface in re.findall(r"^([\d.]+) .* ((?:\w\w:){5}\w\w) .* (\S+)$", table, re.MULTILINE):
        if any(packed := bytes.fromhex(mac.replace(":", ""))):
            yield ArpEntry(Address.parse(address), packed, interface)


def label_like_stations() -> set[bytes]:
    """The MACs in the ARP table that begin as labels do."""
    return {entry.mac for entry in arp_table() if entry.mac.startswith(LABEL_PREFIX)}


def solicitation(device: Device, sender: Address, target: Address, source_mac: bytes) -> bytes:
    """The answer comes to the interface's own MAC, which is the one inside."""
    if target.family is IPV4:
        request = _ARP_REQUEST + device.mac + sender.packed + bytes(6) + target.packed
        return BROADCAST + source_mac + ARP.to_bytes(2) + request
    group = Group(_SOLICITED_NODES | target & 0xFFFFFF)
    message = struct.pack("!B7x16s", _SOLICITATION, target.packed) + _SOURCE_MAC_OPTION + device.mac
    pseudo_header = sender.packed + group.packed + struct.pack("!II", len(message), ipv6.ICMP)
    header = ipv6.HEADER.pack(6 << 28, len(message), ipv6.ICMP, 255, sender.packed, group.packed)
    return group.mac + source_mac + IPV6.ethertype.to_bytes(2) + header + with_checksum(message, 2, pseudo_header)


def _key(device: Device, target: Address) -> tuple[str | int, Address]:
    """The interface is as that family's socket gives it."""
    return device.name if target.family is IPV4 else device.ifindex, target


class Solicitor:
    """Its sockets open when they are first needed. Neither sees a data packet, nor wakes the daemon."""

    def __init__(self) -> None:
        self._answers: dict[tuple[str | int, Address], int] = {}

    def ask(self, device: Device, target: Address, source_mac: bytes, times: int) -> None:
        """`answers` must follow."""
        with contextlib.suppress(OSError):
            self._read(target.family)
            self._answers[_key(device, target)] = 0
            if (sender := device.address_in(target.family)) is not None:
                for _ in range(times):
                    self._arp.sendto(solicitation(device, sender, target, source_mac), (device.name, 0))

    def answers(self, device: Device, target: Address) -> int:
        """How many have come since it was asked."""
        with contextlib.suppress(OSError):
            self._read(target.family)
        return self._answers.pop(_key(device, target), 0)

    @cached_property
    def _arp(self) -> socket.socket:
        return socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.htons(ARP))

    @cached_property
    def _icmp(self) -> socket.socket:
        made = socket.socket(socket.AF_INET6, socket.SOCK_RAW | socket.SOCK_NONBLOCK, ipv6.ICMP)
        blocked = (~(1 << _ADVERTISEMENT) >> 32 * word & 0xFFFFFFFF for word in range(8))
        made.setsockopt(socket.IPPROTO_ICMPV6, _ICMP6_FILTER, struct.pack("8I", *blocked))
        return made

    def _read(self, family: Family) -> None:
        for key in filter(self._answers.__contains__, self._heard(family)):
            self._answers[key] += 1

    def _heard(self, family: Family) -> Iterator[tuple[str | int, Address]]:
        with contextlib.suppress(BlockingIOError):
            for _ in range(_MOST_READS):
                data, origin = (self._arp if family is IPV4 else self._icmp).recvfrom(_LONGEST_READ)
                if family is IPV6:
                    yield origin[3], Address.from_bytes(data[_TARGET])
                elif data.startswith(_ARP_REPLY, ETHERNET_HEADER):
                    yield origin[0], Address.from_bytes(data[_ARP_SENDER])
