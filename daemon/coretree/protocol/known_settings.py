"""The shared settings that a plan may follow: this router's own, and those that it learns from its neighbours.

A plan names its settings only by a code. A router that has just started, or was cut off, may never have had them.
"""

from dataclasses import dataclass

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.settings import Settings
from coretree.protocol.common.settings_message import from_message, to_message
from coretree.protocol.modes.in_use import ModesInUse
from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.routing.capabilities import FOLLOWS_CHANGES
from coretree.protocol.trees.plan_offers import MAX_OFFERED
from coretree.protocol.trees.plans import Plans
from coretree.wire.messages import Plan, SharedSettings


@dataclass(slots=True)
class KnownSettingsChanged(Event):
    """Members must be ready for other modes than before."""


class KnownSettings:
    def __init__(
        self, context: Context, neighbors: Neighbors, adverts: Adverts, plans: Plans, modes: ModesInUse
    ) -> None:
        self._context = context
        self._neighbors = neighbors
        self._adverts = adverts
        self._plans = plans
        self._modes = modes
        # Neighbours whose adverts do not say, or not yet, that they can be told.
        self._untold: list[Neighbor] = []
        self._forget_timer = context.timer(self._forget)

    @property
    def settled(self) -> bool:
        return not self._forget_timer.running

    def add(self, settings: Settings) -> None:
        self._use({**self._context.known_settings, settings.shared_code: settings})

    def neighbor_up(self, neighbor: Neighbor) -> None:
        """Ahead of the plans, so that it joins their trees by the right modes."""
        self._untold.append(neighbor)
        self.advert_stored()

    def neighbor_down(self, neighbor: Neighbor) -> None:
        self._untold = [each for each in self._untold if each is not neighbor]

    def advert_stored(self) -> None:
        if learners := list(filter(self._learns, self._untold)):
            self._untold = [each for each in self._untold if each not in learners]
            named = (self._context.named_by(held.plan) for held in self._plans.held.values())
            for settings in {each.shared_code: each for each in named if each}.values():
                self._tell(learners, settings)

    def plan_adopted(self, plan: Plan) -> None:
        """A neighbour keeps them for as long as we hold any plan that names them."""
        settings = self._context.named_by(plan)
        if settings and self._count_plans_that_name(settings) == 1:
            self._tell(list(self._neighbors.up), settings)

    def receive(self, neighbor: Neighbor, message: SharedSettings) -> None:
        context, settings = self._context, from_message(message)
        if settings and settings.shared_code in context.known_settings:
            self.forget_later()
        elif settings is None or len(context.known_settings) > MAX_OFFERED:
            context.nonsense(f"{context.name(neighbor.id)} sent unusable shared settings")
        else:
            self.add(settings)
            # A plan has come first, through a router that could not tell us of them.
            if self._count_plans_that_name(settings):
                self._tell([each for each in self._neighbors.up if each is not neighbor], settings)

    def forget_later(self) -> None:
        """Settings that were withdrawn may be in a plan that is on its way."""
        if len(self._context.known_settings) > 1:
            self._forget_timer.restart(self._context.timing.switchover)

    def _count_plans_that_name(self, settings: Settings) -> int:
        return sum(settings.shared_code in held.plan.capabilities for held in self._plans.held.values())

    def _learns(self, neighbor: Neighbor) -> bool:
        return FOLLOWS_CHANGES in self._adverts.capabilities_of(neighbor.id)

    def _tell(self, neighbors: list[Neighbor], settings: Settings) -> None:
        if message := to_message(settings):
            self._neighbors.send_all(filter(self._learns, neighbors), message)

    def _use(self, known: dict[int, Settings]) -> None:
        self._context.know(known)
        for mode in self._modes.follow_tables():
            if plan := self._plans.active_plan:
                mode.plan_switched(plan)
        self._adverts.repeat()
        self.forget_later()
        self._context.emit(KnownSettingsChanged())

    def _forget(self) -> None:
        context = self._context
        used = {context.followed.shared_code, context.configured.shared_code}
        offered = {code for offer in self._plans.offers.by_id.values() for code in offer.plan.capabilities}
        if context.known_settings.keys() - used - offered:
            self._use({code: each for code, each in context.known_settings.items() if code in used | offered})
        if context.known_settings.keys() - used:
            self._forget_timer.restart(context.timing.drain)
