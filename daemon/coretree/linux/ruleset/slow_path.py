"""The slow path, for copies that need the IP layer: those too big for a link, and those for programs on this node.

Such a copy is marked and sent round the loopback. There `dup` in the ip or ip6 family sends it anew, by the interface
that the mark stands for. One that is too big is fragmented, and gets its MACs back as each fragment leaves; or in IPv6
its sender is told. One for this node is looped back as if it had come in by that interface. A TTL of 0 keeps that off
the wire (RFC 1112, 6.1), while its mark holds the real one.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from typing import NamedTuple, Self

from coretree.linux.links import LOOPBACK_INDEX
from coretree.linux.ruleset.families import AddressFamily
from coretree.linux.ruleset.syntax import SOURCE_MAC, NftTable, by_index
from coretree.protocol.adjacency.interface import Device
from coretree.wire.addresses import IPV4, IPV6

# The marks of a copy on its way to the IP layer, and of one that is being looped back from there.
_TO_IP, _LOOPED_BACK = 0xC6000000, 0xC7000000
IS_ON_SLOW_PATH = f"meta mark & 0xfe000000 == {_TO_IP:#x}"
# Among the former, those of copies for this node.
_INWARD = 0xC6800000
IS_INWARD = f"meta mark & 0xff800000 == {_INWARD:#x}"
# The chain that counts fragments as they are delivered.
LEAVING = "leaving"
ENTERED, LEFT = "slow_path_entered", "slow_path_left"

_IS_TO_IP, _IS_LOOPED_BACK = (f"meta mark & 0xff000000 == {kind:#x}" for kind in (_TO_IP, _LOOPED_BACK))
# As next hops: a group that every interface has joined, so that the kernel loops a packet back, and one that none has.
_JOINED = {IPV4: "224.0.0.1", IPV6: "ff02::1"}
_NEVER_JOINED = {IPV4: "224.0.0.0", IPV6: "ff02::"}
# A priority, for a hook that must come ahead of connection tracking.
BEFORE_REASSEMBLY = -450
_CLEAR_DF = "ip frag-off set ip frag-off & 0xbfff"


class SlowPath(NamedTuple):
    ifindex: int
    is_inward: bool = False
    # The statement that gives a fragment its MACs. With none, no fragment leaves.
    addressing: str | None = None


def packet_table(family: AddressFamily) -> str:
    return f"{family.ip} coretree"


def to_fragmenter(family: AddressFamily) -> list[str]:
    """For the loopback. A write that is forbidden ends its rule, and the next hides the frame from the IP layer."""
    is_too_big = f"meta mark & 0xff800000 == {_TO_IP:#x}"
    rules = [f"{is_too_big} {_CLEAR_DF} accept", f"{is_too_big} @ll,0,8 set 0x02 accept"]
    return rules if family.version is IPV4 else []


def fragments_chain(family: AddressFamily, device: Device) -> str:
    return family.named(f"fragments_{device.ifindex}")


class SlowPaths:
    def __init__(self, frames: NftTable, family: AddressFamily) -> None:
        self._frames = frames
        self._packets = NftTable(packet_table(family))
        self._family = family
        self._devices: list[Device] = []
        self._marks: dict[SlowPath, int] = {}
        self._serials = count()
        self._is_hooked = False

    def inherit_marks(self, earlier: Self) -> None:
        """Marks keep their meaning, since copies that bear them may be waiting to be fragmented."""
        self._marks, self._serials = dict(earlier._marks), earlier._serials

    def skeleton(self) -> Iterator[str]:
        yield from self._packets.empty()
        yield from (self._packets.add("counter", name) for name in (ENTERED, LEFT))

    def fit(self, devices: Iterable[Device]) -> Iterator[str]:
        self._devices = list(devices)
        yield from self._fragments()

    def take(self, path: SlowPath) -> str:
        """The statements that send a copy on it."""
        if path not in self._marks:
            self._marks[path] = (_INWARD if path.is_inward else _TO_IP) + next(self._serials) % (_INWARD - _TO_IP)
        return f"meta mark set {self._marks[path]:#x} dup to lo meta mark set 0"

    def narrow_link(self, mark: int) -> Device | None:
        """The one that a copy with this mark is too big for."""
        ifindexes = [path.ifindex for path, own in self._marks.items() if own == mark and path.addressing]
        return next((device for device in self._devices if device.ifindex in ifindexes), None)

    def keep_only(self, paths: set[SlowPath]) -> None:
        self._marks = {path: mark for path, mark in self._marks.items() if path in paths}

    def changes(self, deliveries: Mapping[int, bytes]) -> Iterator[str]:
        """`deliveries` has, by interface, the source MAC of what we deliver by its twin, for programs to ignore."""
        yield from self._fragments()
        # Hooks cost every packet a little, so there are none until they are needed.
        if not (self._marks or deliveries or self._is_hooked):
            return
        table, ttl = self._packets, self._family.ttl
        yield from () if self._is_hooked else self._ttl_maps()
        ignored = [f"iif {by_index(index)} {SOURCE_MAC} 0x{mac.hex()} drop" for index, mac in deliveries.items()]
        yield from table.chain("twins", ignored)
        # `dup` lowers the TTL, as this router has done already.
        sending = [f"counter name {ENTERED} {ttl} set {ttl} map @increment"]
        sending += (f"meta mark {mark:#x} {self._send_anew(path)} drop" for path, mark in self._marks.items())
        yield from table.chain("slow_path", [*sending, "drop"])
        yield from () if self._is_hooked else self._hooks()
        self._is_hooked = True

    def _send_anew(self, path: SlowPath) -> str:
        version, device = self._family.version, f"device {by_index(path.ifindex)}"
        if not path.is_inward:
            return f"dup to {_NEVER_JOINED[version]} {device}"
        # The loopback has no route for IPv6 groups.
        next_hop = "::1" if version is IPV6 and path.ifindex == LOOPBACK_INDEX else _JOINED[version]
        return f"meta mark set {self._family.ttl} map @mark_of_ttl dup to {next_hop} {device}"

    def _fragments(self) -> Iterator[str]:
        for device in self._devices:
            own = ((path.addressing, mark) for path, mark in self._marks.items() if path.ifindex == device.ifindex)
            leave = f"meta mark set 0 goto {self._family.named(LEAVING)}"
            rules = [f"meta mark {mark:#x} {addressing} {leave}" for addressing, mark in own if addressing]
            yield from self._frames.chain(fragments_chain(self._family, device), [*rules, "drop"])

    def _ttl_maps(self) -> Iterator[str]:
        table, field = self._packets, self._family.ttl
        marks = {ttl: _LOOPED_BACK + ttl for ttl in range(1, 255)}
        yield table.map("increment", field, field, {ttl: ttl + 1 for ttl in marks})
        yield table.map("mark_of_ttl", field, "meta mark", {ttl + 1: mark for ttl, mark in marks.items()})
        yield table.map("ttl_of_mark", "meta mark", field, {mark: ttl for ttl, mark in marks.items()})

    def _hooks(self) -> Iterator[str]:
        table, ttl = self._packets, self._family.ttl
        arriving = [f"iif lo {_IS_TO_IP} goto slow_path", "goto twins"]
        leaving, left = [f"{_IS_LOOPED_BACK} {ttl} set 0"], [f"counter name {LEFT}"]
        restore_ttl = f"{ttl} set meta mark map @ttl_of_mark"
        if self._family.version is IPV4:
            # `dup` sets DF on everything.
            leaving.append(f"{_IS_TO_IP} {_CLEAR_DF}")
            left.append(restore_ttl)
        else:
            # IPv6 looks at the hop limit only after postrouting, and has no checksum that needs it back by then.
            arriving.insert(0, restore_ttl)
        for hook, test, chain, rules in (
            ("prerouting", "", "arriving", arriving),
            ("output", "", "leaving", leaving),
            ("postrouting", IS_ON_SLOW_PATH, "left", left),
        ):
            yield from table.chain(chain, rules)
            yield from table.hook(hook, hook, BEFORE_REASSEMBLY, [f"{self._family.is_routable} {test} goto {chain}"])
