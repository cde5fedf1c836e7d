"""What the kernel tells of an interface that is a tunnel. The numbers are those of linux/if_link.h and if_tunnel.h."""

from collections.abc import Container, Iterator, Mapping

from coretree.linux import netlink
from coretree.linux.links import KernelLink
from coretree.wire.addresses import MULTICAST, Address

VXLAN = "vxlan"
# For each kind, the attributes that may hold its local address, and those that may hold its remote one.
_ENDS = {
    VXLAN: ((4, 17), (2, 16)),
    "geneve": ((), (2, 7)),
    **dict.fromkeys(("gre", "gretap", "erspan", "ip6gre", "ip6gretap", "ip6erspan"), ((6,), (7,))),
    **dict.fromkeys(("ipip", "sit", "ip6tnl"), ((2,), (3,))),
    **dict.fromkeys(("vti", "vti6"), ((4,), (5,))),
    # A program, or a table of their own, knows where these lead. A tap's kind is `tun` too.
    **dict.fromkeys(("tun", "wireguard", "xfrm", "ovpn", "ovpn-dco", "ppp"), ((), ())),
}
_VXLAN_IPV6_ENDS = {16, 17}
_UDP_CHECKSUM, _SENDS_NO_CHECKSUM6, _TAKES_NO_CHECKSUM6 = 18, 19, 20


def is_tunnel(link: KernelLink) -> bool:
    return link.kind in _ENDS


def is_an_end(address: Address) -> bool:
    """Tunnels also take a wildcard, or a group."""
    return bool(address) and not MULTICAST[address.family].holds(address)


def _addresses(link: KernelLink, kinds: tuple[int, ...]) -> set[Address]:
    options = netlink.attributes(link.options)
    return set(filter(is_an_end, (Address.from_bytes(options.get(kind, b"")) for kind in kinds)))


def local_ends(link: KernelLink) -> set[Address]:
    return _addresses(link, _ENDS[link.kind][0])


def remote_ends(link: KernelLink) -> set[Address]:
    return _addresses(link, _ENDS[link.kind][1])


def tunnels_beneath(links: Mapping[int, KernelLink], used: Container[int]) -> Iterator[KernelLink]:
    """The tunnels that carry these interfaces' frames: as themselves, as a bridge's port, or as a VLAN's parent."""
    for tunnel in filter(is_tunnel, links.values()):
        reached, new = set[int](), {tunnel.ifindex}
        while new:
            reached |= new
            above = {index for index, link in links.items() if link.parent in new and not is_tunnel(link)}
            above |= {master for index in new if (master := links[index].master) and master in links}
            new = above - reached
        if any(index in used for index in reached):
            yield tunnel


def missing_checksum_flags(link: KernelLink) -> str | None:
    """Those that would have a VXLAN do without UDP checksums. Each family of underlay has its own."""
    if link.kind != VXLAN:
        return None
    options = netlink.attributes(link.options)
    if options.keys().isdisjoint(_VXLAN_IPV6_ENDS):
        return "noudpcsum" if any(options.get(_UDP_CHECKSUM, b"")) else None
    has_both = all(any(options.get(flag, b"")) for flag in (_SENDS_NO_CHECKSUM6, _TAKES_NO_CHECKSUM6))
    return None if has_both else "udp6zerocsumtx udp6zerocsumrx"
