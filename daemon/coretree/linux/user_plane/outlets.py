"""The sockets by which the engine's copies leave."""

import contextlib
import errno
import socket
import struct
import threading
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

from coretree.linux.buffers import enlarge_send_buffer
from coretree.linux.ethernet import ETHERNET_HEADER
from coretree.linux.links import LOOPBACK_INDEX
from coretree.linux.marks import MARK, OWN_MARK
from coretree.linux.offloads import PACKET_VNET_HDR
from coretree.linux.sockets import SOL_PACKET
from coretree.linux.user_plane.headers import LAYOUTS
from coretree.protocol.adjacency.interface import Device
from coretree.wire import ipv6
from coretree.wire.addresses import IPV4, Family
from coretree.wire.codec import MalformedError
from coretree.wire.fragments import fragments

# Frames in a link's queue count against it, and only that queue should limit them.
_SEND_BUFFER = 1 << 26
_IP_PKTINFO, _ICMP6_FILTER = 8, 1
# RFC 4443, 3.2; RFC 791, 3.2.
_TOO_BIG, _PACKET_TOO_BIG, _MOST_QUOTED = struct.Struct("!B3xI"), 2, 1232
_FITS_ANY_LINK = 576


def _marked(domain: socket.AddressFamily, protocol: int) -> socket.socket:
    made = socket.socket(domain, socket.SOCK_RAW | socket.SOCK_NONBLOCK, protocol)
    made.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, MARK.pack(OWN_MARK))
    enlarge_send_buffer(made, _SEND_BUFFER)
    return made


class SocketOutlets:
    """Each socket opens when it is first needed. A copy that a link refuses is lost, as in the kernel."""

    def __init__(self) -> None:
        # One for each interface, so that a slow link does not stop the others. By its index and name.
        self._links: dict[tuple[int, str], socket.socket] = {}
        self.failures: Counter[str] = Counter()

    def keep_only(self, devices: Sequence[Device]) -> None:
        for key in self._links.keys() - {(device.ifindex, device.name) for device in devices}:
            # Closing a packet socket blocks for many milliseconds.
            threading.Thread(target=self._links.pop(key).close).start()

    def send(self, device: Device, offloads: bytes, frame: bytes) -> None:
        try:
            link = self._links.get((device.ifindex, device.name)) or self._open(device)
            link.send(offloads + frame)
        except OSError:
            self.failures["data_not_sent"] += 1

    def hand_in(self, ifindex: int, family: Family, packet: bytes) -> None:
        """It is sent to a group that the interface has joined, so the kernel loops it back."""
        if ifindex != LOOPBACK_INDEX:
            # That keeps it off the wire (RFC 1112, 6.1). The kernel mends the checksum.
            at = LAYOUTS[family].ttl_at - ETHERNET_HEADER
            packet = packet[:at] + b"\0" + packet[at + 1 :]
        try:
            if family is IPV4:
                self._hand_in_ipv4(ifindex, packet)
            else:
                # The loopback has no route for IPv6 groups.
                self._ipv6.sendto(packet, ("::1", 0) if ifindex == LOOPBACK_INDEX else ("ff02::1", 0, 0, ifindex))
        except (OSError, MalformedError) as error:
            self.failures["data_output_blocked" if isinstance(error, PermissionError) else "data_not_sent"] += 1

    def answer_too_big(self, packet: bytes, mtu: int) -> None:
        sender = socket.inet_ntop(socket.AF_INET6, ipv6.HEADER.unpack_from(packet)[-2])
        with contextlib.suppress(OSError):
            self._icmp.sendto(_TOO_BIG.pack(_PACKET_TOO_BIG, mtu) + packet[:_MOST_QUOTED], (sender, 0))

    def _hand_in_ipv4(self, ifindex: int, packet: bytes) -> None:
        by_interface = [(socket.IPPROTO_IP, _IP_PKTINFO, struct.pack("i8x", ifindex))]
        try:
            self._ipv4.sendmsg([packet], by_interface, 0, ("224.0.0.1", 0))
        except OSError as error:
            if error.errno != errno.EMSGSIZE:
                raise
            # The interface's MTU counts, though the packet never reaches its link.
            for fragment in fragments(packet, _FITS_ANY_LINK):
                self._ipv4.sendmsg([fragment], by_interface, 0, ("224.0.0.1", 0))

    def _open(self, device: Device) -> socket.socket:
        """With no protocol it receives nothing."""
        made = _marked(socket.AF_PACKET, 0)
        made.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
        made.bind((device.name, 0))
        self._links[device.ifindex, device.name] = made
        return made

    @cached_property
    def _ipv4(self) -> socket.socket:
        return _marked(socket.AF_INET, socket.IPPROTO_RAW)

    @cached_property
    def _ipv6(self) -> socket.socket:
        return _marked(socket.AF_INET6, socket.IPPROTO_RAW)

    @cached_property
    def _icmp(self) -> socket.socket:
        made = socket.socket(socket.AF_INET6, socket.SOCK_RAW | socket.SOCK_NONBLOCK, ipv6.ICMP)
        made.setsockopt(socket.IPPROTO_ICMPV6, _ICMP6_FILTER, b"\xff" * 32)
        return made
