"""What the data plane has seen of senders. No data packet reaches the router, so its adapter looks and reports."""

from collections import Counter
from collections.abc import Iterable

from coretree.protocol.common.context import Context
from coretree.protocol.hosts.members import GroupsChanged
from coretree.protocol.hosts.traffic import Tally
from coretree.wire.addresses import Group

# How often the adapter looks for senders, and how long one counts after its last packet.
SENDER_POLL = 0.1
SENDER_LIFETIME = 10.0
SWEEP_EVERY = 1.0


class Senders:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.last_seen: dict[Group, float] = {}
        # For groups with a rate that have several senders here: how many there are after the first.
        self.others: dict[Group, int] = {}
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
        flows = {each.passage.flow for each in tallies if each.passage.ttl is not None and each.last_at > long_ago}
        counts = Counter(flow.group for flow in flows)
        before, self.others = self.others, {group: n - 1 for group, n in counts.items() if n > 1 and rate_of(group)}
        if changed := {group for group, _ in before.items() ^ self.others.items()}:
            self._context.emit(GroupsChanged(changed))

    def _sweep(self) -> None:
        long_ago = self._context.clock.now - SENDER_LIFETIME
        silent = {group for group, seen in self.last_seen.items() if seen <= long_ago}
        for group in silent:
            del self.last_seen[group]
            self.others.pop(group, None)
        if self.last_seen:
            self._sweep_timer.within(SWEEP_EVERY)
        self._context.emit(GroupsChanged(silent))
