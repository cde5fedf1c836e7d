"""Takes over the hosts of a LAN from a forwarder that drains."""

from coretree.protocol.common.context import Context
from coretree.protocol.cores.election import Election
from coretree.protocol.group_trees import GroupTrees
from coretree.protocol.hosts.forwarder import ForwarderState
from coretree.protocol.hosts.hosts import Hosts
from coretree.protocol.hosts.link import HostLink
from coretree.protocol.hosts.querier import RESPONSE_TIME
from coretree.protocol.trees.plans import Plans
from coretree.wire.addresses import IPV6, RouterId

RECHECK_EVERY = 0.1


def _should_relieve(link: HostLink, draining: set[RouterId]) -> bool:
    """Of the routers that do not drain, only the one with the lowest address does."""
    others = [each for each in link.heard if each.is_up]
    claimants = [each for each in others if each.claims_forwarder]
    has_ipv6 = IPV6 in link.queriers
    return (
        link.election.may_relieve
        and bool(claimants)
        and all(each.id in draining and (has_ipv6 or each.link_local is None) for each in claimants)
        and all(each.id in draining or each.address > link.interface.device.address for each in others)
    )


class Relief:
    def __init__(self, context: Context, hosts: Hosts, election: Election, plans: Plans, groups: GroupTrees) -> None:
        self._context = context
        self._hosts = hosts
        self._election = election
        self._plans = plans
        self._groups = groups
        # For each link to take over: when its members will have answered a query, and their joins have arrived.
        self._ready_at: dict[HostLink, float] = {}
        self._timer = context.timer(self._review)

    @property
    def settled(self) -> bool:
        return not self._ready_at

    def routers_changed(self) -> None:
        ranking = self._election.ranking
        if ranking and ranking[-1].is_draining:
            self._timer.within(0)

    def _review(self) -> None:
        context, links = self._context, self._hosts.links.values()
        draining = {rank.router for rank in self._election.ranking if rank.is_draining}
        wanted = [link for link in links if not context.settings.drain and _should_relieve(link, draining)]
        for link in links:
            if link.election.is_relieving and link not in wanted:
                link.election.relieve(ForwarderState.STANDING_BY)
        from_now = context.clock.now + RESPONSE_TIME + context.timing.drain
        so_far = self._ready_at if self._is_on_its_trees else {}
        self._ready_at = {link: so_far.get(link, from_now) for link in wanted}
        for link, ready_at in self._ready_at.items():
            if link.election.state is not ForwarderState.CLAIMING:
                is_ready = context.clock.now >= ready_at and self._groups.settled
                link.election.relieve(ForwarderState.CLAIMING if is_ready else ForwarderState.PREPARING)
        if any(each.id in draining for link in links for each in link.heard):
            self._timer.within(RECHECK_EVERY)

    @property
    def _is_on_its_trees(self) -> bool:
        active = self._plans.active
        return active is not None and not self._plans.is_changing and all(tree.rooted for tree in active.trees)
