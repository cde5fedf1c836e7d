"""A router with members or senders of one group.

Every selection has trees of its own. A member is on one core's tree of each selection that a sender might
still use, and a sender uses every core's tree of one selection. So a packet arrives once, even during a reselection.
"""

import math
from dataclasses import dataclass, field

from coretree.protocol.common.journal import Problem, Topic
from coretree.protocol.common.settings import BEST_EFFORT
from coretree.protocol.hosts.membership import GroupsChanged
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.qos.chain import Chain, longest_round
from coretree.protocol.modes.qos.registration import Registration, RegistrationState
from coretree.protocol.modes.qos.selection import Selection, select
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Activate, Covers, Roster, Selected, TreeId

LEAVE_AFTER = 0.3


@dataclass(eq=False)
class Generation:
    """One selection, as this router takes part in it."""

    serial: int
    selection: Selection
    # For a member here: its core, then its backups in order.
    preference: list[RouterId]
    bound_met: bool = True
    expires_at: float = math.inf
    lost: set[RouterId] = field(default_factory=set)
    # Its bootstrap router has gone, so nobody tells new members of it.
    orphaned: bool = False


class Participant:
    def __init__(self, services: Services, group: Group, bootstrap: RouterId | None, open_at: float) -> None:
        """Senders use no selection before `open_at`."""
        self._services = services
        self._open_at = open_at
        self._group = group
        self.registration = Registration(services, group, bootstrap)
        self._chain: Chain | None = None
        self._early_covers: list[tuple[RouterId, Covers]] = []
        self._generations: dict[int, Generation] = {}
        self._unconfirmed: Generation | None = None
        self.active: Generation | None = None
        self._sending: Generation | None = None
        # Whether senders keep off its trees, because those have lost their roots and no backup has taken over yet.
        self._is_evading = False
        self._paths: dict[RouterId, object] = {}
        self._expiry_timer = services.context.timer(self._expire)
        self._open_timer = services.context.timer(self.check_trees)
        self._leave_timer = services.context.timer(lambda: self._send_by(None))

    @property
    def settled(self) -> bool:
        registration = self.registration
        switching = registration.entry.sender and (self._sending is not self._to_send_by or self._leave_timer.running)
        acknowledged = registration.state is RegistrationState.ACKNOWLEDGED
        return not registration.is_needed or (acknowledged and not switching)

    @property
    def refused(self) -> bool:
        return self.active is not None and self._refuses(self.active)

    @property
    def _to_send_by(self) -> Generation | None:
        """No sender begins on a selection that has lost a core: its members may not have moved yet."""
        active = self.active
        return None if active is None or active.orphaned or (active.lost and self._sending is not active) else active

    def close(self) -> None:
        self.registration.close()
        for timer in (self._expiry_timer, self._open_timer, self._leave_timer):
            timer.cancel()
        if self._chain:
            self._chain.close()
        self._services.forest.hold(self._group, set())

    def update(self) -> None:
        """Our members or senders may have changed, or the trees that they should be on."""
        self.registration.update()
        if not self.registration.is_needed:
            # We shall hear of no more selections, and must not come back to one that the members have left.
            self._generations.clear()
            self.active = self._unconfirmed = None
        if not self.registration.entry.sender:
            self._sending = None
        trees = set(self.member_trees())
        if self.active:
            # A backup's tree is built before it is needed.
            trees.update(self._trees(self.active, self.serving(self.active)[:2]))
        if self.registration.entry.sender:
            roots = [*self.targets(self.active), *self._standbys(self.active)]
            trees.update(self._sending_trees(), self._trees(self.active, roots))
        self._services.forest.hold(self._group, trees)

    def move_to(self, bootstrap: RouterId | None, open_at: float) -> None:
        self._open_at = open_at
        if self.active:
            self.active.orphaned = True
        self._leave_selection_soon()
        self.registration.move_to(bootstrap)

    def serving(self, generation: Generation) -> list[RouterId]:
        """A member's core, then its backups."""
        if self._refuses(generation) or not self.registration.is_member:
            return []
        return [core for core in generation.preference if core not in generation.lost]

    def targets(self, generation: Generation | None) -> list[RouterId]:
        """The cores that a sender uses."""
        if generation is None:
            return []
        return [core for core in generation.selection.cores if core not in generation.lost] or self._standbys(
            generation
        )

    def member_trees(self) -> list[TreeId]:
        return [tree for each in self._generations.values() for tree in self._trees(each, self._joined_roots(each))]

    def sender_trees(self) -> list[TreeId]:
        return [] if self._is_evading else self._sending_trees()

    def check_trees(self) -> None:
        forest, waiting = self._services.forest, self._unconfirmed
        for generation in self._generations.values():
            self._give_up_lost_cores(generation)
        self._evade_lost_roots()
        if waiting and all(map(forest.confirm_joins, self._trees(waiting, self.serving(waiting)[:1]))):
            self._unconfirmed = None
            if (bootstrap := self.registration.bootstrap) is not None:
                cores, standby = waiting.selection
                self._services.routed.send(bootstrap, Selected(self._group, waiting.serial, standby, cores))
        if self.active and any(map(self._services.presence.is_present, self.active.lost)):
            self.registration.dispute()
        if self._to_send_by in (None, self._sending) or not self.registration.entry.sender:
            return
        if self._services.context.clock.now < self._open_at:
            self._open_timer.by(self._open_at)
        elif all(map(forest.is_rooted, self._trees(self.active, self.targets(self.active)))):
            self._send_by(self.active)

    def check_paths(self) -> None:
        """A selection rests on the routes of its time."""
        if self._paths != (paths := self._current_paths()):
            self._paths = paths
            self.registration.ask_for_selection()
        else:
            self.registration.send()

    def receive_roster(self, roster: Roster) -> None:
        members = [member.router for member in roster.members]
        if self._services.context.id not in members or members != sorted(set(members)):
            return
        if self._chain:
            self._chain.close()
        self._chain = Chain(self._services, roster, self._select)
        self._paths = self._current_paths()
        early, self._early_covers = self._early_covers, []
        for sender, covers in early:
            self.receive_covers(sender, covers)

    def receive_covers(self, sender: RouterId, covers: Covers) -> None:
        if self._chain and self._chain.roster.serial == covers.serial:
            self._chain.receive(sender, covers)
        else:
            # A neighbour in the chain may have had the roster before us.
            self._early_covers = [*self._early_covers[-1:], (sender, covers)]

    def receive_covers_ack(self, sender: RouterId, serial: int) -> None:
        if self._chain and self._chain.roster.serial == serial:
            self._chain.acknowledge(sender)

    def activate(self, message: Activate) -> None:
        if not self.registration.is_needed:
            return
        timing = self._services.context.timing
        selection = Selection(message.cores, message.standby)
        generation = self._generations.get(message.serial)
        if generation is None or generation.selection != selection:
            # We came after the snapshot: the nearest core serves until the next one.
            generation = Generation(message.serial, selection, self._by_preference(selection, []))
        if generation is not self.active:
            if self.active:
                self._retire(self.active, timing.linger)
            self._leave_selection_soon()
            self.active, generation.expires_at = generation, math.inf
            self._add(generation)
            # Those that have changed since the roster must still be found to have.
            self._paths = {router: self._paths.get(router, path) for router, path in self._current_paths().items()}
            self._report_unmet_bound(generation)
        self.registration.confirm(message.serial)

    def _select(self) -> None:
        assert self._chain
        timing = self._services.context.timing
        roster, covers = self._chain.roster, self._chain.covers
        selection = select(roster.members, covers)
        covering = [core for core in selection.cores if self._services.context.id in covers[core]]
        generation = Generation(roster.serial, selection, self._by_preference(selection, covering), bool(covering))
        for other in self._generations.values():
            if other is not self.active:
                self._retire(other, timing.linger)
        self._retire(generation, longest_round(timing, roster) + timing.linger)
        self._unconfirmed = generation
        self._add(generation)

    @staticmethod
    def _standbys(generation: Generation | None) -> list[RouterId]:
        standby = generation.selection.standby if generation else None
        return [standby] if generation and standby and standby not in generation.lost else []

    def _joined_roots(self, generation: Generation) -> list[RouterId]:
        """No sender uses a standby together with its core, so a member stays on both, whichever it takes for lost."""
        serving = self.serving(generation)
        return generation.preference if serving and generation.selection.standby else serving[:1]

    def _by_preference(self, selection: Selection, covering: list[RouterId]) -> list[RouterId]:
        others = sorted((core for core in selection.cores if core not in covering), key=self._services.routing.cost)
        return [*covering, *others, *filter(None, [selection.standby])]

    def _give_up_lost_cores(self, generation: Generation) -> None:
        """For good. If one comes back, others may never have missed it, so the selection is disputed and ends."""
        services, (cores, standby) = self._services, generation.selection
        for core in filter(None, (*cores, standby)):
            if core in generation.lost or services.presence.is_present(core):
                continue
            if not services.forest.is_rooted(*self._trees(generation, [core])):
                generation.lost.add(core)
                text = f"core {services.context.name(core)} of {self._group} is gone: its backups take over"
                services.context.journal.log(Topic.TREE, text)
                self._choose_trees_again()
                self.registration.ask_for_selection()

    def _sending_trees(self) -> list[TreeId]:
        return self._trees(self._sending, self.targets(self._sending))

    def _evade_lost_roots(self) -> None:
        trees = self._sending_trees()
        must_evade = bool(trees) and all(map(self._services.forest.has_lost_its_root, trees))
        if must_evade != self._is_evading:
            self._is_evading = must_evade
            self._choose_trees_again()

    def _leave_selection_soon(self) -> None:
        """Before the members do, but not before every router has installed the tree that we fall back on."""
        if self._sending:
            self._leave_timer.within(LEAVE_AFTER + self._services.context.timing.reply)

    def _send_by(self, generation: Generation | None) -> None:
        """With none, senders use the bootstrap router's tree, which all members are always on."""
        self._sending, self._is_evading = generation, False
        self._leave_timer.cancel()
        self._choose_trees_again()

    def _choose_trees_again(self) -> None:
        self._services.context.emit(GroupsChanged({self._group}))

    def _add(self, generation: Generation) -> None:
        self._generations[generation.serial] = generation
        self._choose_trees_again()

    def _retire(self, generation: Generation, after: float) -> None:
        generation.expires_at = min(generation.expires_at, self._services.context.clock.now + after)
        self._expiry_timer.by(generation.expires_at)

    def _expire(self) -> None:
        for generation in list(self._generations.values()):
            if generation.expires_at > self._services.context.clock.now:
                self._expiry_timer.by(generation.expires_at)
                continue
            del self._generations[generation.serial]
            if generation is self._unconfirmed:
                self._unconfirmed = None
        self._choose_trees_again()

    def _refuses(self, generation: Generation) -> bool:
        return not generation.bound_met and self._services.context.settings.unmet_bound != BEST_EFFORT

    def _report_unmet_bound(self, generation: Generation) -> None:
        if not generation.bound_met:
            outcome = "refused" if self._refuses(generation) else "served best-effort"
            text = (
                f"no core meets the bound of {self.registration.entry.bound_ms} ms for {self._group}: "
                f"members here are {outcome}; give them a slower service_class, or the senders a shorter path"
            )
            problem = Problem("qos_bound_unmet", text, group=self._group)
            self._services.context.journal.warn(problem, lambda: self.active and not self.active.bound_met)

    def _trees(self, generation: Generation | None, roots: list[RouterId]) -> list[TreeId]:
        return [TreeId.of_selection(self._group, generation.serial, root) for root in roots if generation]

    def _current_paths(self) -> dict[RouterId, object]:
        routers = set(self.active.selection.cores if self.active else ())
        if self._chain and self.registration.is_member:
            routers.update(self._chain.roster.senders, (member.router for member in self._chain.roster.members))
        routing = self._services.routing
        return {router: (routing.cost(router), routing.next_hop(router)) for router in routers}
