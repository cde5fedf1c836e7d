"""Which plans the neighbours hold, and which are active there."""

from typing import NamedTuple

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.common.context import Context
from coretree.protocol.common.settings import MAX_CORES
from coretree.protocol.cores.copy_window import WINDOWS_MS
from coretree.wire.codec import MAX_U32
from coretree.wire.messages import Plan, PlanId, TreeKind

MAX_OFFERED = 16
MAX_TREES = 256


class PlanOffer(NamedTuple):
    plan: Plan
    holders: set[Neighbor]
    # Those that hold another plan under its id, as when the issuer has restarted and used the number again.
    dissenters: set[Neighbor]


def _is_sound(plan: Plan) -> bool:
    if not 0 < len(plan.cores) <= MAX_CORES or not 0 < len(set(plan.trees)) == len(plan.trees):
        return False
    if plan.parents and not (plan.mtu and plan.window_ms in WINDOWS_MS):
        return False
    backbone = (plan.cores[0].router, TreeKind.BACKBONE)
    return len(plan.trees) <= MAX_TREES and all(t.kind == TreeKind.SHORTEST or t == backbone for t in plan.trees)


class PlanOffers:
    def __init__(self, context: Context) -> None:
        self._context = context
        # Our own plans are here too, even if no neighbour holds them.
        self.by_id: dict[PlanId, PlanOffer] = {}
        self.active_at: dict[Neighbor, PlanId] = {}
        self.highest_generation = 0

    def note_generation(self, generation: int) -> None:
        self.highest_generation = min(max(self.highest_generation, generation), MAX_U32)

    def add(self, plan: Plan) -> PlanOffer:
        self.note_generation(plan.id.generation)
        return self.by_id.setdefault(plan.id, PlanOffer(plan, set(), set()))

    def receive(self, neighbor: Neighbor, plan: Plan) -> None:
        if not _is_sound(plan) or sum(neighbor in offer.holders for offer in self.by_id.values()) >= MAX_OFFERED:
            self._context.nonsense(f"{self._context.name(neighbor.id)} offered an unusable plan")
            return
        offer = self.add(plan)
        offer.holders.add(neighbor)
        if (offer.plan.cores, offer.plan.trees) != (plan.cores, plan.trees):
            offer.dissenters.add(neighbor)
            self.note_generation(plan.id.generation + 1)

    def withdraw(self, plan_id: PlanId, neighbor: Neighbor | None, is_ours: bool) -> None:
        if offer := self.by_id.get(plan_id):
            offer.holders.discard(neighbor)
            offer.dissenters.discard(neighbor)
            if not offer.holders and not is_ours:
                del self.by_id[plan_id]
