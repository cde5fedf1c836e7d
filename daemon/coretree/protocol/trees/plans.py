"""Which plans this router takes, and when its senders switch to one.

A plan is the primary's list of cores and trees. A router with a ranking takes a plan only from the router that it ranks
first, and a tree goes live only when every router has taken it. So a passing disagreement about the primary moves no
traffic.
"""

from dataclasses import dataclass
from enum import IntEnum, auto

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import Problem, Topic
from coretree.protocol.cores.copy_window import CopyWindow
from coretree.protocol.cores.election import Election
from coretree.protocol.cores.presence import Presence
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.trees.forest import Forest
from coretree.protocol.trees.held_plan import HeldPlan
from coretree.protocol.trees.kinds.spanning import Phase
from coretree.protocol.trees.life_cycle import LifeCycle, SetState
from coretree.protocol.trees.plan_offers import MAX_OFFERED, PlanOffers
from coretree.wire.codec import MAX_U32
from coretree.wire.messages import Plan, PlanDropped, PlanId, PlanInForce

MAX_HELD = 8
# Room that is kept for plans that cannot wait.
URGENT_PLANS = 4
# For the others to see what this router has seen, take the plan too, and join its trees.
LATE_JOIN_REPLIES = 3


class Damage(IntEnum):
    """To a plan. The more there is, the less is asked of the plan that replaces it."""

    NONE = 0
    # Its issuer is gone, or a core that its backbone still waits for. Live trees mend themselves around other cores.
    ORPHANED = auto()
    # But another tree works, or a standby, or the blue and red trees.
    ROOT_LOST = auto()
    NO_TREE_WORKS = auto()


@dataclass(slots=True)
class PlanAdopted(Event):
    held: HeldPlan


@dataclass(slots=True)
class PlanSwitched(Event):
    """This plan is now the active one."""

    plan: Plan


def _precedence(plan: PlanId) -> tuple[int, int]:
    return plan.generation, plan.issuer


