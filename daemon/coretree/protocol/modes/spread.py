"""Groups are spread over the priority class that concentrates traffic least (the traffic-concentration paper, III).

Each group goes to the core that weighs most for it (rendezvous hashing), so a core's death moves only
its own groups.
"""

from collections.abc import Sequence
from itertools import takewhile
from typing import Any

from coretree.protocol.common.rendezvous import rendezvous_weight
from coretree.protocol.common.settings import MAX_CORES
from coretree.protocol.modes.on_trees import ModeOnTrees
from coretree.wire.addresses import Group, RouterId, dotted
from coretree.wire.messages import Plan


class Spread(ModeOnTrees):
    name = "spread"
    per_group = True
    wants_priorities = True

    def roots(self, plan: Plan) -> Sequence[RouterId]:
        """The best class that has a live router; the core set until the classes are known."""
        top = takewhile(lambda row: row.priority == plan.priorities[0].priority, plan.priorities[:MAX_CORES])
        return [row.router for row in top] or plan.core_ids

    def cores(self, group: Group, plan: Plan) -> Sequence[RouterId]:
        return [max(self.roots(plan), key=lambda core: rendezvous_weight(Group(group).digest, core))]

    def describe(self, group: Group, plan: Plan) -> dict[str, Any]:
        classes: dict[int, list[str]] = {}
        for router, priority in plan.priorities:
            classes.setdefault(priority, []).append(dotted(router))
        return {**super().describe(group, plan), "classes": list(classes.values())}
