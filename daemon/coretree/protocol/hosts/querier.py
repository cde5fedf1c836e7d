"""The querier on one interface: its election (RFC 3376, 6.6.2), and the queries that it sends."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from coretree.protocol.adjacency.interface import Interface
from coretree.protocol.common.batches import batches
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import Problem, Topic
from coretree.wire import igmp, mld
from coretree.wire.addresses import IPV4, IPV6, Address, Family, Group, Source
from coretree.wire.group_codecs import CODECS, protocol_name
from coretree.wire.group_management import EVERY_GROUP, NEWEST_VERSION, GroupMessage, Query

ROBUSTNESS = 3
RESPONSE_TIME = 2.0
# A router that has just come up wants to hear of members at once, and asks twice.
STARTUP_RESPONSE_TIMES = (0.2, 1.0)
STARTUP_INTERVAL = 1.0
SHORTEST_QUERY_GAP = 0.5
# What to assume of a querier that does not state its own (RFC 3376, 8.1 to 8.3).
STANDARD_INTERVAL, STANDARD_ROBUSTNESS, STANDARD_RESPONSE_TIME = 125, 2, 10.0
# Hosts take a query from 0.0.0.0 whatever their routes, but switches learn no router from it (RFC 4541, 2.1.1). So an
# interface with no IPv4 address asks from this one too, which no machine has, and which loses every election.
UNNUMBERED = Address.parse("255.255.255.254")
ALL_SNOOPERS = {IPV4: igmp.ALL_SNOOPERS, IPV6: mld.ALL_SNOOPERS}
# How long hosts keep to an older querier's version (RFC 3376, 8.12).
OLDER_QUERIER_PRESENT = STANDARD_ROBUSTNESS * STANDARD_INTERVAL + STANDARD_RESPONSE_TIME


class QuerierState(Enum):
    QUERIER = auto()
    NON_QUERIER = auto()


@dataclass(slots=True)
class QuerySent(Event):
    """This node's own kernel does not hear it."""

    interface: Interface
    family: Family
    group: Group


class OlderQuerier(NamedTuple):
    """One whose version has no sources. With no address it is this router, by its settings."""

    family: Family
    version: int
    address: Address | None = None

    @property
    def protocol(self) -> str:
        return protocol_name(self.family, self.version)

    @property
    def who(self) -> str:
        if self.address is None:
            return f"this router's {'igmp' if self.family is IPV4 else 'mld'}_version"
        return f"the querier at {self.address}" + ("" if self.address else ", a snooping switch,")

    @property
    def remedy(self) -> str:
        if self.address is None:
            return "remove that setting"
        return f"set that querier to {protocol_name(self.family, NEWEST_VERSION)} or turn it off"


