"""What the data plane has seen of senders. No data packet reaches the router, so its adapter looks and reports."""

from collections.abc import Iterable

from coretree.protocol.common.context import Context
from coretree.protocol.hosts.members import GroupsChanged
from coretree.protocol.hosts.traffic import Tally
from coretree.wire.addresses import Flow, Group, Source

# How often the adapter looks for senders, and how long one counts after its last packet.
SENDER_POLL = 0.1
SENDER_LIFETIME = 10.0
SWEEP_EVERY = 1.0


class Senders:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.last_seen: dict[Group, float] = {}
        # The hosts that send to each group with a rate, in the order in which they began.
        self.sources: dict[Group, list[Source]] = {}
        self._sweep_timer = context.timer(self._sweep)

    def notice(self, groups: Iterable[Group]) -> None:
        new = set()
        for group in groups:
            if group not in self.last_seen:
                if len(self.last_seen) >= self._context.settings.limits.groups:
                    self._context.over_limit("groups", f"not tracking senders to {group}")
                    continue
                new.add(group)
            self.last_seen[group] = self._context.clock.now
        if new:
            self._sweep_timer.within(SENDER_LIFETIME)
            self._context.emit(GroupsChanged(new))

    def count(self, tallies: Iterable[Tally]) -> None:
        long_ago, rate_of = self._context.clock.now - SENDER_LIFETIME, self._context.settings.rate_kbps
        # Of those that are first seen together, the one that has sent most is taken for the oldest.
        entering = (each for each in tallies if each.passage.ttl is not None and each.last_at > long_ago)
        flows = dict.fromkeys(each.passage.flow for each in sorted(entering, key=lambda each: -each.packets))
        before, self.sources = self.sources, {}
        known = (Flow(source, group) for group, sources in before.items() for source in sources)
        for source, group in dict.fromkeys(filter(flows.__contains__, known)) | flows:
            if rate_of(group):
                self.sources.setdefault(group, []).append(source)
        if changed := {group for group in before | self.sources if before.get(group) != self.sources.get(group)}:
            self._context.emit(GroupsChanged(changed))

    def _sweep(self) -> None:
        long_ago = self._context.clock.now - SENDER_LIFETIME
        silent = {group for group, seen in self.last_seen.items() if seen <= long_ago}
        for group in silent:
            del self.last_seen[group]
            self.sources.pop(group, None)
        if self.last_seen:
            self._sweep_timer.within(SWEEP_EVERY)
        self._context.emit(GroupsChanged(silent))
