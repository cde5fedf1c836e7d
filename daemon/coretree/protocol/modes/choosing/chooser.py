"""The bootstrap router's choices: it asks the mode about one group at a time, and names the chosen trees."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

from coretree.protocol.common.journal import Problem
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.choosing.interface import Audience
from coretree.protocol.modes.choosing.network_map import NetworkMap
from coretree.protocol.modes.selecting.selections import NO_SELECTION, Selection
from coretree.wire.addresses import NO_ROUTER, Group, RouterId
from coretree.wire.messages import Plan, TreeId

# A move takes several messages for each member and sender, and all groups may be due for one at once.
BETWEEN_MOVES = 0.005
OVERDUE_AFTER = 5.0


class Asker(Protocol):
    def audience(self) -> Audience | None:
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
        self._candidates: set[RouterId] = set()
        # Oldest first.
        self._waiting: dict[Group, Asker] = {}
        self._in_hand: Group | None = None
        # Of each core's tree: the one that groups are given.
        self._instances: dict[RouterId, int] = {}
        self._timer = services.context.timer(self._ask_next)
        self._overdue_timer = services.context.timer(self._report_overdue)

    @property
    def settled(self) -> bool:
        return not self._waiting and self._in_hand is None

    def may_be_core(self, router: RouterId) -> bool:
        return router in self._candidates and self._services.presence.is_present(router)

    def ask(self, group: Group, asker: Asker) -> None:
        self._waiting[group] = asker
        if not self._timer.running:
            self._timer.within(0)

    def forget(self, group: Group) -> None:
        self._waiting.pop(group, None)

    def review_map(self, plan: Plan | None) -> bool:
        """`plan` is the active one, if this router issued it. Returns whether the network is another."""
        services, routes = self._services, self._services.table_survey.routes
        candidates = [rank.router for rank in services.election.ranking if not rank.is_draining]
        self._candidates = set(candidates)
        self._instances = {core: each for core, each in self._instances.items() if plan and core in self._candidates}
        is_whole = plan and routes and routes.costs.keys() == services.routing.reachable
        if not (plan and routes and is_whole and routes.costs.keys() >= {*plan.core_ids, *candidates}):
            self._network = None
            return False
        mapped = routes, candidates, plan.cores
        is_new, self._mapped = mapped != self._mapped, mapped
        if is_new or self._network is None:
            self._network = NetworkMap(*mapped)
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
        network, routes = self._network, self._services.table_survey.routes
        if not (network and routes and self._waiting and self._in_hand is None):
            return
        group = next(iter(self._waiting))
        asker = self._waiting.pop(group)
        audience = asker.audience()
        # The mode cannot tell whether a tree would leave the group's zone, and only the backbone's splits are reported.
        if audience is None or not network.candidates or any(scope.holds(group) for scope in routes.boundaries):
            self._answer(asker, None)
        else:
            self._in_hand = group
            self._overdue_timer.restart(OVERDUE_AFTER)
            self._services.context.errands.run(partial(self._choose, audience, network), partial(self._answer, asker))

    def _answer(self, asker: Asker, core: RouterId | None) -> None:
        context, chosen = self._services.context, NO_SELECTION
        self._in_hand = None
        self._overdue_timer.cancel()
        if core and self.may_be_core(core):
            chosen = Selection((core,), NO_ROUTER, self._instances.setdefault(core, context.nonce()))
        self._timer.restart(context.timing.chore_interval(BETWEEN_MOVES) if asker.take(chosen) else 0)

    def _report_overdue(self) -> None:
        group = self._in_hand
        text = f"mode {self._mode} has taken over {OVERDUE_AFTER:.0f} s to choose a core for {group}"
        problem = Problem("choice_overdue", f"{text}, and its other groups wait: make `choose_core` quicker")
        self._services.context.journal.warn(problem, lambda: self._in_hand == group)
