"""One interface's hosts, and the state machines that face them."""

from collections.abc import Collection, Iterable, Sequence
from functools import partial

from coretree.protocol.adjacency.interface import Datagram, Interface
from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.common.batches import batches
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Problem
from coretree.protocol.common.timers import TokenBucket
from coretree.protocol.hosts.discovery import RouterDiscovery
from coretree.protocol.hosts.foreign_routers import ForeignRouters
from coretree.protocol.hosts.forwarder import ForwarderElection, ForwarderState
from coretree.protocol.hosts.members import LinkMembers
from coretree.protocol.hosts.membership import Membership
from coretree.protocol.hosts.policy import WirePolicy
from coretree.protocol.hosts.querier import UNNUMBERED, Querier
from coretree.protocol.hosts.static_members import RECORDS_TO_A_MARK, STATIC_MARKS, StaticMembers
from coretree.protocol.mfib.table import Mfib
from coretree.wire.addresses import IPV4, IPV6, Address, Family, Group
from coretree.wire.codec import MalformedError
from coretree.wire.group_codecs import CODECS, encode_reports, family_of
from coretree.wire.group_management import (
    EVERY_GROUP,
    NEWEST_VERSION,
    GroupCodec,
    GroupMessage,
    GroupRecord,
    Query,
    RecordType,
    Report,
    RouterAdvertisement,
    RouterSolicitation,
    RouterTermination,
)
from coretree.wire.mld import EVERY_ROUTER, SITE_ROUTERS


def _forwards_without_ipv6(neighbor: Neighbor) -> bool:
    return neighbor.is_up and neighbor.claims_forwarder and neighbor.link_local is None


def _as_wanted(report: Report) -> Report:
    """Without the join that a router's kernel makes of its own accord."""
    if any(record.group == EVERY_ROUTER for record in report.records):
        return report._replace(records=[record for record in report.records if record.group != SITE_ROUTERS])
    return report


