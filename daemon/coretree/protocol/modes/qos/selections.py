"""Which of a selection's cores serves the members here. Every selection of mode qos has trees of its own."""

from collections.abc import Iterable
from functools import partial
from itertools import islice

from coretree.protocol.common.settings import BEST_EFFORT
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.on_trees import KeptOff
from coretree.protocol.modes.selecting.selections import HeldSelection, Selection, Selections
from coretree.protocol.trees.life_cycle import SetState
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Arrangement, Paths, TreeId, Unmet


class CoveringSelection(HeldSelection):
    def __init__(
        self, services: Services, group: Group, serial: int, selection: Selection, covering: list[RouterId] | None
    ) -> None:
        """`covering` has the cores that meet our members' bound, or None if we came too late to know."""
        super().__init__(serial, selection, partial(TreeId.of_selection, group, serial))
        self.unmet = Unmet.NO_PATH if covering == [] else Unmet.NONE
        # How many hosts here may use its trees. The routers at which some may not, and why.
        self.served_hosts = 0
        self.left_out: dict[RouterId, Unmet] = {}
        # Those that senders here may use. With none, they stay on the bootstrap router's tree.
        self._open = [*self.cores, *self.backup] if selection.instance == Arrangement.NO_RATE else []
        best = [tree for tree in self.cores if tree.root in (covering or ())]
        by_cost = sorted(self.cores, key=lambda tree: services.routing.cost(tree.root))
        # For a member here.
        self.preference = list(dict.fromkeys([*best, *by_cost, *self.backup]))

    @property
    def bound_met(self) -> bool:
        return not self.unmet

    @property
    def is_by_sender(self) -> bool:
        return self.selection.instance == Arrangement.BY_SENDER

    def for_senders(self, trees: Iterable[TreeId]) -> list[TreeId]:
        return super().for_senders(filter(self._open.__contains__, trees))


class ReservedSelection(CoveringSelection):
    """One that the bootstrap router has laid out, for a group with a rate."""

    def __init__(self, services: Services, message: Paths) -> None:
        selection, me = Selection(message.cores, message.standby, message.arrangement), services.context.id
        super().__init__(services, message.group, message.serial, selection, [message.core])
        self.unmet = Unmet(message.unmet)
        self.left_out = {router: Unmet(unmet) for router, _, unmet in message.senders if unmet}
        self.served_hosts = next((each.hosts for each in message.senders if each.router == me), 0)
        if self.served_hosts:
            self._open = [tree for tree in (*self.cores, *self.backup) if tree.root == me or not self.is_by_sender]
        hops = iter(message.hops)
        self.paths = {tree: tuple(islice(hops, n)) for tree, n in zip(self.cores, message.lengths, strict=True)}


class CoveringSelections(Selections[CoveringSelection]):
    def hold_trees(self) -> None:
        super().hold_trees()
        for selection in self._reserved:
            for tree, path in selection.paths.items():
                if path:
                    self._services.forest.lay(tree, self.group, path)

    def call_off(self, serial: int) -> None:
        self._drain(each for each in self.pending if each.serial == serial)
        self._choose_trees_again()

    def is_built(self, pending: CoveringSelection) -> bool:
        """A member's part is to have been on the trees that it receives by."""
        if pending.state is SetState.READY:
            return True
        confirmed = [self._services.forest.confirm_joins(tree) for tree in self._received_by(pending)]
        return all(confirmed)

    def refuses(self, unmet: Unmet) -> bool:
        return bool(unmet) and self._context.settings.unmet_bound != BEST_EFFORT

    def serving(self, selection: CoveringSelection) -> list[TreeId]:
        is_served = self._registration.is_member and not self.refuses(selection.unmet)
        return [tree for tree in selection.preference if is_served and tree not in selection.failed]

    def member_trees(self) -> list[TreeId]:
        """No sender uses a backup together with its core, so a member stays on both, whichever it takes for lost."""
        served = ((each, self._received_by(each)) for each in self.held.values())
        return [tree for each, trees in served for tree in (each.preference if trees and each.backup else trees)]

    @property
    def sender_unmet(self) -> Unmet:
        left_out = self.active.left_out if self.active and self._registration.entry.sender else {}
        return left_out.get(self._context.id, Unmet.NONE)

    def sender_trees(self) -> list[TreeId]:
        """If all are refused, they get a tree that nobody joins: no selection has the serial 0."""
        if self.active and self.refuses(self.sender_unmet) and not self.active.served_hosts:
            return [TreeId.of_selection(self.group, 0, self._context.id)]
        return super().sender_trees()

    def kept_off(self) -> KeptOff:
        """The hosts that came last, if there are more than the selection has allowed for."""
        selection = self._sending or self.active
        if not selection or selection.selection.instance == Arrangement.NO_RATE:
            return KeptOff()
        sources = self._services.senders.sources.get(self.group, [])
        return KeptOff(sources[selection.served_hosts :], self.refuses(self.sender_unmet))

    def _received_by(self, selection: CoveringSelection) -> list[TreeId]:
        trees = self.serving(selection)
        return trees if selection.is_by_sender else trees[:1]

    @property
    def _reserved(self) -> list[ReservedSelection]:
        return [each for each in self.held.values() if isinstance(each, ReservedSelection)]

    def _trees_to_hold(self) -> set[TreeId]:
        """A sender's paths must be admitted before their selection is activated."""
        proposed = [each for each in self._reserved if each.is_pending and self._registration.entry.sender]
        return super()._trees_to_hold().union(*(each.sent_on for each in proposed))

    def _unforeseen(self, serial: int, selection: Selection) -> CoveringSelection:
        """We came after the roster: until the next one, the nearest core serves, and no sender has a reservation."""
        return CoveringSelection(self._services, self.group, serial, selection, None)
