"""What the MFIB holds, in terms that the kernel and the simulator both follow.

An entry maps an incoming interface (iif) to its outgoing ones (oifs), as in RFC 7761, 4.2. Here each is an interface
together with a label, which names one branch of one tree; with no label it stands for the hosts there.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from operator import attrgetter
from typing import Any, NamedTuple

from coretree.protocol.mfib.group_set import FlowSet, GroupSet, KeySet
from coretree.wire.addresses import Family, Flow, Group, GroupSpan, Prefix, Source

# Programs on the router's own node count as hosts on this interface.
LOCAL = "lo"
# In hello intervals: just short of the time after which neighbours give a router up.
LEASE = 3
ANY_LENGTH = range(1 << 16)
# A TTL up to the first is raised to the second, before the first router lowers it. Senders seldom choose one between
# them, so there a packet is taken to have been raised already.
HIGHEST_RAISED, RAISED_TTL = 64, 96
# In seconds: how long a raised packet is remembered, and with it the usual way of its flow into an interface.
WAY_LASTS = 2
# The DSCP of packets that travel under a reservation (RFC 3246), and of a reserved group's that do not.
EXPEDITED, DEFAULT_DSCP = 46, 0


class Iif(NamedTuple):
    interface: str
    label: bytes | None


# For hosts on a link that another router serves, when they send to this one alone.
UNSERVED = Iif("", None)


class SourceFilters(NamedTuple):
    """RFC 3376, 6.3: a group in INCLUDE mode is wanted from the sources listed, and any other from all but those."""

    including: GroupSet
    listed: FlowSet


Contents = Callable[[KeySet[Any]], Set[Any]]
_as_wanted: Contents = attrgetter("keys")


class Exposure(NamedTuple):
    """Packets of mode redundant that have only one path: those of at least this length, to these groups or to any."""

    least: int
    span: GroupSpan | None = None


class Oif(NamedTuple):
    """To a neighbour, with its MAC and the label that it gave us; or, with neither, to the hosts there."""

    interface: str
    mac: bytes | None = None
    label: bytes | None = None
    # A packet's group, or flow, must be in all of these. It must not be in that. Its group must be in the span.
    inside: tuple[KeySet[Any], ...] = ()
    outside: KeySet[Any] | None = None
    span: GroupSpan | None = None
    sources: SourceFilters | None = None
    # Or else to this node's own programs, as if it had come in by the interface, whose index this is.
    inward: int = 0
    lengths: range = ANY_LENGTH
    # The frame keeps its packet's number, which a host's packet is first given.
    numbered: bool = False
    # Only a packet whose number this router has not met in so many milliseconds. Of a label's oifs, such come last.
    once_in_ms: int = 0
    # Of the packets that take it, these are reported.
    unprotected: tuple[Exposure, ...] = ()
    # Frames that have lost their number may come by the same label, even if it has no oif for them.
    amid_unnumbered: bool = False
    # Written into the copy. None leaves the packet's own.
    dscp: int | None = None
    # It begins a bypass of this interface's link, whose boundary still holds.
    in_place_of: str | None = None
    # It goes on along a bypass. Only the head of the label is written, and the TTL stays (RFC 3443, 3.2).
    swaps_head: bool = False

    @property
    def may_fragment(self) -> bool:
        """Fragments would share one number, or lose the tail of their label."""
        return not (self.numbered or self.swaps_head)

    @property
    def links_crossed(self) -> tuple[str, ...]:
        """The interfaces whose boundaries stop it."""
        return () if self.inward else (self.interface, self.in_place_of) if self.in_place_of else (self.interface,)

    @property
    def needs_number(self) -> bool:
        """Of a label's oifs, such take only frames that have a number. The others come first, and take the rest."""
        return self.numbered or bool(self.once_in_ms)

    @property
    def sets(self) -> Iterator[KeySet[Any]]:
        return filter(None, (*self.inside, self.outside, *(self.sources or ())))

    def carries(
        self, group: Group, contents: Contents = _as_wanted, source: Source | None = None, length: int = 0
    ) -> bool:
        """`contents` says what is in a set: by default what the router wants, which may not be installed yet."""
        return self.wants(group, contents, source, length) and self.admits_source(group, contents, source)

    def wants(self, group: Group, contents: Contents, source: Source | None, length: int) -> bool:
        """Whatever its hosts' source filters say."""
        for key_set in self.inside:
            if not key_set.admits(contents(key_set), group, source):
                return False
        if self.span and not self.span.holds(group):
            return False
        if self.outside and self.outside.admits(contents(self.outside), group, source):
            return False
        return length in self.lengths

    def admits_source(self, group: Group, contents: Contents, source: Source | None) -> bool:
        if not self.sources or source is None:
            return True
        return (group in contents(self.sources.including)) == (Flow(source, group) in contents(self.sources.listed))


def distinct(entries: Iterable[Iterable[Oif]]) -> list[Oif]:
    """Every link's entry has the very same oifs for the others, and hundreds of links make that worth knowing."""
    return list({id(oif): oif for oifs in entries for oif in oifs}.values())


