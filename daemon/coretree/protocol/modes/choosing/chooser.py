"""The bootstrap router's choices: it asks the mode about the groups in turn, and names the chosen trees."""

from collections.abc import Callable, Container
from itertools import count, islice
from typing import Protocol

from coretree.protocol.common.journal import Problem, abridged
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.choosing.interface import Audience
from coretree.protocol.modes.choosing.network_map import NetworkMap
from coretree.protocol.modes.selecting.selections import NO_SELECTION, Selection
from coretree.wire.addresses import NO_ROUTER, Group, Prefix, RouterId
from coretree.wire.messages import Plan, TreeId

# A move takes several messages for each member and sender, and all groups may be due for one at once.
BETWEEN_MOVES = 0.005
# An errand costs a few turns of the loop, which are slow on a busy machine. So a quick mode is given several groups.
MOST_AT_ONCE, QUICK = 32, 0.5
OVERDUE_AFTER = 5.0


class Asker(Protocol):
    def audience(self, among: Container[RouterId]) -> Audience | None:
        """None if there is nothing to choose for."""

    def take(self, chosen: Selection) -> bool:
        """Returns whether the group moves."""


class Chooser:
    def __init__(
        self, services: Services, mode: str, choose: Callable[[Audience, NetworkMap], RouterId | None]
    ) -> None:
        self._services = services
        self._mode = mode
        self._choose = choose
        self._network: NetworkMap | None = None
        self._mapped: object = None
        self._boundaries: frozenset[Prefix] = frozenset()
        self._candidates: set[RouterId] = set()
        # Oldest first.
        self._waiting: dict[Group, Asker] = {}
        self._in_hand: dict[Group, Asker] = {}
        self._at_once, self._asked_at = 1, 0.0
        # Of each core's tree: the one that groups are given.
        self._instances: dict[RouterId, int] = {}
        self._numbers = count(1)
        self._timer = services.context.timer(self._ask_next)
        self._overdue_timer = services.context.timer(self._report_overdue)

    @property
    def settled(self) -> bool:
        return not (self._waiting or self._in_hand)

    def may_be_core(self, router: RouterId) -> bool:
        return router in self._candidates and self._services.presence.is_present(router)

    def ask(self, group: Group, asker: Asker) -> None:
        self._waiting[group] = asker
        if not self._timer.running:
            self._timer.within(0)

    def forget(self, group: Group) -> None:
        self._waiting.pop(group, None)

    def is_pending(self, group: Group) -> bool:
        return group in self._waiting or group in self._in_hand

    def obstacle(self, group: Group) -> str | None:
        """Why the mode is not asked about it."""
        if self._network is None:
            return "the routers' tables are not all in, or do not agree yet"
        if not self._network.candidates:
            return "every router drains"
        # The mode cannot tell whether a tree would leave the group's zone, and only the backbone's splits are reported.
        if any(scope.holds(group) for scope in self._boundaries):
            return "a link between routers has a boundary for it"
        return None

    def review_map(self, plan: Plan | None) -> bool:
        """`plan` is the active one, if this router issued it. Returns whether the network is another."""
        services, routes = self._services, self._services.table_survey.routes
        candidates = [rank.router for rank in services.election.ranking if not rank.is_draining]
        self._candidates = set(candidates)
        self._instances = {core: each for core, each in self._instances.items() if plan and core in self._candidates}
        if not (plan and routes and routes.costs.keys() == services.routing.reachable >= {*plan.core_ids, *candidates}):
            self._network = None
            return False
        mapped = routes, candidates, plan.cores
        is_new, self._mapped = mapped != self._mapped, mapped
        if is_new or self._network is None:
            self._network, self._boundaries = NetworkMap(*mapped), routes.boundaries
            self._timer.within(0)
        return is_new

    def retire(self, tree: TreeId) -> bool:
        """Groups are given a new instance from now on. Returns whether they were given this one."""
        is_current = self._instances.get(tree.root) == tree.generation
        if is_current:
            del self._instances[tree.root]
        return is_current

    def is_current(self, selection: Selection) -> bool:
        return all(self._instances.get(core) == selection.instance for core in selection.cores)

    def _ask_next(self) -> None:
        network = self._network
        if not (network and self._waiting) or self._in_hand:
            return
        self._in_hand = {group: self._waiting.pop(group) for group in list(islice(self._waiting, self._at_once))}
        routers = set(network.routers)
        audiences = [None if self.obstacle(group) else each.audience(routers) for group, each in self._in_hand.items()]
        self._asked_at = self._services.context.clock.now
        self._overdue_timer.restart(OVERDUE_AFTER)
        self._services.context.errands.run(
            lambda: [audience and self._choose(audience, network) for audience in audiences], self._answer
        )

    def _answer(self, cores: list[RouterId | None]) -> None:
        context, askers, self._in_hand = self._services.context, self._in_hand.values(), {}
        self._overdue_timer.cancel()
        is_quick = context.clock.now - self._asked_at < QUICK + context.timing.scheduling_delay
        self._at_once = min(2 * self._at_once, MOST_AT_ONCE) if is_quick else 1
        moves = sum(asker.take(self._selection(core)) for asker, core in zip(askers, cores, strict=True))
        self._timer.restart(moves * context.timing.chore_interval(BETWEEN_MOVES))

    def _selection(self, core: RouterId | None) -> Selection:
        if not (core and self.may_be_core(core)):
            return NO_SELECTION
        if core not in self._instances:
            self._instances[core] = next(self._numbers)
        return Selection((core,), NO_ROUTER, self._instances[core])

    def _report_overdue(self) -> None:
        asked = self._in_hand
        text = f"mode {self._mode} has taken over {OVERDUE_AFTER:.0f} s to choose for {abridged(map(str, asked))}"
        problem = Problem("choice_overdue", f"{text}, and its other groups wait: make `choose_core` quicker")
        self._services.context.journal.warn(problem, lambda: self._in_hand is asked)
