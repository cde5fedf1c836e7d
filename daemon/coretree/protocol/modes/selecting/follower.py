"""A router with members or senders of one group, which follows the bootstrap router from selection to selection."""

from typing import Any, Generic, TypeVar

from coretree.protocol.modes.base import Services
from coretree.protocol.modes.registration.registration import Bootstrap, Registration
from coretree.protocol.modes.selecting.selections import Selection, Selections
from coretree.wire.addresses import Group
from coretree.wire.messages import Activate, Selected

_Selections = TypeVar("_Selections", bound=Selections[Any])


class Follower(Registration, Generic[_Selections]):
    selections_class: type[_Selections]

    def __init__(self, services: Services, group: Group, bootstrap: Bootstrap) -> None:
        super().__init__(services, group, bootstrap)
        self.selections = self.selections_class(services, group, self)

    @property
    def settled(self) -> bool:
        return super().settled and self.selections.settled

    def close(self) -> None:
        super().close()
        self.selections.close()

    def update(self, has_its_mode: bool) -> None:
        super().update(has_its_mode)
        self.selections.hold_trees()

    def _await_the_others(self, until: float) -> None:
        super()._await_the_others(until)
        self.selections.fall_back()

    def move_to(self, bootstrap: Bootstrap) -> None:
        self.selections.orphan()
        super().move_to(bootstrap)

    def check_trees(self) -> None:
        for ready in self.selections.review():
            answer = Selected(self._group, ready.serial, ready.selection.backup, ready.selection.cores, self.entry.mode)
            self._services.routed.send(self.bootstrap.router, answer)
        active = self.selections.active
        if active and any(self._services.presence.is_present(tree.root) for tree in active.failed):
            self.dispute()

    def activate(self, choice: Activate) -> None:
        if not self.is_needed:
            return
        if self.selections.follow(choice.serial, Selection(choice.cores, choice.standby, choice.instance)):
            self._activated()
        super().activate(choice)

    def _activated(self) -> None:
        """Another selection is the active one."""
