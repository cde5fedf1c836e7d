"""Keeps the bootstrap router told of this router's members and senders of one group."""

from dataclasses import replace
from enum import Enum, auto

from coretree.protocol.common.settings import UNBOUNDED
from coretree.protocol.modes.base import Services
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Register

RETRY_AFTER = 0.3
REFRESH = 10.0
MOST_INTERFACES = 255


def withdrawal(group: Group) -> Register:
    return Register(group, revision=0, bound_ms=UNBOUNDED, interfaces=0, sender=False, active=0)


class RegistrationState(Enum):
    UNACKNOWLEDGED = auto()
    ACKNOWLEDGED = auto()


class Registration:
    def __init__(self, services: Services, group: Group, bootstrap: RouterId | None) -> None:
        self._services = services
        self.entry = withdrawal(group)
        self.bootstrap = bootstrap
        self.state = RegistrationState.UNACKNOWLEDGED
        self._timer = services.context.timer(self.send)

    @property
    def is_member(self) -> bool:
        return self.entry.interfaces > 0

    @property
    def is_needed(self) -> bool:
        return self.is_member or self.entry.sender

    def close(self) -> None:
        self._timer.cancel()

    def update(self) -> None:
        group = self.entry.group
        bounds = self._services.hosts.bounds_ms(group)
        entry = replace(
            self.entry,
            # Meeting the tightest bound at a router meets the others there too.
            bound_ms=min(bounds, default=UNBOUNDED),
            interfaces=min(len(bounds), MOST_INTERFACES),
            sender=group in self._services.senders.last_seen,
        )
        if entry != self.entry:
            self.entry = entry
            if not self.is_needed:
                self.entry = withdrawal(group)
            self.ask_for_selection()

    def move_to(self, bootstrap: RouterId | None) -> None:
        self.bootstrap = bootstrap
        self.ask_for_selection()

    def ask_for_selection(self) -> None:
        """A new revision tells the bootstrap router that the last selection is out of date."""
        self.entry = replace(self.entry, revision=self._services.context.nonce())
        self.send()

    def confirm(self, serial: int) -> None:
        """Tells the bootstrap router which selection we follow."""
        self.entry = replace(self.entry, active=serial, disputed=self.entry.disputed and serial == self.entry.active)
        self.send()

    def dispute(self) -> None:
        if not self.entry.disputed:
            self.entry = replace(self.entry, disputed=True)
            self.ask_for_selection()

    def send(self) -> None:
        if self.bootstrap is not None:
            self._services.routed.send(self.bootstrap, self.entry)
            self._enter(RegistrationState.UNACKNOWLEDGED)

    def acknowledge(self, revision: int) -> None:
        is_current = revision == self.entry.revision
        self._enter(RegistrationState.ACKNOWLEDGED if is_current else RegistrationState.UNACKNOWLEDGED)

    def _enter(self, state: RegistrationState) -> None:
        self.state = state
        self._timer.restart(
            REFRESH if state is RegistrationState.ACKNOWLEDGED else RETRY_AFTER + self._services.context.timing.reply
        )
