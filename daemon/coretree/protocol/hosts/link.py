"""One interface's hosts, and the state machines that face them."""

from collections.abc import Collection, Iterable

from coretree.protocol.adjacency.interface import Datagram, Interface
from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.common.batches import batches
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Problem
from coretree.protocol.common.timers import TokenBucket
from coretree.protocol.hosts.discovery import RouterDiscovery
from coretree.protocol.hosts.forwarder import ForwarderElection, ForwarderState
from coretree.protocol.hosts.membership import Membership
from coretree.protocol.hosts.querier import Querier
from coretree.protocol.hosts.rivals import Rivals
from coretree.protocol.mfib.table import Mfib
from coretree.wire.addresses import Group
from coretree.wire.codec import MalformedError
from coretree.wire.group_management import (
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


class HostLink:
    def __init__(
        self,
        context: Context,
        mfib: Mfib,
        interface: Interface,
        heard: Collection[Neighbor],
        codec: GroupCodec,
        outbox: list[Datagram],
    ) -> None:
        """`heard` is a live view of the routers heard on the link."""
        self._context = context
        self._codec = codec
        self._outbox = outbox
        self._addresses_that_fit = codec.addresses_that_fit(interface.device.mtu)
        self._rate = TokenBucket(context.clock, context.settings.limits.packets_per_second)
        self.name = interface.name
        self.interface = interface
        self.up_since = context.clock.now
        self.discovery = RouterDiscovery(context, interface, self._send)
        self.querier = Querier(context, interface, self._send, self._addresses_that_fit)
        self.membership = Membership(context, interface, self.querier, mfib)
        self.election = ForwarderElection(context, interface, heard)
        self.rivals = Rivals(context, self.name, heard, self.discovery, self.election)

    @property
    def settled(self) -> bool:
        return self.election.state is not ForwarderState.LISTENING and not self.querier.starting

    def close(self) -> None:
        for part in (self.discovery, self.querier, self.membership, self.election, self.rivals):
            part.close()

    def receive(self, packet: bytes) -> RouterAdvertisement | None:
        """Returns what is not for this link alone to judge."""
        match message := self._decode(packet):
            case Report():
                self.membership.receive_report(message)
            case Query():
                self._receive_query(message)
            case RouterSolicitation():
                self.discovery.advertise_soon()
            case RouterTermination():
                self.rivals.forget(message.sender)
            case RouterAdvertisement():
                return message
        return None

    def report(self, groups: Iterable[Group]) -> None:
        """As a host would, to the link's other routers."""
        records = [GroupRecord(RecordType.IS_EX, group) for group in sorted(groups)]
        for batch in batches(records, max(self._addresses_that_fit // 2, 1)):
            self._send(Report(self.interface.device.address, batch))

    def _decode(self, packet: bytes) -> GroupMessage | None:
        self._context.counters["igmp_received"] += 1
        if not self._rate.take():
            self._context.over_limit("packets_per_second", f"dropping IGMP on {self.name}", self.name)
            return None
        try:
            return self._codec.decode(packet)
        except MalformedError as error:
            text = f"bad packet on {self.name}: {error}; `tcpdump -e igmp` there shows who sends it"
            self._context.journal.warn(Problem("dropped_malformed", text, self.name))
            return None

    def _receive_query(self, query: Query) -> None:
        before = self.querier.membership_interval(NEWEST_VERSION)
        self.querier.receive(query)
        if (longer_by := self.querier.membership_interval(NEWEST_VERSION) - before) > 0:
            self.membership.postpone(longer_by)
        self.membership.receive_query(query)

    def _send(self, message: GroupMessage) -> None:
        self._outbox.append(Datagram(self.name, self._codec.encode(message)))
