"""Classic BPF for the engine's sockets, which keeps out the frames that it has no use for."""

import socket
from collections.abc import Collection

from coretree.linux.marks import OWN_MARK
from coretree.linux.sockets import Filter
from coretree.linux.user_plane.headers import ETHERTYPE, LAYOUTS, SOURCE_MAC
from coretree.wire import igmp, ipv6
from coretree.wire.addresses import IPV4, IPV6, Family
from coretree.wire.packet import ALL_ROUTERS, LABEL_PREFIX

_WORD, _HALF, _BYTE, _AND, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x28, 0x30, 0x54, 0x15, 0x06
_PACKET_TYPE, _IFINDEX, _MARK = 0xFFFFF004, 0xFFFFF008, 0xFFFFF014
_ALL_BITS = 0xFFFFFFFF
_ACCEPT, _REJECT = (_RETURN, 0, 0, _ALL_BITS), (_RETURN, 0, 0, 0)
NOTHING: Filter = [_REJECT]
# No jump goes further. With more, the engine sorts the interfaces out itself.
_MOST_LISTED = 255

# How to load a field, its offset, the bits that matter, and their value.
_Test = tuple[int, int, int, int]

_V4, _V6 = LAYOUTS[IPV4], LAYOUTS[IPV6]
_IS_OF = {family: (_HALF, ETHERTYPE.start, _ALL_BITS, family.ethertype) for family in Family}
_IS_MULTICAST = {IPV4: (_BYTE, _V4.group_at, 0xF0, 0xE0), IPV6: (_BYTE, _V6.group_at, 0xFF, 0xFF)}
_MANAGES_GROUPS = {
    IPV4: (_BYTE, _V4.protocol_at, 0xFF, igmp.PROTOCOL),
    IPV6: (_BYTE, _V6.protocol_at, 0xFF, ipv6.HOP_BY_HOP),
}


def _is_control(family: Family) -> list[_Test]:
    group, start = ALL_ROUTERS[family].packed, LAYOUTS[family].group_at
    return [(_WORD, start + at, _ALL_BITS, int.from_bytes(group[at : at + 4])) for at in range(0, len(group), 4)]


def _if_all(tests: list[_Test], verdict: tuple[int, int, int, int]) -> Filter:
    steps = [verdict]
    for load, offset, bits, value in reversed(tests):
        steps[:0] = (load, 0, 0, offset), (_AND, 0, 0, bits), (_JUMP_IF_EQUAL, 0, len(steps), value)
    return steps


def _unless(test: _Test) -> Filter:
    """Rejects what fails the test."""
    load, offset, bits, value = test
    return [(load, 0, 0, offset), (_AND, 0, 0, bits), (_JUMP_IF_EQUAL, 1, 0, value), _REJECT]


def _only_on(ifindexes: Collection[int]) -> Filter:
    if len(ifindexes) > _MOST_LISTED:
        return []
    tests = [(_JUMP_IF_EQUAL, len(ifindexes) - place, 0, each) for place, each in enumerate(ifindexes)]
    return [(_WORD, 0, 0, _IFINDEX), *tests, _REJECT]


def _from_this_node(ifindexes: Collection[int]) -> Filter:
    is_outgoing = _unless((_WORD, _PACKET_TYPE, _ALL_BITS, socket.PACKET_OUTGOING))
    return [*is_outgoing, *_if_all([(_WORD, _MARK, _ALL_BITS, OWN_MARK)], _REJECT), *_only_on(ifindexes)]


def _if_control_or_report(verdict: tuple[int, int, int, int]) -> Filter:
    kinds = ([_IS_OF[each], *tests] for each in Family for tests in (_is_control(each), [_MANAGES_GROUPS[each]]))
    return [step for tests in kinds for step in _if_all(tests, verdict)]


def arriving(family: Family, ifindexes: Collection[int]) -> Filter:
    return [*_unless(_IS_MULTICAST[family]), *_only_on(ifindexes), _ACCEPT]


def arp_from_stations() -> Filter:
    return [*_unless((_BYTE, SOURCE_MAC.start, 0xFF, LABEL_PREFIX[0])), _ACCEPT]


def own_control(ifindexes: Collection[int]) -> Filter:
    """This node's control packets, IGMP and MLD."""
    return [*_from_this_node(ifindexes), *_if_control_or_report(_ACCEPT), _REJECT]


def own_data(families: Collection[Family], ifindexes: Collection[int]) -> Filter:
    """The rest of its multicast."""
    wanted = (step for each in families for step in _if_all([_IS_OF[each], _IS_MULTICAST[each]], _ACCEPT))
    return [*_from_this_node(ifindexes), *_if_control_or_report(_REJECT), *wanted, _REJECT]
