"""Copies that need the kernel's IP layer: to be fragmented, or to reach programs on this node.

Such a copy is marked and sent round the loopback. There `dup` in the ip family sends it anew, by the interface that
the mark stands for. One to be fragmented gets its MACs back as each fragment leaves. One for this node is looped back
as if it had come in by that interface. A TTL of 0 keeps that off the wire (RFC 1112, 6.1), while its mark holds the
real one.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from typing import NamedTuple

from coretree.linux.ruleset.syntax import IS_ROUTABLE, SOURCE_MAC, TTL, NftTable, braces, by_index
from coretree.protocol.adjacency.interface import Device

_OUTSET, _HOMEWARD = 0xC6000000, 0xC7000000
IS_ON_ONE = f"meta mark & 0xfe000000 == {_OUTSET:#x}"
BEGUN, ENDED = "detours_begun", "detours_ended"

_KIND = "meta mark & 0xff000000 =="
# As next hops: a group that every interface has joined, so that the kernel loops a packet back, and one that none has.
_JOINED, _NEVER_JOINED = "224.0.0.1", "224.0.0.0"
# Before connection tracking reassembles anything.
_PRIORITY = -450


class Detour(NamedTuple):
    ifindex: int
    # The statement that gives a fragment its MACs. With none, the copy is for this node.
    addressing: str | None


def fragments_chain(device: Device) -> str:
    return f"fragments_{device.ifindex}"


class Detours:
    def __init__(self, frames: NftTable, packets: NftTable, devices: Iterable[Device]) -> None:
        """The tables are of the netdev family and of the ip family."""
        self._frames = frames
        self._packets = packets
        self._devices = list(devices)
        self._marks: dict[Detour, int] = {}
        self._serials = count()
        self._is_hooked = False

    def skeleton(self) -> Iterator[str]:
        self._is_hooked = False
        yield from (self._packets.add("counter", name) for name in (BEGUN, ENDED))
        yield from self._fragments()

    def take(self, detour: Detour) -> str:
        """The statements that send a copy on it."""
        if detour not in self._marks:
            self._marks[detour] = _OUTSET + next(self._serials) % (_HOMEWARD - _OUTSET)
        return f"meta mark set {self._marks[detour]:#x} dup to lo meta mark set 0"

    def keep_only(self, detours: set[Detour]) -> None:
        self._marks = {detour: mark for detour, mark in self._marks.items() if detour in detours}

    def changes(self, deliveries: Mapping[int, bytes]) -> Iterator[str]:
        """`deliveries` has, by interface, the source MAC of what we deliver by its twin, for programs to ignore."""
        yield from self._fragments()
        # Hooks cost every packet a little, so there are none until they are needed.
        if not (self._marks or deliveries or self._is_hooked):
            return
        table = self._packets
        yield from () if self._is_hooked else self._ttl_maps()
        ignored = [f"iif {by_index(index)} {SOURCE_MAC} 0x{mac.hex()} drop" for index, mac in deliveries.items()]
        yield from table.chain("twins", ignored)
        # `dup` lowers the TTL, as this router has done already.
        outset = [f"counter name {BEGUN} {TTL} set {TTL} map @increment"]
        for (ifindex, addressing), mark in self._marks.items():
            homeward = f"meta mark set {TTL} map @mark_of_ttl dup to {_JOINED}"
            onward = f"dup to {_NEVER_JOINED}" if addressing else homeward
            outset.append(f"meta mark {mark:#x} {onward} device {by_index(ifindex)} drop")
        yield from table.chain("outset", [*outset, "drop"])
        yield from () if self._is_hooked else self._hooks()
        self._is_hooked = True

    def _fragments(self) -> Iterator[str]:
        for device in self._devices:
            own = ((d.addressing, mark) for d, mark in self._marks.items() if d.ifindex == device.ifindex)
            rules = [
                f"meta mark {mark:#x} {addressing} meta mark set 0 accept" for addressing, mark in own if addressing
            ]
            yield from self._frames.chain(fragments_chain(device), [*rules, "drop"])

    def _ttl_maps(self) -> Iterator[str]:
        ttls = range(1, 255)
        maps = {
            "increment": (TTL, TTL, {ttl: ttl + 1 for ttl in ttls}),
            "mark_of_ttl": (TTL, "meta mark", {ttl + 1: _HOMEWARD + ttl for ttl in ttls}),
            "ttl_of_mark": ("meta mark", TTL, {_HOMEWARD + ttl: ttl for ttl in ttls}),
        }
        for name, (key, value, pairs) in maps.items():
            elements = braces(f"{one} : {other}" for one, other in pairs.items())
            yield self._packets.add("map", name, f"{{ typeof {key} : {value}; elements = {elements}; }}")

    def _hooks(self) -> Iterator[str]:
        table = self._packets
        yield from table.chain("arriving", [f"iif lo {_KIND} {_OUTSET:#x} goto outset", "goto twins"])
        # `dup` sets DF on everything.
        leaving = [f"{_KIND} {_OUTSET:#x} ip frag-off set ip frag-off & 0xbfff", f"{_KIND} {_HOMEWARD:#x} {TTL} set 0"]
        yield from table.chain("leaving", leaving)
        yield from table.chain("left", [f"counter name {ENDED} {TTL} set meta mark map @ttl_of_mark"])
        for hook, test, chain in (
            ("prerouting", "", "arriving"),
            ("output", "", "leaving"),
            ("postrouting", IS_ON_ONE, "left"),
        ):
            yield from table.hook(hook, hook, _PRIORITY, [f"{IS_ROUTABLE} {test} goto {chain}"])
