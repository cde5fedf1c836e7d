"""Reads the keys that say how a link's hosts are served. An `[[interface]]` has them, and so do a topology's links."""

import re
from typing import Any

from coretree.config.ranges import range_list
from coretree.inputs import toml
from coretree.inputs.toml import Section
from coretree.inputs.words import keyword
from coretree.protocol.common.settings import StaticGroup
from coretree.wire.addresses import MULTICAST, Group, Prefix, Source

# Each is a field of `InterfaceSettings`, and its value.
EdgeKeys = tuple[tuple[str, Any], ...]


def _static_group(value: Any) -> StaticGroup:
    entry = {keyword(key): each for key, each in value.items()} if isinstance(value, dict) else {"group": value}
    if "group" not in entry or entry.keys() - {"group", "source"}:
        raise ValueError(f'{value!r} should be a group, or {{ group = "232.1.1.1", source = "198.51.100.5" }}')
    if "/" in (text := toml.text(entry["group"])):
        raise ValueError(f"{text!r} is a range: list each group")
    if with_port := re.fullmatch(r"(?:([\d.]+)|\[(.+)\]):\d+", text):
        raise ValueError(f'{text!r} has a port, but a join is for every port: write "{with_port[1] or with_port[2]}"')
    group = Group.parse_routable(text)
    source = Source.parse(toml.text(entry["source"])) if "source" in entry else None
    if source is not None and (
        not source or source.family is not group.family or MULTICAST[group.family].holds(source)
    ):
        raise ValueError(f"{entry['source']} cannot be a source for {group}: give a host's {group.family} address")
    return StaticGroup(group, source)


_READERS = {
    "upstream": toml.flag,
    "static_groups": toml.list_of(_static_group),
    "raise_ttl": range_list,
    "allow_join": range_list,
    "allow_send": range_list,
}
EDGE_KEYS = tuple(_READERS)


def read_edge(table: Section, boundary: tuple[Prefix, ...]) -> EdgeKeys:
    """Those that the table has."""
    given: dict[str, Any] = {key: table.get(key, read, None) for key, read in _READERS.items()}
    if given["upstream"] and given["allow_join"] is not None:
        table.fail("allow_join", "no joins are heard on an upstream link: to limit what it brings in, use allow_send")
    for group, _ in given["static_groups"] or ():
        if any(prefix.holds(group) for prefix in boundary):
            table.fail("static_groups", f"the boundary here stops {group}: take it out of one or the other")
    return tuple((key, value) for key, value in given.items() if value is not None)
