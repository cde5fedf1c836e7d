"""Reads where a `[[peer]]` is."""

from typing import Any

from coretree.inputs import toml
from coretree.wire.addresses import IPV6, MULTICAST, Address, Prefix
from coretree.wire.packet import PORT

# ::/96, which holds :: and ::1, is read as IPv4 and so is refused by its spelling.
_NO_MACHINES = (
    *MULTICAST.values(),
    Prefix(Address.parse("0.0.0.0"), 8),
    Prefix(Address.parse("127.0.0.0"), 8),
    Prefix(Address.parse("255.255.255.255"), 32),
)
_IPV4_MAPPED = Prefix(Address.parse("::ffff:0:0"), 96)


def peer_address(value: Any) -> Address:
    text = toml.text(value)
    try:
        address = Address.parse(text)
    except ValueError:
        example = 'as in "203.0.113.7" or "2001:db8::7", with no host name, port, length or zone'
        raise ValueError(f"{text!r} is not an IP address: write one {example}") from None
    if (":" in text) != (address.family is IPV6) or any(prefix.holds(address) for prefix in _NO_MACHINES):
        raise ValueError(f"{text} cannot be another machine: give the unicast address at which this one reaches it")
    if _IPV4_MAPPED.holds(address):
        raise ValueError(f'{text} stands for an IPv4 address: write "{Address(address - _IPV4_MAPPED.address)}"')
    if address.family is IPV6 and address.is_link_local:
        raise ValueError(f"{text} is link-local: give a global or unique local address")
    return address


def peer_port(value: Any) -> int:
    # A lower one would need CAP_NET_BIND_SERVICE, which the systemd unit withholds.
    if (port := toml.integer(1024, 65_535)(value)) == PORT:
        raise ValueError(f"port {PORT} is for control packets: choose another")
    return port
