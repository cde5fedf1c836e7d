"""Classic BPF for the engine's sockets, which keeps out the frames that it has no use for."""

import socket
from collections.abc import Collection

from coretree.linux.bpf import (
    ACCEPT,
    AND,
    IFINDEX,
    JUMP_IF_EQUAL,
    LOAD_BYTE,
    LOAD_HALF,
    LOAD_WORD,
    PACKET_MARK,
    PACKET_TYPE,
    REJECT,
    Filter,
    Instruction,
)
from coretree.linux.marks import OWN_MARK
from coretree.linux.user_plane.headers import ETHERTYPE, LAYOUTS, SOURCE_MAC
from coretree.wire import igmp, ipv6
from coretree.wire.addresses import IPV4, IPV6, Family
from coretree.wire.packet import ALL_ROUTERS, LABEL_PREFIX

_ALL_BITS = 0xFFFFFFFF
NOTHING: Filter = [REJECT]
# No jump goes further. With more, the engine sorts the interfaces out itself.
_MOST_LISTED = 255

# How to load a field, its offset, the bits that matter, and their value.
_Test = tuple[int, int, int, int]

_V4, _V6 = LAYOUTS[IPV4], LAYOUTS[IPV6]
_IS_OF = {family: (LOAD_HALF, ETHERTYPE.start, _ALL_BITS, family.ethertype) for family in Family}
_IS_MULTICAST = {IPV4: (LOAD_BYTE, _V4.group_at, 0xF0, 0xE0), IPV6: (LOAD_BYTE, _V6.group_at, 0xFF, 0xFF)}
_MANAGES_GROUPS = {
    IPV4: (LOAD_BYTE, _V4.protocol_at, 0xFF, igmp.PROTOCOL),
    IPV6: (LOAD_BYTE, _V6.protocol_at, 0xFF, ipv6.HOP_BY_HOP),
}


def _is_control(family: Family) -> list[_Test]:
    group, start = ALL_ROUTERS[family].packed, LAYOUTS[family].group_at
    return [(LOAD_WORD, start + at, _ALL_BITS, int.from_bytes(group[at : at + 4])) for at in range(0, len(group), 4)]


def _if_all(tests: list[_Test], verdict: Instruction) -> Filter:
    steps = [verdict]
    for load, offset, bits, value in reversed(tests):
        steps[:0] = (load, 0, 0, offset), (AND, 0, 0, bits), (JUMP_IF_EQUAL, 0, len(steps), value)
    return steps


def _unless(test: _Test) -> Filter:
    """Rejects what fails the test."""
    load, offset, bits, value = test
    return [(load, 0, 0, offset), (AND, 0, 0, bits), (JUMP_IF_EQUAL, 1, 0, value), REJECT]


def _only_on(ifindexes: Collection[int]) -> Filter:
    if len(ifindexes) > _MOST_LISTED:
        return []
    tests = [(JUMP_IF_EQUAL, len(ifindexes) - place, 0, each) for place, each in enumerate(ifindexes)]
    return [(LOAD_WORD, 0, 0, IFINDEX), *tests, REJECT]


def _from_this_node(ifindexes: Collection[int]) -> Filter:
    is_outgoing = _unless((LOAD_WORD, PACKET_TYPE, _ALL_BITS, socket.PACKET_OUTGOING))
    return [*is_outgoing, *_if_all([(LOAD_WORD, PACKET_MARK, _ALL_BITS, OWN_MARK)], REJECT), *_only_on(ifindexes)]


def _if_control_or_report(verdict: Instruction) -> Filter:
    kinds = ([_IS_OF[each], *tests] for each in Family for tests in (_is_control(each), [_MANAGES_GROUPS[each]]))
    return [step for tests in kinds for step in _if_all(tests, verdict)]


def arriving(family: Family, ifindexes: Collection[int]) -> Filter:
    return [*_unless(_IS_MULTICAST[family]), *_only_on(ifindexes), ACCEPT]


def arp_from_stations() -> Filter:
    return [*_unless((LOAD_BYTE, SOURCE_MAC.start, 0xFF, LABEL_PREFIX[0])), ACCEPT]


def own_control(ifindexes: Collection[int]) -> Filter:
    """This node's control packets, IGMP and MLD."""
    return [*_from_this_node(ifindexes), *_if_control_or_report(ACCEPT), REJECT]


def own_data(families: Collection[Family], ifindexes: Collection[int]) -> Filter:
    """The rest of its multicast."""
    wanted = (step for each in families for step in _if_all([_IS_OF[each], _IS_MULTICAST[each]], ACCEPT))
    return [*_from_this_node(ifindexes), *_if_control_or_report(REJECT), *wanted, REJECT]
