"""What a draining router still does for others, and so whether it may be stopped.

Its adverts and routes move the work away. This only looks at what is left.
"""

import math
from collections.abc import Iterable, Iterator

from coretree.protocol.border.borders import Borders
from coretree.protocol.bypass.bypasses import Bypasses, BypassState
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Problem, Topic
from coretree.protocol.cores.election import Election
from coretree.protocol.hosts.hosts import Hosts
from coretree.protocol.hosts.senders import SENDER_LIFETIME
from coretree.protocol.hosts.traffic import Tally
from coretree.protocol.mfib.entries import LOCAL
from coretree.protocol.trees.forest import Forest
from coretree.protocol.trees.plans import Plans
from coretree.protocol.trees.tree import Tree
from coretree.wire.messages import TreeKind

RECHECK_EVERY = 0.25


class Drain:
    def __init__(
        self,
        context: Context,
        hosts: Hosts,
        election: Election,
        borders: Borders,
        forest: Forest,
        plans: Plans,
        bypasses: Bypasses,
    ) -> None:
        self._context = context
        self._hosts = hosts
        self._election = election
        self._borders = borders
        self._forest = forest
        self._plans = plans
        self._bypasses = bypasses
        # When a packet last entered the trees by each interface.
        self._sent_at: dict[str, float] = {}
        self._began_at = math.inf
        self._was_drained = False
        self._timer = context.timer(self._review)
        self.settings_changed()

    def duties(self) -> list[str]:
        """All that would be lost if a draining router stopped now."""
        return [*self._roles(), *self._transit(), *self._links()] if self._context.settings.drain else []

    def settings_changed(self) -> None:
        if self._context.settings.drain or self._timer.running:
            self._timer.restart(0)

    def notice_traffic(self, tallies: Iterable[Tally]) -> None:
        entering = sorted((each for each in tallies if each.passage.ttl is not None), key=lambda each: each.last_at)
        self._sent_at = {each.passage.interface: each.last_at for each in entering}

    def _roles(self) -> Iterator[str]:
        me, plans = self._context.id, [held.plan for held in self._plans.held.values()]
        if not self._plans.active or not any(rank.router == me and rank.is_draining for rank in self._election.ranking):
            yield "it has yet to tell the other routers"
        elif me in (self._election.primary, *(plan.id.issuer for plan in plans)):
            yield "it is the primary"
        elif any(me in plan.core_ids for plan in plans):
            yield "it is a core"

    def _transit(self) -> Iterator[str]:
        trees = filter(self._is_needed, self._forest.trees.values())
        if behind := {neighbor.id for tree in trees for neighbor in tree.children}:
            yield f"it carries the traffic of {self._context.listed(sorted(behind))}"
        if any(bypass.state is BypassState.IN_USE and not bypass.protects for bypass in self._bypasses):
            yield "it carries a bypass that is in use"

    def _is_needed(self, tree: Tree) -> bool:
        if tree.has_partner:
            return self._plans.is_changing
        # Its own source trees carry only what its hosts send.
        return not (tree.is_root if tree.id.kind == TreeKind.SOURCE else tree.is_idle)

    def _links(self) -> Iterator[str]:
        long_ago, upstreams = self._context.clock.now - SENDER_LIFETIME, self._borders.upstreams
        for name, members in self._hosts.served.items():
            where = "among its own programs" if name == LOCAL else f"on {name}"
            if name in upstreams:
                yield from [f"it is the border {where}"] if upstreams[name].carried else ()
            elif members.groups:
                yield f"it serves members {where}"
            elif self._sent_at.get(name, -math.inf) > long_ago:
                yield f"it serves senders {where}"

    def _review(self) -> None:
        context, duties = self._context, self.duties()
        now, drains = context.clock.now, context.settings.drain
        self._began_at = min(self._began_at, now) if drains else math.inf
        was_drained, self._was_drained = self._was_drained, drains and not duties
        if self._was_drained and not was_drained:
            context.journal.log(Topic.DAEMON, "this router is drained, and may be stopped")
        is_stuck = duties and now > self._began_at + context.timing.ready_timeout + context.timing.linger
        text = f"stopping this router would lose packets, because {'; '.join(duties)}: give that traffic another way"
        context.journal.review("not_drained", [Problem("not_drained", text)] if is_stuck else [])
        if drains:
            self._timer.within(RECHECK_EVERY)
