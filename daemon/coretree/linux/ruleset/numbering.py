"""Numbers the packets of mode redundant, and tells the first copy of each from the second.

The number rides in the destination MAC, which is thus nobody's: a switch floods the frame and learns nothing from it,
and only a router that listens to everything, and knows the label, takes it.
"""

from collections.abc import Iterator
from random import SystemRandom

from coretree.linux.ruleset.drops import count
from coretree.linux.ruleset.syntax import NftTable
from coretree.wire.packet import NUMBERED_PREFIX

MOST_REMEMBERED = 500_000
SWEEP_MS = 100
_NUMBERS = 1 << 31
# The IP id tells apart the segments of one large send, which a device may cut up after it has been numbered.
_PACKET = "ip saddr . ip id . @ll,16,32"


class Numbering:
    def __init__(self, table: NftTable) -> None:
        self._table = table
        self._windows: set[int] = set()
        self._declared: set[int] = set()

    def forget(self) -> None:
        """The table has been emptied."""
        self._windows, self._declared = set(), set()

    def stamp(self, window_ms: int) -> str:
        """The verdict that numbers a host's packet, and notes it, since the root will send it back."""
        self._windows.add(window_ms)
        return f"jump stamp_{window_ms}"

    def first_copy(self, window_ms: int) -> str:
        """The verdict that a second copy does not come back from."""
        self._windows.add(window_ms)
        return f"jump first_copy_{window_ms}"

    def declarations(self) -> Iterator[str]:
        """What the verdicts so far refer to. None of it is ever written again, which would restart the count."""
        if self._windows and not self._declared:
            yield from self._counter_and_set()
        for window in sorted(self._windows - self._declared):
            # Each element has its own limit, under a lock, so of two processors only one gets through.
            noted = f"add @seen {{ {_PACKET} timeout {window}ms limit rate 1/hour burst 1 packets }} return"
            # What is not in the set by now has found it full.
            rules = [noted, f"{_PACKET} != @seen {count('unfiltered')} return", f"{count('second_copy')} drop"]
            yield from self._table.chain(f"first_copy_{window}", rules)
            yield from self._table.chain(f"stamp_{window}", ["jump number", f"goto first_copy_{window}"])
        self._declared |= self._windows

    def _counter_and_set(self) -> Iterator[str]:
        # Members may still remember the numbers of an earlier table, or of the LAN's last forwarder.
        number = f"numgen inc mod {_NUMBERS} offset {SystemRandom().randrange(_NUMBERS)}"
        yield from self._table.chain("number", [f"@ll,0,16 set 0x{NUMBERED_PREFIX.hex()} @ll,16,32 set {number}"])
        options = f"flags dynamic,timeout; size {MOST_REMEMBERED}; gc-interval {SWEEP_MS}ms"
        yield self._table.add("set", "seen", f"{{ typeof {_PACKET}; {options}; }}")
