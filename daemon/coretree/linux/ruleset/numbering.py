"""Numbers the packets of mode redundant, and tells the first copy of each from the second.

The number rides in the destination MAC, which is thus nobody's: a switch floods the frame and learns nothing from it,
and only a router that listens to everything, and knows the label, takes it.
"""

from collections.abc import Iterator
from random import SystemRandom

from coretree.linux.links import LOOPBACK_INDEX
from coretree.linux.plane_limits import (
    MOST_REMEMBERED,
    MOST_SAMPLES,
    SAMPLE_LASTS,
    SAMPLES_A_SECOND,
    SAMPLES_AT_ONCE,
    UNSAMPLED_BITS,
)
from coretree.linux.ruleset.counting import count, declare_dropped_flows, note
from coretree.linux.ruleset.families import AddressFamily
from coretree.linux.ruleset.syntax import NftTable
from coretree.protocol.hosts.drops import DropReason
from coretree.wire.addresses import IPV4, IPV6
from coretree.wire.packet import NUMBERED_PREFIX

# Each sweep looks at every element, so it comes only a few times in an element's life.
SWEEP_MS = 1000
_IS_SAMPLE = f"@ll,40,8 & {UNSAMPLED_BITS:#x} == 0"
HAS_NO_NUMBER = f"@ll,0,16 != 0x{NUMBERED_PREFIX.hex()}"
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
        self._noted: set[DropReason] = set()
        self._declared_noted: set[DropReason] = set()

    def stamp(self, window_ms: int) -> str:
        """The verdict that numbers a host's packet, and notes it, since the root will send it back."""
        self._windows.add(window_ms)
        return f"jump {self._family.named(f'stamp_{window_ms}ms')}"

    def first_copy(self, window_ms: int) -> str:
        """The verdict that a second copy does not come back from."""
        self._windows.add(window_ms)
        return f"jump {self._family.named(f'first_copy_{window_ms}ms')}"

    def report(self, reason: DropReason) -> str:
        """The statements that count a packet and note its flow. They must end their rule."""
        self._noted.add(reason)
        return f"{count(reason)} {note(self._family, reason, LOOPBACK_INDEX)}"

    def declarations(self) -> Iterator[str]:
        """What the verdicts so far refer to. None of it is ever written again, which would restart the count."""
        named = self._family.named
        once = [*self._counter_and_set(), *self._sampling()] if self._windows and not self._declared else []
        for reason in sorted(self._noted - self._declared_noted):
            yield declare_dropped_flows(self._table, self._family, reason)
        self._declared_noted |= self._noted
        yield from once
        for window in sorted(self._windows - self._declared):
            first_copy = named(f"first_copy_{window}ms")
            yield from self._table.chain(first_copy, self._filter(window))
            yield from self._table.chain(named(f"stamp_{window}ms"), [f"jump {named('number')}", f"goto {first_copy}"])
        self._declared |= self._windows

    def _filter(self, window_ms: int) -> list[str]:
        version, seen = self._family.version, self._family.named("seen")
        marking, go_on = (_MARK_WITH_PAYLOAD, f"{_UNMARK} return") if version is IPV6 else ((), "return")
        element = f"{{ {_PACKET[version]} timeout {window_ms}ms limit rate 1/hour burst 1 packets }}"
        return [
            *marking,
            # Each element has its own limit, under a lock, so of two processors only one gets through.
            f"add @{seen} {element} goto {self._family.named('first')}",
            # What is not in the set by now has found it full.
            f"{_PACKET[version]} != @{seen} {count('unfiltered')} {go_on}",
            f"{count('second_copy')} drop",
        ]

    def _sampling(self) -> Iterator[str]:
        """For a packet that the filter takes for a first copy."""
        named, packet = self._family.named, _PACKET[self._family.version]
        yield self._table.dynamic_set(named("sampled"), f"typeof {packet}", MOST_SAMPLES, f"{SAMPLE_LASTS}s")
        yield from self._table.chain(named("late_copy"), [self.report(DropReason.DOUBLED), _UNMARK])
        sampled, at_times = named("sampled"), f"limit rate {SAMPLES_A_SECOND}/second burst {SAMPLES_AT_ONCE} packets"
        rules = [f"{packet} @{sampled} goto {named('late_copy')}", f"{at_times} add @{sampled} {{ {packet} }}"]
        unmarking = [_UNMARK] if self._family.version is IPV6 else []
        yield from self._table.chain(named("sample"), [*rules, *unmarking])
        yield from self._table.chain(named("first"), [f"{_IS_SAMPLE} goto {named('sample')}", *unmarking])

    def _counter_and_set(self) -> Iterator[str]:
        named = self._family.named
        # Members may still remember the numbers of an earlier table, or of the LAN's last forwarder.
        number = f"numgen inc mod {_NUMBERS} offset {SystemRandom().randrange(_NUMBERS)}"
        numbering = f"@ll,0,16 set 0x{NUMBERED_PREFIX.hex()} {_NUMBER} set {number}"
        yield from self._table.chain(named("number"), [numbering])
        options = f"flags dynamic,timeout; size {MOST_REMEMBERED}; gc-interval {SWEEP_MS}ms"
        yield self._table.add("set", named("seen"), f"{{ typeof {_PACKET[self._family.version]}; {options}; }}")