class Plans(LifeCycle[HeldPlan]):
    def __init__(
        self,
        context: Context,
        neighbors: Neighbors,
        routing: Routing,
        presence: Presence,
        election: Election,
        copy_window: CopyWindow,
        forest: Forest,
    ) -> None:
        super().__init__(context)
        self._neighbors = neighbors
        self._routing = routing
        self._presence = presence
        self._election = election
        self._copy_window = copy_window
        self._forest = forest
        self.offers = PlanOffers(context)
        # What we have told the neighbours is active: ours, or one that we are joining late.
        self._announced: PlanId | None = None
        self._given_up: list[PlanId] = []
        self._switch_timer = context.timer(self.switch_if_ready)

    def is_built(self, pending: HeldPlan) -> bool:
        return pending.is_live

    def deadline(self, inactive: HeldPlan) -> float:
        timing = self._context.timing
        return inactive.begun_at + timing.ready_timeout if inactive.is_pending else inactive.since + timing.linger

    @property
    def active_plan(self) -> Plan | None:
        return self.active.plan if self.active else None

    @property
    def newest(self) -> HeldPlan | None:
        """The last taken, of those that have not been replaced."""
        return next((held for held in reversed(self.held.values()) if held.state is not SetState.DRAINING), None)

    @property
    def is_changing(self) -> bool:
        return self.newest is not self.active

    @property
    def is_crowded(self) -> bool:
        """Plans that never became active stay long, and routers that disagree about them need a new one soon."""
        return len(self.held) - len(self.pending) >= MAX_HELD - URGENT_PLANS

    @property
    def has_standbys_ready(self) -> bool:
        return self.active is None or all(standby.live for standby in self.active.standbys.values())

    @property
    def neighbors_agree(self) -> bool:
        ours = self.active.plan.id if self.active else None
        return all(self.offers.active_at.get(neighbor) == ours for neighbor in self._neighbors.up)

    @property
    def neighbors_hold_ours(self) -> bool:
        """A neighbour that holds our plan may only be slow to switch, and will speak up if it cannot."""
        offer = self.offers.by_id[self.active.plan.id] if self.active else None
        return offer is not None and not offer.dissenters and offer.holders.issuperset(self._neighbors.up)

    @property
    def generation_to_ask_for(self) -> int:
        """Above that of any plan of the primary's that we must refuse, so that it does not wait for us."""
        offered = (plan_id for plan_id in self.offers.by_id if plan_id.issuer == self._election.primary)
        latest = max(offered, key=_precedence, default=None)
        refused = latest.generation + 1 if latest and self.is_outranked(latest) else 0
        return min(max(self.offers.highest_generation, refused), MAX_U32)

    def damage(self, held: HeldPlan | None) -> Damage:
        if held is None:
            return Damage.NO_TREE_WORKS
        plan, is_present = held.plan, self._presence.is_present
        if all(is_present(tree.root) for tree in plan.trees):
            needed = plan.id.issuer, *(plan.core_ids if held.is_pending else ())
            return Damage.NONE if all(map(is_present, needed)) else Damage.ORPHANED
        needs_no_root = plan.parents or any(standby.live for standby in held.standbys.values())
        if needs_no_root or any(tree.rooted or is_present(tree.id.root) for tree in held.trees):
            return Damage.ROOT_LOST
        return Damage.NO_TREE_WORKS

    def is_outranked(self, plan_id: PlanId) -> bool:
        """Whether it can never become active everywhere, as when it was issued before two partitions met."""
        active = [*self.offers.active_at.values(), *([self.active.plan.id] if self.active else [])]
        return any(_precedence(other) > _precedence(plan_id) for other in active)

    # Neighbours

    def neighbor_up(self, neighbor: Neighbor) -> None:
        if self._announced:
            self._neighbors.send(neighbor, PlanInForce(self._announced))
        for held in self.held.values():
            self._neighbors.send(neighbor, held.plan)

    def neighbor_down(self, neighbor: Neighbor) -> None:
        self.offers.active_at.pop(neighbor, None)
        for plan_id in list(self.offers.by_id):
            self.offers.withdraw(plan_id, neighbor, plan_id in self.held)

    def receive(self, neighbor: Neighbor, message: Plan | PlanInForce | PlanDropped) -> None:
        held = self.held.get(message.id)
        trees = held.all_trees if held else []
        if isinstance(message, PlanInForce):
            self.offers.active_at[neighbor] = message.id
            self.offers.note_generation(message.id.generation)
        elif isinstance(message, Plan):
            self.offers.receive(neighbor, message)
            for tree in trees:
                tree.reconsider()
        else:
            self.offers.withdraw(message.id, neighbor, held is not None)
            # A neighbour that was cut off may have replaced it long before the rest did.
            drained_if_before = self._context.clock.now - self._context.timing.drain
            if held and held.state is SetState.DRAINING and held.since <= drained_if_before:
                self._drop(held)
            else:
                for tree in trees:
                    tree.forget(neighbor)

    # Building

    def consider_offers(self) -> None:
        if len(self.offers.by_id) > len(self.held):
            usable = [offer.plan for plan_id, offer in self.offers.by_id.items() if self._is_usable(plan_id)]
            if usable:
                self.adopt(max(usable, key=lambda plan: _precedence(plan.id)))

    def adopt(self, plan: Plan) -> None:
        if len(self.held) >= MAX_HELD:
            # Unless it is crowded, most of them never became active, and the oldest of those is least likely to.
            oldest_first = self.held.values() if self.is_crowded else self.pending
            self._drop(next(held for held in oldest_first if held is not self.active))
        # With no older tree to protect, routers install the rules once, when `live` arrives, and all at
        # the same time rather than each before telling the next.
        is_urgent = self.active and self.damage(self.active) is Damage.NO_TREE_WORKS
        holders, forwards_from = self.offers.add(plan).holders, Phase.LIVE if is_urgent else Phase.READY
        held = HeldPlan(plan, self._forest.parts, self._routing, self._copy_window, holders, forwards_from)
        for tree in held.all_trees:
            self._forest.add(tree)
        if plan.id in self.offers.active_at.values():
            # Routers that get the plan from us then know that they too have missed the switch.
            self._announce(plan.id)
            self._switch_timer.restart(LATE_JOIN_REPLIES * self._context.timing.reply)
            held.note_late(self._switch_timer.at)
        self._begin(held)
        self._neighbors.flood(plan)
        self._context.emit(PlanAdopted(held))

    def _is_usable(self, plan_id: PlanId) -> bool:
        from_same_issuer = (held.plan.id for held in self.held.values() if held.plan.id.issuer == plan_id.issuer)
        if plan_id in self._given_up or any(each.generation >= plan_id.generation for each in from_same_issuer):
            return False
        return self._may_join_late(plan_id) if plan_id in self.offers.active_at.values() else self._may_build(plan_id)

    def _may_build(self, plan_id: PlanId) -> bool:
        # One that has just joined a running network has no ranking yet, and must not hold up a failover.
        abstains = self._election.primary is None and bool(self.held)
        return (plan_id.issuer == self._election.primary or abstains) and not self.is_outranked(plan_id)

    def _may_join_late(self, plan_id: PlanId) -> bool:
        """Others may need a way through us to finish switching to it."""
        if plan_id.issuer == self._election.primary:
            return self._would_replace_active(plan_id)
        return self.active is None and self.held.keys().isdisjoint(self.offers.active_at.values())

    # Switching

    def presence_changed(self) -> None:
        """An issuer that is cut off goes on alone, and may come back with its plan live."""
        for held in self.pending:
            if not self._presence.is_present(held.plan.id.issuer):
                held.note_late(self._context.clock.now)
        self.switch_if_ready()

    def switch_if_ready(self) -> None:
        """Routers may take two primaries' plans in either order, so it is their precedence that decides."""
        if not self.pending:
            return
        self._find_ready()
        ready = (held for held in self.pending if held.state is SetState.READY and self._is_safe(held))
        best = max(ready, key=lambda held: _precedence(held.plan.id), default=None)
        if best and self._would_replace_active(best.plan.id):
            self._switch_to(best)

    def _is_safe(self, held: HeldPlan) -> bool:
        """Using a plan that went live without us skips make before break, so it takes the loss of a root."""
        if held.joined_late_by is None:
            return True
        others_have_joined = self._context.clock.now >= held.joined_late_by
        return self.damage(self.active) >= (Damage.ROOT_LOST if others_have_joined else Damage.NO_TREE_WORKS)

    def _would_replace_active(self, plan_id: PlanId) -> bool:
        is_ahead = self.active is not None and _precedence(plan_id) > _precedence(self.active.plan.id)
        return is_ahead or self.damage(self.active) > Damage.NONE

    def _switch_to(self, chosen: HeldPlan) -> None:
        context, plan = self._context, chosen.plan
        self._drain(held for held in self.pending if _precedence(held.plan.id) < _precedence(plan.id))
        self._activate(chosen)
        for standby in chosen.standbys.values():
            standby.begin()
        self._announce(plan.id)
        context.counters["plans_in_force"] += 1
        text = f"plan {plan.id.generation} of {context.name(plan.id.issuer)} is in force"
        context.journal.log(Topic.PLAN_IN_FORCE, f"cores are {context.listed(plan.core_ids)}: {text}")
        context.emit(PlanSwitched(plan))

    def _announce(self, plan_id: PlanId) -> None:
        if plan_id != self._announced:
            self._announced = plan_id
            self._neighbors.flood(PlanInForce(plan_id))

    # Ending

    def _timed_out(self, held: HeldPlan) -> None:
        if held is not self.newest or held.plan.id.issuer != self._election.primary:
            self._drop(held)
            return
        for tree in (tree for tree in held.trees if tree.is_root and not tree.live):
            # Trees that some router is not on lose its packets, which is worth it only when there are no others.
            if self.damage(self.active):
                tree.go_live()
            else:
                text = f"tree {tree} is overdue, so the old plan stays: some router has not taken the new one"
                problem = Problem("plans_overdue", f"{text}; compare the routers' `show cores`")
                self._context.journal.warn(problem, lambda: held is self.newest and not held.is_live)

    def _drop(self, held: HeldPlan) -> None:
        plan_id = held.plan.id
        self._remove(plan_id)
        # Neighbours may hold it a little longer, and must not hand it back.
        self._given_up = [*self._given_up, plan_id][-MAX_OFFERED:]
        self.offers.withdraw(plan_id, None, is_ours=False)
        self._neighbors.send_all([*self._neighbors.up, *self._neighbors.bypassed], PlanDropped(plan_id))
        if plan_id == self._announced and self.active:
            self._announce(self.active.plan.id)
        for tree in held.all_trees:
            self._forest.remove(tree)
