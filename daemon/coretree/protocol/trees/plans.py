"""The plans that this router holds, and the one that its senders use.

A plan is the primary's list of cores and trees. Members join the trees of every plan held; senders use
one plan only, and move to a new one when all its trees are live. That is make before break. A router
takes a plan only from the router that it ranks first itself, and a tree goes live only when every router
has taken it, so a passing disagreement about the primary moves no traffic.
"""

from collections.abc import Callable
from dataclasses import dataclass

from coretree.protocol.adjacency.interface import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.log import Kind
from coretree.protocol.common.settings import MAX_CORES
from coretree.protocol.cores.election import Election
from coretree.protocol.trees.forest import Forest
from coretree.protocol.trees.tree import Tree
from coretree.wire.messages import Plan, PlanDropped, PlanId, PlanInForce, TreeKind

MAX_HELD = 4
MAX_OFFERED = 16
MAX_TREES = 256
# How long a replaced plan's trees stay, for routers that have yet to switch and packets on their way.
LINGER = 2.0
# A root stops waiting for a router that never reports ready.
READY_TIMEOUT = 3.0


@dataclass(eq=False)
class HeldPlan:
    plan: Plan
    trees: list[Tree]
    adopted_at: float
    replaced_at: float | None = None


@dataclass
class _Offer:
    plan: Plan
    holders: set[Neighbor]


def _is_sound(plan: Plan) -> bool:
    if not 0 < len(plan.cores) <= MAX_CORES or not 0 < len(set(plan.trees)) == len(plan.trees):
        return False
    backbone = (plan.cores[0].router, TreeKind.BACKBONE)
    return len(plan.trees) <= MAX_TREES and all(t.kind == TreeKind.SHORTEST or t == backbone for t in plan.trees)


