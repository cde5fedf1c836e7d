"""Moves a group from one selection of cores to the next without loss, for any mode that selects group by group.

The bootstrap router runs the group's `Rounds`. Each router with members or senders is a `Follower`, and holds the
group's `Selections`. Members also stay on a tree of the plan, which senders use while they have no usable selection.
"""

from typing import Any, TypeVar

from coretree.protocol.modes.registration import RegisteringMode
from coretree.protocol.modes.selecting.follower import Follower
from coretree.protocol.modes.selecting.rounds import Rounds
from coretree.wire.addresses import Group, RouterId
from coretree.wire.codec import Message
from coretree.wire.messages import Plan, Selected, TreeId

_Follower = TypeVar("_Follower", bound=Follower[Any])
_Rounds = TypeVar("_Rounds", bound=Rounds)


class SelectingMode(RegisteringMode[_Follower, _Rounds]):
    def private_trees(self, group: Group) -> list[TreeId]:
        follower = self._registrations.get(group)
        return follower.selections.member_trees() if follower else []

    def sender_trees(self, group: Group, plan: Plan) -> list[TreeId]:
        follower = self._registrations.get(group)
        return follower.selections.sender_trees() if follower else []

    def receive(self, sender: RouterId, message: Message) -> None:
        if not isinstance(message, Selected):
            super().receive(sender, message)
        elif rounds := self._registry_for(message.group):
            rounds.receive_answer(sender, message)
