"""Puts new shared settings in force once every router has them.

Adverts carry the settings that a router was given. Only the primary's plan depends on those of the cores, so each
router takes them as soon as it sees that all agree. Each plan names the table of modes that it follows, and members are
ready for both tables meanwhile. So groups change their modes as senders switch to a plan, without loss.
"""

from dataclasses import dataclass

from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import Problem, Topic
from coretree.protocol.common.settings import CORE_FIELDS, Settings
from coretree.protocol.cores.election import Election
from coretree.protocol.modes.in_use import ModesInUse
from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.trees.plans import Plans
from coretree.wire.addresses import RouterId


@dataclass(slots=True)
class SharedSettingsChanged(Event):
    """Those in force have, or the tables of modes that a plan may follow."""


class Rollout:
    def __init__(self, context: Context, adverts: Adverts, election: Election, plans: Plans, modes: ModesInUse) -> None:
        self._context = context
        self._adverts = adverts
        self._election = election
        self._plans = plans
        self._modes = modes
        self._advertised = context.configured.fingerprints
        self._forget_timer = context.timer(self._forget_tables)

    @property
    def settled(self) -> bool:
        return (not self.waiting or bool(self.to_come)) and not self._forget_timer.running

    @property
    def waiting(self) -> list[str]:
        """The keys whose new values are not in force."""
        in_force = self._context.settings.fingerprints
        return [key for key, value in self._context.configured.fingerprints.items() if value != in_force[key]]

    @property
    def to_come(self) -> list[RouterId]:
        routers = (rank.router for rank in self._election.ranking) if self.waiting else ()
        return sorted(router for router in routers if not self._adverts.agrees_on_all(router))

    @property
    def table_to_plan_by(self) -> Settings:
        return self._context.settings if self.to_come else self._context.configured

    def settings_changed(self) -> None:
        context = self._context
        if context.configured.fingerprints != self._advertised:
            self._advertised = context.configured.fingerprints
            self._use_tables(context.mode_tables | {context.configured.ranges_code: context.configured})

    def review(self) -> None:
        """The ranking, an advert or the active plan has changed."""
        context = self._context
        if len(context.mode_tables) > 1 or self.waiting:
            self._enforce()
        problems = []
        if to_come := self.to_come:
            text = f"changes to {', '.join(self.waiting)} are not in force: make them on {context.listed(to_come)} too"
            problems.append(Problem("rollout_waiting", text))
        context.journal.review("rollout_waiting", problems)

    def _enforce(self) -> None:
        context, plan = self._context, self._plans.active_plan
        before, table = context.settings, self._modes.table_under(plan)
        if self._election.ranking and not self.to_come:
            context.enforce(context.configured, *CORE_FIELDS)
            # An older primary names no table, and changes its own only by a restart.
            if not (plan and context.mode_tables.keys() & plan.capabilities):
                table = context.configured
        context.enforce(table, "groups")
        if keys := [key for key, value in context.settings.fingerprints.items() if value != before.fingerprints[key]]:
            context.journal.log(Topic.DAEMON, f"the new {', '.join(keys)} setting is in force")
            self._forget_later()
            context.emit(SharedSettingsChanged())

    def _use_tables(self, tables: dict[int, Settings]) -> None:
        self._context.mode_tables.clear()
        self._context.mode_tables.update(tables)
        for mode in self._modes.follow_tables():
            if plan := self._plans.active_plan:
                mode.plan_switched(plan)
        self._adverts.repeat()
        self._forget_later()
        self._context.emit(SharedSettingsChanged())

    def _forget_later(self) -> None:
        """A table that was withdrawn may be in a plan that is on its way."""
        if len(self._context.mode_tables) > 1:
            self._forget_timer.restart(self._context.timing.switchover)

    def _forget_tables(self) -> None:
        context = self._context
        used = {context.settings.ranges_code, context.configured.ranges_code}
        held = {code for each in self._plans.held.values() for code in each.plan.capabilities}
        if context.mode_tables.keys() - used - held:
            self._use_tables({code: table for code, table in context.mode_tables.items() if code in used | held})
        if context.mode_tables.keys() - used:
            self._forget_timer.restart(context.timing.drain)
