"""Both ends of a move from one of a root's source trees to its other, in which no packet is lost or doubled."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import Topic
from coretree.protocol.common.timing import Timing
from coretree.protocol.modes.base import Services
from coretree.protocol.trees.source_tree import LANES, SourceTree
from coretree.wire.addresses import Flow, RouterId
from coretree.wire.messages import LaneState, TreeId


@dataclass(slots=True)
class LaneChanged(Event):
    """This router's sources are to use its other tree."""


def _draining(timing: Timing) -> float:
    """For the last packets on a lane to arrive, however it winds."""
    return 0.2 + 4 * timing.reply


class OwnLanes:
    """The root's end."""

    def __init__(self, services: Services) -> None:
        self._context = services.context
        self._forest = services.forest
        self._lane = LANES[0]
        self._state = LaneState.IN_USE
        self._moved_at = -math.inf
        self._timer = services.context.timer(self._advance)

    @property
    def in_use(self) -> TreeId:
        return TreeId.of_source(self._context.id, self._lane)

    @property
    def settled(self) -> bool:
        return self._state is LaneState.IN_USE and not self._timer.running

    def review(self) -> None:
        context, timing = self._context, self._context.timing
        trees = [self._forest.source_tree(context.id, lane) for lane in LANES]
        for lane, tree in enumerate(trees):
            if tree:
                tree.declare(self._state if lane == self._lane else LaneState.IDLE)
        tree = trees[self._lane]
        if self._state is LaneState.ENDING and (tree is None or tree.standing is LaneState.MOVED):
            # Members that a failure has just cut off cannot object until they are back on.
            self._timer.within(timing.switchover)
        elif tree and tree.standing is LaneState.MISPLACED:
            # Routes may still be moving, and the other lane must be gone before it can be built afresh.
            self._timer.by(max(context.clock.now + _draining(timing), self._moved_at + 3 * _draining(timing)))
        else:
            self._timer.cancel()

    def _advance(self) -> None:
        if self._state is LaneState.IN_USE:
            self._state = LaneState.ENDING
        else:
            self._lane, self._state, self._moved_at = 1 - self._lane, LaneState.IN_USE, self._context.clock.now
            self._context.journal.log(Topic.SOURCE_TREE, "sources here move to a new tree, along the shortest paths")
            self._context.emit(LaneChanged())
        self.review()


class Subscription:
    """A member's end. It is on both lanes, unless it knows that the root is staying on one."""

    def __init__(self, services: Services, root: RouterId) -> None:
        self._context = services.context
        self._forest = services.forest
        self._root = root
        self.flows: set[Flow] = set()
        self._held: dict[int, SourceTree] = {}
        self._leave_timer = services.context.timer(lambda: self._hold(self._needed()))
        self._hold(self._needed())

    @property
    def settled(self) -> bool:
        return len(self._held) <= 1 and all(tree.as_planned for tree in self._held.values())

    def change(self, flows: set[Flow], wanted: bool) -> None:
        (self.flows.update if wanted else self.flows.difference_update)(flows)
        for tree in self._held.values():
            tree.set_local(flows, flows if wanted else set())

    def close(self) -> None:
        self._leave_timer.cancel()
        self._hold(())

    def review(self) -> None:
        needed = self._needed()
        if not self._held.keys() >= set(needed):
            self._hold({*needed, *self._held})
        if len(self._held) > len(needed):
            self._leave_timer.within(_draining(self._context.timing))
        else:
            self._leave_timer.cancel()
        for lane, tree in self._held.items():
            other = self._held.get(1 - lane)
            tree.set_moved(tree.state == LaneState.ENDING and other is not None and other.confirm_joins())

    def _needed(self) -> Collection[int]:
        trees = [self._forest.source_tree(self._root, lane) for lane in LANES]
        sent_on = [tree for tree in trees if tree and tree.is_sent_on]
        is_staying = len(sent_on) == 1 and sent_on[0].state == LaneState.IN_USE
        return [sent_on[0].id.generation] if is_staying else LANES

    def _hold(self, lanes: Collection[int]) -> None:
        self._forest.hold((Subscription, self._root), {TreeId.of_source(self._root, lane) for lane in lanes})
        before, trees = self._held, ((lane, self._forest.source_tree(self._root, lane)) for lane in sorted(lanes))
        self._held = {lane: tree for lane, tree in trees if tree}
        for lane in before.keys() ^ self._held.keys():
            (before | self._held)[lane].set_local(self.flows, self.flows if lane in self._held else set())
