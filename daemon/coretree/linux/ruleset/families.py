"""All that the rules say differently for IPv4 and for IPv6. Each family has its own copy of most chains and sets."""

from typing import NamedTuple

from coretree.linux.ruleset.syntax import MAC_HEAD, braces
from coretree.wire import igmp, mld
from coretree.wire.addresses import IPV4, IPV6, LINK_SCOPE, MULTICAST, ROUTABLE, Family, GroupSpan


class AddressFamily(NamedTuple):
    version: Family
    # nft's word for the header, and for the tables that see such packets in the IP layer.
    ip: str
    address_type: str
    suffix: str
    # By offset, since nft then tests no protocol first. Setting it leaves the checksum alone.
    ttl: str
    # The bytes that the header's own length field leaves out.
    uncounted: int
    is_routable: str
    # Of a packet that is known to be multicast.
    is_link_local: str
    bad_sources: tuple[str, ...]
    is_group_management: str
    is_report: str
    has_group_mac: str
    # Puts back the head of a group's MAC; and, given a source MAC, writes both addresses.
    restore_group_mac: str
    address_to_group: str

    @property
    def source(self) -> str:
        return f"{self.ip} saddr"

    @property
    def group(self) -> str:
        return f"{self.ip} daddr"

    @property
    def named_ttl(self) -> str:
        """Setting it mends the checksum."""
        return "ip ttl" if self.version is IPV4 else "ip6 hoplimit"

    @property
    def flow(self) -> str:
        return f"{self.source} . {self.group}"

    @property
    def is_multicast(self) -> str:
        return f"{self.group} {MULTICAST[self.version]}"

    def named(self, name: str) -> str:
        """This family's chain or set."""
        return name + self.suffix

    def in_span(self, span: GroupSpan) -> str:
        return f"{self.group} {span.first}" + (f"-{span.last}" if span.last > span.first else "")

    def length(self, relation: str, *ends: int) -> str:
        """A test of the whole packet's length, against one value or a range."""
        return f"{self.ip} length {relation} {'-'.join(str(end - self.uncounted) for end in dict.fromkeys(ends))}"


_IPV6_SCOPE = "@nh,200,8 & 0x0f"
_IS_ICMP_WITH_OPTIONS = "@nh,48,8 0 meta l4proto ipv6-icmp"
_IGMP_REPORTS = braces((igmp.V1_REPORT, igmp.V2_REPORT, igmp.V2_LEAVE, igmp.V3_REPORT))

FAMILIES = {
    IPV4: AddressFamily(
        IPV4,
        ip="ip",
        address_type="ipv4_addr",
        suffix="",
        ttl="@nh,64,8",
        uncounted=0,
        is_routable=f"ip daddr {ROUTABLE[IPV4].first}-{ROUTABLE[IPV4].last}",
        is_link_local="@nh,128,32 & 0xffffff00 == 0xe0000000",
        # 0/8, 127/8, 169.254/16 and 224/3 (RFC 1812, 5.3.7; RFC 3927, 2.7). As a set, they cost 2% of the rate.
        bad_sources=("@nh,96,8 0", "@nh,96,8 127", "@nh,96,16 0xa9fe", "@nh,96,32 & 0xe0000000 == 0xe0000000"),
        is_group_management=f"@nh,72,8 {igmp.PROTOCOL}",
        is_report=f"ip protocol igmp @th,0,8 {_IGMP_REPORTS}",
        # RFC 1112, 6.4.
        has_group_mac=f"{MAC_HEAD} 0x01005e",
        restore_group_mac=f"{MAC_HEAD} set 0x01005e",
        address_to_group="@ll,0,96 set 0x01005e000000{} @ll,16,32 set @nh,128,32 & 0x7fffff | 0x5e000000",
    ),
    IPV6: AddressFamily(
        IPV6,
        ip="ip6",
        address_type="ipv6_addr",
        suffix="_v6",
        ttl="@nh,56,8",
        uncounted=IPV6.header_size,
        is_routable=f"ip6 daddr {MULTICAST[IPV6]} {_IPV6_SCOPE} > {LINK_SCOPE}",
        is_link_local=f"{_IPV6_SCOPE} <= {LINK_SCOPE}",
        # ::/32, which has the unspecified, loopback and mapped addresses; fe80::/10; and ff00::/8 (RFC 4291, 2.5).
        bad_sources=("@nh,64,32 0", "@nh,64,32 & 0xffc00000 == 0xfe800000", "@nh,64,8 0xff"),
        is_group_management=f"{_IS_ICMP_WITH_OPTIONS} @th,0,8 {mld.QUERY}-{mld.V1_DONE}",
        is_report=f"{_IS_ICMP_WITH_OPTIONS} @th,0,8 {braces((mld.V1_REPORT, mld.V1_DONE, mld.V2_REPORT))}",
        # RFC 2464, 7.
        has_group_mac="@ll,0,16 0x3333",
        restore_group_mac="@ll,0,16 set 0x3333 @ll,16,32 set @nh,288,32",
        address_to_group="@ll,0,96 set 0x333300000000{} @ll,16,32 set @nh,288,32",
    ),
}
