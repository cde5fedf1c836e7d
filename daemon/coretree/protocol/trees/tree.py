"""This router's place in one bidirectional shared tree, built by request and acknowledgement as in CBT (RFC 2189, 4).

A router attaches to a parent that already leads to the root, and keeps it for as long as it does: a
better route alone never moves a tree that carries traffic.

A part that is cut off stays whole, so that traffic within it goes on. All its routers look for a repair candidate, a
neighbour outside the part. Only its head, which has no parent, may attach to one. The head hands its place to the child
on whose side a candidate has been found, by turning their branch round. A new parent must have a sequence number above
the head's. All others in the part have their numbers from the head, so none of them qualifies, and the tree cannot
close a cycle.

The classes in `kinds` say which routers a tree reaches, when it may carry traffic, and how it forwards.
"""

from collections.abc import Callable, Set
from enum import Enum, auto
from typing import ClassVar, NamedTuple, TypeVar

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import NamedRouter, Topic
from coretree.protocol.common.slices import Slice
from coretree.protocol.mfib.entries import Iif, Oif
from coretree.protocol.mfib.group_set import KeySet
from coretree.protocol.mfib.table import Mfib, Urgency
from coretree.protocol.reservations.admission import AdmissionControl
from coretree.protocol.trees.branch import Branch, Downstream, Upstream
from coretree.protocol.trees.join_messages import JoinMessage, Key, is_join
from coretree.protocol.trees.joins import Joins
from coretree.protocol.trees.seniority import Seniority
from coretree.protocol.trees.shapes import ShortestPathShape
from coretree.wire.codec import MAX_U32
from coretree.wire.messages import (
    ACCESS_STAGE,
    Accept,
    Attach,
    Confirm,
    Detach,
    Handover,
    Lane,
    RepairCandidate,
    TreeId,
    Wildcard,
)

TreeMessage = Attach | Accept | Handover | Detach | JoinMessage | Wildcard | Lane | Confirm
Oifs = dict[Iif, tuple[Oif, ...]]
_Branch = TypeVar("_Branch", Upstream, Downstream)


class Attachment(Enum):
    SEEKING = auto()
    ROOTED = auto()
    CUT_OFF = auto()


class TreeParts(NamedTuple):
    context: Context
    neighbors: Neighbors
    mfib: Mfib
    seniority: Seniority
    admission: AdmissionControl
    all_know_wildcards: Callable[[], bool]


