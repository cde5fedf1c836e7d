"""The bootstrap router's record of one group: who wants it, who sends it, and whether each follows the last choice."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

from coretree.protocol.common.journal import Problem
from coretree.protocol.modes.base import Services
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Activate, Register, Registered

MAX_ROUTERS = 512
REMIND_AFTER = 0.3
REGISTRATION_LIFETIME = 35.0


class Registry(ABC):
    def __init__(self, services: Services, group: Group) -> None:
        self._services = services
        self._group = group
        self.entries: dict[RouterId, Register] = {}
        self._heard_at: dict[RouterId, float] = {}
        self._gone_since: dict[RouterId, float] = {}
        self._announced: Activate | None = None
        self._remind_timer = services.context.timer(self._remind)
        self._gone_timer = services.context.timer(self.drop_the_gone)

    @abstractmethod
    def _changed(self) -> None:
        """A router has come or gone, or asks for a new choice."""

    @property
    def settled(self) -> bool:
        return not any(map(self._is_behind, self.entries.values())) and not self._gone_timer.running

    def close(self) -> None:
        self._remind_timer.cancel()
        self._gone_timer.cancel()

    def register(self, router: RouterId, entry: Register) -> None:
        known = self.entries.get(router)
        if not known and self._is_full:
            mode = self._services.context.settings.mode_of(self._group)
            text = f"{self._group} already has {MAX_ROUTERS} routers, the most that mode {mode} selects for"
            problem = Problem("limit_qos_routers", f"{text}: give it another mode", group=self._group)
            self._services.context.journal.warn(problem)
            return
        self._services.routed.send(router, Registered(self._group, entry.revision, entry.mode))
        if entry.interfaces or entry.sender:
            self.entries[router], self._heard_at[router] = entry, self._services.context.clock.now
            has_changed = not known or known.revision != entry.revision
            # One that comes back from another bootstrap router has ignored what we told it meanwhile.
            self._remind_timer.within(0 if has_changed and self._is_behind(entry) else self._remind_after)
            if has_changed:
                self._changed()
        elif known:
            self._remove(router)

    @property
    def _is_full(self) -> bool:
        return len(self.entries) >= MAX_ROUTERS

    def drop_the_gone(self) -> None:
        """A choice without a member cuts it off, so one that has no route gets time to come back, or to notice."""
        context, is_present = self._services.context, self._services.presence.is_present
        now = context.clock.now
        self._gone_since = {r: self._gone_since.get(r, now) for r in self.entries if not is_present(r)}
        for router in list(self.entries):
            drop_at = self._gone_since.get(router, math.inf) + context.timing.switchover
            if now >= min(drop_at, self._heard_at[router] + REGISTRATION_LIFETIME + context.timing.reply):
                self._remove(router)
            else:
                self._gone_timer.by(drop_at)

    def _remove(self, router: RouterId) -> None:
        del self.entries[router], self._heard_at[router]
        self._changed()

    def _announce(self, choice: Activate) -> None:
        """Again and again, to each router until its registration shows that it follows."""
        self._announced = choice
        self._remind()

    @property
    def _remind_after(self) -> float:
        return REMIND_AFTER + self._services.context.timing.reply

    def _is_behind(self, entry: Register) -> bool:
        return self._announced is not None and entry.active != self._announced.serial

    def _remind(self) -> None:
        self._remind_timer.cancel()
        for router, entry in self.entries.items():
            if self._announced and self._is_behind(entry):
                self._services.routed.send(router, replace(self._announced, mode=entry.mode))
                self._remind_timer.within(self._remind_after)
