"""The links on which this router may serve hosts, and the members on them and on its own node."""

from collections.abc import Iterable, Set
from typing import Any, NamedTuple

from coretree.protocol.adjacency.interface import Datagram, Interface
from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Topic
from coretree.protocol.common.settings import UNBOUNDED, InterfaceSettings
from coretree.protocol.common.timers import Timer
from coretree.protocol.hosts.link import HostLink
from coretree.protocol.hosts.members import GroupsChanged, LinkMembers, SourceFilter, merged
from coretree.protocol.hosts.own_members import OwnJoin, OwnMembers
from coretree.protocol.hosts.policy import WirePolicy
from coretree.protocol.hosts.twins import Twins
from coretree.protocol.mfib.entries import LOCAL, LinkHandover, LinkRules, Oif
from coretree.protocol.mfib.group_set import GroupSet, KeySet
from coretree.protocol.mfib.table import Mfib, Urgency
from coretree.wire.addresses import Family, Group, Prefix, Source


class Outside(NamedTuple):
    """What crosses a link to another network."""

    interface: Interface
    sent_out: LinkMembers
    taken_in: GroupSet
    # Runs while what the last border took in may still be on its way here.
    echo_timer: Timer


def _static_groups(how: InterfaceSettings) -> tuple[Group, ...]:
    return tuple(sorted({each.group for each in how.static_groups}))


