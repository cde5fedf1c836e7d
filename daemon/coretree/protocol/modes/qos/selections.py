"""Which of a selection's cores serves the members here. Every selection of mode qos has trees of its own."""

from functools import partial
from itertools import islice

from coretree.protocol.common.settings import BEST_EFFORT
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.selecting.selections import HeldSelection, Selection, Selections
from coretree.protocol.trees.life_cycle import SetState
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Paths, TreeId, Unmet


class CoveringSelection(HeldSelection):
    def __init__(
        self, services: Services, group: Group, serial: int, selection: Selection, covering: list[RouterId] | None
    ) -> None:
        """`covering` has the cores that meet our members' bound, or None if we came too late to know."""
        super().__init__(serial, selection, partial(TreeId.of_selection, group, serial))
        self.unmet = Unmet.NO_PATH if covering == [] else Unmet.NONE
        best = [tree for tree in self.cores if tree.root in (covering or ())]
        by_cost = sorted(self.cores, key=lambda tree: services.routing.cost(tree.root))
        # For a member here.
        self.preference = list(dict.fromkeys([*best, *by_cost, *self.backup]))

    @property
    def bound_met(self) -> bool:
        return not self.unmet


class ReservedSelection(CoveringSelection):
    """One that the bootstrap router has laid out, for a group with a rate."""

    def __init__(self, services: Services, message: Paths) -> None:
        super().__init__(
            services, message.group, message.serial, Selection(message.cores, message.standby), [message.core]
        )
        self.unmet = Unmet(message.unmet)
        hops = iter(message.hops)
        self.paths = {tree: tuple(islice(hops, n)) for tree, n in zip(self.cores, message.lengths, strict=True)}


class CoveringSelections(Selections[CoveringSelection]):
    def hold_trees(self) -> None:
        super().hold_trees()
        for selection in self._reserved:
            for tree, path in selection.paths.items():
                if path:
                    self._services.forest.lay(tree, self._group, path)

    def is_built(self, pending: CoveringSelection) -> bool:
        """A member's part is to have been on its own core's tree."""
        own_core = self.serving(pending)[:1]
        return pending.state is SetState.READY or all(map(self._services.forest.confirm_joins, own_core))

    def refuses(self, selection: CoveringSelection) -> bool:
        return not selection.bound_met and self._context.settings.unmet_bound != BEST_EFFORT

    def serving(self, selection: CoveringSelection) -> list[TreeId]:
        is_served = self._registration.is_member and not self.refuses(selection)
        return [tree for tree in selection.preference if is_served and tree not in selection.failed]

    def member_trees(self) -> list[TreeId]:
        """No sender uses a backup together with its core, so a member stays on both, whichever it takes for lost."""
        served = ((each, self.serving(each)) for each in self.held.values())
        return [tree for each, trees in served for tree in (each.preference if trees and each.backup else trees[:1])]

    @property
    def _reserved(self) -> list[ReservedSelection]:
        return [each for each in self.held.values() if isinstance(each, ReservedSelection)]

    def _trees_to_hold(self) -> set[TreeId]:
        """A sender's paths must be admitted before their selection is activated."""
        proposed = [each for each in self._reserved if each.is_pending and self._registration.entry.sender]
        return super()._trees_to_hold().union(*(each.sent_on for each in proposed))

    def _unforeseen(self, serial: int, selection: Selection) -> CoveringSelection:
        """We came after the roster: the nearest core serves until the next one."""
        return CoveringSelection(self._services, self._group, serial, selection, None)
