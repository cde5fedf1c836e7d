"""Reads ranges of groups."""

import re
from typing import Any

from coretree.inputs import toml
from coretree.wire.addresses import IPV6, LINK_SCOPE, MULTICAST, Address, Group, Prefix

_HEX_DIGITS = "0123456789abcdef"


def _group_range(text: str) -> Prefix:
    address, _, length = text.partition("/")
    valid = 'ranges lie within 224.0.0.0/4 or ff00::/8, as in "239.1.0.0/16" or "ff05::/16"'
    try:
        first = Address.parse(address.strip())
        prefix = Prefix(first, toml.integer(0, first.family.bits)(length or first.family.bits))
    except ValueError:
        raise ValueError(f"{text!r} is not a range: {valid}") from None
    multicast = MULTICAST[prefix.family]
    if not multicast.first <= prefix.first <= prefix.last <= multicast.last or (":" in text) != (prefix.family is IPV6):
        raise ValueError(f"{text!r} is not multicast: {valid}")
    if not Group(prefix.last).is_routable:
        routable = "have a scope from 3 up, as ff05::/16 has" if prefix.family is IPV6 else "start at 224.0.1.0"
        raise ValueError(f"{text!r} is link-local, and never routed: routable groups {routable}")
    if prefix != prefix.network:
        raise ValueError(f"{text!r} has bits set past its length: write {str(prefix.network)!r}")
    return prefix


def group_ranges(value: Any) -> list[Prefix]:
    """An x for IPv6's flags, as in ffx5::/16, stands for all. One for its scope, for each that is routed."""
    text = toml.text(value)
    found = re.fullmatch(r"\s*ff([0-9a-fx])([0-9a-fx])(:.*)", text.lower())
    if not found or "x" not in found.groups():
        return [_group_range(text)]
    flags = _HEX_DIGITS if found[1] == "x" else found[1]
    scopes = _HEX_DIGITS[LINK_SCOPE + 1 :] if found[2] == "x" else found[2]
    try:
        return [_group_range(f"ff{flag}{scope}{found[3]}") for flag in flags for scope in scopes]
    except ValueError as error:
        raise ValueError(f"among those that {text!r} stands for, {error}") from None


def range_list(value: Any) -> tuple[Prefix, ...]:
    if isinstance(value, int):
        raise ValueError(f'{str(value).lower()} should be a list of ranges of groups, as in ["239.1.0.0/16"]')
    return tuple({prefix: None for prefixes in toml.list_of(group_ranges)(value) for prefix in prefixes})
