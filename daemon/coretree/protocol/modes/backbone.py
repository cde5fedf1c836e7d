"""A backbone joins the cores, and every other router attaches toward the nearest (the backbone paper, III)."""

from collections.abc import Sequence
from typing import Any

from coretree.protocol.modes.on_trees import ModeOnTrees
from coretree.wire.addresses import Group, RouterId, dotted
from coretree.wire.messages import Plan, TreeKind


class Backbone(ModeOnTrees):
    name = "backbone"
    kind = TreeKind.BACKBONE

    def roots(self, plan: Plan) -> Sequence[RouterId]:
        return (plan.cores[0].router,)

    def describe(self, group: Group, plan: Plan) -> dict[str, Any]:
        nearest = self.services.routing.nearest(plan.core_ids)
        return {"cores": [dotted(core) for core in plan.core_ids], "send_to": [dotted(nearest)] if nearest else []}