class HostLink:
    def __init__(
        self, context: Context, mfib: Mfib, interface: Interface, heard: Collection[Neighbor], outbox: list[Datagram]
    ) -> None:
        """`heard` is a live view of the routers heard on the link."""
        self._context = context
        self.heard = heard
        self._outbox = outbox
        self._rate = TokenBucket(context.clock)
        self.name = interface.name
        self.interface = interface
        self.up_since = context.clock.now
        # The last host to report from an address of its own.
        self.reporter: Address | None = None
        # For each family that the interface has.
        self.discoveries: dict[Family, RouterDiscovery] = {}
        self.queriers: dict[Family, Querier] = {}
        self.members = LinkMembers(context, mfib, self.name)
        self.membership = Membership(context, interface, self.queriers, self.members, self._is_router)
        self.static = StaticMembers(context, self.name)
        self.members.suppliers.extend(
            [self.membership.filter_of, self.membership.named_filter_of, self.static.filter_of]
        )
        self._use_static_groups()
        self._is_mute = interface.device.is_mute
        self.addresses_changed()
        self.election = ForwarderElection(context, interface, heard)
        self.foreign_routers = ForeignRouters(context, self.name, heard, self._answer_router, self.election)
        if self._is_mute:
            for discovery in self.discoveries.values():
                discovery.solicit()

    @property
    def family(self) -> Family:
        return self.interface.device.address.family

    @property
    def policy(self) -> WirePolicy:
        return self.membership.policy

    @property
    def settled(self) -> bool:
        is_starting = any(querier.starting for querier in self.queriers.values())
        return self.election.is_decided and not is_starting

    @property
    def other_forwarder(self) -> Neighbor | None:
        return next((each for each in self.heard if each.is_up and each.claims_forwarder), None)

    def close(self) -> None:
        for part in (self.membership, self.election, self.foreign_routers):
            part.close()
        for family in list(self.queriers):
            self._stop_speaking(family)
        self.members.review(self.static.use(()))

    def use(self, policy: WirePolicy) -> bool:
        """Returns whether it is new."""
        before = self.policy
        if policy == before:
            return False
        self.membership.use(policy)
        self._use_static_groups()
        if (policy.boundary, policy.allow_join) != (before.boundary, before.allow_join):
            for querier in self.queriers.values():
                querier.ask_out_of_turn()
        return True

    def report_static_groups(self, family: Family, asked: Group = EVERY_GROUP) -> None:
        """Another router may be the forwarder, and need not have the same settings."""
        if self.static.filters and self.heard:
            groups = self.static.filters.keys() & {asked} if asked else self.static.filters
            self._report_static(family, groups, is_change=False)

    def addresses_changed(self) -> None:
        for family in CODECS:
            address = self.interface.device.address_in(family)
            if family in self.discoveries and self.discoveries[family].own.sender != address:
                self._stop_speaking(family)
                if address is None:
                    self.membership.forget_family(family)
            if address is not None and family not in self.discoveries:
                self.discoveries[family] = RouterDiscovery(self._context, address, self._send_discovery)
                self.queriers[family] = Querier(self._context, self.interface, address, self._send)
        if self._is_mute and not self.interface.device.is_mute:
            self._is_mute = False
            self.election.address_gained()

    def advertise_soon(self) -> None:
        for discovery in self.discoveries.values():
            discovery.advertise_soon()

    def ask_afresh(self) -> None:
        for querier in self.queriers.values():
            querier.ask_afresh()

    def receive(self, packet: bytes) -> RouterAdvertisement | None:
        """Returns what is not for this link alone to judge."""
        family = family_of(packet)
        match message := self._decode(packet, CODECS[family]) if family in self.queriers else None:
            case Report():
                self.reporter = message.sender or self.reporter
                self.membership.receive_report(_as_wanted(message))
                if family is IPV6:
                    self._check_forwarder_has_ipv6(message)
            case Query():
                self._receive_query(family, message)
            case RouterSolicitation():
                self.discoveries[family].advertise_soon()
            case RouterTermination():
                self.foreign_routers.forget(message.sender)
            case RouterAdvertisement():
                return message
        return None

    def report(self, family: Family, records: Sequence[GroupRecord]) -> None:
        """As a host would, to the link's other routers."""
        if (address := self.interface.device.address_in(family)) is not None:
            packets = encode_reports(address, records, self.interface.device.mtu)
            self._outbox.extend(Datagram(self.name, packet) for packet in packets)

    def _is_router(self, address: Address) -> bool:
        return any(each.is_at(address) for each in self.heard)

    def _use_static_groups(self) -> None:
        changed = self.static.use(each for each in self.policy.static_groups if not self.policy.bars(each.group))
        self.members.review(changed)
        for family in Family if self.heard else ():
            self._report_static(family, changed, is_change=True)

    def _report_static(self, family: Family, groups: Iterable[Group], is_change: bool) -> None:
        records = list(self.static.records((each for each in groups if each.family is family), is_change))
        for batch in batches(records, RECORDS_TO_A_MARK):
            self.report(family, [*batch, STATIC_MARKS[family]])

    def _answer_router(self) -> None:
        self.discoveries[self.family].advertise_soon()

    def _stop_speaking(self, family: Family) -> None:
        self.discoveries.pop(family).close()
        self.queriers.pop(family).close()

    def _decode(self, packet: bytes, codec: GroupCodec) -> GroupMessage | None:
        self._context.counters[f"{codec.NAME.lower()}_received"] += 1
        if not self._rate.take(self._context.settings.limits.packets_per_second):
            self._context.over_limit("packets_per_second", f"dropping {codec.NAME} on {self.name}", self.name)
            return None
        try:
            return codec.decode(packet)
        except MalformedError as error:
            text = f"bad packet on {self.name}: {error}; `tcpdump -e {codec.PCAP_FILTER}` there shows who sends it"
            self._context.journal.warn(Problem("dropped_malformed", text, self.name))
            return None

    def _check_forwarder_has_ipv6(self, report: Report) -> None:
        """Only on answers to queries: after a first join, the forwarder has yet to tell of its address."""
        answers = (record.group for record in report.records if record.kind in (RecordType.IS_IN, RecordType.IS_EX))
        if report.version == NEWEST_VERSION and not self.membership.states.keys().isdisjoint(answers):
            for forwarder in filter(_forwards_without_ipv6, self.heard):
                text = (
                    f"members of IPv6 groups on {self.name} get nothing, since {self._context.name(forwarder.id)} "
                    "serves them and has no IPv6 there: enable it on that interface, or upgrade that router"
                )
                problem = Problem("forwarder_lacks_ipv6", text, self.name, address=forwarder.address)
                self._context.journal.warn(problem, partial(_forwards_without_ipv6, forwarder))

    def _receive_query(self, family: Family, query: Query) -> None:
        querier = self.queriers[family]
        before = querier.membership_interval(NEWEST_VERSION)
        querier.receive(query)
        if (interval := querier.membership_interval(NEWEST_VERSION)) > before:
            self.membership.postpone(family, interval)
        elif interval < before:
            self.membership.hasten(family)
        self.membership.receive_query(query)
        self.report_static_groups(family, query.group)
        # It may be a mute router, whose solicitation a snooping Linux bridge has dropped as too short.
        if query.sender == UNNUMBERED and query.group == EVERY_GROUP:
            self.advertise_soon()

    def _send_discovery(self, message: GroupMessage) -> None:
        if not (isinstance(message, RouterAdvertisement) and self._would_seem_a_rival(message)):
            self._send(message)

    def _would_seem_a_rival(self, advertisement: RouterAdvertisement) -> bool:
        """Other routers match advertisements with hellos, and no hello comes from an address that is not our own."""
        if advertisement.sender and not self._is_mute:
            return False
        is_listening = self.election.state is ForwarderState.LISTENING
        return is_listening or any(each.address.family is IPV4 for each in self.heard)

    def _send(self, message: GroupMessage) -> None:
        self._outbox.append(Datagram(self.name, CODECS[message.sender.family].encode(message)))
