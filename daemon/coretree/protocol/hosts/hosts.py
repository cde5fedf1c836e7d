"""What this router knows of hosts: the members and senders on the links that it serves, and on its own node."""

from collections.abc import Callable, Iterable, Set
from typing import NamedTuple

from coretree.protocol.adjacency.interface import Interface, Neighbor
from coretree.protocol.adjacency.neighbors import Datagram, Neighbors
from coretree.protocol.common.context import Context, abridged
from coretree.protocol.common.log import Kind
from coretree.protocol.common.settings import UNBOUNDED
from coretree.protocol.hosts.forwarder import ForwarderElection
from coretree.protocol.hosts.membership import Membership
from coretree.protocol.mfib.table import LOCAL, GroupSet, Table
from coretree.wire import igmp
from coretree.wire.addresses import dotted, is_routable_group

# How often the adapter looks for senders, and how long one counts after its last packet.
SENDER_POLL = 0.1
SENDER_LIFETIME = 10.0


class HostLink(NamedTuple):
    interface: Interface
    membership: Membership
    election: ForwarderElection


class Hosts:
    def __init__(
        self, context: Context, neighbors: Neighbors, table: Table, changed: Callable[[set[int]], None]
    ) -> None:
        """`changed` is given the groups whose members or senders may have changed."""
        self._context = context
        self._neighbors = neighbors
        self._table = table
        self._changed = changed
        self.links: dict[str, HostLink] = {}
        self.on_own_node = table.new_set("members")
        self.senders: dict[int, float] = {}
        self.expired: set[tuple[int, int]] = set()
        self.outbox: list[Datagram] = []
        self._sender_timer = context.timer(self._expire_senders)

    @property
    def settled(self) -> bool:
        return not any(link.election.listening or link.membership.starting for link in self.links.values())

    @property
    def served(self) -> dict[str, GroupSet]:
        """The members on each interface where this router is the forwarder."""
        links = {name: link.membership.members for name, link in self.links.items() if link.interface.forwarder}
        return {LOCAL: self.on_own_node, **links}

    @property
    def shared(self) -> frozenset[str]:
        return frozenset(name for name, link in self.links.items() if link.interface.forwarder and link.interface.heard)

    def groups_with_members(self, among: Set[int] | None = None) -> set[int]:
        sets = (members.groups for members in self.served.values())
        return set().union(*(groups if among is None else groups & among for groups in sets))

    def bounds_ms(self, group: int) -> list[int]:
        """The delay bound of each interface with members of the group."""
        settings = self._context.settings
        return [
            UNBOUNDED if name == LOCAL else settings.bound_ms(self.links[name].interface.settings.service_class)
            for name, members in self.served.items()
            if group in members.groups
        ]

    def add_interface(self, interface: Interface) -> None:
        members = self._table.new_set("members")

        def send(packet: bytes) -> None:
            self.outbox.append(Datagram(interface.name, packet))

        def role_changed() -> None:
            self._table.reshape(urgently=not interface.forwarder)
            self._neighbors.greeter.greet(interface)
            self._changed(set(members.groups))

        self.links[interface.name] = HostLink(
            interface,
            Membership(self._context, interface, members, send, self._changed),
            ForwarderElection(self._context, interface, role_changed),
        )
        self._find_twins()

    def remove_interface(self, interface: Interface) -> None:
        link = self.links.pop(interface.name)
        link.membership.close()
        link.election.close()
        self._table.reshape(urgently=False)
        self._find_twins()

    def company_changed(self, interface: Interface) -> None:
        if link := self.links.get(interface.name):
            link.election.decide()
            if self.shared != self._table.leased:
                self._table.reshape(urgently=False)

    def neighbor_down(self, neighbor: Neighbor) -> None:
        link = self.links.get(neighbor.interface.name)
        if link and link.membership.querier == neighbor.address:
            link.membership.take_over()

    def stand_back(self) -> None:
        """After a long stall, others have taken over."""
        for name in sorted(self.shared):
            self.links[name].election.stand_back()

    def receive_igmp(self, name: str, packet: bytes) -> None:
        membership = self.links[name].membership
        if not membership.rate.take():
            self._context.over_limit("packets_per_second", f"dropping IGMP on {name}")
        elif message := igmp.decode(packet):
            membership.receive(message)

    def set_own_groups(self, groups: Iterable[int]) -> None:
        wanted = set(filter(is_routable_group, groups))
        left, joined = self.on_own_node.remove(self.on_own_node.groups - wanted), self.on_own_node.add(wanted)
        for kind, verb, changed in ((Kind.JOIN, "joined", joined), (Kind.LEAVE, "left", left)):
            if changed:
                self._context.log(kind, f"a program on this node {verb} {abridged(map(dotted, sorted(changed)))}")
                self._changed(changed)

    def notice_senders(self, groups: Iterable[int]) -> None:
        new = set()
        for group in filter(is_routable_group, groups):
            if group not in self.senders:
                if len(self.senders) >= self._context.settings.limits.groups:
                    self._context.over_limit("groups", f"not tracking senders to {dotted(group)}")
                    continue
                new.add(group)
            self.senders[group] = self._context.clock.now
        if new:
            self._sender_timer.within(SENDER_LIFETIME)
            self._changed(new)

    def notice_expired(self, flows: set[tuple[int, int]]) -> None:
        """The (source, group) pairs whose packets have lately run out of TTL here."""
        for source, group in sorted(flows - self.expired):
            self._context.warn(
                "ttl_expired_flows",
                f"packets from {dotted(source)} to {dotted(group)} run out of TTL here: "
                "to go further, the sender must raise its multicast TTL",
            )
        self.expired = flows

    def _find_twins(self) -> None:
        """Of two interfaces on one subnet, only one may serve it."""
        seen = set()
        for link in sorted(self.links.values(), key=lambda link: link.interface.device.address):
            network = link.interface.device.addresses[0].network
            link.election.eligible = network not in seen
            link.election.decide()
            seen.add(network)

    def _expire_senders(self) -> None:
        long_ago = self._context.clock.now - SENDER_LIFETIME
        silent = {group for group, seen in self.senders.items() if seen <= long_ago}
        for group in silent:
            del self.senders[group]
        if self.senders:
            self._sender_timer.within(1.0)
        self._changed(silent)