class Hosts:
    def __init__(self, context: Context, neighbors: Neighbors, mfib: Mfib) -> None:
        self._context = context
        self._neighbors = neighbors
        self._mfib = mfib
        self.links: dict[str, HostLink] = {}
        self.own = OwnMembers(context, mfib, self._policy_on)
        self._twins = Twins(context, self.links)
        # For each link whose wire this router is the forwarder on: the interface by which it serves the hosts there.
        self._servers: dict[str, str] = {}
        self._outsides: dict[str, Outside] = {}
        # The members that it serves, by that interface. `served` has their groups, and those of its own programs.
        self.members: dict[str, LinkMembers] = {}
        self.served: dict[str, GroupSet] = {LOCAL: self.own.served}
        # Those of links that it is about to take over, or to take back after a stall. It is on their groups' trees.
        self._awaiting: dict[str, LinkMembers] = {}
        self._handovers: dict[str, LinkHandover] = {}
        self._echoes: dict[str, tuple[Prefix, ...]] = {}
        self._outbox: list[Datagram] = []

    @property
    def settled(self) -> bool:
        return all(link.settled for link in self.links.values())

    @property
    def link_rules(self) -> LinkRules:
        leased = (self._servers.get(name, name) for name, link in self.links.items() if link.election.needs_lease)
        interfaces = {name: link.interface for name, link in (self.links | self._outsides).items()}
        settings = {name: interface.settings for name, interface in interfaces.items()}
        raised = {name: how.raise_ttl for name, how in settings.items() if how.raise_ttl}
        echoing = (name for name, outside in self._outsides.items() if outside.echo_timer.running)
        return LinkRules(
            # Only control packets renew a lease, so to require it before the first would drop the hosts' traffic.
            frozenset(name for name in leased if self.links[name].interface.has_sent_hello),
            {name: server for name, server in self._servers.items() if name != server},
            {name: scopes for name in settings if (scopes := self._policy_on(name).boundary)},
            {name: how.allow_send for name, how in settings.items() if how.allow_send is not None},
            raised,
            {name: outside.taken_in for name, outside in self._outsides.items()},
            on_link={name: interface.device.advertised for name, interface in interfaces.items()} if raised else {},
            sent_out={name: _static_groups(settings[name]) for name in self._outsides if name in raised},
            handovers=self._handovers,
            echoes=self._echoes | {name: interfaces[name].device.advertised for name in echoing},
        )

    @property
    def claimed(self) -> dict[str, LinkMembers]:
        """The links that are its own as soon as their forwarder gives way."""
        return {name: self.links[name].members for name, each in self._handovers.items() if each.is_successor}

    @property
    def filters(self) -> tuple[KeySet[Any], ...]:
        """The sets that say what each link's hosts want, whoever serves them."""
        oifs = filter(None, (link.members.oif for link in self.links.values()))
        taken_in = (outside.taken_in for outside in self._outsides.values())
        return *(key_set for oif in oifs for key_set in oif.sets), *taken_in

    def oifs(self, arriving_on: str | None = None) -> list[Oif]:
        """Toward the members that have not heard a packet already, on the wire where a host sent it."""
        others = (members.oif for name, members in (self.members | self.claimed).items() if name != arriving_on)
        return [*self.own.oifs(arriving_on), *filter(None, others)]

    def groups_with_members(self, among: Set[Group] | None = None) -> set[Group]:
        sets = (members.groups for members in self._joined_for.values())
        return set().union(*(groups if among is None else groups & among for groups in sets))

    def sources_of(self, group: Group) -> set[Source]:
        """Those that the members which it serves ask for by name."""
        members = (self.members | self._awaiting).values()
        return set(self.own.sources_of(group)).union(*(each.sources_of(group) for each in members))

    def wanted_inside(self, group: Group) -> SourceFilter | None:
        """By the members that it serves. What it sends out to another network is no reason to ask for anything."""
        inside = (members for name, members in (self.members | self._awaiting).items() if name not in self._outsides)
        filters = list(filter(None, [self.own.filter_of(group), *(members.filter_of(group) for members in inside)]))
        return merged(filters) if filters else None

    def bounds_ms(self, group: Group) -> list[int]:
        """The delay bound of each interface with members of the group."""
        settings, links = self._context.settings, self.links | self._outsides
        return [
            UNBOUNDED if name == LOCAL else settings.bound_ms(links[name].interface.settings.service_class)
            for name, members in self._joined_for.items()
            if group in members.groups
        ]

    def may_join(self, interface: str, group: Group) -> bool:
        return self._policy_on(interface).may_join(group)

    def drain(self) -> list[Datagram]:
        """The IGMP and MLD packets to send now."""
        packets = self._outbox.copy()
        self._outbox.clear()
        return packets

    def add_interface(self, interface: Interface) -> None:
        heard = self._neighbors.heard_on(interface)
        self.links[interface.name] = HostLink(self._context, self._mfib, interface, heard, self._outbox)
        # After a short flap the table may still serve it, and our first hello lets another router take over.
        self._mfib.invalidate(Urgency.BEFORE_SENDING if self._mfib.entries.serves(interface.name) else Urgency.LAZY)
        self.assign_links()

    def remove_interface(self, interface: Interface) -> None:
        self.links.pop(interface.name).close()
        self._mfib.invalidate(Urgency.LAZY)
        self.assign_links()

    def set_outsides(self, outsides: Iterable[Outside]) -> None:
        self._outsides = {outside.interface.name: outside for outside in outsides}
        self._serve(self._servers)
        self._place_own_members()
        self._mfib.invalidate(Urgency.NOW)

    def interface_settings_changed(self) -> None:
        self.assign_links()
        self._mfib.invalidate(Urgency.NOW)

    def settings_changed(self) -> None:
        for link in self.links.values():
            for querier in link.queriers.values():
                querier.settings_changed()
        self.own.review_joins()
        self._place_own_members()
        self._review_handovers()

    def forwarder_changed(self, interface: Interface, forwards: bool) -> None:
        # A successor may start as soon as our hello gives up the role. In a handover, that hello itself stops us.
        installed = self._mfib.entries.links.handovers.get(self._servers.get(interface.name, ""))
        is_safe = forwards or (installed and not installed.is_successor)
        self._mfib.invalidate(Urgency.LAZY if is_safe else Urgency.BEFORE_SENDING)
        self.assign_links()

    def assign_links(self) -> None:
        """On each wire one interface stands for election: the one that has won, or else the lowest address."""
        before, self._servers = self._servers, {}
        wires = self._twins.wires()
        self._apply_policies(wires)
        for wire in wires:
            candidate = min(wire, key=lambda link: (not link.election.forwards, link.interface.device.address))
            for link in wire:
                link.election.set_eligible(link is candidate)
            if candidate.election.forwards:
                server = self._twins.server(wire, candidate)
                self._servers.update((link.name, server.name) for link in wire)
        if self._servers != before:
            self._serve(before)
        expected = (link for link in self.links.values() if link.election.is_relieving or link.election.is_resuming)
        self._await({link.name: link.members for link in expected})
        self._place_own_members()
        self._review_handovers()

    def routers_on_link_changed(self, interface: Interface) -> None:
        if link := self.links.get(interface.name):
            link.election.decide()
            if link.election.is_relieving:
                self._review_handovers()
            link.foreign_routers.routers_on_link_changed()

    def neighbor_up(self, neighbor: Neighbor) -> None:
        # It may have been parted from the link, and be about to serve it.
        link = self.links[neighbor.interface.name]
        link.ask_afresh()
        for family in Family:
            link.report_static_groups(family)

    def neighbor_down(self, neighbor: Neighbor) -> None:
        if link := self.links.get(neighbor.interface.name):
            link.election.outlast(neighbor)
            for querier in link.queriers.values():
                if neighbor.is_at(querier.address):
                    querier.take_over()

    def resign(self, reason: str) -> None:
        """Even where we only stood by: what we know of the others there may be out of date."""
        for link in self.links.values():
            if not link.interface.settings.hosts_only:
                link.election.resign(reason)

    def say_goodbye(self) -> None:
        for link in self.links.values():
            for discovery in link.discoveries.values():
                discovery.terminate()

    def receive_igmp(self, name: str, packet: bytes) -> None:
        link = self.links[name]
        if (advertisement := link.receive(packet)) is None or self._twins.receive(link, advertisement):
            return
        # A foreign router with both families is one problem, and one that speaks IGMP from 0.0.0.0 is known by its MLD.
        # A mute interface must miss none, and a snooping switch passes it only those of IPv4.
        if link.interface.device.is_mute or (advertisement.sender and advertisement.sender.family is link.family):
            link.foreign_routers.receive(advertisement)

    def query_sent(self, interface: Interface, family: Family, group: Group) -> None:
        """Our own programs' kernel cannot answer it, and the link's forwarder must go on hearing of them."""
        if link := self.links.get(interface.name):
            link.report_static_groups(family, group)
        if self.own.joins and interface.name in self.links.keys() - self._servers.keys():
            records = self.own.records_on(interface.name)
            asked = [each for each in records if (each.group == group if group else each.group.family is family)]
            self.links[interface.name].report(family, asked)

    def set_own_joins(self, joins: Iterable[OwnJoin]) -> None:
        self.own.set_joins(joins)
        self._place_own_members()

    @property
    def _joined_for(self) -> dict[str, GroupSet]:
        return self.served | {name: members.wanted for name, members in self._awaiting.items()}

    def _await(self, awaiting: dict[str, LinkMembers]) -> None:
        before, self._awaiting = self._awaiting, awaiting
        if moved := [(before | awaiting)[name].wanted.groups for name in before.keys() ^ awaiting.keys()]:
            self._mfib.invalidate(Urgency.NOW)
            self._context.emit(GroupsChanged(set().union(*moved)))

    def _review_handovers(self) -> None:
        elections = {
            self._servers.get(name, name): link for name, link in self.links.items() if link.election.needs_lease
        }
        handovers = {name: handover for name, link in elections.items() if (handover := link.election.handover)}
        echoes = {
            name: link.interface.device.advertised for name, link in elections.items() if link.election.expects_echoes
        }
        if (handovers, echoes) != (self._handovers, self._echoes):
            self._handovers, self._echoes = handovers, echoes
            self._mfib.invalidate(Urgency.NOW)

    def _policy_on(self, interface: str) -> WirePolicy:
        """A program on this node may join on one that is down, or not in use."""
        if interface in self.links:
            return self.links[interface].policy
        how = self._context.settings.interface(interface)
        return WirePolicy.of([how] if how else [])

    def _apply_policies(self, wires: list[list[HostLink]]) -> None:
        has_changed = False
        for wire in wires:
            policy = WirePolicy.of([link.interface.settings for link in wire])
            for link in wire:
                has_changed |= link.use(policy)
        if has_changed:
            self._mfib.invalidate(Urgency.NOW)
            self.own.review_joins()

    def _serve(self, before: dict[str, str]) -> None:
        for name, server in self._servers.items():
            if server not in (name, before.get(name)):
                text = f"hosts on {name} are served by way of {server}: one wire"
                self._context.journal.log(Topic.FORWARDER, text, name)
        self.members = {name: link.members for name, link in self.links.items() if self._servers.get(name) == name}
        self.members |= {name: outside.sent_out for name, outside in self._outsides.items()}
        served = {name: members.wanted for name, members in self.members.items()}
        served, self.served = self.served, {LOCAL: self.own.served, **served}
        moved = [(served | self.served)[name].groups for name in served.keys() ^ self.served.keys()]
        # A program on a new link, such as a container's, may send at once.
        gained = (self.links[name].interface for name in self._servers.keys() - before.keys())
        self._mfib.invalidate(Urgency.NOW if any(each.settings.hosts_only for each in gained) else Urgency.LAZY)
        self._context.emit(GroupsChanged(set().union(*moved)))

    def _place_own_members(self) -> None:
        self.own.place(self._servers, (self.links | self._outsides).keys() - self._servers.keys())
