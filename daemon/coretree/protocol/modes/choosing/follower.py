"""A router with members or senders of one group, whose core is chosen for it by the bootstrap router."""

from functools import partial

from coretree.protocol.modes.choosing.rounds import longest_move
from coretree.protocol.modes.selecting.follower import Follower
from coretree.protocol.modes.selecting.selections import HeldSelection, Selection, Selections
from coretree.protocol.trees.kinds.chosen import ChosenTree
from coretree.protocol.trees.life_cycle import SetState
from coretree.wire.addresses import NO_ROUTER
from coretree.wire.messages import Proposal, TreeId


class HeldChoice(HeldSelection):
    # The number whose confirmation will show that the join of the members here has reached the core.
    awaited: int = 0


class Choices(Selections[HeldChoice]):
    # A new member gets nothing until then.
    leaves_orphan_after = 0.03

    @property
    def are_building(self) -> bool:
        return any(each.state is SetState.BUILDING for each in self.held.values())

    def receive_proposal(self, proposal: Proposal) -> None:
        proposed = self._unforeseen(proposal.serial, Selection((proposal.core,), NO_ROUTER, proposal.instance))
        self.propose(proposed, longest_move(self._services))

    def is_built(self, pending: HeldChoice) -> bool:
        tree = self._services.forest.trees.get(pending.cores[0])
        if not isinstance(tree, ChosenTree) or self.group not in tree.local.keys:
            return pending.state is SetState.READY
        pending.awaited = pending.awaited or tree.request_confirmation()
        return tree.confirmed >= pending.awaited

    def serving(self, selection: HeldChoice) -> list[TreeId]:
        """Even if its core is lost. The part that is left may still carry a sender's packets."""
        return selection.cores if self._registration.is_member else []

    def member_trees(self) -> list[TreeId]:
        return [tree for each in self.held.values() for tree in self.serving(each)]

    def _unforeseen(self, serial: int, selection: Selection) -> HeldChoice:
        bootstrap = self._registration.bootstrap.router
        return HeldChoice(serial, selection, partial(TreeId.of_choice, bootstrap, selection.instance))


class ChoiceFollower(Follower[Choices]):
    selections_class = Choices

    def hasten(self) -> None:
        """A new member gets nothing until it has an answer, which may have been lost with the old route."""
        if self.is_member and not self._is_acknowledged:
            self.ask_for_selection()
