"""A reserved group's cores, every path to them, and why any member or sender has no reservation.

DCSP's shared trees carry the group if they can, since those are fewer. Otherwise each sender's router has its own.
"""

from collections import Counter
from collections.abc import Mapping, Set
from typing import NamedTuple

from coretree.protocol.common.slices import Work
from coretree.protocol.cores.link_graph import Place
from coretree.protocol.modes.qos.draft import TreeDraft
from coretree.protocol.modes.qos.intake import Intake
from coretree.protocol.modes.qos.needs import NO_NEEDS, GroupNeeds
from coretree.protocol.modes.qos.sender_trees import SenderTreeSearch
from coretree.protocol.modes.qos.shared_trees import share_trees
from coretree.protocol.modes.selecting.selections import Selection
from coretree.protocol.reservations.link_map import Crossing, LinkMap, Load
from coretree.wire.addresses import NO_ROUTER, RouterId
from coretree.wire.messages import Arrangement, HopRow, SenderRow, Unmet


class GroupLayout(NamedTuple):
    selection: Selection
    # Those that have a reservation, in the order in which they got it.
    served: GroupNeeds
    # Of all the members: why each has none, if it has none.
    members: Mapping[RouterId, Unmet]
    senders: Mapping[RouterId, SenderRow]
    # Each router's paths, by core. On shared trees, a member's first is to its own.
    paths: Mapping[RouterId, Mapping[RouterId, tuple[HopRow, ...]]]
    # Where each served sender's packets go under the reservation.
    crossed: Mapping[RouterId, Set[Crossing]]
    load: Load

    @property
    def unmet(self) -> list[Unmet]:
        reasons = *self.members.values(), *(Unmet(sender.unmet) for sender in self.senders.values())
        return list(filter(None, reasons))


class _Trees(NamedTuple):
    served: GroupNeeds
    drafts: list[TreeDraft]
    backup: RouterId = NO_ROUTER
    arrangement: Arrangement = Arrangement.SHARED


def lay_out(links: LinkMap, room: Load, needs: GroupNeeds, before: GroupLayout | None) -> Work[GroupLayout]:
    """There must be a member and a sender. `room` lacks the ports that have no limit."""
    served, drafts, backup, arrangement = yield from _find_trees(links, room, needs, before)
    members, senders = yield from _verdicts(links, needs, served)
    crossed = {sender: set().union(*(draft.crossed_by(sender) for draft in drafts)) for sender in served.senders}
    # If nobody is served, the core is a sender's router. Its packets then cross no link for members that refuse them.
    drafts = drafts or [TreeDraft(links, {}, min(needs.senders, key=links.draining.__contains__))]
    trees: dict[RouterId, list[TreeDraft]] = {router: [] for router in senders}
    if arrangement is Arrangement.BY_SENDER:
        trees |= dict.fromkeys(members, drafts)
    else:
        trees |= {member: [_tree_of(member, drafts)] for member in members}
        trees |= {router: trees[router] + drafts for router, sender in senders.items() if sender.hosts}
    paths = {router: {draft.core: draft.path_of(router) for draft in own} for router, own in trees.items()}
    selection = Selection(tuple(sorted(draft.core for draft in drafts)), backup, arrangement)
    load = sum((draft.load for draft in drafts), Counter[Place]())
    return GroupLayout(selection, served, members, senders, paths, crossed, load)


def _find_trees(links: LinkMap, room: Load, needs: GroupNeeds, before: GroupLayout | None) -> Work[_Trees]:
    kept = _still_there(before.served if before else NO_NEEDS, needs)
    needs = needs.of([*kept.members, *needs.members], {**kept.senders, **needs.senders})
    shared = yield from share_trees(links, room, needs)
    if shared.members == needs.members.keys():
        return _Trees(needs, *shared)
    intake = Intake(SenderTreeSearch(links, room), needs)
    yield from intake.admit(kept, before.crossed if before else {})
    served = intake.served
    if shared.members >= served.members.keys():
        members = filter(shared.members.__contains__, needs.members)
        return _Trees(needs.of(members, needs.senders) if shared.drafts else NO_NEEDS, *shared)
    if served != needs and (shared := (yield from share_trees(links, room, served))).members == served.members.keys():
        return _Trees(served, *shared)
    return _Trees(served, intake.drafts, arrangement=Arrangement.BY_SENDER)


def _still_there(served: GroupNeeds, needs: GroupNeeds) -> GroupNeeds:
    """A member whose bound has become tighter counts as new."""
    members, senders, _ = needs
    return needs.of(
        (each for each, row in served.members.items() if each in members and members[each].bound_ms >= row.bound_ms),
        {each: min(hosts, senders[each]) for each, hosts in served.senders.items() if each in senders},
    )


def _tree_of(member: RouterId, shared: list[TreeDraft]) -> TreeDraft:
    serving = next((draft for draft in shared if member in draft.members), None)
    return serving or min(shared, key=lambda draft: draft.unreserved_delay_us(member))


def _verdicts(
    links: LinkMap, needs: GroupNeeds, served: GroupNeeds
) -> Work[tuple[dict[RouterId, Unmet], dict[RouterId, SenderRow]]]:
    """One lacks only room if it could be served in an empty network. If nobody is served, only members are told."""
    members = dict.fromkeys(needs.members, Unmet.NONE)
    senders = {router: SenderRow(router, hosts, Unmet.NONE) for router, hosts in needs.senders.items()}
    if served == needs:
        return members, senders
    search, reach = SenderTreeSearch(links, {}), {}
    for sender in senders:
        reach[sender] = yield from search.reach(sender, needs)
    for member in members.keys() - served.members.keys():
        by_all = all(member in reach[sender] for sender in served.senders)
        members[member] = Unmet.NO_ROOM if by_all and any(member in each for each in reach.values()) else Unmet.NO_PATH
    for sender, _ in needs.senders.items() - served.senders.items() if served.senders else ():
        unmet = Unmet.NO_ROOM if served.members.keys() <= reach[sender] else Unmet.NO_PATH
        senders[sender] = SenderRow(sender, served.senders.get(sender, 0), unmet)
    return members, senders
