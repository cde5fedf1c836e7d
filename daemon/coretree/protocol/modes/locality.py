"""Members join every core's tree. A sender's router picks the core with the least Pd plus cost."""

from collections.abc import Sequence

from coretree.protocol.modes.base import Mode
from coretree.wire.messages import Plan


class Locality(Mode):
    name = "locality"

    def send_to(self, group: int, plan: Plan) -> Sequence[int]:
        cost = self.services.routing.cost
        best = min(plan.cores, key=lambda core: (core.pd + cost(core.router), core.pd, -core.router))
        return [best.router]
