"""Keeps the bootstrap router told of this router's members and senders of one group."""

from dataclasses import replace

from coretree.protocol.common.settings import UNBOUNDED
from coretree.protocol.modes.base import Services
from coretree.wire.messages import Register

RETRY_AFTER = 0.3
REFRESH = 10.0


class Registration:
    def __init__(self, services: Services, group: int) -> None:
        self._services = services
        self.entry = Register(group, 0, UNBOUNDED, 0, False, 0)
        self.bootstrap: int | None = None
        self.acknowledged = False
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
        entry, hosts = self.entry, self._services.hosts
        bounds = hosts.bounds_ms(entry.group)
        # Meeting the tightest bound at a router meets the others there too.
        role = min(bounds, default=UNBOUNDED), min(len(bounds), 255), entry.group in hosts.senders
        if role != (entry.bound_ms, entry.interfaces, entry.sender):
            entry.bound_ms, entry.interfaces, entry.sender = role
            self.ask_for_selection()

    def ask_for_selection(self) -> None:
        """A new revision tells the bootstrap router that the last selection is out of date."""
        self.entry.revision = self._services.context.nonce()
        self.send()

    def send(self) -> None:
        self.acknowledged = False
        if self.bootstrap is not None:
            self._services.mail.send(self.bootstrap, replace(self.entry))
            self._timer.restart(RETRY_AFTER)

    def acknowledge(self, revision: int) -> None:
        self.acknowledged = revision == self.entry.revision
        self._timer.restart(REFRESH if self.acknowledged else RETRY_AFTER)
