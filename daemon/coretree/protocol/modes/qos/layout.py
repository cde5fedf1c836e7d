"""A reserved group's cores, and every path to them (the DCSP paper, III.B, steps 2 and 3).

A candidate covers the members that a tree drawn up for it alone would serve. Cores are selected from those covering
sets as for any group, and their trees then take the room one after another.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Set
from typing import NamedTuple

from coretree.protocol.common.settings import UNBOUNDED
from coretree.protocol.common.slices import Work
from coretree.protocol.cores.link_graph import Place
from coretree.protocol.modes.qos.draft import TreeDraft
from coretree.protocol.modes.qos.selection import select
from coretree.protocol.modes.selecting.selections import Selection
from coretree.protocol.reservations.link_map import LinkMap, Load
from coretree.wire.addresses import NO_ROUTER, RouterId
from coretree.wire.messages import HopRow, MemberRow, Unmet

# A sender's paths to all the cores must fit in one message.
MOST_HOPS = 2000


class GroupNeeds(NamedTuple):
    members: Mapping[RouterId, MemberRow]
    # What each router's hosts send together, in kbit/s.
    senders: Mapping[RouterId, int]


class GroupLayout(NamedTuple):
    selection: Selection
    # Each member's core, and why it has no reservation if it has none.
    cores: Mapping[RouterId, RouterId]
    unmet: Mapping[RouterId, Unmet]
    # By router and core: a sender's to every core, and a member's to its own.
    paths: Mapping[tuple[RouterId, RouterId], tuple[HopRow, ...]]
    load: Load


class _Tree(NamedTuple):
    draft: TreeDraft
    served: Set[RouterId]


class _LayoutSearch:
    def __init__(self, links: LinkMap, room: Load, needs: GroupNeeds) -> None:
        self._links = links
        self._room = room
        self._members, self._senders = needs
        self._covers: dict[RouterId, Set[RouterId]] = {}

    def lay_out(self) -> Work[GroupLayout]:
        members = self._members
        trees = yield from self._trees(members.values(), members)
        if (served := _served(trees)) < members.keys():
            # Each core costs a sender's links another copy, so one tree from nearer the senders may fit where two fail.
            in_one_class = [member._replace(bound_ms=UNBOUNDED) for member in members.values()]
            others = yield from self._trees(in_one_class, self._senders)
            trees = others if len(_served(others)) > len(served) else trees
        drafts = [tree.draft for tree in trees] or [self._unreserved()]
        cores = {member: tree.draft.core for tree in trees for member in tree.served}
        unmet = {}
        for member in (each for each in members if each not in cores):
            nearest = min(drafts, key=lambda draft: draft.unreserved_delay_us(member))
            nearest.add_unreserved(member)
            cores[member] = nearest.core
            with_all_room = yield from self._draw(member, {}, [member])
            unmet[member] = Unmet.NO_ROOM if with_all_room.served else Unmet.NO_PATH
        paths = {
            (router, draft.core): draft.hops_from(router)
            for draft in drafts
            for router in (*self._senders, *(member for member, core in cores.items() if core == draft.core))
        }
        chosen = tuple(sorted(draft.core for draft in drafts))
        load = sum((draft.load for draft in drafts), Counter[Place]())
        return GroupLayout(Selection(chosen, self._backup(chosen)), cores, unmet, paths, load)

    def _trees(self, members: Iterable[MemberRow], further_candidates: Iterable[RouterId]) -> Work[list[_Tree]]:
        """Those of the cores that serve anyone. A member goes to the first whose tree still has room for it."""
        covers = self._covers
        for candidate in (each for each in further_candidates if each not in covers):
            covers[candidate] = (yield from self._draw(candidate, self._room, self._members)).served
        room, left = dict(self._room), dict(self._members)
        trees, hops = [], 0
        for core in sorted(select(list(members), covers).cores, key=lambda core: -len(covers[core])):
            tree = yield from self._draw(core, room, [member for member in left if member in covers[core]])
            hops += max(len(tree.draft.hops_from(sender)) for sender in self._senders) if tree.served else 0
            if tree.served and hops <= MOST_HOPS:
                trees.append(tree)
                left = {router: member for router, member in left.items() if router not in tree.served}
                room = {port: free - tree.draft.load[port] for port, free in room.items()}
        return trees

    def _draw(self, core: RouterId, room: Load, members: Iterable[RouterId]) -> Work[_Tree]:
        """A core that drains serves no other router, unless all that it carries is its own hosts'."""
        draft, served = TreeDraft(self._links, room, core), set()
        serves_others = core not in self._links.draining or self._senders.keys() == {core}
        if draft.add_senders(self._senders, self._members):
            wanted = (member for member in members if serves_others or member == core)
            served = {member for member in wanted if draft.serve(member, self._members[member].bound_ms)}
        yield draft.work
        return _Tree(draft, served)

    def _unreserved(self) -> TreeDraft:
        """From a sender, whose packets then cross no link for members that refuse them."""
        draft = TreeDraft(self._links, {}, min(self._senders, key=self._links.draining.__contains__))
        for sender in self._senders:
            draft.add_unreserved(sender)
        return draft

    def _backup(self, cores: tuple[RouterId, ...]) -> RouterId:
        others = [member for member in self._members if (member,) != cores and member not in self._links.draining]
        return max(others, key=lambda each: len(self._covers[each])) if len(cores) == 1 and others else NO_ROUTER


def _served(trees: list[_Tree]) -> set[RouterId]:
    return {member for tree in trees for member in tree.served}


def lay_out(links: LinkMap, room: Load, needs: GroupNeeds) -> Work[GroupLayout]:
    """There must be a member and a sender. `room` lacks the ports that have no limit."""
    return _LayoutSearch(links, room, needs).lay_out()
