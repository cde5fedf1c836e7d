"""One link of one tree, as seen from this end, and the groups or flows that cross it.

Each end accepts data under the label that it chose, and sends data under the other's: handing over a label is consent.
Joins cross a backbone branch in both directions. On any other branch they only go up, and so does all data
(the backbone paper, III.2).
"""

from collections.abc import Set

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.mfib.entries import Iif, Oif
from coretree.protocol.mfib.group_set import KeySet
from coretree.protocol.trees.join_messages import JoinMessage, Key, is_join, read_keys, write_keys
from coretree.wire.addresses import group_of
from coretree.wire.messages import ACCESS_STAGE, Accept, Attach, Detach, Handover, RepairCandidate, TreeId
from coretree.wire.packet import LABEL_PREFIX

# Joins are soft state, with PIM's period (RFC 7761, 4.11).
JOIN_REFRESH = 60.0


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
        self._tree = tree
        self.neighbor = neighbor
        self.label, self.their_label = labels or (LABEL_PREFIX + context.rng.randbytes(5), b"")
        self.on_backbone = False
        # What the far end has joined, and what we have.
        self.joined = joined
        self._told: set[Key] = set()
        self._unrefreshed: set[Key] = set()

    @property
    def wanted(self) -> set[Key]:
        return self._unbarred(self.joined.keys)

    @property
    def iif(self) -> Iif:
        return Iif(self.neighbor.interface.name, self.label)

    def oif(self) -> Oif | None:
        return self._oif(self.joined) if self.joined.keys else None

    def receive(self, message: JoinMessage) -> set[Key]:
        """Returns those whose state changed."""
        keys = read_keys(message)
        if not is_join(message):
            return self.joined.remove(keys)
        self._unrefreshed.difference_update(keys)
        new = sorted(set(keys) - self.joined.keys)
        if not all(map(self.joined.can_hold, new)):
            self._context.nonsense(
                f"{self._context.name(self.neighbor.id)} joined an address that is no routable group"
            )
            return set()
        room = max(self._context.settings.limits.groups - len(self.joined.keys), 0)
        if len(new) > room:
            refused = f"ignoring joins from {self._context.name(self.neighbor.id)}"
            self._context.over_limit("groups", refused, self.neighbor.interface.name, JOIN_REFRESH + 1)
        return self.joined.add(new[:room])

    def tell(self, changed: Set[Key] | None, wanted_by: list[set[Key]], may_prune: bool) -> None:
        """Joins what any of the sets holds and prunes the rest, among the changed groups or, if None, all."""
        wanted: set[Key] = set().union(*(groups if changed is None else groups & changed for groups in wanted_by))
        wanted = self._unbarred(wanted)
        joins = wanted - self._told
        self._told |= joins
        self._send(joins, joins=True)
        if may_prune:
            prunes = (self._told if changed is None else self._told & changed) - wanted
            self._told -= prunes
            self._send(prunes, joins=False)

    def note_told(self, groups: set[Key]) -> None:
        self._told |= groups

    def refresh(self) -> None:
        self._send(self._told, joins=True)

    def expire(self) -> set[Key]:
        """Drops the joins not repeated since the last call."""
        expired = self.joined.remove(self._unrefreshed)
        self._unrefreshed = set(self.joined.keys)
        self._context.counters["joins_expired"] += len(expired)
        return expired

    def _unbarred(self, keys: set[Key]) -> set[Key]:
        settings = self.neighbor.interface.settings
        return {key for key in keys if not settings.bars(group_of(key))} if settings.boundary else keys

    def _oif(self, *inside: KeySet[Key]) -> Oif:
        return Oif(self.neighbor.interface.name, self.neighbor.mac, self.their_label, inside)

    def _send(self, keys: set[Key], joins: bool) -> None:
        for message in write_keys(self._tree, self.their_label, keys, joins) if keys else ():
            self._neighbors.send(self.neighbor, message)


class Upstream(Branch):
    """The branch to a parent, or to a neighbour that has been asked to be one."""

    _asked: Attach | None = None
    # Its last answer. A parent has given none only just after our handover.
    answer: Accept | None = None

    @property
    def hands_over(self) -> bool:
        """Whether it is cut off with us, and will let the repair be made from our side. A 1.0.0 router will not."""
        return self.answer is None or self.answer.hands_over

    def oif(self) -> Oif | None:
        return super().oif() if self.on_backbone else self._oif()

    def is_answered_by(self, neighbor: Neighbor, accept: Accept) -> bool:
        return self.neighbor is neighbor and self.label == accept.child_label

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
        request = Attach(self._tree, self.label, requested_seq, stage, attached_cores, repair, ready, candidate)
        if request != self._asked:
            self._asked = request
            self._neighbors.send(self.neighbor, request)

    def take(self, accept: Accept) -> None:
        # What a former child had joined goes too.
        if (self.on_backbone or self.answer is None) and not accept.trunk:
            self.joined.remove(self.joined.keys)
        self.answer, self.their_label, self.on_backbone = accept, accept.label, accept.trunk

    def hand_over(self, seq: int) -> None:
        self._neighbors.send(self.neighbor, Handover(self._tree, self.their_label, seq))

    def turned(self) -> "Downstream":
        """The same link with the same labels, so that no packet notices. The far end forgets what we had joined."""
        labels = self.label, self.their_label
        return Downstream(self._context, self._neighbors, self._tree, self.neighbor, self.joined, labels)

    def detach(self) -> None:
        self._neighbors.send(self.neighbor, Detach(self._tree, placed=False))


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
        """The same link with the same labels. The far end keeps what we had joined."""
        labels = self.label, self.their_label
        upstream = Upstream(self._context, self._neighbors, self._tree, self.neighbor, self.joined, labels)
        upstream.note_told(self._told)
        return upstream

    def set_on_backbone(self, on_backbone: bool) -> None:
        # The child forgets our joins when the branch leaves the backbone.
        self.on_backbone, self._told = on_backbone, set()

    def answer(self, seq: int, attached_cores: int, rooted: bool, live: bool) -> None:
        # A new number goes only where it was asked for, so a repair stays on its own path.
        if rooted and self._answered and self._answered.rooted and self._answered.seq >= self.request.need:
            seq = self._answered.seq
        accept = Accept(
            self._tree,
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
