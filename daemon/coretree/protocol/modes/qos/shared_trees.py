"""Trees that all of a group's senders share, as few as will do (the DCSP paper, III.B, steps 2 and 3).

A candidate covers the members that a tree drawn up for it alone would serve. Cores are selected from those covering
sets as for any group, and their trees then take the room one after another.
"""

from collections.abc import Iterable, Set
from typing import NamedTuple

from coretree.protocol.common.slices import Work
from coretree.protocol.modes.qos.draft import TreeDraft
from coretree.protocol.modes.qos.needs import MOST_HOPS, GroupNeeds
from coretree.protocol.modes.qos.selection import select
from coretree.protocol.reservations.link_map import LinkMap, Load
from coretree.wire.addresses import NO_ROUTER, RouterId


class SharedTrees(NamedTuple):
    drafts: list[TreeDraft]
    backup: RouterId

    @property
    def members(self) -> set[RouterId]:
        return {member for draft in self.drafts for member in draft.members}


def share_trees(links: LinkMap, room: Load, needs: GroupNeeds) -> Work[SharedTrees]:
    """Those of the cores that serve anyone. A member goes to the first whose tree still has room for it."""

    def draw(core: RouterId, free: Load, members: Iterable[RouterId]) -> Work[TreeDraft]:
        """A core that drains serves no other router, unless all that it carries is its own hosts'."""
        draft = TreeDraft(links, free, core)
        serves_others = core not in links.draining or needs.senders.keys() == {core}
        if draft.add_senders(needs.sent_kbps, needs.members):
            draft.serve(needs.members[member] for member in members if serves_others or member == core)
        yield draft.work
        return draft

    covers: dict[RouterId, Set[RouterId]] = {}
    for candidate in needs.members:
        covers[candidate] = (yield from draw(candidate, room, needs.members)).members
    left, drafts, hops = list(needs.members), [], 0
    for core in sorted(select(list(needs.members.values()), covers).cores, key=lambda core: -len(covers[core])):
        draft = yield from draw(core, room, filter(covers[core].__contains__, left))
        if draft.members and (hops := hops + draft.depth) <= MOST_HOPS:
            drafts.append(draft)
            left = [member for member in left if member not in draft.members]
            room = {port: free - draft.load[port] for port, free in room.items()}
    # Several cores back each other up.
    others = [each for each in covers if len(drafts) == 1 and each != drafts[0].core and each not in links.draining]
    return SharedTrees(drafts, max(others, key=lambda each: len(covers[each]), default=NO_ROUTER))
