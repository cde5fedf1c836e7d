"""Reads the machine's own nftables rules, for forward chains that their owner might expect to stop multicast."""

import socket
from collections.abc import Iterator
from itertools import pairwise

from coretree.linux.netlink import attributes, nested, number, text
from coretree.linux.nft_reader import NftReader
from coretree.protocol.common.journal import Journal, Problem
from coretree.protocol.router import Router

_FORWARD, _DROP = 2, 0
# Attributes of expressions, by linux/netfilter/nf_tables.h.
_NAME = _SET = _VALUE = _CODE = 1
_DATA = _VERDICT = _CHAIN = _KEY = _RELATION = _BASE = 2
_OPERAND = _OFFSET = _MATCH_INFO = 3
_MASK = 4
_EQUAL, _CT_STATE, _NETWORK_HEADER = 0, 0, 1
_META_FAMILY, _META_PROTOCOL, _PROTOCOL_OFFSETS = 15, 16, (9, 6)
_INVALID = 1
# In iptables' xt_conntrack_mtinfo3: which tests are inverted, and the states.
_INVERTED, _STATES = slice(148, 150), slice(150, 152)
_BESIDE_THE_POINT = (socket.IPPROTO_TCP, socket.IPPROTO_ICMP, socket.IPPROTO_ICMPV6)

# Its name, and its attributes.
_Expression = tuple[str, bytes]


def review_firewall(reader: NftReader, router: Router, journal: Journal) -> None:
    # Whoever has set a boundary knows.
    has_boundary = router.settings.has_boundary
    chains = [] if has_boundary else list(forward_chains_that_drop(reader, router.is_ipv6_in_use))
    text = (
        f"the firewall's forward chain ({', '.join(chains)}) drops packets, but multicast does not pass through "
        "it: to keep groups in, set `boundary` on an interface, or filter in the netdev family"
    )
    journal.review("firewall_bypassed", [Problem("firewall_bypassed", text)] if chains else [])


def forward_chains_that_drop(reader: NftReader, has_ipv6: bool) -> Iterator[str]:
    for family in ("ip", "inet", "ip6") if has_ipv6 else ("ip", "inet"):
        for table, name, hook, policy in reader.base_chains(family):
            if hook == _FORWARD and (policy == _DROP or _drops(reader, table, name, has_ipv6)):
                yield f"{table} {name}"


def _drops(reader: NftReader, table: str, first_chain: str, has_ipv6: bool) -> bool:
    chains = [first_chain]
    for chain in chains:
        for rule in filter(None, reader.rules(table, chain)):
            # There may be thousands, and most need no look at anything but their end.
            name, found = _parse(rule[-1])
            verdicts = list(_verdicts(reader, table, name, found))
            rejects = name == "reject" or (name == "target" and text(nested(found, _NAME)) == "REJECT")
            drops = rejects or any(_field(verdict, _CODE) == _DROP for verdict in verdicts)
            onward = [to for verdict in verdicts if (to := text(nested(verdict, _CHAIN))) and to not in chains]
            if (drops or onward) and not any(_excludes(*pair, has_ipv6) for pair in pairwise(map(_parse, rule))):
                if drops:
                    return True
                chains += onward
    return False


def _parse(expression: bytes) -> _Expression:
    found = attributes(expression)
    return text(found[_NAME]), found.get(_DATA, b"")


def _field(found: bytes, *path: int) -> int:
    return int.from_bytes(nested(found, *path))


def _verdicts(reader: NftReader, table: str, name: str, found: bytes) -> Iterator[bytes]:
    """An expression's own, or those of a map that is written in the rule. One with a name may be very large."""
    holders = [found] if name == "immediate" else []
    if name == "lookup" and (set_name := text(nested(found, _SET))).startswith("__map"):
        holders += reader.elements(table, set_name)
    return filter(None, (nested(holder, _DATA, _VERDICT) for holder in holders))


def _excludes(load: _Expression, test: _Expression, has_ipv6: bool) -> bool:
    """Whether no sound multicast packet could pass these two steps of a rule."""
    (_, loaded), (_, tested) = load, test
    match load[0], test[0]:
        case "match", _ if text(nested(loaded, _NAME)) == "conntrack":
            info = nested(loaded, _MATCH_INFO)
            return number(info[_STATES]) == _INVALID and not any(info[_INVERTED])
        case "ct", "bitwise":
            return _field(loaded, _KEY) == _CT_STATE and number(nested(tested, _MASK, _VALUE)) == _INVALID
        case "meta", "cmp" if _field(loaded, _KEY) == _META_FAMILY:
            return not has_ipv6 and _equals(tested) == socket.AF_INET6
        case "meta", "cmp" if _field(loaded, _KEY) == _META_PROTOCOL:
            return _equals(tested) in _BESIDE_THE_POINT
        case "payload", "cmp" if _field(loaded, _BASE) == _NETWORK_HEADER:
            return _field(loaded, _OFFSET) in _PROTOCOL_OFFSETS and _equals(tested) in _BESIDE_THE_POINT
    return False


def _equals(comparison: bytes) -> int | None:
    return _field(comparison, _OPERAND, _VALUE) if _field(comparison, _RELATION) == _EQUAL else None
