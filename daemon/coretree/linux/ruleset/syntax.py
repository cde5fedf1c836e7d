"""nftables' language, as far as the rules need it.

Headers are addressed by offset (`@ll`), because nft's `ether` expressions do not match on the loopback.
Interfaces are addressed by index, except in the hooks, which take only names.

The kernel is quickest to load an aligned field of the IP header, to mask or look up four bytes, and to test for
equality. So on a packet's usual way, a shorter field is masked out of its word.
"""

import re
from collections.abc import Container, Iterable, Iterator, Mapping

DESTINATION_MAC, SOURCE_MAC = "@ll,0,48", "@ll,48,48"
MAC_HEAD, LABEL_HEAD = "@ll,0,24", "@ll,48,24"


def can_name(interface: str) -> bool:
    """Linux allows quotes and wildcards in a name; a ruleset has no way to escape them."""
    return re.fullmatch(r"[\w.@+=-]+", interface, re.ASCII) is not None


def by_index(ifindex: int) -> str:
    """nft would first try a number as a name, unless it is too long for one."""
    return f'"{ifindex:016}"'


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
        yield from (self.claim(), f"delete table {self.name}", self.claim())

    def add(self, kind: str, name: str, rest: str = "") -> str:
        return f"add {kind} {self.name} {name} {rest}"

    def delete(self, kind: str, name: str, rest: str = "") -> str:
        if kind == "chain":
            del self._chains[name]
        return f"delete {kind} {self.name} {name} {rest}"

    def dynamic_set(self, name: str, key: str, size: int, timeout: str) -> str:
        """One that packets add to."""
        return self.add("set", name, f"{{ {key}; flags dynamic,timeout; size {size}; timeout {timeout}; }}")

    def map(self, name: str, key: str, value: str, pairs: Mapping[int, int]) -> str:
        """With a size, the kernel picks its quickest kind of table."""
        elements = braces(f"{one} : {other}" for one, other in pairs.items())
        return self.add("map", name, f"{{ typeof {key} : {value}; size {len(pairs)}; elements = {elements}; }}")

    def hook(self, name: str, hook: str, priority: int, rules: list[str]) -> Iterator[str]:
        return self.chain(name, rules, f" {{ type filter hook {hook} priority {priority}; }}")

    def unhook(self, name: str) -> Iterator[str]:
        """Older kernels delete a hook along with its device. To add it first makes that no matter."""
        if name in self._chains:
            yield from (self.add("chain", name), f"flush chain {self.name} {name}", self.delete("chain", name))

    def chain(self, name: str, rules: list[str], declaration: str = "") -> Iterator[str]:
        """Says nothing about a chain that has these rules already: each rule costs time in a repair."""
        before, self._chains[name] = self._chains.get(name), rules
        if before != rules:
            yield f"add chain {self.name} {name}{declaration}" if before is None else f"flush chain {self.name} {name}"
            yield from (self.add("rule", name, rule) for rule in rules)

    def rules_of(self, chain: str) -> list[str]:
        return self._chains[chain]

    def chains_of(self, ifindexes: Container[int]) -> list[str]:
        """An interface's chains, and no others, have its index as a word of their name."""
        return [name for name in self._chains if any(w.isdigit() and int(w) in ifindexes for w in name.split("_"))]
