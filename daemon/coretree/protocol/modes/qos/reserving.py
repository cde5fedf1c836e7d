"""The rounds of a group that has a rate. The bootstrap router lays its trees out, and sends each router its paths.

Senders switch only when the members are on those trees, and the survey shows that every link has admitted its share.
"""

from collections import Counter
from collections.abc import Container
from itertools import chain
from typing import NamedTuple

from coretree.protocol.common.slices import Work
from coretree.protocol.hosts.traffic import MOST_COUNTED_FLOWS
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.qos.bootstrap import SelectionRounds
from coretree.protocol.modes.qos.broker import Broker
from coretree.protocol.modes.qos.layout import GroupLayout, lay_out
from coretree.protocol.modes.qos.needs import MOST_HOPS, GroupNeeds
from coretree.protocol.modes.qos.places import Places
from coretree.protocol.modes.selecting.rounds import Round
from coretree.protocol.modes.selecting.selections import Selection
from coretree.protocol.reservations.link_map import LinkMap, Load
from coretree.protocol.routing.capabilities import RESERVATIONS
from coretree.wire.addresses import NO_ROUTER, Group, RouterId
from coretree.wire.messages import MemberRow, Paths, Register, Roster, Unmet

ROUND_TIME = 3.0
# Paths go out, and are attached; their routers report, and the reports are studied. Each may wait for a lull.
REPLIES_IN_A_ROUND = 10


class _Basis(NamedTuple):
    """What the last layout was worked out from."""

    links: LinkMap
    room: Load


def rate_kbps(services: Services, group: Group) -> int:
    """For each sender. 0 if it has none, or while some router cannot reserve."""
    return services.context.settings.rate_kbps(group) if services.capabilities.is_shared(RESERVATIONS) else 0


def longest_reserving_round(services: Services) -> float:
    return ROUND_TIME + REPLIES_IN_A_ROUND * services.context.timing.reply


