"""Stands in for every IPv6 group's mode, while some router cannot do IPv6."""

from collections.abc import Sequence

from coretree.protocol.modes.base import Mode
from coretree.wire.addresses import RouterId
from coretree.wire.messages import Plan


class Unrouted(Mode):
    name = "off"

    def roots(self, plan: Plan) -> Sequence[RouterId]:
        return ()
