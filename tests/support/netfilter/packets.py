"""Ethernet frames, built and read by the RFCs alone."""

import struct
from dataclasses import dataclass, replace
from ipaddress import ip_address

IP, IP6, ARP, VLAN = 0x0800, 0x86DD, 0x0806, 0x8100
HOP_BY_HOP, IGMP, UDP, ICMP6 = 0, 2, 17, 58
DF = 0x4000


def mac(text):
    return bytes.fromhex(text.replace(":", ""))


def group_mac(group):
    """RFC 1112, 6.4; RFC 2464, 7."""
    address = ip_address(group)
    return (
        mac("33:33") + address.packed[-4:]
        if address.version == 6
        else (0x01005E << 24 | int(address) % 2**23).to_bytes(6)
    )


def checksum(header):
    """RFC 1071. It is 0 for a header whose own is right."""
    total = sum(struct.unpack(f"!{len(header) // 2}H", header))
    while total >> 16:
        total = (total >> 16) + (total & 0xFFFF)
    return total ^ 0xFFFF


def ip_packet(source, group, ttl=8, length=100, df=False, ident=1, protocol=UDP, port=5001, data=b""):
    """`length` is that of the whole. Unless it is UDP, the data come right after the IP headers."""
    addresses = ip_address(source).packed + ip_address(group).packed
    body = struct.pack("!HH4x", 40000, port) + data if protocol == UDP else data
    if ":" in group:
        if protocol == ICMP6:
            protocol, body = HOP_BY_HOP, bytes([ICMP6, 0, 5, 2, 0, 0, 1, 0]) + body
        return (struct.pack("!IHBB", 6 << 28, length - 40, protocol, ttl) + addresses + body).ljust(length, b"\0")
    head = struct.pack("!BxHHHBB", 0x45, length, ident, DF * df, ttl, protocol)
    return (head + checksum(head + addresses).to_bytes(2) + addresses + body).ljust(length, b"\0")


def frame(destination, source, packet, vlan=None):
    tag = b"" if vlan is None else struct.pack("!HH", VLAN, vlan)
    return destination + source + tag + {4: IP, 6: IP6, 0: ARP}[packet[0] >> 4].to_bytes(2) + packet


@dataclass
class Packet:
    """A frame, and what the kernel keeps beside it."""

    data: bytearray
    mark: int = 0
    iif: int = 0
    oif: int = 0

    def copy(self):
        return replace(self, data=self.data.copy())

    @property
    def network_offset(self):
        return 18 if int.from_bytes(self.data[12:14]) == VLAN else 14

    @property
    def ethertype(self):
        return int.from_bytes(self.data[self.network_offset - 2 : self.network_offset])

    @property
    def ip(self):
        return bytes(self.data[self.network_offset :])

    @property
    def transport(self):
        """Its protocol, and its offset in the frame."""
        ip, start = self.ip, self.network_offset
        if self.ethertype == IP:
            return ip[9], start + 20
        return (ip[40], start + 48) if ip[6] == HOP_BY_HOP else (ip[6], start + 40)

    @property
    def ttl(self):
        return self.data[self._ttl_offset]

    @property
    def has_df(self):
        return bool(int.from_bytes(self.ip[6:8]) & DF)

    @property
    def is_sound(self):
        return self.ethertype != IP or checksum(self.ip[:20]) == 0

    def as_duplicated(self):
        """What `dup` makes of it in a prerouting chain: see nf_dup_ipv4.c and nf_dup_ipv6.c."""
        copy = self.copy()
        copy.data[self._ttl_offset] -= 1
        if self.ethertype == IP:
            copy.data[self.network_offset + 6] |= DF >> 8
            copy.mend_checksum()
        return copy

    def mend_checksum(self):
        field = slice(self.network_offset + 10, self.network_offset + 12)
        self.data[field] = bytes(2)
        self.data[field] = checksum(self.ip[:20]).to_bytes(2)

    @property
    def _ttl_offset(self):
        return self.network_offset + (8 if self.ethertype == IP else 7)