class Tree:
    # Whether another tree carries the same packets, so that a gap in this one costs only their protection.
    has_partner: ClassVar[bool] = False

    def __init__(self, parts: TreeParts, tree_id: TreeId, shape: ShortestPathShape) -> None:
        self._context, self._neighbors, self._mfib, self._seniority, self._admission, all_know_wildcards = parts
        self.id = tree_id
        self._shape = shape
        self.is_root = tree_id.root == parts.context.id
        self.attachment = Attachment.ROOTED if self.is_root else Attachment.SEEKING
        self.parent: Upstream | None = None
        self._candidate: Upstream | None = None
        self.children: dict[Neighbor, Downstream] = {}
        self._seq = 0
        # The number whose arrival will show that our joins have reached the root.
        self._seq_after_joins = 0
        # The cores known to be on the tree, a bit for each.
        self._attached_cores = 0
        self._joins = Joins(self._context, self._new_set("local"), all_know_wildcards, self.reconsider)
        self.local = self._joins.local
        self.has_work = True

    def __str__(self) -> str:
        return f"{self.id.kind_name}/{self._context.name(self.id.root)}#{self.id.generation}"

    @property
    def rooted(self) -> bool:
        return self.attachment is Attachment.ROOTED

    @property
    def settled(self) -> bool:
        return self._joins.settled

    @property
    def as_planned(self) -> bool:
        return self.is_root or (self.rooted and self._is_parent(self._preferred_parent()))

    @property
    def misplaced(self) -> bool:
        """Whether the same tree, built now, would give this router another parent."""
        return self.is_bypassed or not (self.as_planned or (self.rooted and self._shape.has_failed))

    @property
    def is_bypassed(self) -> bool:
        """Whether the branch to the parent is."""
        return bool(self.parent and self.parent.neighbor.way_round)

    @property
    def branches(self) -> list[Branch]:
        """The parent comes last."""
        branches: list[Branch] = [child for child in self.children.values() if child.accepted]
        return [*branches, self.parent] if self.parent else branches

    # What a kind of tree may change

    @property
    def live(self) -> bool:
        """Whether senders may use it."""
        return True

    @property
    def forwards(self) -> bool:
        """Whether it belongs in the MFIB."""
        return True

    @property
    def vouches(self) -> bool:
        """Whether what it tells its neighbours may make senders move to it."""
        return True

    @property
    def is_idle(self) -> bool:
        """Whether senders are on another tree that this one is there to replace."""
        return False

    @property
    def defers_joins(self) -> bool:
        """Whether those of this router's members wait until the tree has other work, or is told to reconsider."""
        return False

    @property
    def reported_as(self) -> TreeId | None:
        """The tree to name in a failure report, when the root is lost as our parent."""
        return None

    def status(self, is_current: bool) -> str:
        """For `show trees`. A tree is current unless its plan is not the active one."""
        return "cut off" if not self.rooted else "in use" if is_current else "live" if self.live else "building"

    def oifs(self) -> dict[Branch, Oif]:
        return {branch: oif for branch in self.branches if (oif := branch.oif())}

    def draw(self, entries: Oifs, to_hosts: list[Oif]) -> list[Oif]:
        """Adds its entries to the MFIB, and returns the oifs by which a sender here enters it.

        What comes in by one branch leaves by all the others (RFC 2189, 3).
        """
        oifs = self.oifs()
        for branch in self.branches:
            entries[branch.iif] = (*to_hosts, *(oif for other, oif in oifs.items() if other is not branch))
        return list(oifs.values())

    @property
    def _is_ready(self) -> bool:
        return True

    @property
    def _carries_traffic(self) -> bool:
        """If not, its joins can wait to be installed."""
        return self.live

    def _takes_part(self, neighbor: Neighbor) -> bool:
        return True

    def _preferred_parent(self) -> Neighbor | None:
        return self._shape.preferred_parent(self._stage)

    def _has_its_turn(self, request: Attach) -> bool:
        return self._shape.has_its_turn(request.stage, self._attached_cores)

    def _new_set(self, purpose: str) -> KeySet[Key]:
        return self._mfib.new_set(purpose)

    # Inputs. Each only takes note; `work` then acts on all of them together.

    def reconsider(self) -> None:
        self.has_work = True

    def review_joins(self) -> None:
        self.has_work = True
        self._joins.note_all()

    def routes_changed(self) -> None:
        self.has_work |= not self.rooted

    def set_local(self, considered: Set[Key], served: Set[Key]) -> None:
        self.has_work |= self._joins.set_local(considered, served) and not self.defers_joins

    def confirm_joins(self) -> bool:
        """Whether the joins sent before the first call have reached the root. A request follows them all the way."""
        if self.rooted and not self._seq_after_joins:
            self._seq_after_joins, self.has_work = min(self._seq + 1, MAX_U32), True
        return self.rooted and self._seq >= self._seq_after_joins

    def neighbor_down(self, neighbor: Neighbor) -> None:
        """A tree with a partner takes no bypass: that might bring its copy too late to be known for one."""
        if neighbor.way_round and not self.has_partner:
            self.reconsider()
        else:
            self.forget(neighbor)

    def forget(self, neighbor: Neighbor) -> None:
        self.has_work = True
        self._drop_child(neighbor)
        if self._candidate and self._candidate.neighbor is neighbor:
            self._candidate = None
        if self._is_parent(neighbor):
            self._lose_parent()

    def receive(self, neighbor: Neighbor, message: TreeMessage) -> None:
        self.has_work = True
        if neighbor.way_round and self.has_partner:
            return
        if isinstance(message, Attach):
            self._receive_attach(neighbor, message)
        elif isinstance(message, Accept):
            self._receive_accept(neighbor, message)
        elif isinstance(message, Handover):
            self._receive_handover(neighbor, message)
        elif isinstance(message, Detach):
            self._receive_detach(neighbor, message)
        elif isinstance(message, Wildcard):
            self._receive_wildcard(neighbor, message)
        elif not isinstance(message, Lane | Confirm):
            self._receive_groups(neighbor, message)

    def expire_joins(self, branch: Branch, keys: list[Key]) -> None:
        self.has_work |= self._joins.note(branch.expire(keys))

    def admit_waiting_joins(self, branch: Branch) -> int:
        """Returns how many."""
        self.has_work |= self._joins.note(admitted := branch.admit_waiting())
        return len(admitted)

    def leave(self) -> None:
        for branch in filter(None, (self.parent, self._candidate)):
            branch.detach()

    def work(self, allowed: Slice) -> None:
        self.has_work = False
        if self.is_root:
            self._seq = max(self._seq, self._requested_seq(), 1)
        else:
            self._choose_candidate()
            self._attach_or_hand_over()
        if self.rooted:
            self._attached_cores |= self._shape.own_bit
            self._accept_children()
        # Joins go out before the flags that vouch for them.
        self._mark_backbone()
        if self._spread_joins(allowed):
            self._report()
            self._joins.prune_wildcards(self.branches)
        self.has_work |= self._joins.has_work

    # Toward the root

    @property
    def _stage(self) -> int:
        return min([self._shape.own_stage, *(child.request.stage for child in self.children.values())])

    @property
    def _repairing(self) -> bool:
        """Repairs all head for the root: routers with different targets could wait for each other."""
        if self.attachment is Attachment.SEEKING:
            return self._shape.has_failed or any(child.request.repair for child in self.children.values())
        return self.attachment is Attachment.CUT_OFF

    def _is_parent(self, neighbor: Neighbor | None) -> bool:
        return self.parent is not None and self.parent.neighbor is neighbor

    def _requested_seq(self) -> int:
        """The sequence number that we or our children wait for, if it is above ours."""
        requested = max([self._seq_after_joins, *(child.request.need for child in self.children.values())])
        return requested if requested > self._seq else 0

    def _seq_to_move(self) -> int:
        """The least sequence number that proves a new parent is not a descendant."""
        is_alone = self._is_head and not any(child.accepted for child in self.children.values())
        return 0 if is_alone else self._seq + 1

    def _choose_candidate(self) -> None:
        wanted = None
        if not self.rooted:
            wanted = self._shape.toward_root() if self._repairing else self._preferred_parent()
        # A parent or child that lies the right way is cut off with us, and is looking for itself.
        if wanted and (not self._takes_part(wanted) or any(branch.neighbor is wanted for branch in self.branches)):
            wanted = None
        if self._candidate and self._candidate.neighbor is not wanted:
            self._candidate.detach()
            self._candidate = None
        if wanted and not self._candidate:
            self._candidate = self._new_branch(Upstream, wanted)

    def _receive_accept(self, neighbor: Neighbor, accept: Accept) -> None:
        if self._candidate and self._candidate.is_answered_by(neighbor, accept):
            self._candidate.take(accept)
        elif self.parent and self.parent.is_answered_by(neighbor, accept):
            if self.parent.on_backbone != accept.trunk:
                self._reshaped(Urgency.BEFORE_SENDING)
            elif self.rooted != accept.rooted:
                self._reshaped(Urgency.LAZY)
            self.parent.take(accept)
            self._follow(accept)

    def _follow(self, accept: Accept) -> None:
        self._seq = accept.seq
        self._attached_cores |= accept.laid
        self._set_rooted(accept.rooted)

    def _set_rooted(self, rooted: bool) -> None:
        if rooted:
            self.attachment = Attachment.ROOTED
        elif self.rooted:
            self.attachment = Attachment.CUT_OFF

    def _lose_parent(self) -> None:
        if self.parent:
            self._seniority.remember(self.parent)
        self.parent = None
        self._set_rooted(False)
        self._reshaped(Urgency.LAZY)

    # Repair

    @property
    def _is_head(self) -> bool:
        return self.parent is None or not self.parent.hands_over

    @property
    def _offer(self) -> Accept | None:
        """The candidate's answer, if it is one that the head could take."""
        answer = self._candidate.answer if self._candidate else None
        return answer if answer and answer.rooted and answer.seq >= self._seq_to_move() else None

    def _own_repair_candidate(self) -> int:
        return (
            RepairCandidate.OFFERED
            if self._offer
            else RepairCandidate.ASKING
            if self._candidate
            else RepairCandidate.NONE
        )

    def _best_repair_candidate(self) -> int:
        behind = (child.request.way_out for child in self.children.values() if child.accepted)
        return max([self._own_repair_candidate(), *behind])

    def _attach_or_hand_over(self) -> None:
        if self.rooted or not self._is_head:
            return
        if self._candidate and (offer := self._offer):
            if self.attachment is Attachment.CUT_OFF:
                neighbor = self._candidate.neighbor
                through = NamedRouter(neighbor.id, self._context.name(neighbor.id))
                text = f"tree {self} is repaired through {through.name}"
                self._context.journal.log(Topic.TREE, text, neighbor.interface.name, through)
            self._replace_parent(self._candidate)
            self._candidate = None
            self._follow(offer)
        # Moving to one that is only asking saves time. It stays there until another has had an offer, so this ends.
        elif (best := self._best_repair_candidate()) > self._own_repair_candidate():
            child = next(each for each in self.children.values() if each.accepted and each.request.way_out == best)
            self._hand_over(child)

    def _hand_over(self, child: Downstream) -> None:
        del self.children[child.neighbor]
        self._replace_parent(parent := child.turned())
        # Our joins go first: from now on it sends us only what we have joined.
        while not self._spread_joins(Slice()):
            pass
        parent.hand_over(self._seq)

    def _receive_handover(self, neighbor: Neighbor, handover: Handover) -> None:
        if self.parent and self._is_parent(neighbor) and self.parent.label == handover.label:
            # A request of ours may have crossed the handover, and been taken for a new one.
            self._neighbors.send(neighbor, Detach(self.id, placed=True))
            self._drop_child(neighbor)
            child = self.children[neighbor] = self.parent.turned()
            # Until its own request, which follows.
            child.take(Attach(self.id, child.their_label, 0, ACCESS_STAGE, 0, repair=True, ready=False))
            self._lose_parent()
            self._seq = max(self._seq, handover.seq)
            child.answer(self._seq, self._attached_cores, rooted=False, live=self.live)

    def _replace_parent(self, parent: Upstream) -> None:
        if self.parent:
            self.parent.detach()
        self.parent = parent
        self._reshaped(Urgency.BEFORE_SENDING)

    # Away from the root

    def _receive_attach(self, neighbor: Neighbor, request: Attach) -> None:
        if neighbor not in self.children or self.children[neighbor].their_label != request.label:
            self._drop_child(neighbor)
            self.children[neighbor] = self._new_branch(Downstream, neighbor)
        self.children[neighbor].take(request)
        self._attached_cores |= request.laid

    def _receive_detach(self, neighbor: Neighbor, detach: Detach) -> None:
        self._drop_child(neighbor)
        if not detach.placed and self.parent and self._is_parent(neighbor) and self.parent.answer is None:
            # It had left before our handover reached it.
            self.parent.detach()
            self._lose_parent()

    def _accept_children(self) -> None:
        for child in self.children.values():
            request = child.request
            its_turn = request.repair or self._has_its_turn(request)
            if not child.accepted and request.need <= self._seq and its_turn:
                child.answer(self._seq, self._attached_cores, rooted=True, live=False)
                self._redraw(Urgency.BEFORE_SENDING)

    def _drop_child(self, neighbor: Neighbor) -> None:
        child = self.children.pop(neighbor, None)
        if child and child.accepted:
            self._seniority.remember(child)
            self._reshaped(Urgency.LAZY)

    # Groups

    @property
    def _knows_joins_above(self) -> bool:
        return self.is_root or bool(self.rooted and self.parent and self.parent.on_backbone)

    def _receive_groups(self, neighbor: Neighbor, message: JoinMessage) -> None:
        if branch := self._branch_to(neighbor, message.label):
            changed = self._joins.note(branch.receive(message, self._seniority))
            if changed and self._carries_traffic and (is_join(message) or branch.was_full):
                self._mfib.expedite()

    def _receive_wildcard(self, neighbor: Neighbor, wildcard: Wildcard) -> None:
        if branch := self._branch_to(neighbor, wildcard.label):
            branch.take_wildcard(wildcard)
            self._joins.note_all(is_repair=wildcard.joined)
            self._redraw(Urgency.NOW if self._carries_traffic else Urgency.LAZY)

    def _branch_to(self, neighbor: Neighbor, label: bytes) -> Branch | None:
        branches = filter(None, (*self.branches, self._candidate))
        return next((branch for branch in branches if branch.neighbor is neighbor and branch.label == label), None)

    def _mark_backbone(self) -> None:
        for child in self.children.values():
            on_backbone = child.leads_to_core and (child.on_backbone or self._knows_joins_above)
            if on_backbone != child.on_backbone:
                child.set_on_backbone(on_backbone)
                self._move_joins()

    def _spread_joins(self, allowed: Slice) -> bool:
        return self._joins.spread(self.branches, self.parent, self.rooted, self._knows_joins_above, allowed)

    # Outputs

    def _report(self) -> None:
        """Attach and Accept state a branch's whole condition, so each goes out whenever it differs from the last."""
        for child in self.children.values():
            if child.accepted:
                child.answer(self._seq, self._attached_cores, self.rooted, self.live)
        condition = self._stage, self._attached_cores, self._repairing, self._is_ready
        if self.parent:
            candidate = RepairCandidate.NONE if self.rooted or self._is_head else self._best_repair_candidate()
            self.parent.ask(self._requested_seq(), *condition, candidate)
        if self._candidate:
            self._candidate.ask(min(max(self._requested_seq(), self._seq_to_move()), MAX_U32), *condition)

    def _new_branch(self, kind: type[_Branch], neighbor: Neighbor) -> _Branch:
        return kind(self._context, self._neighbors, self.id, neighbor, self._new_set("joined"))

    def _reshaped(self, urgency: Urgency) -> None:
        self._move_joins()
        self._redraw(urgency)

    def _move_joins(self) -> None:
        """No traffic waits for a tree that is still being built, nor for one with a partner."""
        self._joins.note_all(is_repair=self.live and self.attachment is not Attachment.SEEKING and not self.has_partner)

    def _redraw(self, urgency: Urgency) -> None:
        if self.forwards:
            self._mfib.invalidate(urgency)
