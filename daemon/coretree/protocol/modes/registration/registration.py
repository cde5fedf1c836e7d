"""Keeps the bootstrap router told of this router's members and senders of one group."""

import math
from collections.abc import Sized
from dataclasses import replace
from typing import NamedTuple

from coretree.protocol.common.settings import UNBOUNDED
from coretree.protocol.modes.base import Services
from coretree.wire.addresses import NO_ROUTER, Group, RouterId
from coretree.wire.messages import Activate, Register

RETRY_AFTER = 0.3
# For each other group, whose registration may be queued ahead. A retry would only lengthen that queue.
RETRY_LATER_BY = 0.001
REFRESH = 10.0
MOST_INTERFACES = 255


def withdrawal(group: Group, mode: int) -> Register:
    return Register(group, revision=0, bound_ms=UNBOUNDED, interfaces=0, sender=False, active=0, mode=mode)


class Bootstrap(NamedTuple):
    router: RouterId
    session: int
    # Until then it knows only of whoever has registered so far, and a choice for those would cut off the rest.
    informed_at: float
    # A live view of the groups that this router registers there.
    groups: Sized = ()
    # The code of the mode for which it does so.
    mode: int = 0


NO_BOOTSTRAP = Bootstrap(NO_ROUTER, 0, -math.inf)


class Registration:
    def __init__(self, services: Services, group: Group, bootstrap: Bootstrap) -> None:
        self._services = services
        self._group = group
        self.bootstrap = bootstrap
        self.entry = withdrawal(group, bootstrap.mode)
        self._is_in_force = True
        self._is_acknowledged = False
        self._timer = services.context.timer(self.send)

    @property
    def is_member(self) -> bool:
        return self.entry.interfaces > 0

    @property
    def is_needed(self) -> bool:
        return self.is_member or self.entry.sender

    @property
    def settled(self) -> bool:
        return self._is_acknowledged or not self.is_needed

    def close(self) -> None:
        self._timer.cancel()

    def update(self, has_its_mode: bool) -> None:
        """Our members or senders may have changed, or the group's mode."""
        group = self._group
        bounds = self._services.hosts.bounds_ms(group) if has_its_mode else []
        entry = replace(
            self.entry,
            # Meeting the tightest bound at a router meets the others there too.
            bound_ms=min(bounds, default=UNBOUNDED),
            interfaces=min(len(bounds), MOST_INTERFACES),
            sender=has_its_mode and group in self._services.senders.last_seen,
            other_sources=len(self._services.senders.sources.get(group, [])[1:]),
        )
        if entry != self.entry:
            self.entry = entry if entry.interfaces or entry.sender else withdrawal(group, entry.mode)
            self.ask_for_selection()

    def follow_settings(self, is_in_force: bool, informed_at: float) -> None:
        """`is_in_force` says whether the settings in force give the group this mode."""
        was_in_force, self._is_in_force = self._is_in_force, is_in_force
        if is_in_force and not was_in_force:
            self._await_the_others(informed_at)

    def _await_the_others(self, until: float) -> None:
        """Any choice so far may have been made for this router alone."""
        self.bootstrap = self.bootstrap._replace(informed_at=until)

    def move_to(self, bootstrap: Bootstrap) -> None:
        self.bootstrap = bootstrap
        self.ask_for_selection()

    def ask_for_selection(self) -> None:
        """A new revision tells the bootstrap router that the last selection is out of date."""
        self.entry = replace(self.entry, revision=self._services.context.nonce())
        self.send()

    def activate(self, choice: Activate) -> None:
        """Tells the bootstrap router that we follow it."""
        is_disputed = self.entry.disputed and choice.serial == self.entry.active
        self.entry = replace(self.entry, active=choice.serial, disputed=is_disputed)
        self.send()

    def dispute(self) -> None:
        if not self.entry.disputed:
            self.entry = replace(self.entry, disputed=True)
            self.ask_for_selection()

    def send(self) -> None:
        if self.bootstrap.router:
            self._services.routed.send(self.bootstrap.router, self.entry)
            self._send_again_later(is_acknowledged=False)

    def acknowledge(self, revision: int) -> None:
        self._send_again_later(revision == self.entry.revision)

    def _send_again_later(self, is_acknowledged: bool) -> None:
        self._is_acknowledged = is_acknowledged
        queueing = RETRY_LATER_BY * max(len(self.bootstrap.groups) - 1, 0)
        self._timer.restart(
            REFRESH if is_acknowledged else RETRY_AFTER + self._services.context.timing.reply + queueing
        )