class LinkHandover(NamedTuple):
    """A draining forwarder serves a link while its last hello there claims the role, and its successor otherwise.

    Both data planes watch those hellos, so one frame moves the hosts over, however slow either daemon is.
    """

    # The forwarder's. Its claim is taken to stand when this is installed.
    mac: bytes
    is_successor: bool


class LinkRules(NamedTuple):
    # Interfaces that other routers may share. Their hosts are served only while this router's control packets keep
    # leaving there, so that a frozen daemon does not double its successor's traffic.
    leased: frozenset[str] = frozenset()
    # Interfaces whose hosts this router serves by another, which is on the same wire.
    twins: Mapping[str, str] = {}
    # The groups that neither enter nor leave by an interface.
    boundaries: Mapping[str, tuple[Prefix, ...]] = {}
    # The only groups that hosts may send to, on the interfaces that have such a list.
    allowed: Mapping[str, tuple[Prefix, ...]] = {}
    # The groups whose packets from hosts enter whatever their TTL.
    raised: Mapping[str, tuple[Prefix, ...]] = {}
    # Links of other networks, and the only groups that are taken in from each. The sets are among those kept ready.
    upstreams: Mapping[str, GroupSet] = {}
    # Only if some TTL is raised: the network's subnets, those of each interface, and the groups that go upstream.
    subnets: tuple[Prefix, ...] = ()
    on_link: Mapping[str, tuple[Prefix, ...]] = {}
    sent_out: Mapping[str, tuple[Group, ...]] = {}
    # Links that pass no source MAC but the interface's own. The data plane finds them out for itself.
    mac_filtered: frozenset[str] = frozenset()
    handovers: Mapping[str, LinkHandover] = {}
    # Sources that are not delivered to a link: its own, while what the last forwarder took in may still be on its way.
    echoes: Mapping[str, tuple[Prefix, ...]] = {}
    # Where each bypass goes on to, by the head of its labels. With no MAC it ends here, and its frames are taken as if
    # they had come in by that interface.
    bypasses: Mapping[Iif, Oif] = {}

    def is_echo(self, interface: str, source: Source) -> bool:
        return interface in self.echoes and any(prefix.holds(source) for prefix in self.echoes[interface])

    def sends_as_host(self, interface: str) -> bool:
        """Whether deliveries there bear the interface's own MAC."""
        return interface in self.upstreams or interface in self.mac_filtered

    def barred(self, interface: str, family: Family) -> list[Prefix]:
        return [prefix for prefix in self.boundaries.get(interface, ()) if prefix.family is family]

    def bars(self, interface: str, group: Group) -> bool:
        return interface in self.boundaries and any(prefix.holds(group) for prefix in self.boundaries[interface])

    def allow_lists(self, interface: str) -> list[tuple[Prefix, ...]]:
        """A group must be in each."""
        return [self.allowed[name] for name in self._wire(interface) if name in self.allowed]

    def allows(self, interface: str, group: Group) -> bool:
        return all(any(prefix.holds(group) for prefix in allowed) for allowed in self.allow_lists(interface))

    def raised_ranges(self, interface: str) -> tuple[Prefix, ...]:
        return tuple(prefix for name in self._wire(interface) for prefix in self.raised.get(name, ()))

    def raises(self, interface: str, group: Group) -> bool:
        return any(prefix.holds(group) for prefix in self.raised_ranges(interface))

    def entering_ttl(self, interface: str, group: Group, ttl: int) -> int:
        """That of a host's packet, before this router lowers it. 0 means the sender's own node (RFC 1112, 6.1)."""
        return RAISED_TTL if self.raised and 0 < ttl <= HIGHEST_RAISED and self.raises(interface, group) else ttl

    def local_sources(self, interface: str, family: Family) -> list[Prefix] | None:
        """Those of the `subnets` whose hosts are on this wire. None if it has no subnet, so that any may be."""
        # All upstream links offer the same streams.
        names = self.upstreams if interface in self.upstreams else self._wire(interface)
        listed = (prefix for name in names for prefix in self.on_link.get(name, ()))
        own = [prefix.network for prefix in listed if prefix.family is family and not prefix.address.is_link_local]
        return own if interface in self.upstreams or any(prefix.length < family.bits for prefix in own) else None

    def _wire(self, interface: str) -> list[str]:
        """It and its twins. What is set on one holds for all, since any of them may be the one that serves."""
        server = self.twins.get(interface, interface)
        return [server, *(name for name, each in self.twins.items() if each == server)]


class Entries(NamedTuple):
    oifs: Mapping[Iif, tuple[Oif, ...]]
    links: LinkRules = LinkRules()
    # Installed even if no entry refers to them, so that to take over a link is always a small change.
    ready_sets: tuple[KeySet[Any], ...] = ()
    # A network that has no use for IPv6 is spared its rules.
    has_ipv6: bool = False

    def serves(self, interface: str) -> bool:
        """Whether they forward for the hosts there, by that interface or by its twin."""
        return Iif(self.links.twins.get(interface, interface), None) in self.oifs


NO_ENTRIES = Entries({})
