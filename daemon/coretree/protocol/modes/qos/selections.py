"""The selections of one group that a router holds, and the trees that its members and senders use.

Every selection has trees of its own. A member is on one core's tree of each selection that a sender might still use,
and a sender uses every core's tree of one selection. So a packet arrives once, even during a reselection.
"""

from coretree.protocol.common.journal import Topic
from coretree.protocol.common.settings import BEST_EFFORT
from coretree.protocol.hosts.members import GroupsChanged
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.qos.selection import Selection
from coretree.protocol.modes.registration.registration import Registration
from coretree.protocol.trees.life_cycle import LifeCycle, SetState, TreeSet
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import TreeId

LEAVE_AFTER = 0.3


class HeldSelection(TreeSet):
    # Its bootstrap router has gone, so nobody tells new members of it.
    is_orphaned: bool = False

    def __init__(
        self, services: Services, group: Group, serial: int, selection: Selection, covering: list[RouterId] | None
    ) -> None:
        """`covering` has the cores that meet our members' bound, or None if we came too late to know."""
        super().__init__(serial)
        self.serial = serial
        self.selection = selection
        self.bound_met = covering != []
        self.cores = [TreeId.of_selection(group, serial, core) for core in selection.cores]
        self.backup = [TreeId.of_selection(group, serial, selection.backup)] if selection.backup else []
        best = [tree for tree in self.cores if tree.root in (covering or ())]
        by_cost = sorted(self.cores, key=lambda tree: services.routing.cost(tree.root))
        # For a member here.
        self.preference = list(dict.fromkeys([*best, *by_cost, *self.backup]))

    @property
    def sent_on(self) -> list[TreeId]:
        return self.for_senders(self.cores)

    def backup_of(self, tree: TreeId) -> TreeId | None:
        """While any core is left, members move to that."""
        return self.backup[0] if self.backup and self.failed.issuperset(self.cores) else None


