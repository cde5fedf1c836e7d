"""Numbers the packets of mode redundant, and tells the first copy of each from the second.

The number rides in the destination MAC, which is thus nobody's: a switch floods the frame and learns nothing from it,
and only a router that listens to everything, and knows the label, takes it.
"""

from collections.abc import Iterator
from random import SystemRandom

from coretree.linux.ruleset.counting import count
from coretree.linux.ruleset.families import AddressFamily
from coretree.linux.ruleset.syntax import NftTable
from coretree.wire.addresses import IPV4, IPV6
from coretree.wire.packet import NUMBERED_PREFIX

MOST_REMEMBERED = 500_000
SWEEP_MS = 100
_NUMBERS = 1 << 31
_NUMBER = "@ll,16,32"
# A device may cut one large send into segments after it has been numbered. The IP id tells those apart. IPv6 has none,
# so there the first word of the UDP payload does, by way of the mark, since a packet may be too short to have one.
_PACKET = {IPV4: f"ip saddr . ip id . {_NUMBER}", IPV6: f"ip6 saddr . meta mark . {_NUMBER}"}
_UNMARK = "meta mark set 0"
_MARK_WITH_PAYLOAD = _UNMARK, "meta mark set @nh,384,32"


class Numbering:
    def __init__(self, table: NftTable, family: AddressFamily) -> None:
        self._table = table
        self._family = family
        self._windows: set[int] = set()
        self._declared: set[int] = set()

    def stamp(self, window_ms: int) -> str:
        """The verdict that numbers a host's packet, and notes it, since the root will send it back."""
        self._windows.add(window_ms)
        return f"jump {self._family.named(f'stamp_{window_ms}ms')}"

    def first_copy(self, window_ms: int) -> str:
        """The verdict that a second copy does not come back from."""
        self._windows.add(window_ms)
        return f"jump {self._family.named(f'first_copy_{window_ms}ms')}"

    def declarations(self) -> Iterator[str]:
        """What the verdicts so far refer to. None of it is ever written again, which would restart the count."""
        named = self._family.named
        if self._windows and not self._declared:
            yield from self._counter_and_set()
        for window in sorted(self._windows - self._declared):
            first_copy = named(f"first_copy_{window}ms")
            yield from self._table.chain(first_copy, self._filter(window))
            yield from self._table.chain(named(f"stamp_{window}ms"), [f"jump {named('number')}", f"goto {first_copy}"])
        self._declared |= self._windows

    def _filter(self, window_ms: int) -> list[str]:
        version, seen = self._family.version, self._family.named("seen")
        marking, go_on = (_MARK_WITH_PAYLOAD, f"{_UNMARK} return") if version is IPV6 else ((), "return")
        return [
            *marking,
            # Each element has its own limit, under a lock, so of two processors only one gets through.
            f"add @{seen} {{ {_PACKET[version]} timeout {window_ms}ms limit rate 1/hour burst 1 packets }} {go_on}",
            # What is not in the set by now has found it full.
            f"{_PACKET[version]} != @{seen} {count('unfiltered')} {go_on}",
            f"{count('second_copy')} drop",
        ]

    def _counter_and_set(self) -> Iterator[str]:
        named = self._family.named
        # Members may still remember the numbers of an earlier table, or of the LAN's last forwarder.
        number = f"numgen inc mod {_NUMBERS} offset {SystemRandom().randrange(_NUMBERS)}"
        numbering = f"@ll,0,16 set 0x{NUMBERED_PREFIX.hex()} {_NUMBER} set {number}"
        yield from self._table.chain(named("number"), [numbering])
        options = f"flags dynamic,timeout; size {MOST_REMEMBERED}; gc-interval {SWEEP_MS}ms"
        yield self._table.add("set", named("seen"), f"{{ typeof {_PACKET[self._family.version]}; {options}; }}")
