"""A shortest-path tree from each source's router, for the joins that name that source (RFC 4607).

Members join toward every router that has the source's subnet. Only the one that serves the source's link takes its
packets in, so each arrives once, and a new forwarder there finds its tree already built. The same goes for borders,
since another network may use any address.
"""

from collections.abc import Collection
from typing import Any

from coretree.protocol.common.journal import Problem
from coretree.protocol.common.settings import SOURCE_MODE
from coretree.protocol.modes.backbone import Backbone
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.source.instances import Publication, Subscription
from coretree.protocol.modes.source.owners import Owners
from coretree.protocol.modes.stateful import StatefulMode
from coretree.protocol.routing.capabilities import mode_capability
from coretree.wire.addresses import Flow, Group, RouterId, Source, dotted
from coretree.wire.messages import Plan, TreeId, TreeKind

# Adverts may be on their way for so long, beyond the time that a reply takes.
UNROUTED_AFTER = 1.0


class SourceSpecific(Backbone, StatefulMode):
    """The plan keeps a backbone, which carries its groups while some router lacks this mode."""

    name = SOURCE_MODE

    def __init__(self, services: Services) -> None:
        super().__init__(services)
        self._owners = Owners(services.adverts, services.capabilities, services.presence)
        self._publication = Publication(services)
        self._sources_of: dict[Group, set[Source]] = {}
        self._groups_of: dict[Source, set[Group]] = {}
        self._roots_of: dict[Source, frozenset[RouterId]] = {}
        self._subscriptions: dict[RouterId, Subscription] = {}
        self._review_timer = services.context.timer(self._review_roots)
        self._has_shut_out = False
        self._lan_timer = services.context.timer(self._report_shut_out)
        self._report_timer = services.context.timer(self._report_unrouted)

    def join_trees(self, group: Group, plan: Plan) -> list[TreeId]:
        return []

    def range_trees(self, plan: Plan) -> list[TreeId]:
        return [self._publication.in_use.id]

    def shows(self, tree: TreeId, plan: Plan | None) -> bool:
        return tree.kind == TreeKind.SOURCE

    def describe(self, group: Group, plan: Plan) -> dict[str, Any]:
        sources = sorted(self._sources_of.get(group, ()))
        roots = {str(source): [dotted(root) for root in sorted(self._roots_of[source])] for source in sources}
        return {"cores": [], "send_to": [], "sources": roots}

    @property
    def settled(self) -> bool:
        is_reviewed = not self._review_timer.running
        return is_reviewed and self._publication.settled and all(each.settled for each in self._subscriptions.values())

    def groups_with_state(self) -> Collection[Group]:
        return self._sources_of

    def hosts_changed(self, group: Group) -> None:
        before = self._sources_of.pop(group, set())
        sources = self.services.hosts.sources_of(group) if self.serves(group) else set()
        if sources:
            self._sources_of[group] = sources
        for source in sorted(sources - before):
            if source not in self._groups_of:
                self._groups_of[source], self._roots_of[source] = set(), self._roots(source)
                self._report_soon()
            self._groups_of[source].add(group)
            self._subscribe(self._roots_of[source], {Flow(source, group)}, True)
        for source in sorted(before - sources):
            self._subscribe(self._roots_of[source], {Flow(source, group)}, False)
            self._groups_of[source].remove(group)
            if not self._groups_of[source]:
                del self._groups_of[source], self._roots_of[source]
                self._report_timer.within(0)

    def routers_changed(self) -> None:
        self._owners.forget()
        if self._roots_of:
            self._review_timer.within(0)

    def trees_changed(self) -> None:
        self._publication.review()
        if self._publication.in_use.id in self.services.forest.trees or self._has_shut_out:
            self._lan_timer.within(UNROUTED_AFTER + self.services.context.timing.reply)
        for subscription in self._subscriptions.values():
            subscription.review()

    def _roots(self, source: Source) -> frozenset[RouterId]:
        is_on = self.services.capabilities.is_shared(mode_capability(self.name))
        return self._owners.of(source) if is_on else frozenset()

    def _subscribe(self, roots: frozenset[RouterId], flows: set[Flow], wanted: bool) -> None:
        for root in sorted(roots - {self.services.context.id}):
            if root not in self._subscriptions:
                self._subscriptions[root] = Subscription(self.services, root)
            self._subscriptions[root].change(flows, wanted)
            if not self._subscriptions[root].flows:
                self._subscriptions.pop(root).close()

    def _review_roots(self) -> None:
        for source, before in self._roots_of.items():
            if (roots := self._roots(source)) != before:
                flows = {Flow(source, group) for group in self._groups_of[source]}
                self._roots_of[source] = roots
                self._subscribe(roots - before, flows, True)
                self._subscribe(before - roots, flows, False)
                self._report_soon()

    def _report_soon(self) -> None:
        self._report_timer.within(UNROUTED_AFTER + self.services.context.timing.reply)

    def _report_unrouted(self) -> None:
        problems = []
        for source in (source for source in self._groups_of if not self._owners.of(source)):
            group = min(self._groups_of[source])
            text = (
                f"members here ask for {group} from {source}, but no router within reach has that address's subnet: "
                "check the address, and give the router on the source's link an address in its subnet"
            )
            problems.append(Problem("no_route_to_source", text, address=source))
        self.services.context.journal.review("no_route_to_source", problems)

    def _report_shut_out(self) -> None:
        """Sources that are asked for here, on a LAN whose forwarder members cannot know to ask."""
        context, tree = self.services.context, self.services.forest.trees.get(self._publication.in_use.id)
        sources = {flow.source for branch in tree.branches for flow in branch.joined.keys} if tree else set()
        problems = []
        for link in self.services.hosts.links.values():
            forwarder = link.other_forwarder
            for source in sorted(sources) if forwarder else ():
                subnet = next((each for each in link.interface.device.advertised if each.holds(source)), None)
                if forwarder and subnet and forwarder.id not in self._owners.of(source):
                    text = (
                        f"{source} is asked for by name, but {context.name(forwarder.id)} serves the hosts on "
                        f"{link.name} and lacks its subnet: give that router an address in {subnet.network}"
                    )
                    problems.append(Problem("forwarder_lacks_subnet", text, link.name, address=source))
        context.journal.review("forwarder_lacks_subnet", problems)
        self._has_shut_out = bool(problems)
        if problems:
            self._lan_timer.within(UNROUTED_AFTER)
