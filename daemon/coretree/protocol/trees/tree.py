"""This router's place in one bidirectional shared tree.

A router attaches to a parent that already leads to the root, and keeps it for as long as it does: a
better route alone never moves a tree that carries traffic. A router that is cut off keeps its children,
and takes a new parent only with a sequence number above its own. Its descendants have their numbers from
it, so none of them qualifies, and the tree cannot close a cycle.

Before a tree carries traffic, `ready` gathers from the leaves to the root, behind every join; then
`live` spreads back down.
"""

from collections.abc import Iterable, Set
from typing import NamedTuple

from coretree.protocol.adjacency.interface import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.log import Kind
from coretree.protocol.mfib.table import Output, Table
from coretree.protocol.trees.branch import Branch
from coretree.protocol.trees.shapes import ShortestPaths
from coretree.wire.codec import MAX_U32
from coretree.wire.messages import ACCESS_STAGE, Accept, Attach, Detach, Join, Prune, TreeId, TreeKind


class Child(NamedTuple):
    branch: Branch
    request: Attach

    @property
    def accepted(self) -> bool:
        return self.branch.last_sent is not None


class Tree:
    def __init__(
        self,
        context: Context,
        neighbors: Neighbors,
        table: Table,
        tree_id: TreeId,
        shape: ShortestPaths,
        participants: Set[Neighbor] | None,
    ) -> None:
        """`participants` are the neighbours that hold the tree's plan; None for a private tree, which has none."""
        self._context = context
        self._neighbors = neighbors
        self._table = table
        self.id = tree_id
        self._shape = shape
        self._participants = participants
        self.is_root = tree_id.root == context.id
        self.parent: Branch | None = None
        self._candidate: Branch | None = None
        self.children: dict[Neighbor, Child] = {}
        self.rooted = self.is_root
        self._seq = 0
        self._laid = 0
        self.live = participants is None
        self._ready = self.live
        # With no older tree to protect, routers install the rules once, when `live` arrives, and all at
        # the same time rather than each before telling the next.
        self.hurried = False
        self._was_rooted = False
        self._placed: set[Neighbor] = set()
        self._told_placed: set[Neighbor] = set()
        # The groups whose members here are served from this tree.
        self.local = table.new_set("local")
        # The groups whose joins must be looked at again; None for all.
        self._changed: set[int] | None = None
        self.dirty = True

    def __str__(self) -> str:
        name = self._context.name
        return f"{TreeKind(self.id.kind).name.lower()}/{name(self.id.root)}#{self.id.generation}"

    @property
    def forwards(self) -> bool:
        return self.live or (self._ready and not self.hurried)

    @property
    def misplaced(self) -> bool:
        """Whether a tree built now would give this router another parent."""
        if self.is_root:
            return False
        return not (self.rooted and self.parent and self.parent.neighbor is self._shape.preferred_parent(self._stage))

    @property
    def branches(self) -> list[Branch]:
        """The parent comes last."""
        branches = [child.branch for child in self.children.values() if child.accepted]
        return [*branches, self.parent] if self.parent else branches

    def outputs(self) -> dict[Branch, Output]:
        outputs = {b: b.output(every_group=b is self.parent and not b.trunk) for b in self.branches}
        return {branch: output for branch, output in outputs.items() if output}

    def set_local(self, considered: Set[int], served: Set[int]) -> None:
        self._note_groups(self.local.remove(considered - served) | self.local.add(served))

    def go_live(self) -> None:
        if not self.live:
            self.live = self.dirty = True
            self._table.reshape(promised=not self.hurried)

    def forget(self, neighbor: Neighbor) -> None:
        self.dirty = True
        self._placed.discard(neighbor)
        self._told_placed.discard(neighbor)
        self._drop_child(neighbor)
        if self._candidate and self._candidate.neighbor is neighbor:
            self._candidate = None
        if self.parent and self.parent.neighbor is neighbor:
            self.parent, self.rooted = None, False
            self._reshaped(urgently=False)

    def leave(self) -> None:
        for branch in (self.parent, self._candidate):
            self._detach_from(branch)

    def receive(self, neighbor: Neighbor, message: Attach | Accept | Detach | Join | Prune) -> None:
        self.dirty = True
        if isinstance(message, Attach):
            self._receive_attach(neighbor, message)
        elif isinstance(message, Accept):
            self._receive_accept(neighbor, message)
        elif isinstance(message, Detach):
            self._drop_child(neighbor)
            if message.placed:
                self._placed.add(neighbor)
        else:
            for branch in self.branches:
                if branch.neighbor is neighbor and branch.label == message.label:
                    changed = branch.receive(message)
                    self._note_groups(changed)
                    self._table.urgent |= bool(changed) and self.live and isinstance(message, Join)

    def expire_joins(self) -> None:
        for branch in self.branches:
            self._note_groups(branch.expire())

    def settle(self) -> None:
        self.dirty = False
        if self.is_root:
            self._seq = max(self._seq, self._need(), 1)
        else:
            self._choose_candidate()
        if self.rooted:
            self._was_rooted = True
            if self._shape.own_stage != ACCESS_STAGE:
                self._laid |= 1 << self._shape.own_stage
            self._accept_children()
        # Joins go out before the flags that vouch for them.
        self._update_trunks()
        self._spread_joins()
        self._update_readiness()
        self._report()

    @property
    def _stage(self) -> int:
        return min([self._shape.own_stage, *(child.request.stage for child in self.children.values())])

    @property
    def _repairing(self) -> bool:
        """Repairs all head for the root: routers with different targets could wait for each other."""
        return not self.rooted and (self._was_rooted or any(c.request.repair for c in self.children.values()))

    @property
    def _knows_wants_above(self) -> bool:
        return self.is_root or bool(self.rooted and self.parent and self.parent.trunk)

    def _need(self) -> int:
        """The sequence number that children wait for, if it is above ours."""
        need = max((child.request.need for child in self.children.values()), default=0)
        return need if need > self._seq else 0

    def _seq_to_move(self) -> int:
        """The least sequence number that proves a new parent is not a descendant."""
        return self._seq + 1 if any(child.accepted for child in self.children.values()) else 0

    def _receive_attach(self, neighbor: Neighbor, request: Attach) -> None:
        child = self.children.get(neighbor)
        if child and child.request.label == request.label:
            branch = child.branch
        else:
            self._drop_child(neighbor)
            branch = Branch(self._context, self._neighbors, self._table, self.id, neighbor)
            branch.their_label = request.label
        self.children[neighbor] = Child(branch, request)
        self._laid |= request.laid

    def _receive_accept(self, neighbor: Neighbor, accept: Accept) -> None:
        candidate = self._candidate
        answers_us = candidate and (candidate.neighbor, candidate.label) == (neighbor, accept.child_label)
        if candidate and answers_us and accept.seq >= self._seq_to_move():
            self._detach_from(self.parent)
            self.parent, self._candidate = candidate, None
            candidate.their_label = accept.label
            self._reshaped()
            if self._was_rooted:
                self._context.log(Kind.TREE, f"tree {self} is repaired through {self._context.name(neighbor.id)}")
        parent = self.parent
        if not parent or (parent.neighbor, parent.label) != (neighbor, accept.child_label):
            return
        if (self.rooted, parent.trunk) != (accept.rooted, accept.trunk):
            self._reshaped(urgently=parent.trunk != accept.trunk)
        if parent.trunk and not accept.trunk:
            parent.wants.remove(parent.wants.groups)
        self._seq, self.rooted, parent.trunk = accept.seq, accept.rooted, accept.trunk
        self._laid |= accept.laid
        if accept.live:
            self.go_live()

    def _choose_candidate(self) -> None:
        wanted = None
        if not self.rooted:
            wanted = self._shape.toward_root() if self._repairing else self._shape.preferred_parent(self._stage)
        if wanted and not self._takes_part(wanted):
            wanted = None
        if self.parent and self.parent.neighbor is wanted:
            wanted = None  # it lies the right way, and is mending its own path
        if self._candidate and self._candidate.neighbor is not wanted:
            self._detach_from(self._candidate)
            self._candidate = None
        if wanted and not self._candidate:
            self._candidate = Branch(self._context, self._neighbors, self._table, self.id, wanted)

    def _takes_part(self, neighbor: Neighbor) -> bool:
        return self._participants is None or neighbor in self._participants

    def _accept_children(self) -> None:
        for child in self.children.values():
            request = child.request
            its_turn = request.repair or not self._shape.laid_before(request.stage) & ~self._laid
            if not child.accepted and request.need <= self._seq and its_turn:
                self._answer(child, live=False)
                self._reshaped()

    def _update_trunks(self) -> None:
        for child in self.children.values():
            branch = child.branch
            has_core = child.accepted and child.request.stage != ACCESS_STAGE
            trunk = has_core and (branch.trunk or self._knows_wants_above)
            if trunk != branch.trunk:
                branch.trunk = trunk
                branch.forget_told()
                self._changed = None

    def _spread_joins(self) -> None:
        changed, self._changed = self._changed, set()
        if changed == set():
            return
        branches = self.branches
        for branch in branches:
            if branch is self.parent or branch.trunk:
                sources = [self.local.groups, *(other.wants.groups for other in branches if other is not branch)]
                # While cut off, keep the joins: the repair will most likely want them again.
                branch.tell(changed, sources, self.rooted if branch is self.parent else self._knows_wants_above)

    def _update_readiness(self) -> None:
        if (
            not self._ready
            and self.rooted
            and all(map(self._is_ready, filter(self._shape.waits_for, self._neighbors.up)))
        ):
            self._ready = True
            self.live |= self.is_root
            if self.forwards:
                self._table.reshape(promised=not self.hurried)

    def _is_ready(self, neighbor: Neighbor) -> bool:
        if child := self.children.get(neighbor):
            return child.accepted and child.request.ready
        return neighbor in self._placed or bool(self.parent and self.parent.neighbor is neighbor)

    def _report(self) -> None:
        for child in self.children.values():
            if child.accepted:
                self._answer(child, self.live)
        if self.parent:
            self._ask(self.parent, self._need())
        if self._candidate:
            self._ask(self._candidate, min(max(self._need(), self._seq_to_move()), MAX_U32))
        if self.rooted and self._participants is not None:
            self._announce_place(n for n in self._neighbors.up if n in self._participants)

    def _announce_place(self, neighbors: Iterable[Neighbor]) -> None:
        """Tells the others not to wait for us as their child."""
        for neighbor in neighbors:
            if neighbor not in self._told_placed and not (self.parent and self.parent.neighbor is neighbor):
                self._told_placed.add(neighbor)
                self._neighbors.send(neighbor, Detach(self.id, placed=True))

    def _ask(self, branch: Branch, need: int) -> None:
        if isinstance(branch.last_sent, Attach):
            need = max(need, branch.last_sent.need)
        branch.say(
            Attach(self.id, branch.label, need, self._stage, self._laid, self._repairing, self._ready or self.live)
        )

    def _answer(self, child: Child, live: bool) -> None:
        branch, last = child.branch, child.branch.last_sent
        # A new number goes only where it was asked for, so a repair stays on its own path.
        seq = last.seq if isinstance(last, Accept) and last.seq >= child.request.need else self._seq
        branch.say(Accept(self.id, branch.their_label, branch.label, seq, self._laid, self.rooted, branch.trunk, live))

    def _detach_from(self, branch: Branch | None) -> None:
        if branch:
            self._neighbors.send(branch.neighbor, Detach(self.id, placed=False))

    def _drop_child(self, neighbor: Neighbor) -> None:
        child = self.children.pop(neighbor, None)
        if child and child.accepted:
            self._reshaped(urgently=False)

    def _reshaped(self, urgently: bool = True) -> None:
        self._changed = None
        if self.forwards:
            self._table.reshape(urgently)

    def _note_groups(self, groups: set[int]) -> None:
        if groups:
            self.dirty = True
            if self._changed is not None:
                self._changed |= groups
