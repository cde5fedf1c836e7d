"""One link of one tree, as seen from this end, and the groups or flows that cross it.

Each end accepts data under the label that it chose, and sends data under the other's: handing over a label is consent.
Joins cross a backbone branch in both directions. On any other branch they only go up, and so does all data
(the backbone paper, III.2).
"""

from collections.abc import Collection, Iterable
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.labels import with_head
from coretree.protocol.common.slices import GROUPS_PER_SLICE
from coretree.protocol.mfib.entries import Iif, Oif
from coretree.protocol.mfib.group_set import KeySet
from coretree.protocol.trees.join_messages import JoinMessage, Key, is_join, read_keys, write_keys
from coretree.wire.addresses import Group, group_of
from coretree.wire.messages import (
    ACCESS_STAGE,
    Accept,
    Attach,
    Detach,
    Handover,
    HopRow,
    RepairCandidate,
    Reserve,
    TreeId,
    Wildcard,
)

if TYPE_CHECKING:
    from coretree.protocol.trees.seniority import Seniority

# Joins are soft state, with PIM's period (RFC 7761, 4.11).
JOIN_REFRESH = 60.0

_Kind = TypeVar("_Kind", bound="Branch")


class Branch:
    def __init__(
        self,
        context: Context,
        neighbors: Neighbors,
        tree: TreeId,
        neighbor: Neighbor,
        joined: KeySet[Key],
        labels: tuple[bytes, bytes] | None = None,
    ) -> None:
        self._context = context
        self._neighbors = neighbors
        self.tree = tree
        self.neighbor = neighbor
        self.label, self.their_label = labels or (context.labels.for_branch(), b"")
        self.on_backbone = False
        # What the far end has joined, and what we have.
        self.joined = joined
        self.told: set[Key] = set()
        # Whether the far end has joined everything, and whether we have. Only the message Wildcard changes these.
        self.has_wildcard = self.told_wildcard = False
        self._unrefreshed: set[Key] = set()
        self._overdue: set[Key] = set()
        # Joins beyond the limit, oldest first.
        self._refused: dict[Key, None] = {}
        self.was_full = False
        self.since = context.clock.now

    @property
    def iif(self) -> Iif:
        return Iif(self.neighbor.interface.name, self.label)

    def oif(self) -> Oif | None:
        if self.has_wildcard:
            return self._oif()
        return self._oif(self.joined) if self.joined.keys else None

    def wanted(self, among: set[Key]) -> set[Key]:
        return self._unbarred(self.joined.keys & among)

    def take_wildcard(self, wildcard: Wildcard) -> None:
        self.has_wildcard = wildcard.joined

    def receive(self, message: JoinMessage, seniority: "Seniority") -> set[Key]:
        """Returns those whose state changed."""
        keys = read_keys(message)
        if not is_join(message):
            return self._remove(keys)
        self._unrefreshed.difference_update(keys)
        self._overdue.difference_update(keys)
        new = set(keys) - self.joined.keys
        if not all(map(self.joined.can_hold, new)):
            self._context.nonsense(
                f"{self._context.name(self.neighbor.id)} joined an address that is no routable group"
            )
            return set()
        if len(new) <= self._room:
            return self._admit(new)
        admitted = self._admit(sorted(new)[: self._room])
        seniors, juniors = seniority.exchange(self, new - admitted)
        self._refuse(sorted(new - admitted - seniors) + sorted(self.joined.remove(juniors)))
        return admitted | juniors | self._admit(seniors)

    def tell(self, changed: set[Key], wanted: set[Key], may_prune: bool) -> None:
        """Joins those of the changed groups that are wanted, and prunes the rest."""
        wanted = self._unbarred(wanted)
        joins = wanted - self.told
        self.told |= joins
        self._send(joins, joins=True)
        if may_prune:
            prunes = (self.told & changed) - wanted
            self.told -= prunes
            self._send(prunes, joins=False)

    def tell_wildcard(self, joined: bool) -> None:
        if joined != self.told_wildcard:
            self.told_wildcard = joined
            self._neighbors.send(self.neighbor, Wildcard(self.tree, self.their_label, joined))

    def note_told(self, groups: set[Key]) -> None:
        self.told |= groups

    def refresh(self, keys: Iterable[Key]) -> None:
        self._send(self.told.intersection(keys), joins=True)

    def overdue(self) -> set[Key]:
        """The joins not repeated since the last call."""
        self._overdue, self._unrefreshed = self._unrefreshed, self.joined.keys.union(self._refused)
        return self._overdue

    def expire(self, keys: Iterable[Key]) -> set[Key]:
        """Drops those that are still overdue. Returns those whose state changed."""
        expired = self._overdue.intersection(keys)
        self._overdue -= expired
        self._context.counters["joins_expired"] += len(expired & self.joined.keys)
        return self._remove(expired)

    def admit_waiting(self) -> set[Key]:
        """One slice of those that were refused, if there is room."""
        return self._admit(list(islice(self._refused, min(self._room, GROUPS_PER_SLICE))))

    @property
    def _room(self) -> int:
        return max(self._context.settings.limits.groups - len(self.joined.keys), 0)

    def _admit(self, keys: Collection[Key]) -> set[Key]:
        for key in keys if self._refused else ():
            self._refused.pop(key, None)
        return self.joined.add(keys)

    def _refuse(self, keys: list[Key]) -> None:
        """As many again as the limit wait for room. Any others must wait to be repeated."""
        self.was_full = True
        room = max(self._context.settings.limits.groups - len(self._refused), 0)
        self._refused.update(dict.fromkeys([key for key in keys if key not in self._refused][:room]))
        refused = f"ignoring joins from {self._context.name(self.neighbor.id)}"
        self._context.over_limit("groups", refused, self.neighbor.interface.name, JOIN_REFRESH + 1)

    def _remove(self, keys: Collection[Key]) -> set[Key]:
        """Those that have waited longest take their place."""
        for key in keys if self._refused else ():
            self._refused.pop(key, None)
        return self.joined.remove(keys) | self.admit_waiting()

    def _turned(self, kind: type[_Kind]) -> _Kind:
        """The same link with the same labels, so that no packet notices."""
        labels = self.label, self.their_label
        turned = kind(self._context, self._neighbors, self.tree, self.neighbor, self.joined, labels)
        turned.has_wildcard, turned.told_wildcard = self.has_wildcard, self.told_wildcard
        return turned

    def _unbarred(self, keys: set[Key]) -> set[Key]:
        settings = self.neighbor.interface.settings
        return {key for key in keys if not settings.bars(group_of(key))} if settings.boundary else keys

    def _oif(self, *inside: KeySet[Key]) -> Oif:
        name = self.neighbor.interface.name
        if (way := self.neighbor.way_round) is None or self.tree.is_coloured:
            return Oif(name, self.neighbor.mac, self.their_label, inside)
        label = with_head(way.head, self.their_label)
        return Oif(way.first_hop.interface.name, way.first_hop.mac, label, inside, in_place_of=name)

    def _send(self, keys: set[Key], joins: bool) -> None:
        for message in write_keys(self.tree, self.their_label, keys, joins) if keys else ():
            self._neighbors.send(self.neighbor, message)


