"""Reads nftables by netlink. To list anything, libnftables would first fetch every rule and every set's elements.

The numbers are those of linux/netfilter/nf_tables.h.
"""

import contextlib
import os
import socket
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from coretree.linux.netlink import NETFILTER, Netlink, attribute, attribute_list, attributes, nested, text

_NFTABLES = 10 << 8
_GET_CHAINS, _GET_RULES, _GET_ELEMENTS, _GET_OBJECTS = 4, 7, 13, 19
_FAMILIES = {"inet": 1, "ip": socket.AF_INET, "ip6": socket.AF_INET6, "netdev": 5}
_HEAD = 4
# Attributes: of every message, and then of a chain, a rule, an object, a set and an element.
_TABLE, _NAME = 1, 2
_CHAIN_NAME, _HOOK, _POLICY = 3, 4, 5
_EXPRESSIONS = _OBJECT_DATA = 4
_ELEMENTS = 3
_KEY, _EXPIRATION, _EXPRESSION = 1, 5, 7
# Within those.
_HOOK_NUMBER = _VALUE = _BYTES = 1
_EXPRESSION_DATA = _PACKETS = 2


class BaseChain(NamedTuple):
    table: str
    name: str
    hook: int
    policy: int


class CountedElement(NamedTuple):
    key: bytes
    packets: int
    size: int
    expires_in: float


def _request(family: str, *names: str) -> bytes:
    """`names` are of a table, and of something in it."""
    where = b"".join(attribute(number, os.fsencode(name) + b"\0") for number, name in enumerate(names, _TABLE))
    return bytes([_FAMILIES[family]]).ljust(_HEAD, b"\0") + where


class NftReader:
    """A table is named with its family, as in "ip filter". What is not there is empty."""

    @cached_property
    def _netlink(self) -> Netlink:
        return Netlink(family=NETFILTER)

    @cached_property
    def _for_long_dumps(self) -> Netlink:
        return Netlink(family=NETFILTER)

    def base_chains(self, family: str) -> Iterator[BaseChain]:
        for found in self._dump(_GET_CHAINS, family):
            if _HOOK in found:
                hook, policy = int.from_bytes(nested(found[_HOOK], _HOOK_NUMBER)), int.from_bytes(found[_POLICY])
                yield BaseChain(f"{family} {text(found[_TABLE])}", text(found[_CHAIN_NAME]), hook, policy)

    def rules(self, table: str, chain: str) -> Iterator[list[bytes]]:
        """Each is a list of expressions."""
        for found in self._dump(_GET_RULES, *table.split(" ", 1), chain):
            yield [expression for _, expression in attribute_list(found.get(_EXPRESSIONS, b""))]

    def counters(self, table: str) -> Counter[str]:
        objects = self._dump(_GET_OBJECTS, *table.split(" ", 1))
        return Counter({text(each[_NAME]): int.from_bytes(nested(each[_OBJECT_DATA], _PACKETS)) for each in objects})

    def elements(self, table: str, set_name: str) -> Iterator[bytes]:
        for found in self._dump(_GET_ELEMENTS, *table.split(" ", 1), set_name):
            yield from (element for _, element in attribute_list(found[_ELEMENTS]))

    def keys(self, table: str, set_name: str) -> Iterator[bytes]:
        """Each part of one is padded to four bytes."""
        return (nested(element, _KEY, _VALUE) for element in self.elements(table, set_name))

    def keys_as_asked_for(self, table: str, set_name: str) -> Iterator[bytes]:
        """Of one large set at a time, read to its end. Other reading may go on meanwhile, and a key may be missed."""
        request = _request(*table.split(" ", 1), set_name)
        with contextlib.suppress(OSError):
            for message in self._for_long_dumps.dump_once(_NFTABLES | _GET_ELEMENTS, request):
                elements = attributes(message.body, _HEAD).get(_ELEMENTS, b"")
                yield from (nested(element, _KEY, _VALUE) for _, element in attribute_list(elements))

    def counted_elements(self, table: str, set_name: str) -> Iterator[CountedElement]:
        """Of a set whose elements have counters and time out."""
        for found in map(attributes, self.elements(table, set_name)):
            counter = attributes(nested(found[_EXPRESSION], _EXPRESSION_DATA))
            packets, size, ms = map(int.from_bytes, (counter[_PACKETS], counter[_BYTES], found[_EXPIRATION]))
            yield CountedElement(nested(found[_KEY], _VALUE), packets, size, ms / 1000)

    def _dump(self, kind: int, family: str, *names: str) -> Iterator[dict[int, bytes]]:
        with contextlib.suppress(OSError):
            for message in self._netlink.dump(_NFTABLES | kind, _request(family, *names)):
                yield attributes(message.body, _HEAD)
