"""Reads the keys that say who may watch a router: `metrics` and `control_group`."""

import grp
import re
from ipaddress import ip_address
from typing import Any

from coretree.inputs import toml

_NAMED_HOSTS = {"localhost": "127.0.0.1", "": "::"}


def host_and_port(text: str) -> tuple[str, int]:
    """Raises ValueError."""
    advice = 'write an IP address and a port, as in "127.0.0.1:9373" or "[::1]:9373"'
    if not (parts := re.fullmatch(r"(?:\[([^]%]+)\]|([^:]*)):([0-9]{1,5})", text)):
        raise ValueError(f"{text!r} is not a place to listen at: {advice}")
    try:
        address = ip_address(parts[1] or _NAMED_HOSTS.get(parts[2], parts[2]))
    except ValueError:
        raise ValueError(f"{parts[1] or parts[2]!r} is not an IP address: {advice}") from None
    if address.is_multicast or (address.version == 6 and address.is_link_local):
        raise ValueError(f"cannot listen at {address}, which is multicast or link-local: give another address")
    if not 0 < int(parts[3]) < 1 << 16:
        raise ValueError(f"{parts[3]} is not a port: give one from 1 to 65535")
    return str(address), int(parts[3])


def metrics_address(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError('give an IP address and a port in quotes, as in "127.0.0.1:9373", or leave the key out')
    host_and_port(value)
    return value


def group_id(name: str) -> int:
    """Raises ValueError."""
    try:
        return int(name) if name.isdecimal() else grp.getgrnam(name).gr_gid
    except (KeyError, ValueError):
        raise ValueError(f"this machine has no Unix group {name!r}: make it with groupadd, or give a number") from None


def unix_group(value: Any) -> str:
    name = str(value) if type(value) is int else toml.text(value)
    group_id(name)
    return name
