"""Issues plans while this router is the primary, and asks the primary for one when ours no longer fits."""

from dataclasses import replace
from typing import Literal, NamedTuple

from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Problem, Topic
from coretree.protocol.common.settings import Settings
from coretree.protocol.cores.election import Election
from coretree.protocol.cores.link_survey import LinkSurvey, Protection
from coretree.protocol.cores.placement import place_cores
from coretree.protocol.cores.table_survey import TableSurvey
from coretree.protocol.modes.in_use import ModesInUse
from coretree.protocol.modes.redundant import Redundant
from coretree.protocol.rollout import Rollout
from coretree.protocol.routing.capabilities import Capabilities
from coretree.protocol.routing.routed import RoutedMessages
from coretree.protocol.trees.plan_offers import MAX_TREES
from coretree.protocol.trees.plans import Plans
from coretree.wire.addresses import RouterId
from coretree.wire.codec import MAX_U32
from coretree.wire.messages import Plan, PlanId, Replan

# Plans that are not urgent are spaced further apart the longer they keep coming.
SHORTEST_GAP, LONGEST_GAP = 0.25, 4.0
REVIEW_AFTER, REVIEW_BY = 0.3, 3.0
RECHECK_EVERY = 0.05


class Misfit(NamedTuple):
    cause: Literal["no_plan", "other_issuer", "neighbor_differs", "misplaced"]
    # The plan's issuer, or the root of the tree on which this router is misplaced.
    router: RouterId | None = None
    tree_kind: str = ""


