"""Reports the link or router whose failure would cut this router's members of redundant groups off both trees."""

from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Problem
from coretree.protocol.trees.held_plan import HeldPlan
from coretree.protocol.trees.plans import Plans


class WeakPoint:
    def __init__(self, context: Context, plans: Plans) -> None:
        self._context = context
        self._plans = plans
        self._reviewed: HeldPlan | None = None

    def review(self) -> None:
        """A stub router is no problem until somebody there relies on the mode."""
        active = self._plans.active
        has_members = active is not None and any(tree.has_partner and tree.local.keys for tree in active.trees)
        if (relied_on := active if has_members else None) is not self._reviewed:
            self._reviewed = relied_on
            self._context.journal.review("unprotected_members", self._problems(relied_on) if relied_on else ())

    def _problems(self, held: HeldPlan) -> list[Problem]:
        row = held.plan.parents_of(self._context.id)
        if row is None or not row.depends_on:
            return []
        name = self._context.name(row.depends_on)
        text = (
            f"both trees of mode redundant cross {f'one link to {name}' if row.by_one_link else name}, so if that "
            "fails, the members here lose packets: add a link that leads round it"
        )
        return [Problem("unprotected_members", text)]
