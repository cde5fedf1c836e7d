"""One bidirectional tree, at the primary core."""

from collections.abc import Sequence

from coretree.protocol.modes.base import Mode
from coretree.wire.messages import Plan


class Single(Mode):
    name = "single"

    def roots(self, plan: Plan) -> Sequence[int]:
        return plan.core_ids[:1]
