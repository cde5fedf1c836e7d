"""Members join every core's tree, and a sender uses the core with the least Pd plus cost (the locality paper, 4)."""

from collections.abc import Sequence

from coretree.protocol.modes.base import Mode
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Plan


class Locality(Mode):
    name = "locality"

    def send_to(self, group: Group, plan: Plan) -> Sequence[RouterId]:
        best = min(plan.cores, key=lambda core: (core.pd + self.cost(core.router), core.pd, -core.router))
        return [best.router]