class Plans:
    def __init__(
        self,
        context: Context,
        neighbors: Neighbors,
        election: Election,
        forest: Forest,
        adopted: Callable[[HeldPlan], None],
        switched: Callable[[Plan], None],
    ) -> None:
        self._context = context
        self._neighbors = neighbors
        self._election = election
        self._forest = forest
        self._adopted = adopted
        self._switched = switched
        # Oldest first.
        self.held: dict[PlanId, HeldPlan] = {}
        self.in_force: HeldPlan | None = None
        self.highest_generation = 0
        self._offers: dict[PlanId, _Offer] = {}
        self._in_force_at: dict[Neighbor, PlanId] = {}
        self._given_up: dict[PlanId, None] = {}
        self._tidy_timer = context.timer(self._tidy)

    @property
    def newest(self) -> HeldPlan | None:
        return next(reversed(self.held.values()), None)

    @property
    def pending(self) -> bool:
        return self.newest is not self.in_force

    @property
    def neighbors_agree(self) -> bool:
        ours = self.in_force.plan.id if self.in_force else None
        return all(self._in_force_at.get(neighbor) == ours for neighbor in self._neighbors.up)

    @property
    def neighbors_hold_ours(self) -> bool:
        """A neighbour that holds our plan may only be slow to switch, and will speak up if it cannot."""
        return self.in_force is not None and self._offers[self.in_force.plan.id].holders.issuperset(self._neighbors.up)

    def is_broken(self, held: HeldPlan) -> bool:
        plan = held.plan
        # Trees mend themselves around the loss of any other core.
        needed = [plan.id.issuer, *(tree.root for tree in plan.trees)]
        return not all(map(self._election.is_present, needed))

    def neighbor_up(self, neighbor: Neighbor) -> None:
        for held in self.held.values():
            self._neighbors.send(neighbor, held.plan)
        if self.in_force:
            self._neighbors.send(neighbor, PlanInForce(self.in_force.plan.id))

    def neighbor_down(self, neighbor: Neighbor) -> None:
        self._in_force_at.pop(neighbor, None)
        for plan_id in list(self._offers):
            self._withdraw(plan_id, neighbor)

    def receive(self, neighbor: Neighbor, message: Plan | PlanInForce | PlanDropped) -> None:
        held = self.held.get(message.id)
        if isinstance(message, PlanInForce):
            self._in_force_at[neighbor] = message.id
        elif isinstance(message, PlanDropped):
            self._withdraw(message.id, neighbor)
            if held and held.replaced_at is not None:
                self._drop(held)
            elif held:
                for tree in held.trees:
                    tree.forget(neighbor)
        elif not _is_sound(message) or sum(neighbor in o.holders for o in self._offers.values()) >= MAX_OFFERED:
            self._context.warn("dropped_nonsense", f"{self._context.name(neighbor.id)} offered an unusable plan")
        else:
            self.highest_generation = max(self.highest_generation, message.id.generation)
            self._offers.setdefault(message.id, _Offer(message, set())).holders.add(neighbor)
            for tree in held.trees if held else ():
                tree.dirty = True

    def adopt(self, plan: Plan) -> None:
        if len(self.held) >= MAX_HELD:
            self._drop(next(held for held in self.held.values() if held is not self.in_force))
        self.highest_generation = max(self.highest_generation, plan.id.generation)
        offer = self._offers.setdefault(plan.id, _Offer(plan, set()))
        held = HeldPlan(plan, self._forest.plant(plan, offer.holders), self._context.clock.now)
        self.held[plan.id] = held
        if self.in_force and not any(self._election.is_present(tree.id.root) for tree in self.in_force.trees):
            for tree in held.trees:
                tree.hurried = True
        self._neighbors.send_all(self._neighbors.up, plan)
        self._tidy_timer.within(LINGER)
        self._adopted(held)

    def consider_offers(self) -> None:
        usable = [o.plan for plan_id, o in self._offers.items() if plan_id not in self.held and self._usable(plan_id)]
        if usable:
            self.adopt(max(usable, key=lambda plan: (plan.id.generation, plan.id.issuer)))

    def switch_if_live(self) -> None:
        for held in reversed(self.held.values()):
            if held is self.in_force:
                return
            if all(tree.live for tree in held.trees):
                self._switch_to(held)
                return

    def _usable(self, plan_id: PlanId) -> bool:
        newer = (held.generation > plan_id.generation for held in self.held if held.issuer == plan_id.issuer)
        if plan_id in self._given_up or any(newer):
            return False
        if plan_id not in self._in_force_at.values():
            return plan_id.issuer == self._election.primary
        if self.in_force is None:
            return self.newest is None or plan_id.issuer == self._election.primary
        # Joining a plan that is already live skips make before break, so do it only with nothing to lose.
        return plan_id.issuer == self._election.primary and self.is_broken(self.in_force)

    def _switch_to(self, chosen: HeldPlan) -> None:
        self.in_force = chosen
        for held in self.held.values():
            if held is chosen:
                break
            if held.replaced_at is None:
                held.replaced_at = self._context.clock.now
        self._tidy_timer.within(LINGER)
        plan = chosen.plan
        self._neighbors.send_all(self._neighbors.up, PlanInForce(plan.id))
        self._context.counters["plans_in_force"] += 1
        self._context.log(
            Kind.PLAN_IN_FORCE,
            f"cores are {self._context.listed(plan.core_ids)}: "
            f"plan {plan.id.generation} of {self._context.name(plan.id.issuer)} is in force",
        )
        self._switched(plan)

    def _withdraw(self, plan_id: PlanId, neighbor: Neighbor | None) -> None:
        if offer := self._offers.get(plan_id):
            offer.holders.discard(neighbor)
            if not offer.holders and plan_id not in self.held:
                del self._offers[plan_id]

    def _drop(self, held: HeldPlan) -> None:
        plan_id = held.plan.id
        del self.held[plan_id]
        # Neighbours may hold it a little longer, and must not hand it back.
        self._given_up = dict.fromkeys([*self._given_up, plan_id][-MAX_OFFERED:])
        self._withdraw(plan_id, None)
        self._neighbors.send_all(self._neighbors.up, PlanDropped(plan_id))
        for tree in held.trees:
            self._forest.fell(tree)

    def _tidy(self) -> None:
        now = self._context.clock.now
        for held in list(self.held.values()):
            if held is self.in_force:
                continue
            due = held.adopted_at + READY_TIMEOUT if held.replaced_at is None else held.replaced_at + LINGER
            if now < due:
                self._tidy_timer.by(due)
            elif held.replaced_at is not None or held.plan.id.issuer != self._election.primary:
                self._drop(held)
            else:
                self._tidy_timer.within(LINGER)
                for tree in held.trees:
                    if tree.is_root:
                        tree.go_live()
