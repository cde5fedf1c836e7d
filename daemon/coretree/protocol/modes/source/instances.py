"""Both ends of a move from one instance of a root's source tree to the other.

The root says that the one in use is ending. Members then build the other along today's shortest paths, and say when
they are on it. When all have, the root sends on that one, and the old one drains.
"""

import math

from coretree.protocol.common.journal import Topic
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.stateful import InstanceSwitched
from coretree.protocol.trees.kinds.source import SourceTree
from coretree.protocol.trees.life_cycle import LifeCycle, SetState, TreeSet
from coretree.wire.addresses import Flow, RouterId
from coretree.wire.messages import InstanceState, TreeId

INSTANCES = 0, 1


def _other(number: int) -> int:
    return 1 - number


class Instance(TreeSet):
    def __init__(self, root: RouterId, number: int) -> None:
        super().__init__(number)
        self.number = number
        self.id = TreeId.of_source(root, number)


class Publication(LifeCycle[Instance]):
    """The root's end."""

    def __init__(self, services: Services) -> None:
        super().__init__(services.context)
        self._forest = services.forest
        self._move_timer = services.context.timer(self._begin_move)
        self._activate(self._begin(Instance(services.context.id, INSTANCES[0])))

    @property
    def in_use(self) -> Instance:
        assert self.active
        return self.active

    @property
    def settled(self) -> bool:
        return not self.pending and not self._move_timer.running

    def is_built(self, pending: Instance) -> bool:
        tree = self._forest.source_tree(self._context.id, self.in_use.number)
        return tree is None or tree.standing is InstanceState.MOVED

    def deadline(self, inactive: Instance) -> float:
        timing = self._context.timing
        if inactive.state is SetState.READY:
            # Members that a failure has just cut off cannot object until they are back on.
            return inactive.since + timing.switchover
        # It must be gone from every member before it can be built afresh.
        return inactive.since + 3 * timing.source_drain if inactive.state is SetState.DRAINING else math.inf

    def review(self) -> None:
        context, number = self._context, self.in_use.number
        if idle := self._forest.source_tree(context.id, _other(number)):
            idle.declare(InstanceState.IDLE)
        if tree := self._forest.source_tree(context.id, number):
            tree.declare(InstanceState.ENDING if self.pending else InstanceState.IN_USE)
        self._find_ready()
        if tree and tree.standing is InstanceState.MISPLACED:
            drained_at = self.deadline(self.held[_other(number)]) if _other(number) in self.held else -math.inf
            # Routes may still be moving.
            self._move_timer.by(max(context.clock.now + context.timing.source_drain, drained_at))
        else:
            self._move_timer.cancel()

    def _begin_move(self) -> None:
        self._begin(Instance(self._context.id, _other(self.in_use.number)))
        self.review()

    def _timed_out(self, overdue: Instance) -> None:
        if overdue.state is SetState.DRAINING:
            self._remove(overdue.key)
            return
        self._activate(overdue)
        self._context.journal.log(Topic.SOURCE_TREE, "sources here move to a new tree, along the shortest paths")
        self._context.emit(InstanceSwitched())
        self.review()


class Subscription(LifeCycle[Instance]):
    """A member's end. It builds both instances, unless it knows that the root is staying on one."""

    def __init__(self, services: Services, root: RouterId) -> None:
        super().__init__(services.context)
        self._forest = services.forest
        self._root = root
        self.flows: set[Flow] = set()
        self._follow_root()

    @property
    def settled(self) -> bool:
        return len(self.held) <= 1 and all(tree.as_planned for tree in self._trees.values())

    def is_built(self, pending: Instance) -> bool:
        other = self._trees.get(_other(pending.number))
        return other is not None and other.state == InstanceState.ENDING and self._forest.confirm_joins(pending.id)

    def deadline(self, inactive: Instance) -> float:
        timing = self._context.timing
        return math.inf if inactive.is_pending else inactive.since + max(timing.source_drain, timing.drain)

    def change(self, flows: set[Flow], wanted: bool) -> None:
        (self.flows.update if wanted else self.flows.difference_update)(flows)
        for tree in self._trees.values():
            tree.set_flows(flows, flows if wanted else set())

    def close(self) -> None:
        """Once it has no flows."""
        self._clear()
        self._hold()

    def review(self) -> None:
        self._follow_root()
        self._find_ready()
        for number, tree in self._trees.items():
            tree.set_moved(_other(number) in self.held and self.held[_other(number)].state is SetState.READY)

    @property
    def _trees(self) -> dict[int, SourceTree]:
        trees = ((each.number, self._forest.source_tree(self._root, each.number)) for each in self.held.values())
        return {number: tree for number, tree in trees if tree}

    def _follow_root(self) -> None:
        trees = (self._forest.source_tree(self._root, number) for number in INSTANCES)
        sent_on = [tree for tree in trees if tree and not tree.is_idle]
        is_staying = len(sent_on) == 1 and sent_on[0].state == InstanceState.IN_USE
        for number in [sent_on[0].id.generation] if is_staying else INSTANCES:
            if number not in self.held or not (is_staying or self.held[number].is_pending):
                self._join(Instance(self._root, number))
        if is_staying:
            self._activate(self.held[sent_on[0].id.generation])
            self._drain(self.pending)

    def _join(self, instance: Instance) -> None:
        self._hold(instance.id)
        # There is none while the limit of trees is reached.
        if tree := self._forest.source_tree(self._root, instance.number):
            self._begin(instance)
            tree.set_flows(self.flows, self.flows)

    def _timed_out(self, overdue: Instance) -> None:
        self._trees[overdue.number].set_flows(self.flows, set())
        self._remove(overdue.key)
        self._hold()

    def _hold(self, *more: TreeId) -> None:
        self._forest.hold((Subscription, self._root), {*more, *(each.id for each in self.held.values())})
