"""The groups that the bootstrap router has cores selected for. Each has trees of its own, which cost every router."""

from collections.abc import Callable

from coretree.protocol.common.context import Context
from coretree.wire.addresses import Group

# The limit may be raised while groups wait.
REVIEW_EVERY = 3.0


class Places:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._taken: set[Group] = set()
        # Oldest first, and how to tell each that it has a place.
        self.waiting: dict[Group, Callable[[], None]] = {}
        self._timer = context.timer(self._admit)

    def take(self, group: Group, admitted: Callable[[], None]) -> bool:
        """If there is none, the group waits for one."""
        if group not in self._taken and self._has_room and not self.waiting:
            self._taken.add(group)
        if group not in self._taken:
            self.waiting[group] = admitted
            self._timer.within(REVIEW_EVERY)
            refused = "further groups in mode qos travel on the bootstrap router's tree, with no bound on their delay"
            self._context.over_limit("qos_groups", refused, lasts=lambda: self.waiting)
        return group in self._taken

    def release(self, group: Group) -> None:
        self._taken.discard(group)
        self.waiting.pop(group, None)
        if self.waiting and self._has_room:
            self._timer.within(0)

    @property
    def _has_room(self) -> bool:
        return len(self._taken) < self._context.settings.limits.qos_groups

    def _admit(self) -> None:
        while self.waiting and self._has_room:
            self._taken.add(group := next(iter(self.waiting)))
            self.waiting.pop(group)()
        if self.waiting:
            self._timer.within(REVIEW_EVERY)
