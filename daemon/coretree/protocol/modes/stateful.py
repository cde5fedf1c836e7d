"""What a mode is told of, if it keeps state or has messages of its own."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass

from coretree.protocol.common.events import Event
from coretree.protocol.modes.on_trees import ModeOnTrees
from coretree.wire.addresses import Group, RouterId
from coretree.wire.codec import Message
from coretree.wire.messages import Plan


@dataclass(slots=True)
class InstanceSwitched(Event):
    """This router's sources are to use the other instance of its tree."""


class StatefulMode(ModeOnTrees, ABC):
    @property
    @abstractmethod
    def settled(self) -> bool: ...

    @property
    def code(self) -> int:
        """Tells its messages about a group from those of the group's other mode, during a rollout."""
        return 0

    def serves(self, group: Group) -> bool:
        """False once the group has been given another mode."""
        return self.name in self.services.context.modes_of(group)

    def receive(self, sender: RouterId, message: Message) -> None:
        """A routed message about one of its groups, or about no group."""

    def hosts_changed(self, group: Group) -> None:
        """The group's members or senders at this router may have changed."""

    def groups_with_state(self) -> Collection[Group]:
        """Those for which it holds something on behalf of hosts."""
        return ()

    def tables_changed(self) -> None:
        """Some groups may have been given another mode. `hosts_changed` follows for those with hosts here."""

    def routes_changed(self) -> None:
        """A cost or a next hop has changed."""

    def delays_changed(self) -> None:
        """A route may have been measured to take another time."""

    def routers_changed(self) -> None:
        """A router may have been lost, found or restarted."""

    def survey_finished(self) -> None:
        """A survey that this router collects has new findings."""

    def plan_switched(self, plan: Plan) -> None:
        """This plan is now the active one."""

    def trees_changed(self) -> None:
        """A tree may have become rooted, or ceased to be."""
