"""Two trees carry every packet, and a member's router delivers the first copy. See docs/running/redundant.md.

The backbone stands behind them. It carries the group under a plan that has no two trees yet, and always its packets
that would have to be fragmented, since fragments made on the way could not be matched with the other tree's.
"""

from typing import Any

from coretree.protocol.modes.backbone import Backbone
from coretree.wire.addresses import Group, dotted
from coretree.wire.messages import Plan, TreeId


class Redundant(Backbone):
    name = "redundant"

    def join_trees(self, group: Group, plan: Plan) -> list[TreeId]:
        return [*super().join_trees(group, plan), *plan.coloured_trees]

    def range_trees(self, plan: Plan) -> list[TreeId]:
        return plan.coloured_trees or super().range_trees(plan)

    def oversize_trees(self, plan: Plan) -> list[TreeId]:
        return super().range_trees(plan) if plan.parents else []

    def shows(self, tree: TreeId, plan: Plan | None) -> bool:
        return plan is None or tree not in self.oversize_trees(plan)

    def describe(self, group: Group, plan: Plan) -> dict[str, Any]:
        services, root = self.services, [dotted(plan.id.issuer)]
        row = plan.parents_of(services.context.id)
        weak_point = dotted(row.depends_on) if row and row.depends_on else None
        has_two_ways = row is not None and not weak_point and len(plan.parents) > 1
        are_as_planned = all(services.forest.trees[tree].as_planned for tree in plan.coloured_trees)
        return {
            **({"cores": root, "send_to": root} if plan.parents else super().describe(group, plan)),
            "protected": has_two_ways and are_as_planned and not services.zones.cuts_the_two_trees(group),
            "depends_on_router": None if row and row.by_one_link else weak_point,
            "depends_on_link_to": weak_point if row and row.by_one_link else None,
            **({"window_ms": services.copy_window.under(plan)} if plan.parents else {}),
        }
