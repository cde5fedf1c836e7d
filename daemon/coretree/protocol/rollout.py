"""Puts new shared settings in force once every router has them.

Adverts carry the settings that a router was given, and each plan names those that it follows. The primary keeps to the
settings in force until all routers agree. Members are ready for both tables of modes meanwhile, so groups change their
modes as senders switch to a plan, without loss.
"""

from dataclasses import dataclass

from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import Problem, Topic
from coretree.protocol.common.settings import Settings
from coretree.protocol.cores.election import Election, Rank
from coretree.protocol.known_settings import KnownSettings
from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.trees.plans import Plans
from coretree.wire.addresses import RouterId

# A router that is lost during a rollout may only be restarting, or cut off. A dead one must not hold it up for ever.
AWAITED_FOR = 60.0


@dataclass(slots=True)
class SharedSettingsChanged(Event):
    """Others are in force now."""

    before: Settings


@dataclass(slots=True)
class WaitEnded(Event):
    """The rollout goes on without a router that was lost."""


class Rollout:
    def __init__(
        self,
        context: Context,
        routing: Routing,
        adverts: Adverts,
        election: Election,
        plans: Plans,
        known: KnownSettings,
    ) -> None:
        self._context = context
        self._routing = routing
        self._adverts = adverts
        self._election = election
        self._plans = plans
        self._known = known
        self._advertised = context.configured.shared_code
        self._ranking: list[Rank] = []
        # The routers that were lost during this rollout, and until when each is waited for.
        self._awaited: dict[RouterId, float] = {}
        self._wait_timer = context.timer(lambda: context.emit(WaitEnded()))
        # Until it has run beside others, what is in force here says nothing about the network.
        self._is_newcomer = True
        # The code of the settings that all routers had at the last look.
        self._agreed: int | None = None

    @property
    def settled(self) -> bool:
        return (not self.waiting or bool(self.to_come)) and self._known.settled

    @property
    def waiting(self) -> list[str]:
        """The keys whose new values are not in force."""
        return self._context.configured.differences_from(self._context.settings)

    @property
    def to_come(self) -> list[RouterId]:
        return self._dissenters() if self.waiting else []

    @property
    def settings_to_plan_by(self) -> Settings:
        context = self._context
        if len(context.known_settings) == 1 or self._all_agree():
            return context.configured
        return self._joined_settings() or context.followed

    def settings_changed(self) -> None:
        if self._context.configured.shared_code != self._advertised:
            self._advertised = self._context.configured.shared_code
            self._known.add(self._context.configured)

    def plan_switched(self) -> None:
        self._is_newcomer &= len(self._election.ranking) <= 1
        self.review()

    def review(self) -> None:
        """The ranking, an advert, the known settings or the active plan has changed."""
        context = self._context
        self._review_awaited()
        if len(context.known_settings) > 1:
            self._enforce()
        problems = []
        if to_come := self.to_come:
            text = f"changes to {', '.join(self.waiting)} are not in force: make them on {context.listed(to_come)} too"
            problems.append(Problem("rollout_waiting", f"{text}, or undo them here"))
        context.journal.review("rollout_waiting", problems)

    def _dissenters(self) -> list[RouterId]:
        routers = {*(rank.router for rank in self._election.ranking), *self._routing.reachable, *self._awaited}
        return sorted(router for router in routers - {self._context.id} if not self._adverts.agrees_on_all(router))

    def _all_agree(self) -> bool:
        return bool(self._election.ranking) and not self._dissenters()

    def _joined_settings(self) -> Settings | None:
        """For a newcomer, those of the network that it has joined."""
        offers = self._plans.offers
        active = (offers.by_id[each].plan for each in offers.active_at.values() if each in offers.by_id)
        return next(filter(None, map(self._context.named_by, active)), None) if self._is_newcomer else None

    def _review_awaited(self) -> None:
        before, self._ranking = self._ranking, self._election.ranking
        if not self._awaited and (before is self._ranking or not self._adverts.unlike_ours):
            return
        now, present = self._context.clock.now, {rank.router for rank in self._ranking}
        awaited = self._awaited | {rank.router: now + AWAITED_FOR for rank in before}
        # One that agreed when it was lost is kept too, in case this router's own settings change.
        is_under_way = not all(map(self._adverts.agrees_on_all, awaited))
        self._awaited = {r: until for r, until in awaited.items() if is_under_way and r not in present and until > now}
        self._wait_timer.cancel()
        if self._awaited:
            self._wait_timer.restart(min(self._awaited.values()) - now)

    def _enforce(self) -> None:
        context, plan = self._context, self._plans.active_plan
        before, all_agree = context.settings, self._all_agree()
        agreed_before, self._agreed = self._agreed, context.configured.shared_code if all_agree else None
        if all_agree and self._agreed not in (agreed_before, context.followed.shared_code):
            # A router joins source trees only once its own adverts show that all can, so the plan must not come first.
            self._election.await_adverts()
        # An older primary names none, and changes its own only by a restart.
        named = context.named_by(plan) if plan else self._joined_settings()
        followed = named or (context.configured if all_agree else context.followed)
        # The cores' settings matter only to the next plan, and to the survey that it needs.
        context.enforce(followed, cores_by=context.configured if all_agree else followed)
        if keys := context.settings.differences_from(before):
            unlike_ours = [key for key in keys if key in self.waiting]
            whose = "the network's" if unlike_ours else "the new"
            context.journal.log(Topic.DAEMON, f"{whose} {', '.join(unlike_ours or keys)} setting is in force")
            self._known.forget_later()
            context.emit(SharedSettingsChanged(before))