class Querier:
    def __init__(
        self,
        context: Context,
        interface: Interface,
        address: Address,
        send: Callable[[GroupMessage], None],
    ) -> None:
        self._context = context
        self._interface = interface
        self._send = send
        self._own_address = address or UNNUMBERED
        self._senders = (address,) if address else (address, UNNUMBERED)
        self._title = "querier" if address.family is IPV4 else "MLD querier"
        self._startup = list(STARTUP_RESPONSE_TIMES)
        self._queried_at = -math.inf
        self._older: OlderQuerier | None = None
        self._older_until = -math.inf
        # The other querier's interval and robustness, which are the link's (RFC 3376, 4.1.6 and 4.1.7).
        self._their_timing = STANDARD_INTERVAL, STANDARD_ROBUSTNESS
        self._query_timer = context.timer(self._tick)
        self._other_querier_timer = context.timer(self.take_over)
        self._follow(self._own_address)
        self._query_timer.within(0)

    @property
    def is_ours(self) -> bool:
        return self.state is QuerierState.QUERIER

    @property
    def version(self) -> int:
        return self._interface.settings.version(self._own_address.family)

    @property
    def older(self) -> OlderQuerier | None:
        """What keeps the link's hosts from naming sources. Any query does, whoever has been elected."""
        if self.version < NEWEST_VERSION:
            return OlderQuerier(self._own_address.family, self.version)
        return self._older if self._context.clock.now < self._older_until else None

    @property
    def starting(self) -> bool:
        return self.is_ours and self._queried_at == -math.inf

    def membership_interval(self, version: int) -> float:
        """How long a member counts after its last report (RFC 3376, 8.4). Version 1 takes its own time to answer."""
        silence = ROBUSTNESS * self._interval if self.is_ours else self._silence
        return silence + max(self._response_time, STANDARD_RESPONSE_TIME if version == 1 else RESPONSE_TIME)

    def close(self) -> None:
        self._query_timer.cancel()
        self._other_querier_timer.cancel()

    def take_over(self) -> None:
        self._other_querier_timer.cancel()
        self._follow(self._own_address)
        text = f"this router is the {self._title} on {self._interface.name}: the last one is gone"
        self._context.journal.log(Topic.QUERIER, text, self._interface.name)
        self._query_timer.within(0)

    def receive(self, query: Query) -> None:
        if query.version < self.version:
            self._note_older(OlderQuerier(self._own_address.family, query.version, query.sender))
        # Snooping switches query from 0.0.0.0, and do not stand for election (RFC 4541, 2.1.1).
        if not query.sender or query.sender == self._own_address:
            return
        # Nor does a router that only reminds them of itself.
        if query.group == ALL_SNOOPERS[query.sender.family]:
            return
        if query.sender <= self.address:
            self._yield_to(query)
        elif self.is_ours and query.group == EVERY_GROUP:
            # A router that has just started: let it know that it need not query.
            self._query_soon()
            if query.version < self.version:
                self._report_older_router(query)

    def settings_changed(self) -> None:
        """Members expire by the new interval at once, so the next query cannot wait for the old."""
        self._query_timer.within(self._interval)

    def ask_afresh(self) -> None:
        """For when some router here may have missed reports, or ignored them."""
        if self.is_ours and not self._startup:
            self._startup = [STARTUP_RESPONSE_TIMES[0]]
            self._query_soon()

    def ask_out_of_turn(self) -> None:
        """For when this router has ignored reports. The elected querier may not ask again for minutes."""
        if self.is_ours:
            self.ask_afresh()
        else:
            self.ask(EVERY_GROUP, STARTUP_RESPONSE_TIMES[0])

    def ask(self, group: Group, response_time: float, suppress: bool = False, sources: Sequence[Source] = ()) -> None:
        version = self.version
        if sources and version < NEWEST_VERSION:
            return
        fit = CODECS[self._own_address.family].addresses_that_fit(self._interface.device.mtu)
        for batch in batches(sources, fit) if sources else [()]:
            for sender in self._senders:
                self._send(Query(sender, group, response_time, self._interval, ROBUSTNESS, suppress, batch, version))
        self._context.emit(QuerySent(self._interface, self._own_address.family, group))

    @property
    def _interval(self) -> int:
        return self._context.settings.igmp_query_s

    def _query_soon(self) -> None:
        self._query_timer.by(max(self._queried_at + SHORTEST_QUERY_GAP, self._context.clock.now))

    def _note_older(self, querier: OlderQuerier) -> None:
        """RFC 3376, 7.3.1, asks for a warning. It is a problem only once a join has suffered."""
        if self._context.clock.now >= self._older_until:
            text = f"{querier.who} makes hosts on {self._interface.name} speak {querier.protocol}, which has no sources"
            self._context.journal.log(Topic.WARNING, text, self._interface.name)
        self._older, self._older_until = querier, self._context.clock.now + OLDER_QUERIER_PRESENT

    def _report_older_router(self, query: Query) -> None:
        """RFC 3376, 7.3.1; RFC 3810, 8.3.1."""
        name = self._interface.name
        protocol, version = ("IGMP", query.version) if query.sender.family is IPV4 else ("MLD", query.version - 1)
        text = (
            f"the router at {query.sender} on {name} speaks {protocol} version {version}, and will not understand the "
            f"answers to this one's queries: if it needs them, set {protocol.lower()}_version = {version} on {name}"
        )
        self._context.journal.warn(Problem(f"older_{protocol.lower()}_router", text, name))

    def _yield_to(self, query: Query) -> None:
        is_new = query.sender != self.address
        if is_new:
            text = f"{query.sender} is the {self._title} on {self._interface.name}"
            self._context.journal.log(Topic.QUERIER, text, self._interface.name)
        self._their_timing = query.interval or STANDARD_INTERVAL, query.robustness or STANDARD_ROBUSTNESS
        silence = math.prod(self._their_timing)
        # A query for one group says nothing of the time that general ones allow.
        known_response_time = STANDARD_RESPONSE_TIME if is_new else self._response_time
        self._follow(query.sender, silence, known_response_time if query.group else query.max_response)
        self._other_querier_timer.restart(silence + self._response_time / 2)  # RFC 3376, 8.5

    def _follow(self, address: Address, silence: float = 0, response_time: float = RESPONSE_TIME) -> None:
        """`silence` is another querier's interval, times its robustness."""
        self.state = QuerierState.QUERIER if address == self._own_address else QuerierState.NON_QUERIER
        self.address, self._silence, self._response_time = address, silence, response_time

    def _tick(self) -> None:
        response_time = self._startup.pop(0) if self._startup else min(RESPONSE_TIME, self._interval / 2)
        if self.is_ours:
            self._queried_at = self._context.clock.now
            self.ask(EVERY_GROUP, response_time)
        else:
            self._remind_switches()
        self._query_timer.within(STARTUP_INTERVAL if self._startup else self._interval)

    def _remind_switches(self) -> None:
        """Some find routers by their queries alone, and pass others no reports. No host answers this one."""
        # Version 1 has no query for one group.
        group, version = ALL_SNOOPERS[self._own_address.family], max(self.version, 2)
        self._send(Query(self._own_address, group, RESPONSE_TIME, *self._their_timing, True, (), version))