class ReservingRounds(SelectionRounds):
    """A group with no rate has the rounds of its base class."""

    def __init__(self, services: Services, group: Group, places: Places, broker: Broker) -> None:
        super().__init__(services, group, places)
        self._broker = broker
        self._rate_kbps = 0
        # A layout is worked out in the broker's time, then proposed, and then active.
        self._is_wanted = False
        self._worked_out: GroupLayout | None = None
        self._proposed: GroupLayout | None = None
        self._active: GroupLayout | None = None
        # It says who comes first, even after a dispute has ended its selection.
        self._last_active: GroupLayout | None = None
        self._basis: _Basis | None = None
        # The serial of the Paths that each router was last sent, until that is activated.
        self._invited: dict[RouterId, int] = {}

    @property
    def settled(self) -> bool:
        return not self._is_wanted and super().settled

    def close(self) -> None:
        super().close()
        self._stop_reserving()

    def follow_rate(self) -> None:
        if self._rate_kbps != rate_kbps(self._services, self._group):
            self._changed()

    def _changed(self) -> None:
        super()._changed()
        if self._proposed:
            self._broker.enrol(self._group, self._review)

    def _draw_up(self, serial: int) -> Round | None:
        self._rate_kbps, self._is_wanted, self._proposed = rate_kbps(self._services, self._group), False, None
        begun, self._worked_out = super()._draw_up(serial), None
        if self._is_wanted or self._proposed:
            self._offer()
        else:
            self._call_off()
            self._stop_reserving()
        return begun

    def _invite(self, roster: Roster) -> Round | None:
        if not self._rate_kbps:
            return super()._invite(roster)
        if (layout := self._worked_out) is None:
            self._is_wanted = True
            self._broker.enrol(self._group, self._review)
            return None
        self._proposed = layout
        self._call_off(but=layout.paths)
        self._invited = dict.fromkeys(layout.paths, roster.serial)
        for router in layout.paths:
            self._services.routed.send(router, _paths_of(router, layout, roster))
        members = [member.router for member in roster.members]
        return Round(roster.serial, members, None, longest_reserving_round(self._services), layout.selection.instance)

    def _call_off(self, but: Container[RouterId] = ()) -> None:
        """Or they would hold the room of a round that has been given up, for as long as it could have lasted."""
        invited, self._invited = self._invited, {}
        for router, serial in invited.items():
            if router in self.entries and router not in but:
                no_paths = Paths(self._group, serial, NO_ROUTER, (), 0, NO_ROUTER, Unmet.NONE, (), (), ())
                self._services.routed.send(router, no_paths)

    def _may_activate(self) -> bool:
        """A sender must have answered too, since only its Paths tell it whether it is served."""
        if not self._proposed:
            return True
        links, senders = self._services.room_survey.links, self._proposed.senders.keys() & self.entries.keys()
        is_promised = links is not None and links.has_promised(self._group, self._proposed.load)
        return is_promised and senders <= self._answers.keys()

    def _activate(self, serial: int, selection: Selection) -> None:
        super()._activate(serial, selection)
        self._active = None
        if self._proposed and selection.cores:
            self._active, self._proposed, self._invited = self._proposed, None, {}
            self._last_active = self._active
            self._broker.enrol(self._group, self._review)
        if self._rate_kbps:
            self._offer()

    def _offer(self) -> None:
        active, proposed = (Counter(layout.load if layout else {}) for layout in (self._active, self._proposed))
        self._broker.offer(self._group, active | proposed)

    def _stop_reserving(self) -> None:
        self._is_wanted, self._proposed, self._active, self._basis = False, None, None, None
        self._last_active = None
        self._broker.release(self._group)

    def _needs(self, links: LinkMap) -> GroupNeeds:
        """Of the routers that can be reached."""
        entries = [(router, entry) for router, entry in sorted(self.entries.items()) if router in links.below]
        return GroupNeeds(
            {router: MemberRow(router, each.bound_ms, each.interfaces) for router, each in entries if each.interfaces},
            {router: _sources(each) for router, each in entries if each.sender},
            self._rate_kbps,
        )

    def _review(self, links: LinkMap) -> Work[None]:
        """Begins a round if one is wanted, or if the layout no longer holds or can be bettered."""
        if self._proposed:
            self._finish_if_agreed()
        current, needs = self._proposed or self._active, self._needs(links)
        if not (needs.members and needs.senders and (current or self._is_wanted)):
            return
        room, before = self._broker.room_for(self._group, links), self._basis
        must_change = self._is_wanted or not (current and self._still_holds(current, links, room, needs))
        has_new_shape = before is None or not links.has_the_shape_of(before.links)
        is_waiting = current is not None and Unmet.NO_ROOM in current.unmet
        if not (must_change or has_new_shape or (is_waiting and before and _has_grown(before.room, room))):
            return
        layout = yield from lay_out(links, room, needs, self._last_active)
        if (self._proposed or self._active) is not current or needs != self._needs(links):
            if self._is_wanted or self._proposed or self._active:
                self._broker.enrol(self._group, self._review)
            return
        self._basis = _Basis(links, room)
        is_better = current and (layout != current if has_new_shape else layout.served.size > current.served.size)
        if self._is_wanted or (current and must_change) or is_better:
            self._worked_out = layout
            self._gather.cancel()
            self._start_round()

    def _still_holds(self, layout: GroupLayout, links: LinkMap, room: Load, needs: GroupNeeds) -> bool:
        if layout is self._active:
            return links.has_promised(self._group, layout.load)
        are_all_here = all(router in needs.members or router in needs.senders for router in layout.paths)
        return are_all_here and all(rate <= room.get(port, rate) for port, rate in layout.load.items())


def _paths_of(router: RouterId, layout: GroupLayout, roster: Roster) -> Paths:
    (cores, backup, arrangement), own = layout.selection, layout.paths[router]
    paths = [own.get(core, ()) for core in cores]
    if sum(map(len, paths)) > MOST_HOPS:
        paths = [()] * len(cores)  # it has no reservation, so any way to the cores will do
    return Paths(
        roster.group,
        roster.serial,
        backup,
        cores,
        arrangement,
        next(iter(own), cores[0]),
        layout.members.get(router, Unmet.NONE),
        tuple(layout.senders.values()),
        tuple(map(len, paths)),
        tuple(chain(*paths)),
    )


def _sources(entry: Register) -> int:
    return 1 + min(entry.other_sources, MOST_COUNTED_FLOWS)


def _has_grown(before: Load, now: Load) -> bool:
    return any(port not in now or now[port] > room for port, room in before.items())
