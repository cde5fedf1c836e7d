"""A tree for each sender's router, rooted there. Senders can then take different ways, which a shared tree forbids.

Whatever shared trees can carry, these can. Fitting them together is NP-hard, so this is a conflict-based search with a
limit. Where the trees overload a port, one of the branches that it sends on must go. Each is barred in turn, and its
tree drawn again. Given time, that finds a way if there is one.
"""

from collections import Counter
from collections.abc import Mapping, Set
from heapq import heappop, heappush
from typing import NamedTuple

from coretree.protocol.common.slices import Work
from coretree.protocol.cores.link_graph import Place
from coretree.protocol.modes.qos.draft import TreeDraft
from coretree.protocol.modes.qos.needs import MOST_HOPS, GroupNeeds
from coretree.protocol.reservations.link_map import Crossing, LinkMap, Load
from coretree.wire.addresses import RouterId

# Trees that may be drawn again: to fit one set of senders and members, and for all the sets that a layout tries.
MOST_REDRAWN, MOST_REDRAWN_IN_ALL = 200, 1000


class _Packing(NamedTuple):
    """Every sender has its tree, but together they may be too much."""

    drafts: Mapping[RouterId, TreeDraft]
    barred: Mapping[RouterId, frozenset[Crossing]]


class SenderTreeSearch:
    def __init__(self, links: LinkMap, room: Load) -> None:
        self._links = links
        self._room = room
        self._crossings = frozenset(link.downward for below in links.below.values() for link in below)
        self._redraws_left = MOST_REDRAWN_IN_ALL

    def reach(self, sender: RouterId, needs: GroupNeeds) -> Work[Set[RouterId]]:
        """The members that it could serve, if each were the only one and one host there were the only sender."""
        return (yield from self._draw(sender, needs, {}, self._too_narrow(needs.rate_kbps))).members

    def fit(
        self, needs: GroupNeeds, within: Mapping[RouterId, Set[Crossing]] | None = None
    ) -> Work[list[TreeDraft] | None]:
        """None unless every sender serves every member. `within` has the only links that each may take."""
        drafts: dict[RouterId, TreeDraft] = {}
        barred = {}
        for sender, rate in needs.sent_kbps.items():
            barred[sender] = self._too_narrow(rate) | (self._crossings - within[sender] if within else set())
            if (draft := (yield from self._draw_beside(drafts, sender, needs, barred[sender]))) is None:
                return None
            drafts[sender] = draft
        found = yield from self._untangle(_Packing(drafts, barred), needs)
        return found if found and sum(draft.depth for draft in found) <= MOST_HOPS else None

    def _untangle(self, first: _Packing, needs: GroupNeeds) -> Work[list[TreeDraft] | None]:
        """Goes on from the packing with the least excess, and of those the latest."""
        frontier, seen = [(0, 0, first)], set[tuple[frozenset[Crossing], ...]]()
        while frontier:
            drafts, barred = heappop(frontier)[-1]
            if not (excess := self._excess(drafts)):
                return list(drafts.values())
            if len(seen) >= MOST_REDRAWN or self._redraws_left <= 0:
                break
            port = min(excess, key=excess.__getitem__)
            for sender, draft in drafts.items():
                for crossing in sorted(each for each in draft.crossed_by(sender) if each.out == port):
                    more_barred = {**barred, sender: barred[sender] | {crossing}}
                    if (key := tuple(more_barred.values())) in seen:
                        continue
                    seen.add(key)
                    self._redraws_left -= 1
                    if redrawn := (yield from self._draw_beside(drafts, sender, needs, more_barred[sender])):
                        packing = _Packing({**drafts, sender: redrawn}, more_barred)
                        heappush(frontier, (sum(self._excess(packing.drafts).values()), -len(seen), packing))
        return None

    def _draw_beside(
        self, drafts: Mapping[RouterId, TreeDraft], sender: RouterId, needs: GroupNeeds, barred: Set[Crossing]
    ) -> Work[TreeDraft | None]:
        """In the room that the other senders leave, or failing that regardless of them."""
        others = {each: draft for each, draft in drafts.items() if each != sender}
        for room in (self._room_beside(others), dict[Place, int]()):
            draft = yield from self._draw(sender, needs, room, barred)
            if len(draft.members) == len(needs.members):
                return draft
        return None

    def _draw(self, sender: RouterId, needs: GroupNeeds, room: Load, barred: Set[Crossing]) -> Work[TreeDraft]:
        draft = TreeDraft(self._links, room, sender, barred)
        draft.add_senders({sender: needs.senders[sender] * needs.rate_kbps}, ())
        draft.serve(needs.members.values())
        yield draft.work + len(self._crossings) * len(needs.senders)
        return draft

    def _too_narrow(self, rate: int) -> frozenset[Crossing]:
        return frozenset(each for each in self._crossings if self._room.get(each.out, rate) < rate)

    def _room_beside(self, drafts: Mapping[RouterId, TreeDraft]) -> Load:
        load = Counter[Place]()
        for draft in drafts.values():
            load.update(draft.load)
        return {port: room - load[port] for port, room in self._room.items()}

    def _excess(self, drafts: Mapping[RouterId, TreeDraft]) -> Load:
        return {port: -room for port, room in self._room_beside(drafts).items() if room < 0}
