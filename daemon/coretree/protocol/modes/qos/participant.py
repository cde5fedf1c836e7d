"""A router with members or senders of one group.

Every selection has trees of its own. A member is on one tree of each selection that a sender might still
use, and a sender uses every tree of one selection. So a packet arrives once, even during a reselection.
"""

import math
from dataclasses import dataclass

from coretree.protocol.common.settings import BEST_EFFORT
from coretree.protocol.hosts.membership import GroupsChanged
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.qos.chain import Chain
from coretree.protocol.modes.qos.registration import Registration, RegistrationState
from coretree.protocol.modes.qos.selection import Selection, select
from coretree.protocol.trees.plans import LINGER
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Activate, Covers, Roster, Selected, TreeId

UNUSED_SELECTION_LIFETIME = 60.0


@dataclass(eq=False)
class Generation:
    """One selection, as this router takes part in it."""

    serial: int
    selection: Selection
    # For a member here: its core, then its backups in order.
    preference: list[RouterId]
    bound_met: bool = True
    expires_at: float = math.inf


class Participant:
    def __init__(self, services: Services, group: Group, bootstrap: RouterId | None) -> None:
        self._services = services
        self._group = group
        self.registration = Registration(services, group, bootstrap)
        self._chain: Chain | None = None
        self._early_covers: list[tuple[RouterId, Covers]] = []
        self._generations: dict[int, Generation] = {}
        self._unconfirmed: Generation | None = None
        self.active: Generation | None = None
        self._sending: Generation | None = None
        self._paths: list[object] = []
        self._expiry_timer = services.context.timer(self._expire)

    @property
    def settled(self) -> bool:
        registration = self.registration
        switching = registration.entry.sender and self._sending is not self.active
        acknowledged = registration.state is RegistrationState.ACKNOWLEDGED
        return not registration.is_needed or (acknowledged and not switching)

    @property
    def refused(self) -> bool:
        return self.active is not None and self._refuses(self.active)

    def close(self) -> None:
        self.registration.close()
        self._expiry_timer.cancel()
        if self._chain:
            self._chain.close()
        self._services.forest.hold(self._group, set())

    def serving(self, generation: Generation) -> list[RouterId]:
        """A member's core, then its backups."""
        if self._refuses(generation) or not self.registration.is_member:
            return []
        return list(filter(self._services.presence.is_present, generation.preference))

    def targets(self, generation: Generation | None) -> list[RouterId]:
        """The cores that a sender uses."""
        if generation is None:
            return []
        is_present = self._services.presence.is_present
        cores, standby = generation.selection
        return list(filter(is_present, cores)) or list(filter(is_present, [standby]))

    def member_trees(self) -> list[TreeId]:
        return [tree for each in self._generations.values() for tree in self._trees(each, self.serving(each)[:1])]

    def sender_trees(self) -> list[TreeId]:
        return self._trees(self._sending, self.targets(self._sending))

    def hold_trees(self) -> None:
        trees = set(self.member_trees())
        if self.registration.entry.sender:
            trees.update(self.sender_trees(), self._trees(self.active, self.targets(self.active)))
        self._services.forest.hold(self._group, trees)

    def check_trees(self) -> None:
        is_rooted, waiting = self._services.forest.is_rooted, self._unconfirmed
        if waiting and all(map(is_rooted, self._trees(waiting, self.serving(waiting)[:1]))):
            self._unconfirmed = None
            if (bootstrap := self.registration.bootstrap) is not None:
                cores, standby = waiting.selection
                self._services.routed.send(bootstrap, Selected(self._group, waiting.serial, standby, cores))
        if self._sending is not self.active and (
            not self.registration.entry.sender
            or all(map(is_rooted, self._trees(self.active, self.targets(self.active))))
        ):
            self._sending = self.active
            self._services.context.emit(GroupsChanged({self._group}))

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
        selection = Selection(message.cores, message.standby)
        generation = self._generations.get(message.serial)
        if generation is None or generation.selection != selection:
            # We came after the snapshot: the nearest core serves until the next one.
            generation = Generation(message.serial, selection, self._by_preference(selection, []))
        if generation is not self.active:
            if self.active:
                self._retire(self.active, LINGER)
            self.active, generation.expires_at = generation, math.inf
            self._add(generation)
            self._paths = self._current_paths()
            self._report_unmet_bound(generation)
        self.registration.confirm(message.serial)

    def _select(self) -> None:
        assert self._chain
        roster, covers = self._chain.roster, self._chain.covers
        selection = select(roster.members, covers)
        covering = [core for core in selection.cores if self._services.context.id in covers[core]]
        generation = Generation(roster.serial, selection, self._by_preference(selection, covering), bool(covering))
        for other in self._generations.values():
            if other is not self.active:
                self._retire(other, LINGER)
        self._retire(generation, UNUSED_SELECTION_LIFETIME)
        self._unconfirmed = generation
        self._add(generation)

    def _by_preference(self, selection: Selection, covering: list[RouterId]) -> list[RouterId]:
        others = sorted((core for core in selection.cores if core not in covering), key=self._services.routing.cost)
        return [*covering, *others, *filter(None, [selection.standby])]

    def _add(self, generation: Generation) -> None:
        self._generations[generation.serial] = generation
        self._services.context.emit(GroupsChanged({self._group}))

    def _retire(self, generation: Generation, after: float) -> None:
        generation.expires_at = min(generation.expires_at, self._services.context.clock.now + after)
        self._expiry_timer.by(generation.expires_at)

    def _expire(self) -> None:
        for generation in list(self._generations.values()):
            if generation.expires_at > self._services.context.clock.now:
                self._expiry_timer.by(generation.expires_at)
                continue
            del self._generations[generation.serial]
            if generation is self._sending:
                self._sending = None
            if generation is self._unconfirmed:
                self._unconfirmed = None
        self._services.context.emit(GroupsChanged({self._group}))

    def _refuses(self, generation: Generation) -> bool:
        return not generation.bound_met and self._services.context.settings.unmet_bound != BEST_EFFORT

    def _report_unmet_bound(self, generation: Generation) -> None:
        if not generation.bound_met:
            outcome = "refused" if self._refuses(generation) else "served best-effort"
            self._services.context.journal.warn(
                "qos_bound_unmet",
                f"no core meets the bound of {self.registration.entry.bound_ms} ms for {self._group}: "
                f"members here are {outcome}",
            )

    def _trees(self, generation: Generation | None, roots: list[RouterId]) -> list[TreeId]:
        return [TreeId.of_selection(self._group, generation.serial, root) for root in roots if generation]

    def _current_paths(self) -> list[object]:
        routers = set(self.active.selection.cores if self.active else ())
        if self._chain and self.registration.is_member:
            routers.update(self._chain.roster.senders, (member.router for member in self._chain.roster.members))
        routing = self._services.routing
        return [(router, routing.cost(router), routing.next_hop(router)) for router in sorted(routers)]
