"""Turns a mode's choice of roots into the trees that members join and senders use."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

from coretree.protocol.modes.base import Mode
from coretree.wire.addresses import IPV4, ROUTABLE, Group, RouterId, Source, dotted
from coretree.wire.messages import Plan, TreeId, TreeKind


class KeptOff(NamedTuple):
    """Hosts here that may not send on their group's trees. They use those of its range, unless they are refused."""

    sources: Sequence[Source] = ()
    are_refused: bool = False


class ModeOnTrees(Mode):
    """Every mode is made one of these. A built-in mode derives from it if shortest-path trees are not enough."""

    kind: ClassVar[TreeKind] = TreeKind.SHORTEST
    wants_priorities: ClassVar[bool] = False
    wants_routes: ClassVar[bool] = False

    def describe(self, group: Group, plan: Plan) -> dict[str, Any]:
        """The mode's part of `show group`."""
        return {
            "cores": [dotted(core) for core in self.cores(group, plan)],
            "send_to": [dotted(core) for core in self.send_to(group, plan)],
        }

    def shows(self, tree: TreeId, plan: Plan | None) -> bool:
        """Whether `show group` lists it, if it would forward the group."""
        return True

    def join_trees(self, group: Group, plan: Plan) -> list[TreeId]:
        return self._trees(plan, self.cores(group, plan))

    def private_trees(self, group: Group) -> list[TreeId]:
        """Those that the group's members join whatever the plan."""
        return []

    def sender_trees(self, group: Group, plan: Plan) -> list[TreeId]:
        return self._trees(plan, self.send_to(group, plan))

    def kept_off(self, group: Group) -> KeptOff:
        return KeptOff()

    def range_trees(self, plan: Plan) -> list[TreeId]:
        """Those that a sender uses until it is noticed."""
        return self._trees(plan, self.roots(plan) if self.per_group else self.send_to(ROUTABLE[IPV4].first, plan))

    def oversize_trees(self, plan: Plan) -> list[TreeId]:
        """Those that a sender uses instead, for packets that do not fit both its router's paths."""
        return []

    def _trees(self, plan: Plan, roots: Sequence[RouterId]) -> list[TreeId]:
        return [TreeId.of_plan(plan.id, root, self.kind) for root in roots]


def on_trees(mode: type[Mode]) -> type[ModeOnTrees]:
    return mode if issubclass(mode, ModeOnTrees) else type(mode.__name__, (mode, ModeOnTrees), {})
