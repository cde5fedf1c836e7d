"""nftables' language, as far as the rules need it.

Headers are addressed by offset (`@ll`), because nft's `ether` expressions do not match on the loopback.
Interfaces are addressed by index, except in the hooks, which take only names.
"""

import re
from collections.abc import Iterable, Iterator

from coretree.wire.addresses import ROUTABLE, GroupSpan

DESTINATION_MAC, SOURCE_MAC = "@ll,0,48", "@ll,48,48"
# The first half of the destination MAC, which for every group is the same (RFC 1112, 6.4).
MAC_HEAD, GROUP_MAC_HEAD = "@ll,0,24", "0x01005e"
# Quicker than `ip ttl`, since nft then tests no protocol first. Setting it leaves the checksum alone.
TTL = "@nh,64,8"
FLOW = "ip saddr . ip daddr"


def can_name(interface: str) -> bool:
    """Linux allows quotes and wildcards in a name; a ruleset has no way to escape them."""
    return re.fullmatch(r"[\w.@+=-]+", interface, re.ASCII) is not None


def by_index(ifindex: int) -> str:
    """nft would first try a number as a name, unless it is too long for one."""
    return f'"{ifindex:016}"'


def in_span(span: GroupSpan) -> str:
    return f"ip daddr {span.first}" + (f"-{span.last}" if span.last > span.first else "")


IS_ROUTABLE = in_span(ROUTABLE)


def braces(items: Iterable[object]) -> str:
    return f"{{ {','.join(map(str, items))} }}"


class NftTable:
    """Writes the commands for one table, which vanishes with the process that owns it."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._chains: dict[str, list[str]] = {}

    def claim(self) -> str:
        return f"add table {self.name} {{ flags owner; }}"

    def empty(self) -> Iterator[str]:
        self._chains = {}
        yield from (self.claim(), f"delete table {self.name}", self.claim())

    def add(self, kind: str, name: str, rest: str = "") -> str:
        return f"add {kind} {self.name} {name} {rest}"

    def delete(self, kind: str, name: str, rest: str = "") -> str:
        if kind == "chain":
            del self._chains[name]
        return f"delete {kind} {self.name} {name} {rest}"

    def noticing_set(self, name: str, key: str, size: int, timeout: str) -> str:
        """One that packets add to."""
        return self.add("set", name, f"{{ {key}; flags dynamic,timeout; size {size}; timeout {timeout}; }}")

    def hook(self, name: str, hook: str, priority: int, rules: list[str]) -> Iterator[str]:
        yield self.add("chain", name, f"{{ type filter hook {hook} priority {priority}; }}")
        yield from (self.add("rule", name, rule) for rule in rules)

    def chain(self, name: str, rules: list[str]) -> Iterator[str]:
        """Says nothing about a chain that has these rules already: each rule costs time in a repair."""
        before, self._chains[name] = self._chains.get(name), rules
        if before != rules:
            yield f"{'add' if before is None else 'flush'} chain {self.name} {name}"
            yield from (self.add("rule", name, rule) for rule in rules)