class Upstream(Branch):
    """The branch to a parent, or to a neighbour that has been asked to be one."""

    _asked: Attach | None = None
    # Its last answer. A parent has given none only just after our handover.
    answer: Accept | None = None
    _route: tuple[Group, tuple[HopRow, ...]] | None = None

    @property
    def hands_over(self) -> bool:
        """Whether it is cut off with us, and will let the repair be made from our side. A 1.0.0 router will not."""
        return self.answer is None or self.answer.hands_over

    def oif(self) -> Oif | None:
        return super().oif() if self.on_backbone else self._oif()

    def is_answered_by(self, neighbor: Neighbor, accept: Accept) -> bool:
        return self.neighbor is neighbor and self.label == accept.child_label

    def carry(self, group: Group, path: tuple[HopRow, ...]) -> None:
        """In every request from now on."""
        self._route = group, path

    def ask(
        self,
        requested_seq: int,
        stage: int,
        attached_cores: int,
        repair: bool,
        ready: bool,
        candidate: int = RepairCandidate.NONE,
    ) -> None:
        requested_seq = max(requested_seq, self._asked.need if self._asked else 0)
        asked = self.tree, self.label, requested_seq, stage, attached_cores, repair, ready, candidate
        request = Reserve(*asked, *self._route) if self._route else Attach(*asked)
        if request != self._asked:
            self._asked = request
            self._neighbors.send(self.neighbor, request)

    def take(self, accept: Accept) -> None:
        # What a former child had joined goes too.
        if (self.on_backbone or self.answer is None) and not accept.trunk:
            self.joined.remove(self.joined.keys)
            self._refused.clear()
        self.answer, self.their_label, self.on_backbone = accept, accept.label, accept.trunk

    def hand_over(self, seq: int) -> None:
        self._neighbors.send(self.neighbor, Handover(self.tree, self.their_label, seq))

    def turned(self) -> "Downstream":
        """The far end forgets what we had joined."""
        return self._turned(Downstream)

    def detach(self) -> None:
        self._neighbors.send(self.neighbor, Detach(self.tree, placed=False))


class Downstream(Branch):
    """The branch to a child, or to a neighbour that has asked to be one."""

    request: Attach
    _answered: Accept | None = None

    @property
    def accepted(self) -> bool:
        return self._answered is not None

    @property
    def leads_to_core(self) -> bool:
        return self.accepted and self.request.stage != ACCESS_STAGE

    def take(self, request: Attach) -> None:
        self.request, self.their_label = request, request.label

    def turned(self) -> Upstream:
        """The far end keeps what we had joined."""
        upstream = self._turned(Upstream)
        upstream.note_told(self.told)
        return upstream

    def set_on_backbone(self, on_backbone: bool) -> None:
        # The child forgets our joins when the branch leaves the backbone.
        self.on_backbone, self.told = on_backbone, set()

    def answer(self, seq: int, attached_cores: int, rooted: bool, live: bool) -> None:
        # A new number goes only where it was asked for, so a repair stays on its own path.
        if rooted and self._answered and self._answered.rooted and self._answered.seq >= self.request.need:
            seq = self._answered.seq
        accept = Accept(
            self.tree,
            self.their_label,
            self.label,
            seq,
            attached_cores,
            rooted,
            self.on_backbone,
            live,
            hands_over=not rooted,
        )
        if accept != self._answered:
            self._answered = accept
            self._neighbors.send(self.neighbor, accept)