class Planner:
    def __init__(
        self,
        context: Context,
        routed: RoutedMessages,
        capabilities: Capabilities,
        election: Election,
        table_survey: TableSurvey,
        link_survey: LinkSurvey,
        plans: Plans,
        modes: ModesInUse,
        rollout: Rollout,
    ) -> None:
        self._context = context
        self._routed = routed
        self._capabilities = capabilities
        self._election = election
        self._table_survey = table_survey
        self._link_survey = link_survey
        self._plans = plans
        self._modes = modes
        self._rollout = rollout
        self._requested_by: RouterId | None = None
        self._asked_above = 0
        self._issued_at = float("-inf")
        self._gap = SHORTEST_GAP
        self._issue_timer = context.timer(self._issue_if_due)
        self._review = context.debounce(REVIEW_AFTER, REVIEW_BY, self._request_plan_if_need_be)

    @property
    def settled(self) -> bool:
        idle = not self._issue_timer.running and not self._plans.is_changing
        return idle and self._plans.neighbors_agree and self._plans.has_standbys_ready and not self.misfit

    def review_soon(self) -> None:
        self._review.poke()

    def reconsider(self) -> None:
        """The ranking or a survey has changed."""
        self._issue_timer.within(0)
        self._review.poke()

    def receive(self, sender: RouterId, request: Replan) -> None:
        newest = self._plans.newest
        self._plans.offers.note_generation(request.generation)
        crossed_our_plan = newest and request.generation < newest.plan.id.generation and self._plans.is_changing
        if self._election.primary == self._context.id and not crossed_our_plan:
            self._requested_by = sender
            self._asked_above = max(self._asked_above, request.generation)
            self._issue_timer.within(0)

    @property
    def misfit(self) -> Misfit | None:
        """Why the active plan will not do here."""
        active = self._plans.active
        if active is None:
            return Misfit("no_plan")
        if active.plan.id.issuer != self._election.primary:
            return Misfit("other_issuer", active.plan.id.issuer)
        if not self._plans.neighbors_hold_ours:
            return Misfit("neighbor_differs")
        misplaced = next((tree.id for tree in active.all_trees if tree.misplaced), None)
        return Misfit("misplaced", misplaced.root, misplaced.kind_name) if misplaced else None

    def _request_plan_if_need_be(self) -> None:
        primary = self._election.primary
        if primary is None or not (self.misfit or self._plans.is_changing):
            return
        self._review.poke()
        if self._election.settled and not self._awaits_plan():
            self._routed.send(primary, Replan(self._plans.generation_to_ask_for))

    def _awaits_plan(self) -> bool:
        """Whether a plan of the primary's is on its way to being active, and not overdue."""
        newest = self._plans.newest
        if not (
            newest
            and self._plans.is_changing
            and not newest.is_live
            and newest.plan.id.issuer == self._election.primary
        ):
            return False
        if self._plans.is_outranked(newest.plan.id) or newest.plan.id.generation < self._asked_above:
            return False
        return self._context.clock.now < self._plans.deadline(newest) + self._context.timing.linger

    def _issue_if_due(self) -> None:
        me, now, newest = self._context.id, self._context.clock.now, self._plans.newest
        if self._election.primary != me:
            self._requested_by = None
            return
        settings = self._rollout.settings_to_plan_by
        protection = self._link_survey.protection if Redundant.name in settings.mode_names else Protection()
        plan = self._draw_up(settings, newest.plan if newest else None, protection or Protection())
        if newest is None or self._plans.damage(newest):
            self._issue(plan, "a core is lost" if newest else "there is none yet")
            return
        if protection is None:
            # A plan without the two trees would give up whatever protection is left.
            self._issue_timer.within(RECHECK_EVERY)
            return
        if newest.plan.capabilities not in (plan.capabilities, ()):
            has_other_settings = newest.plan.capabilities[-1] != plan.capabilities[-1]
            reason = "the shared settings have changed" if has_other_settings else "what the routers can do has changed"
        elif replace(plan, id=PlanId(me, newest.plan.id.generation)) != newest.plan:
            has_other_trees = plan.cores == newest.plan.cores and plan.parents
            reason = "the two trees are laid out afresh" if has_other_trees else "the cores have changed"
        elif self._requested_by is not None:
            reason = f"{self._context.name(self._requested_by)} has a better path, or another plan"
        else:
            return
        if (
            now < self._issued_at + self._gap
            or self._plans.is_crowded
            or not self._election.settled
            or self._awaits_plan()
        ):
            self._issue_timer.within(RECHECK_EVERY)
            return
        self._gap = min(2 * self._gap, LONGEST_GAP) if now < self._issued_at + 3 * self._gap else SHORTEST_GAP
        self._issue(plan, reason)

    def _draw_up(self, settings: Settings, previous: Plan | None, protection: Protection) -> Plan:
        # A new primary has no survey yet, and carries on from its predecessor's results.
        findings = self._table_survey.findings
        surveyed = findings.cores.get(settings.placement) if findings else None
        priorities = findings.priorities if findings else previous.priorities if previous else ()
        if not self._modes.wants_priorities_under(settings):
            priorities = ()
        willing = {rank.router for rank in self._election.ranking if not rank.is_draining}
        plan = Plan(
            PlanId(self._context.id, min(self._plans.offers.highest_generation + 1, MAX_U32)),
            place_cores(settings, self._election.ranking, surveyed or (previous.core_ids if previous else [])),
            (),
            tuple(row for row in priorities if row.router in willing),
            (*self._capabilities.shared_under(settings), settings.shared_code),
            *protection,
        )
        return replace(plan, trees=tuple(self._modes.trees_for(plan)[:MAX_TREES]))

    def _issue(self, plan: Plan, reason: str) -> None:
        self._requested_by = None
        self._issued_at = self._context.clock.now
        if strangers := {tree.root for tree in plan.trees} - {rank.router for rank in self._election.ranking}:
            text = f"a mode wants a tree at {self._context.listed(sorted(strangers))}, and no such router is reachable"
            problem = Problem("roots_unreachable", f"{text}: have its `roots` choose among the plan's cores")
            self._context.journal.warn(problem, lambda: plan.id in self._plans.held)
        if plan.id not in self._plans.held:
            cores = self._context.listed(plan.core_ids)
            self._context.journal.log(
                Topic.PLAN_ISSUED, f"issuing plan {plan.id.generation} with cores {cores}: {reason}"
            )
            self._plans.adopt(plan)
