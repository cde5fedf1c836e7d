"""The plans that this router holds, and the one that its senders use.

A plan is the primary's list of cores and trees. Members join the trees of every plan held; senders use one plan
only, and move to a new one when all its trees are live. That is make before break, as in RFC 3209, 2.5. A router
with a ranking takes a plan only from the router that it ranks first, and a tree goes live only when every router
has taken it, so a passing disagreement about the primary moves no traffic.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import Problem, Topic
from coretree.protocol.common.settings import MAX_CORES
from coretree.protocol.cores.copy_window import WINDOWS_MS
from coretree.protocol.cores.election import Election
from coretree.protocol.cores.presence import Presence
from coretree.protocol.routing.capabilities import STANDBY
from coretree.protocol.trees.forest import Forest
from coretree.protocol.trees.standby import StandbyTree
from coretree.protocol.trees.tree import Phase, Tree
from coretree.wire.addresses import RouterId
from coretree.wire.codec import MAX_U32
from coretree.wire.messages import Plan, PlanDropped, PlanId, PlanInForce, TreeKind

MAX_HELD = 8
# Room that is kept for plans that cannot wait.
URGENT_PLANS = 4
MAX_OFFERED = 16
MAX_TREES = 256
# For the others to see what this router has seen, take the plan too, and join its trees.
LATE_JOIN_REPLIES = 3


class PlanState(Enum):
    PENDING = auto()
    IN_FORCE = auto()
    REPLACED = auto()


class HeldPlan:
    def __init__(
        self, plan: Plan, trees: list[Tree], standbys: list[StandbyTree], now: float, joined_late_by: float | None
    ) -> None:
        self.plan = plan
        self.trees = trees
        # The plan does not wait for these.
        self.standbys = standbys
        self.all_trees = [*trees, *standbys]
        # For a plan that went live without us: when others that did not have it either will be on its trees.
        self.joined_late_by = joined_late_by
        self.enter(PlanState.PENDING, now)

    @property
    def is_live(self) -> bool:
        return all(tree.live for tree in self.trees)

    def enter(self, state: PlanState, now: float) -> None:
        self.state, self.since = state, now


@dataclass(slots=True)
class PlanAdopted(Event):
    held: HeldPlan


@dataclass(slots=True)
class PlanSwitched(Event):
    """This plan is now in force."""

    plan: Plan


class _Offer(NamedTuple):
    plan: Plan
    holders: set[Neighbor]
    # Those that hold another plan under its id, as when the issuer has restarted and used the number again.
    dissenters: set[Neighbor]


def _precedence(plan: PlanId) -> tuple[int, int]:
    return plan.generation, plan.issuer


def _is_sound(plan: Plan) -> bool:
    if not 0 < len(plan.cores) <= MAX_CORES or not 0 < len(set(plan.trees)) == len(plan.trees):
        return False
    if plan.parents and not (plan.mtu and plan.window_ms in WINDOWS_MS):
        return False
    backbone = (plan.cores[0].router, TreeKind.BACKBONE)
    return len(plan.trees) <= MAX_TREES and all(t.kind == TreeKind.SHORTEST or t == backbone for t in plan.trees)


class Plans:
    def __init__(
        self, context: Context, neighbors: Neighbors, presence: Presence, election: Election, forest: Forest
    ) -> None:
        self._context = context
        self._neighbors = neighbors
        self._presence = presence
        self._election = election
        self._forest = forest
        # Oldest first.
        self.held: dict[PlanId, HeldPlan] = {}
        self.in_force: HeldPlan | None = None
        self.highest_generation = 0
        self._offers: dict[PlanId, _Offer] = {}
        self._in_force_at: dict[Neighbor, PlanId] = {}
        # What we have told them is in force: ours, or one that we are joining late.
        self._announced: PlanId | None = None
        self._given_up: dict[PlanId, None] = {}
        self._switch_timer = context.timer(self.switch_if_live)
        self._tidy_timer = context.timer(self._tidy)

    @property
    def newest(self) -> HeldPlan | None:
        """The last taken, of those that have not been replaced."""
        return next((held for held in reversed(self.held.values()) if held.state is not PlanState.REPLACED), None)

    @property
    def pending(self) -> bool:
        return self.newest is not self.in_force

    @property
    def is_crowded(self) -> bool:
        """Plans that never came into force stay long, and routers that disagree about them need a new one soon."""
        return len(self.held) - len(self._held_pending) >= MAX_HELD - URGENT_PLANS or len(self.held) >= MAX_HELD

    @property
    def has_standbys_ready(self) -> bool:
        return self.in_force is None or all(standby.live for standby in self.in_force.standbys)

    @property
    def neighbors_agree(self) -> bool:
        ours = self.in_force.plan.id if self.in_force else None
        return all(self._in_force_at.get(neighbor) == ours for neighbor in self._neighbors.up)

    @property
    def neighbors_hold_ours(self) -> bool:
        """A neighbour that holds our plan may only be slow to switch, and will speak up if it cannot."""
        offer = self._offers[self.in_force.plan.id] if self.in_force else None
        return offer is not None and not offer.dissenters and offer.holders.issuperset(self._neighbors.up)

    def is_broken(self, held: HeldPlan) -> bool:
        # Trees that are live mend themselves around the loss of any other core. A backbone being laid waits for all.
        needed = [
            held.plan.id.issuer,
            *self._roots(held),
            *(held.plan.core_ids if held.state is PlanState.PENDING else ()),
        ]
        return not all(map(self._presence.is_present, needed))

    def is_outranked(self, plan_id: PlanId) -> bool:
        """Whether it can never come into force everywhere, as when it was issued before two partitions met."""
        in_force = [*self._in_force_at.values(), *([self.in_force.plan.id] if self.in_force else [])]
        return any(_precedence(other) > _precedence(plan_id) for other in in_force)

    @property
    def generation_to_ask_for(self) -> int:
        """Above that of any plan of the primary's that we must refuse, so that it does not wait for us."""
        offered = (plan_id for plan_id in self._offers if plan_id.issuer == self._election.primary)
        latest = max(offered, key=_precedence, default=None)
        refused = latest.generation + 1 if latest and self.is_outranked(latest) else 0
        return min(max(self.highest_generation, refused), MAX_U32)

    def note_generation(self, generation: int) -> None:
        self.highest_generation = max(self.highest_generation, generation)

    def neighbor_up(self, neighbor: Neighbor) -> None:
        if self._announced:
            self._neighbors.send(neighbor, PlanInForce(self._announced))
        for held in self.held.values():
            self._neighbors.send(neighbor, held.plan)

    def neighbor_down(self, neighbor: Neighbor) -> None:
        self._in_force_at.pop(neighbor, None)
        for plan_id in list(self._offers):
            self._withdraw(plan_id, neighbor)

    def receive(self, neighbor: Neighbor, message: Plan | PlanInForce | PlanDropped) -> None:
        if isinstance(message, PlanInForce):
            self._in_force_at[neighbor] = message.id
            self.note_generation(message.id.generation)
        elif isinstance(message, PlanDropped):
            self._receive_drop(neighbor, message.id)
        else:
            self._receive_offer(neighbor, message)

    def adopt(self, plan: Plan) -> None:
        if len(self.held) >= MAX_HELD:
            self._drop(next(held for held in self.held.values() if held is not self.in_force))
        self.note_generation(plan.id.generation)
        offer = self._offers.setdefault(plan.id, _Offer(plan, set(), set()))
        # With no older tree to protect, routers install the rules once, when `live` arrives, and all at
        # the same time rather than each before telling the next.
        nothing_works = self.in_force and not self._has_working_tree
        trees = self._forest.add_trees_of(plan, offer.holders, Phase.LIVE if nothing_works else Phase.READY)
        standbys = self._forest.add_standbys_of(plan, offer.holders) if STANDBY.code in plan.capabilities else []
        now, joined_late_by = self._context.clock.now, None
        if plan.id in self._in_force_at.values():
            # The routers that have it from us must know that they are late too.
            self._announce(plan.id)
            joined_late_by = now + LATE_JOIN_REPLIES * self._context.timing.reply
            self._switch_timer.cancel()
            self._switch_timer.by(joined_late_by)
        held = self.held[plan.id] = HeldPlan(plan, trees, standbys, now, joined_late_by)
        self._neighbors.flood(plan)
        self._tidy_timer.within(self._context.timing.linger)
        self._context.emit(PlanAdopted(held))

    def consider_offers(self) -> None:
        if len(self._offers) > len(self.held):
            usable = [offer.plan for plan_id, offer in self._offers.items() if self._is_usable(plan_id)]
            if usable:
                self.adopt(max(usable, key=lambda plan: _precedence(plan.id)))

    def presence_changed(self) -> None:
        """An issuer that is cut off goes on alone, and may come back with its plan live."""
        for held in self._held_pending:
            if held.joined_late_by is None and not self._presence.is_present(held.plan.id.issuer):
                held.joined_late_by = self._context.clock.now
        self.switch_if_live()

    def switch_if_live(self) -> None:
        """Routers may take two primaries' plans in either order, so it is their precedence that decides."""
        live = filter(self._may_use, self._held_pending)
        best = max(live, key=lambda held: _precedence(held.plan.id), default=None)
        current = self.in_force
        if best and (
            not current or _precedence(best.plan.id) > _precedence(current.plan.id) or self.is_broken(current)
        ):
            self._switch_to(best)

    @property
    def _held_pending(self) -> list[HeldPlan]:
        return [held for held in self.held.values() if held.state is PlanState.PENDING]

    @staticmethod
    def _roots(held: HeldPlan) -> list[RouterId]:
        return [tree.root for tree in held.plan.trees]

    def _receive_offer(self, neighbor: Neighbor, plan: Plan) -> None:
        if not _is_sound(plan) or sum(neighbor in offer.holders for offer in self._offers.values()) >= MAX_OFFERED:
            self._context.nonsense(f"{self._context.name(neighbor.id)} offered an unusable plan")
            return
        self.note_generation(plan.id.generation)
        offer = self._offers.setdefault(plan.id, _Offer(plan, set(), set()))
        offer.holders.add(neighbor)
        if (offer.plan.cores, offer.plan.trees) != (plan.cores, plan.trees):
            offer.dissenters.add(neighbor)
            self.note_generation(min(plan.id.generation + 1, MAX_U32))
        for tree in self.held[plan.id].all_trees if plan.id in self.held else ():
            tree.reconsider()

    def _receive_drop(self, neighbor: Neighbor, plan_id: PlanId) -> None:
        self._withdraw(plan_id, neighbor)
        held = self.held.get(plan_id)
        # A neighbour that was cut off may have replaced it long before the rest did.
        drained_if_before = self._context.clock.now - self._context.timing.drain
        if held and held.state is PlanState.REPLACED and held.since <= drained_if_before:
            self._drop(held)
        elif held:
            for tree in held.all_trees:
                tree.forget(neighbor)

    def _is_usable(self, plan_id: PlanId) -> bool:
        as_new = (held.generation >= plan_id.generation for held in self.held if held.issuer == plan_id.issuer)
        if plan_id in self._given_up or any(as_new):
            return False
        is_our_primarys = plan_id.issuer == self._election.primary
        if plan_id not in self._in_force_at.values():
            # One that has just joined a running network has no ranking yet, and must not hold up a failover.
            abstains = self._election.primary is None and self.in_force is not None
            return (is_our_primarys or abstains) and not self.is_outranked(plan_id)
        if self.in_force is None:
            return is_our_primarys or self.held.keys().isdisjoint(self._in_force_at.values())
        # Others may need a way through us to finish switching to it.
        is_ahead = _precedence(plan_id) > _precedence(self.in_force.plan.id)
        return is_our_primarys and (is_ahead or self.is_broken(self.in_force))

    @property
    def _has_working_tree(self) -> bool:
        held = self.in_force
        if held is None:
            return False
        # These work without their roots.
        if held.plan.parents or any(standby.live for standby in held.standbys):
            return True
        return any(tree.rooted or self._presence.is_present(tree.id.root) for tree in held.trees)

    def _may_use(self, held: HeldPlan) -> bool:
        """Using a plan that went live without us skips make before break, so it takes the loss of a root."""
        if held.joined_late_by is None or self.in_force is None or not self._has_working_tree:
            return held.is_live
        has_lost_a_root = not all(map(self._presence.is_present, self._roots(self.in_force)))
        return held.is_live and has_lost_a_root and self._context.clock.now >= held.joined_late_by

    def _switch_to(self, chosen: HeldPlan) -> None:
        now, plan = self._context.clock.now, chosen.plan
        for held in self.held.values():
            is_behind = held is self.in_force or _precedence(held.plan.id) < _precedence(plan.id)
            if is_behind and held.state is not PlanState.REPLACED:
                held.enter(PlanState.REPLACED, now)
        chosen.enter(PlanState.IN_FORCE, now)
        self.in_force = chosen
        for standby in chosen.standbys:
            standby.begin()
        self._tidy_timer.within(self._context.timing.linger)
        self._announce(plan.id)
        self._context.counters["plans_in_force"] += 1
        self._context.journal.log(
            Topic.PLAN_IN_FORCE,
            f"cores are {self._context.listed(plan.core_ids)}: "
            f"plan {plan.id.generation} of {self._context.name(plan.id.issuer)} is in force",
        )
        self._context.emit(PlanSwitched(plan))

    def _announce(self, plan_id: PlanId) -> None:
        if plan_id != self._announced:
            self._announced = plan_id
            self._neighbors.flood(PlanInForce(plan_id))

    def _withdraw(self, plan_id: PlanId, neighbor: Neighbor | None) -> None:
        if offer := self._offers.get(plan_id):
            offer.holders.discard(neighbor)
            offer.dissenters.discard(neighbor)
            if not offer.holders and plan_id not in self.held:
                del self._offers[plan_id]

    def _drop(self, held: HeldPlan) -> None:
        plan_id = held.plan.id
        del self.held[plan_id]
        # Neighbours may hold it a little longer, and must not hand it back.
        self._given_up = dict.fromkeys([*self._given_up, plan_id][-MAX_OFFERED:])
        self._withdraw(plan_id, None)
        self._neighbors.flood(PlanDropped(plan_id))
        if plan_id == self._announced and self.in_force:
            self._announce(self.in_force.plan.id)
        for tree in held.all_trees:
            self._forest.remove(tree)

    def _tidy(self) -> None:
        timing = self._context.timing
        for held in list(self.held.values()):
            if held.state is PlanState.IN_FORCE:
                continue
            due = held.since + (timing.ready_timeout if held.state is PlanState.PENDING else timing.linger)
            if self._context.clock.now < due:
                self._tidy_timer.by(due)
            elif held is not self.newest or held.plan.id.issuer != self._election.primary:
                self._drop(held)
            else:
                self._tidy_timer.within(timing.linger)
                self._give_up_waiting(held)

    def _give_up_waiting(self, held: HeldPlan) -> None:
        """Trees that some router is not on lose its packets, which is worth it only when there are no others."""
        for tree in (tree for tree in held.trees if tree.is_root and not tree.live):
            if self.in_force is None or self.is_broken(self.in_force):
                tree.go_live()
            else:
                text = f"tree {tree} is overdue, so the old plan stays: some router has not taken the new one"
                problem = Problem("plans_overdue", f"{text}; compare the routers' `show cores`")
                self._context.journal.warn(problem, lambda: held is self.newest and not held.is_live)
