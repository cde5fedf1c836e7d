"""The bootstrap router selects nothing itself: it hands the members a roster to select from (the DCSP paper, III.B)."""

from coretree.protocol.modes.base import Services
from coretree.protocol.modes.qos.chain import longest_round
from coretree.protocol.modes.qos.places import Places
from coretree.protocol.modes.selecting.rounds import Round, Rounds
from coretree.wire.addresses import Group
from coretree.wire.messages import MemberRow, Roster, TreeId


class SelectionRounds(Rounds):
    def __init__(self, services: Services, group: Group, places: Places) -> None:
        super().__init__(services, group)
        self._places = places

    def close(self) -> None:
        super().close()
        self._places.release(self._group)

    def replace(self, tree: TreeId) -> None:
        """Selects again if senders use that tree, unless that is under way."""
        in_use = self._announced and TreeId.of_selection(self._group, self._announced.serial, tree.root)
        if tree == in_use and self.settled:
            self._changed()

    def _draw_up(self, serial: int) -> Round | None:
        entries = sorted(self.entries.items())
        members = tuple(MemberRow(router, e.bound_ms, e.interfaces) for router, e in entries if e.interfaces)
        senders = tuple(router for router, entry in entries if entry.sender)
        if not members or not senders:
            self._places.release(self._group)
        if not (members and senders and self._places.take(self._group, self._changed)):
            self._select_nothing(serial)
            return None
        return self._invite(Roster(self._group, serial, members, senders))

    def _invite(self, roster: Roster) -> Round | None:
        lasts = longest_round(self._services.context.timing, roster)
        return Round(roster.serial, [member.router for member in roster.members], roster, lasts)
