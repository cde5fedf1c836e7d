"""The links on which this router may serve hosts, and the members on them and on its own node."""

from collections.abc import Iterable, Set
from typing import NamedTuple

from coretree.protocol.adjacency.interface import Datagram, Interface
from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Topic, abridged
from coretree.protocol.common.settings import UNBOUNDED
from coretree.protocol.common.timers import TokenBucket
from coretree.protocol.hosts.forwarder import ForwarderElection, ForwarderState
from coretree.protocol.hosts.membership import GroupsChanged, Membership
from coretree.protocol.hosts.querier import Querier
from coretree.protocol.mfib.entries import LOCAL
from coretree.protocol.mfib.group_set import GroupSet
from coretree.protocol.mfib.table import Mfib, Urgency
from coretree.wire import igmp
from coretree.wire.addresses import Group
from coretree.wire.codec import MalformedError


class HostLink(NamedTuple):
    interface: Interface
    querier: Querier
    membership: Membership
    election: ForwarderElection
    igmp_rate: TokenBucket

    @property
    def settled(self) -> bool:
        return self.election.state is not ForwarderState.LISTENING and not self.querier.starting


class Hosts:
    def __init__(self, context: Context, neighbors: Neighbors, mfib: Mfib) -> None:
        self._context = context
        self._neighbors = neighbors
        self._mfib = mfib
        self.links: dict[str, HostLink] = {}
        self.on_own_node = mfib.new_set("members")
        self._outbox: list[Datagram] = []

    @property
    def settled(self) -> bool:
        return all(link.settled for link in self.links.values())

    @property
    def served(self) -> dict[str, GroupSet]:
        """The members on each interface where this router is the forwarder."""
        links = {name: link.membership.members for name, link in self.links.items() if link.election.forwards}
        return {LOCAL: self.on_own_node, **links}

    @property
    def leased(self) -> frozenset[str]:
        """Those of them where another router could take over."""
        return frozenset(name for name, link in self.links.items() if link.election.needs_lease)

    def groups_with_members(self, among: Set[Group] | None = None) -> set[Group]:
        sets = (members.groups for members in self.served.values())
        return set().union(*(groups if among is None else groups & among for groups in sets))

    def bounds_ms(self, group: Group) -> list[int]:
        """The delay bound of each interface with members of the group."""
        settings = self._context.settings
        return [
            UNBOUNDED if name == LOCAL else settings.bound_ms(self.links[name].interface.settings.service_class)
            for name, members in self.served.items()
            if group in members.groups
        ]

    def drain(self) -> list[Datagram]:
        """The IGMP packets to send now."""
        packets = self._outbox.copy()
        self._outbox.clear()
        return packets

    def add_interface(self, interface: Interface) -> None:
        context = self._context
        querier = Querier(context, interface, self._outbox)
        self.links[interface.name] = HostLink(
            interface,
            querier,
            Membership(context, interface, querier, self._mfib.new_set("members")),
            ForwarderElection(context, interface, self._neighbors.heard_on(interface)),
            TokenBucket(context.clock, context.settings.limits.packets_per_second),
        )
        self._find_twins()

    def remove_interface(self, interface: Interface) -> None:
        link = self.links.pop(interface.name)
        for part in (link.querier, link.membership, link.election):
            part.close()
        self._mfib.invalidate(Urgency.LAZY)
        self._find_twins()

    def forwarder_changed(self, interface: Interface, forwards: bool) -> None:
        # A successor may start as soon as our hello gives up the role.
        self._mfib.invalidate(Urgency.LAZY if forwards else Urgency.BEFORE_SENDING)
        self._context.emit(GroupsChanged(set(self.links[interface.name].membership.members.groups)))

    def routers_on_link_changed(self, interface: Interface) -> None:
        if link := self.links.get(interface.name):
            link.election.decide()

    def neighbor_up(self, neighbor: Neighbor) -> None:
        self.links[neighbor.interface.name].querier.ask_for_newcomer()

    def neighbor_down(self, neighbor: Neighbor) -> None:
        if link := self.links.get(neighbor.interface.name):
            link.election.outlast(neighbor)
            if link.querier.address == neighbor.address:
                link.querier.take_over()

    def resign(self, reason: str) -> None:
        for name in sorted(self.leased):
            self.links[name].election.resign(reason)

    def receive_igmp(self, name: str, packet: bytes) -> None:
        link = self.links[name]
        self._context.counters["igmp_received"] += 1
        if not link.igmp_rate.take():
            self._context.over_limit("packets_per_second", f"dropping IGMP on {name}")
            return
        try:
            message = igmp.decode(packet)
        except MalformedError as error:
            self._context.journal.warn("dropped_malformed", f"bad packet on {name}: {error}")
            return
        if isinstance(message, igmp.Query):
            link.membership.receive_query(message)
            link.querier.receive(message)
        elif message:
            link.membership.receive_report(message)

    def set_own_groups(self, groups: Iterable[Group]) -> None:
        wanted = set(groups)
        left, joined = self.on_own_node.remove(self.on_own_node.groups - wanted), self.on_own_node.add(wanted)
        for topic, verb, changed in ((Topic.JOIN, "joined", joined), (Topic.LEAVE, "left", left)):
            if changed:
                self._context.journal.log(topic, f"a program on this node {verb} {abridged(sorted(changed))}")
                self._context.emit(GroupsChanged(changed))

    def _find_twins(self) -> None:
        """Of two interfaces on one subnet, only one may serve it."""
        seen = set()
        for link in sorted(self.links.values(), key=lambda link: link.interface.device.address):
            network = link.interface.device.addresses[0].network
            link.election.set_eligible(network not in seen)
            seen.add(network)