class Selections(LifeCycle[HeldSelection]):
    def __init__(self, services: Services, group: Group, registration: Registration) -> None:
        super().__init__(services.context)
        self._services = services
        self._group = group
        self._registration = registration
        self._round_time = 0.0
        # Senders here follow the active one once they are on its trees. With none, they use the bootstrap router's.
        self._sending: HeldSelection | None = None
        # Whether they keep off its trees, because those have lost their roots and no backup has taken over yet.
        self._is_evading = False
        self._informed_timer = services.context.timer(self._switch_senders)
        self._leave_timer = services.context.timer(lambda: self._send_by(None))

    @property
    def settled(self) -> bool:
        is_switching = self._sending is not self._to_send_by or self._leave_timer.running
        return not (self._registration.entry.sender and is_switching)

    @property
    def are_in_use(self) -> bool:
        return bool(self.held or self._sending)

    def is_built(self, pending: HeldSelection) -> bool:
        """A member's part is to have been on its own core's tree."""
        own_core = self.serving(pending)[:1]
        return pending.state is SetState.READY or all(map(self._services.forest.confirm_joins, own_core))

    def deadline(self, inactive: HeldSelection) -> float:
        since = inactive.begun_at + self._round_time if inactive.is_pending else inactive.since
        return since + self._context.timing.linger

    def propose(self, serial: int, selection: Selection, covering: list[RouterId], round_time: float) -> None:
        """This router's own choice. The others will have agreed within `round_time`, or never."""
        if self.active and self.active.serial == serial:
            return  # they have agreed already, without waiting for us
        self._drain(self.pending)
        self._round_time = round_time
        self._begin(HeldSelection(self._services, self._group, serial, selection, covering))
        self._choose_trees_again()

    def follow(self, serial: int, selection: Selection) -> bool:
        """The bootstrap router's word. Returns whether it is news."""
        chosen = self.held.get(serial)
        if chosen is None or chosen.selection != selection:
            # We came after the roster: the nearest core serves until the next one.
            chosen = self._begin(HeldSelection(self._services, self._group, serial, selection, None))
        if chosen is self.active:
            return False
        self._activate(chosen)
        self._leave_soon()
        self._choose_trees_again()
        return True

    def orphan(self) -> None:
        if self.active:
            self.active.is_orphaned = True
        self._leave_soon()

    def hold_trees(self) -> None:
        registration = self._registration
        if not registration.is_needed:
            # We shall hear of no more selections, and must not come back to one that the members have left.
            self._clear()
        if not registration.entry.sender:
            self._sending = None
        trees = {*self.member_trees(), *(self._sending.sent_on if self._sending else ())}
        # The trees to fall back on are built before they are needed.
        if active := self.active:
            trees.update(self.serving(active)[:2])
            trees.update(active.for_senders(active.cores + active.backup) if registration.entry.sender else ())
        self._services.forest.hold(self._group, trees)

    def review(self) -> list[HeldSelection]:
        """Returns those that have just become ready."""
        for selection in self.held.values():
            self._give_up_lost_cores(selection)
        self._evade_lost_roots()
        self._switch_senders()
        return self._find_ready()

    def close(self) -> None:
        self._clear()
        self._informed_timer.cancel()
        self._leave_timer.cancel()
        self._services.forest.hold(self._group, set())

    def _timed_out(self, overdue: HeldSelection) -> None:
        self._remove(overdue.key)
        self._choose_trees_again()

    def _give_up_lost_cores(self, selection: HeldSelection) -> None:
        """For good. If one comes back, others may never have missed it, so the selection is disputed and ends."""
        services = self._services
        for tree in selection.cores + selection.backup:
            is_alive = services.presence.is_present(tree.root) or services.forest.is_rooted(tree)
            if not is_alive and tree not in selection.failed:
                selection.give_up([tree])
                text = f"core {services.context.name(tree.root)} of {self._group} is gone: its backups take over"
                services.context.journal.log(Topic.TREE, text, groups=[self._group])
                self._choose_trees_again()
                self._registration.ask_for_selection()

    def _choose_trees_again(self) -> None:
        self._context.emit(GroupsChanged({self._group}))

    # Members

    def refuses(self, selection: HeldSelection) -> bool:
        return not selection.bound_met and self._context.settings.unmet_bound != BEST_EFFORT

    def serving(self, selection: HeldSelection) -> list[TreeId]:
        """A member's tree, and then those that it would fall back on."""
        is_served = self._registration.is_member and not self.refuses(selection)
        return [tree for tree in selection.preference if is_served and tree not in selection.failed]

    def member_trees(self) -> list[TreeId]:
        """No sender uses a backup together with its core, so a member stays on both, whichever it takes for lost."""
        served = ((each, self.serving(each)) for each in self.held.values())
        return [tree for each, trees in served for tree in (each.preference if trees and each.backup else trees[:1])]

    # Senders

    def sender_trees(self) -> list[TreeId]:
        return self._sending.sent_on if self._sending and not self._is_evading else []

    @property
    def _to_send_by(self) -> HeldSelection | None:
        """No sender begins on a selection that has lost a core: its members may not have moved yet."""
        active = self.active
        return None if not active or active.is_orphaned or (active.failed and self._sending is not active) else active

    def _switch_senders(self) -> None:
        chosen, informed_at = self._to_send_by, self._registration.bootstrap.informed_at
        if chosen is None or chosen is self._sending or not self._registration.entry.sender:
            return
        if self._context.clock.now < informed_at:
            self._informed_timer.by(informed_at)
        elif all(map(self._services.forest.is_rooted, chosen.sent_on)):
            self._send_by(chosen)

    def _evade_lost_roots(self) -> None:
        trees = self._sending.sent_on if self._sending else []
        must_evade = bool(trees) and all(map(self._services.forest.has_lost_its_root, trees))
        if must_evade != self._is_evading:
            self._is_evading = must_evade
            self._choose_trees_again()

    def _leave_soon(self) -> None:
        """Before the members do, but not before every router has installed the tree that we fall back on."""
        if self._sending:
            self._leave_timer.within(LEAVE_AFTER + self._context.timing.reply)

    def _send_by(self, selection: HeldSelection | None) -> None:
        self._sending, self._is_evading = selection, False
        self._leave_timer.cancel()
        self._choose_trees_again()
