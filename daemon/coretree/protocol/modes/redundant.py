"""Two trees carry every packet, and a member's router delivers the first copy. See docs/running/redundant.md.

The backbone stands behind them. It carries the group under a plan that has no two trees yet, and always the packets
that fit neither path from their sender's router to the root.
"""

from typing import Any

from coretree.protocol.hosts.drops import DropReason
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
        is_cut, too_long = (
            services.zones.cuts_the_two_trees(group),
            services.drops.sources(DropReason.UNPROTECTED, group),
        )
        limits = {
            "window_ms": services.copy_window.under(plan),
            "protected_bytes": plan.protected_mtu(services.context.id),
        }
        return {
            **({"cores": root, "send_to": root} if plan.parents else super().describe(group, plan)),
            "protected": has_two_ways and are_as_planned and not is_cut and not too_long,
            "depends_on_router": None if row and row.by_one_link else weak_point,
            "depends_on_link_to": weak_point if row and row.by_one_link else None,
            **(limits if plan.parents else {}),
            "unprotected_from": list(map(str, too_long)),
            "doubled_from": list(map(str, services.drops.sources(DropReason.DOUBLED, group))),
        }
