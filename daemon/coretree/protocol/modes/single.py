"""One bidirectional tree, at the primary core (the pseudo-diameter paper, III)."""

from collections.abc import Sequence

from coretree.protocol.modes.base import Mode
from coretree.wire.addresses import RouterId
from coretree.wire.messages import Plan


class Single(Mode):
    name = "single"

    def roots(self, plan: Plan) -> Sequence[RouterId]:
        return plan.core_ids[:1]
