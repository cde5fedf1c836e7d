"""Finds out when scoped groups cannot reach all of their zone.

A zone is what boundaries enclose (RFC 2365, 4). Trees take no notice of them. So each router at which a tree comes in
says so to the whole zone, as a tree's root does in answer, and two such routers for one tree mean two parts.
A LAN is also cut off from its zone if its forwarder has a boundary there, and other routers do not.
"""

from collections.abc import Iterator

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.batches import batches
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Problem
from coretree.protocol.hosts.hosts import Hosts
from coretree.protocol.trees.plans import Plans
from coretree.protocol.trees.tree import Tree
from coretree.wire.addresses import MULTICAST, Family, Group, Prefix, RouterId
from coretree.wire.messages import Boundary, Scope, ZoneEntry

ANNOUNCE_EVERY = 5.0
# For each entry to be heard again before the last word of it is forgotten.
MARGIN = 1.0
# They fit the smallest packet of their family.
SCOPES_AT_ONCE = 64

# Where each tree in use comes into each of this router's zones.
_Entries = dict[tuple[Tree, Prefix], set[RouterId]]


def _is_multicast(scope: Prefix) -> bool:
    return scope.length <= scope.family.bits and MULTICAST[scope.family].holds(scope.address)


def _stops(neighbor: Neighbor, scope: Prefix) -> bool:
    return any(each.holds(scope.first) and each.holds(scope.last) for each in neighbor.interface.settings.boundary)


class Zones:
    def __init__(self, context: Context, neighbors: Neighbors, hosts: Hosts, plans: Plans) -> None:
        self._context = context
        self._neighbors = neighbors
        self._hosts = hosts
        self._plans = plans
        self._heard_until: dict[tuple[object, ...], tuple[ZoneEntry, float]] = {}
        self._announce_timer = context.timer(self._announce)
        self._review_timer = context.timer(self._review)

    def trees_changed(self) -> None:
        if self._heard_until or self._context.settings.has_boundary:
            # After the others have switched too.
            self._announce_timer.within(self._context.timing.reply)

    def receive(self, neighbor: Neighbor, entry: ZoneEntry) -> None:
        if not _is_multicast(entry.scope.prefix):
            self._context.nonsense(f"{self._context.name(neighbor.id)} told of a scope that is not multicast")
            return
        is_news = not _stops(neighbor, entry.scope.prefix) and self._spread(entry, neighbor)
        if is_news and entry.tree.root == self._context.id:
            self._spread(ZoneEntry(entry.tree, entry.scope, self._context.id, entry.serial), None)

    def receive_boundary(self, forwarder: Neighbor, boundary: Boundary) -> None:
        name = forwarder.interface.name
        scopes = [scope.prefix for scope in boundary.scopes if _is_multicast(scope.prefix)]
        wanted = self._hosts.links[name].members.wanted.groups
        for group in (group for group in sorted(wanted) if any(scope.holds(group) for scope in scopes)):
            text = (
                f"members on {name} get nothing of {group}, since {self._context.name(forwarder.id)} serves them "
                "and has a boundary there: set the same one here, or take it away there"
            )
            problem = Problem("forwarder_boundary", text, name, address=forwarder.address, group=group)
            self._context.journal.warn(problem)

    def cuts_the_two_trees(self, group: Group) -> bool:
        """Whether blue or red comes into the group's zone from outside, so that its ways to the root are barred."""
        return any(tree.has_partner and scope.holds(group) for tree, scope in self._entries())

    def _announce(self) -> None:
        self._review()
        for neighbor in self._neighbors.up:
            if self._hosts.links[neighbor.interface.name].election.forwards:
                for family in Family:
                    scopes = [Scope(*each) for each in neighbor.interface.settings.boundary if each.family is family]
                    for batch in batches(scopes, SCOPES_AT_ONCE):
                        self._neighbors.send(neighbor, Boundary(batch))
        for tree in self._plans.active.trees if self._plans.active else ():
            for branch in tree.branches:
                for scope in branch.neighbor.interface.settings.boundary:
                    router = self._context.id if branch is tree.parent else branch.neighbor.id
                    entry = ZoneEntry(tree.id, Scope(*scope), router, self._context.nonce())
                    if branch is tree.parent:
                        self._spread(entry, None)
                    else:
                        # Its end may have no boundary, and so not know.
                        self._neighbors.send(branch.neighbor, entry)
        if self._context.settings.has_boundary:
            self._announce_timer.within(ANNOUNCE_EVERY)

    def _spread(self, entry: ZoneEntry, came_from: Neighbor | None) -> bool:
        """Returns whether it is news."""
        context, key = self._context, (entry.tree, entry.scope, entry.router, entry.serial)
        if key in self._heard_until or len(self._heard_until) >= context.settings.limits.trees:
            return False
        self._heard_until[key] = entry, context.clock.now + ANNOUNCE_EVERY + MARGIN + context.timing.reply
        inside = (each for each in self._neighbors.up if not _stops(each, entry.scope.prefix))
        self._neighbors.send_all([each for each in inside if each is not came_from], entry)
        self._review_timer.within(0)
        return True

    def _review(self) -> None:
        now = self._context.clock.now
        self._heard_until = {key: heard for key, heard in self._heard_until.items() if heard[1] > now}
        entries = self._entries()
        self._context.journal.review("zone_split", self._splits(entries))
        self._context.journal.review("zone_unprotected", self._unprotected(entries))
        if self._heard_until:
            self._review_timer.within(MARGIN)

    def _entries(self) -> _Entries:
        in_use = {tree.id: tree for tree in self._plans.active.trees} if self._plans.active else {}
        entries: _Entries = {}
        for entry, _ in self._heard_until.values():
            if entry.tree in in_use:
                entries.setdefault((in_use[entry.tree], entry.scope.prefix), set()).add(entry.router)
        return entries

    def _splits(self, entries: _Entries) -> Iterator[Problem]:
        for (tree, scope), routers in entries.items():
            is_split = len(routers) > 1 and not tree.has_partner
            for group in sorted(filter(scope.holds, tree.local.keys)) if is_split else ():
                text = (
                    f"the boundaries for {scope} cut the tree in this zone into parts, below "
                    f"{self._context.listed(sorted(routers))}, so members of {group} here may miss the other parts' "
                    "senders: put the cores inside the zone, or raise the cost of all its links to the outside but one"
                )
                yield Problem("zone_split", text, group=group)

    @staticmethod
    def _unprotected(entries: _Entries) -> Iterator[Problem]:
        for tree, scope in entries:
            for group in sorted(filter(scope.holds, tree.local.keys)) if tree.has_partner else ():
                text = (
                    f"the {tree.id.kind_name} tree crosses a boundary for {scope}, so {group} is not "
                    "protected here: give the zone one link to the outside, and the primary inside it"
                )
                yield Problem("zone_unprotected", text, group=group)
