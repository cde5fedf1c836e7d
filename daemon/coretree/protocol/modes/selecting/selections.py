"""The selections of one group that a router holds, and the trees that its members and senders use.

A member is on one core's tree of each selection that a sender might still use, and a sender uses every core's tree of
one selection. So a packet arrives once, even during a reselection.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, Generic, NamedTuple, TypeVar

from coretree.protocol.common.journal import Topic
from coretree.protocol.hosts.members import GroupsChanged
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.registration.registration import Registration
from coretree.protocol.trees.life_cycle import LifeCycle, TreeSet
from coretree.wire.addresses import NO_ROUTER, Group, RouterId
from coretree.wire.messages import TreeId

LEAVE_AFTER = 0.3


class Selection(NamedTuple):
    # In order of id.
    cores: tuple[RouterId, ...]
    # Takes over from a core that has no other to back it up, if there is a router to be one.
    backup: RouterId
    # Of the core's tree, if that is shared with other groups.
    instance: int = 0


NO_SELECTION = Selection((), NO_ROUTER)


class HeldSelection(TreeSet):
    # Its bootstrap router has gone, so nobody tells new members of it.
    is_orphaned: bool = False
    # Senders here have used it. They stay on its trees while it drains, or their leaves would overtake queued packets.
    was_sent_by: bool = False

    def __init__(self, serial: int, selection: Selection, tree_at: Callable[[RouterId], TreeId]) -> None:
        super().__init__(serial)
        self.serial = serial
        self.selection = selection
        self.cores = [tree_at(core) for core in selection.cores]
        self.backup = [tree_at(selection.backup)] if selection.backup else []

    @property
    def sent_on(self) -> list[TreeId]:
        return self.for_senders(self.cores)

    def backup_of(self, tree: TreeId) -> TreeId | None:
        """While any core is left, members move to that."""
        return self.backup[0] if self.backup and self.failed.issuperset(self.cores) else None


_Held = TypeVar("_Held", bound=HeldSelection)


class Selections(LifeCycle[_Held], Generic[_Held]):
    leaves_orphan_after: ClassVar[float] = LEAVE_AFTER

    def __init__(self, services: Services, group: Group, registration: Registration) -> None:
        super().__init__(services.context)
        self._services = services
        self.group = group
        self._registration = registration
        self._round_time = 0.0
        # Senders here follow the active one once they are on its trees. With none, they use the bootstrap router's.
        self._sending: _Held | None = None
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

    @abstractmethod
    def _unforeseen(self, serial: int, selection: Selection) -> _Held:
        """For one that is activated before this router has had a part in it."""

    @abstractmethod
    def serving(self, selection: _Held) -> list[TreeId]:
        """A member's tree, and then those that it would fall back on."""

    @abstractmethod
    def member_trees(self) -> list[TreeId]:
        """Of all the selections held."""

    def deadline(self, inactive: _Held) -> float:
        since = inactive.begun_at + self._round_time if inactive.is_pending else inactive.since
        return since + self._context.timing.linger

    def propose(self, proposed: _Held, round_time: float) -> None:
        """The other members will have agreed within `round_time`, or never."""
        if self.active and self.active.serial == proposed.serial:
            return  # they have agreed already, without waiting for us
        self._drain(self.pending)
        self._round_time = round_time
        self._begin(proposed)
        self._choose_trees_again()

    def follow(self, serial: int, selection: Selection) -> bool:
        """The bootstrap router's word. Returns whether it is news."""
        chosen = self.held.get(serial)
        if chosen is None or chosen.selection != selection:
            chosen = self._begin(self._unforeseen(serial, selection))
        if chosen is self.active:
            return False
        self._activate(chosen)
        self._leave_within(LEAVE_AFTER)
        self._choose_trees_again()
        return True

    def orphan(self) -> None:
        if self.active:
            self.active.is_orphaned = True
        self._leave_within(self.leaves_orphan_after)

    def fall_back(self) -> None:
        """Senders use the plan's tree until the bootstrap router is informed."""
        self._send_by(None)
        self._switch_senders()

    def hold_trees(self) -> None:
        registration = self._registration
        if not registration.is_needed:
            # We shall hear of no more selections, and must not come back to one that the members have left.
            self._clear()
        if not registration.entry.sender:
            self._sending = None
        self._services.forest.hold(self, self._trees_to_hold())

    def _trees_to_hold(self) -> set[TreeId]:
        trees = {*self.member_trees(), *(self._sending.sent_on if self._sending else ())}
        trees.update(tree for each in self.held.values() if each.was_sent_by for tree in each.sent_on)
        # The trees to fall back on are built before they are needed.
        if active := self.active:
            trees.update(self.serving(active)[:2])
            trees.update(active.for_senders(active.cores + active.backup) if self._registration.entry.sender else ())
        return trees

    def review(self) -> list[_Held]:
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
        self._services.forest.hold(self, set())

    def _timed_out(self, overdue: _Held) -> None:
        self._remove(overdue.key)
        self._choose_trees_again()

    def _give_up_lost_cores(self, selection: _Held) -> None:
        """For good. If one comes back, others may never have missed it, so the selection is disputed and ends."""
        services = self._services
        for tree in selection.cores + selection.backup:
            is_alive = services.presence.is_present(tree.root) or services.forest.is_rooted(tree)
            if not is_alive and tree not in selection.failed:
                selection.give_up([tree])
                text = f"core {services.context.name(tree.root)} of {self.group} is gone: its backups take over"
                services.context.journal.log(Topic.TREE, text, groups=[self.group])
                self._choose_trees_again()
                self._registration.ask_for_selection()

    def _choose_trees_again(self) -> None:
        self._context.emit(GroupsChanged({self.group}))

    # Senders

    def sender_trees(self) -> list[TreeId]:
        return self._sending.sent_on if self._sending and not self._is_evading else []

    @property
    def _to_send_by(self) -> _Held | None:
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

    def _leave_within(self, seconds: float) -> None:
        """Before the members do, but not before every router has installed the tree that we fall back on."""
        if self._sending:
            self._leave_timer.within(seconds + self._context.timing.reply)

    def _send_by(self, selection: _Held | None) -> None:
        self._sending, self._is_evading = selection, False
        if selection:
            selection.was_sent_by = True
        self._leave_timer.cancel()
        self._choose_trees_again()
