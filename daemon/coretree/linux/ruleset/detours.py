"""Copies that need the kernel's IP layer: because they are too big for a link, or to reach programs on this node.

Such a copy is marked and sent round the loopback. There `dup` in the ip or ip6 family sends it anew, by the interface
that the mark stands for. One that is too big is fragmented, and gets its MACs back as each fragment leaves; or in IPv6
its sender is told. One for this node is looped back as if it had come in by that interface. A TTL of 0 keeps that off
the wire (RFC 1112, 6.1), while its mark holds the real one.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from typing import NamedTuple, Self

from coretree.linux.links import LOOPBACK_INDEX
from coretree.linux.ruleset.dialects import Dialect
from coretree.linux.ruleset.syntax import SOURCE_MAC, NftTable, braces, by_index
from coretree.protocol.adjacency.interface import Device
from coretree.wire.addresses import IPV4, IPV6

_OUTSET, _HOMEWARD = 0xC6000000, 0xC7000000
IS_ON_ONE = f"meta mark & 0xfe000000 == {_OUTSET:#x}"
# Among the marks of the outset, those of copies for this node.
_INWARD = 0xC6800000
IS_INWARD = f"meta mark & 0xff800000 == {_INWARD:#x}"
# The chain that counts fragments as they are delivered.
LEAVING = "leaving"
BEGUN, ENDED = "detours_begun", "detours_ended"

_IS_OUTSET, _IS_HOMEWARD = (f"meta mark & 0xff000000 == {kind:#x}" for kind in (_OUTSET, _HOMEWARD))
# As next hops: a group that every interface has joined, so that the kernel loops a packet back, and one that none has.
_JOINED = {IPV4: "224.0.0.1", IPV6: "ff02::1"}
_NEVER_JOINED = {IPV4: "224.0.0.0", IPV6: "ff02::"}
# Before connection tracking reassembles anything.
_PRIORITY = -450
_CLEAR_DF = "ip frag-off set ip frag-off & 0xbfff"


class Detour(NamedTuple):
    ifindex: int
    is_inward: bool = False
    # The statement that gives a fragment its MACs. With none, no fragment leaves.
    addressing: str | None = None


def packet_table(dialect: Dialect) -> str:
    return f"{dialect.ip} coretree"


def to_fragmenter(dialect: Dialect) -> list[str]:
    """For the loopback. A write that is forbidden ends its rule, and the next hides the frame from the IP layer."""
    is_too_big = f"meta mark & 0xff800000 == {_OUTSET:#x}"
    return [f"{is_too_big} {_CLEAR_DF} accept", f"{is_too_big} @ll,0,8 set 0x02 accept"] * (dialect.family is IPV4)


def fragments_chain(dialect: Dialect, device: Device) -> str:
    return dialect.named(f"fragments_{device.ifindex}")


class Detours:
    def __init__(self, frames: NftTable, dialect: Dialect) -> None:
        self._frames = frames
        self._packets = NftTable(packet_table(dialect))
        self._dialect = dialect
        self._devices: list[Device] = []
        self._marks: dict[Detour, int] = {}
        self._serials = count()
        self._is_hooked = False

    def succeed(self, earlier: Self) -> None:
        """Marks keep their meaning, since copies that bear them may be waiting to be fragmented."""
        self._marks, self._serials = dict(earlier._marks), earlier._serials

    def skeleton(self) -> Iterator[str]:
        yield from self._packets.empty()
        yield from (self._packets.add("counter", name) for name in (BEGUN, ENDED))

    def fit(self, devices: Iterable[Device]) -> Iterator[str]:
        self._devices = list(devices)
        yield from self._fragments()

    def take(self, detour: Detour) -> str:
        """The statements that send a copy on it."""
        if detour not in self._marks:
            self._marks[detour] = (_INWARD if detour.is_inward else _OUTSET) + next(self._serials) % (_INWARD - _OUTSET)
        return f"meta mark set {self._marks[detour]:#x} dup to lo meta mark set 0"

    def narrow_link(self, mark: int) -> Device | None:
        """The one that a copy with this mark is too big for."""
        ifindexes = [detour.ifindex for detour, own in self._marks.items() if own == mark and detour.addressing]
        return next((device for device in self._devices if device.ifindex in ifindexes), None)

    def keep_only(self, detours: set[Detour]) -> None:
        self._marks = {detour: mark for detour, mark in self._marks.items() if detour in detours}

    def changes(self, deliveries: Mapping[int, bytes]) -> Iterator[str]:
        """`deliveries` has, by interface, the source MAC of what we deliver by its twin, for programs to ignore."""
        yield from self._fragments()
        # Hooks cost every packet a little, so there are none until they are needed.
        if not (self._marks or deliveries or self._is_hooked):
            return
        table, ttl = self._packets, self._dialect.ttl
        yield from () if self._is_hooked else self._ttl_maps()
        ignored = [f"iif {by_index(index)} {SOURCE_MAC} 0x{mac.hex()} drop" for index, mac in deliveries.items()]
        yield from table.chain("twins", ignored)
        # `dup` lowers the TTL, as this router has done already.
        outset = [f"counter name {BEGUN} {ttl} set {ttl} map @increment"]
        outset += (f"meta mark {mark:#x} {self._send_anew(detour)} drop" for detour, mark in self._marks.items())
        yield from table.chain("outset", [*outset, "drop"])
        yield from () if self._is_hooked else self._hooks()
        self._is_hooked = True

    def _send_anew(self, detour: Detour) -> str:
        family, device = self._dialect.family, f"device {by_index(detour.ifindex)}"
        if not detour.is_inward:
            return f"dup to {_NEVER_JOINED[family]} {device}"
        # The loopback has no route for IPv6 groups.
        next_hop = "::1" if family is IPV6 and detour.ifindex == LOOPBACK_INDEX else _JOINED[family]
        return f"meta mark set {self._dialect.ttl} map @mark_of_ttl dup to {next_hop} {device}"

    def _fragments(self) -> Iterator[str]:
        for device in self._devices:
            own = ((d.addressing, mark) for d, mark in self._marks.items() if d.ifindex == device.ifindex)
            leave = f"meta mark set 0 goto {self._dialect.named(LEAVING)}"
            rules = [f"meta mark {mark:#x} {addressing} {leave}" for addressing, mark in own if addressing]
            yield from self._frames.chain(fragments_chain(self._dialect, device), [*rules, "drop"])

    def _ttl_maps(self) -> Iterator[str]:
        ttls, field = range(1, 255), self._dialect.ttl
        maps = {
            "increment": (field, field, {ttl: ttl + 1 for ttl in ttls}),
            "mark_of_ttl": (field, "meta mark", {ttl + 1: _HOMEWARD + ttl for ttl in ttls}),
            "ttl_of_mark": ("meta mark", field, {_HOMEWARD + ttl: ttl for ttl in ttls}),
        }
        for name, (key, value, pairs) in maps.items():
            elements = braces(f"{one} : {other}" for one, other in pairs.items())
            yield self._packets.add("map", name, f"{{ typeof {key} : {value}; elements = {elements}; }}")

    def _hooks(self) -> Iterator[str]:
        table, ttl = self._packets, self._dialect.ttl
        arriving = [f"iif lo {_IS_OUTSET} goto outset", "goto twins"]
        leaving, left = [f"{_IS_HOMEWARD} {ttl} set 0"], [f"counter name {ENDED}"]
        restore_ttl = f"{ttl} set meta mark map @ttl_of_mark"
        if self._dialect.family is IPV4:
            # `dup` sets DF on everything.
            leaving.append(f"{_IS_OUTSET} {_CLEAR_DF}")
            left.append(restore_ttl)
        else:
            # IPv6 looks at the hop limit only after postrouting, and has no checksum that needs it back by then.
            arriving.insert(0, restore_ttl)
        for hook, test, chain, rules in (
            ("prerouting", "", "arriving", arriving),
            ("output", "", "leaving", leaving),
            ("postrouting", IS_ON_ONE, "left", left),
        ):
            yield from table.chain(chain, rules)
            yield from table.hook(hook, hook, _PRIORITY, [f"{self._dialect.is_routable} {test} goto {chain}"])
