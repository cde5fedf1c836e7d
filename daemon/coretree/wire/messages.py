"""Every control message. Fields are in wire order, and their names are public: `decode` and scapy show them."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Annotated, NamedTuple

from coretree.wire.addresses import Address, Group, Prefix, RouterId
from coretree.wire.codec import (
    MAX_U32,
    U8,
    U16,
    U32,
    U64,
    AddressField,
    Flag,
    GroupField,
    IdField,
    Ipv4Field,
    Ipv6Field,
    Mac,
    Message,
    Scalar,
    SourceField,
    later,
)

UNREACHABLE = MAX_U32
# The `stage` of a branch that no core lies behind.
ACCESS_STAGE = 255

# Neighbours and the reliable channel


class Heard(NamedTuple):
    """A router heard on the link: its session, the token that we made up for it, and the one it made up for us."""

    session: U32
    token: U32
    echo: U32


@dataclass(slots=True)
class Hello(Message):
    """I am on this link, and these are the routers that I hear. `probe` asks for a hello back at once.

    `overload_ms` is how late I keep being for my hellos, if that is much.
    """

    TYPE = 1
    interval_ms: U32
    mac: Mac
    forwarder: Flag
    probe: Flag
    goodbye: Flag
    heard: tuple[Heard, ...]
    router_name: str
    overload_ms: U32 = 0


class EchoRow(NamedTuple):
    """The last timestamp heard from that session, and how long ago it arrived."""

    session: U32
    sent_us: U32
    held_us: U32


@dataclass(slots=True)
class Measure(Message):
    """Follows some hellos in their packet: my clock and MTU, and your timestamps back, to measure the link by."""

    TYPE = 19
    sent_us: U32
    mtu: U32
    echoes: tuple[EchoRow, ...]


@dataclass(slots=True)
class Ack(Message):
    """I have every segment below `expected`, and those after it that have their bit in `beyond`."""

    TYPE = 2
    expected: U32
    beyond: U32


@dataclass(slots=True)
class Segment(Message):
    """The messages after this one in its packet are delivered once, and in order."""

    TYPE = 3
    number: U32


@dataclass(slots=True)
class Piece(Message):
    """Part of the messages of a segment that is too large for the link."""

    TYPE = 20
    segment: U32
    index: U8
    count: U8
    data: bytes


@dataclass(slots=True)
class LinkLocal(Message):
    """My IPv6 address on this link, for your routes; 0 if I have none. `port` tells the link from my others."""

    TYPE = 25
    address: Ipv6Field
    port: Ipv4Field


# Distance vector


class RouteRow(NamedTuple):
    router: IdField
    seq: U32
    cost: U32
    via: IdField


@dataclass(slots=True)
class Routes(Message):
    """These are my costs and next hops. An infinite cost retracts a route. `delays_us` has each one's delay."""

    TYPE = 4
    routes: tuple[RouteRow, ...]
    delays_us: tuple[U32, ...] = ()


class SeqRow(NamedTuple):
    router: IdField
    seq: U32


@dataclass(slots=True)
class SeqRequest(Message):
    """I cannot safely use your routes to these routers until they carry these sequence numbers."""

    TYPE = 5
    requests: tuple[SeqRow, ...]


# Election


class Subnet(NamedTuple):
    address: Ipv4Field
    length: U8

    @property
    def prefix(self) -> Prefix:
        return Prefix(Address(self.address), self.length)


class Subnet6(NamedTuple):
    address: Ipv6Field
    length: U8

    @property
    def prefix(self) -> Prefix:
        return Prefix(Address(self.address), self.length)


@dataclass(slots=True)
class Advert(Message):
    """What `origin` says about itself to every router. It travels `scope` further in cost, or anywhere as a `repair`.

    `settings` has a checksum of each shared setting, and then the origin's capabilities. `round_trip_us` is to the
    router that is slowest to reach from there.
    """

    TYPE = 6
    origin: IdField
    version: U32
    session: U32
    pd: U32
    scope: U32
    repair: Flag
    settings: tuple[U32, ...]
    subnets: tuple[Subnet, ...]
    router_name: str
    round_trip_us: U32 = 0
    subnets6: tuple[Subnet6, ...] = ()

    @property
    def prefixes(self) -> list[Prefix]:
        """Those of its subnets that can be networks."""
        prefixes = [row.prefix for row in self.subnets] + [row.prefix for row in self.subnets6 if row.address > MAX_U32]
        return [prefix for prefix in prefixes if prefix.length <= prefix.family.bits]


class AdvertRow(NamedTuple):
    origin: IdField
    version: U32
    session: U32


@dataclass(slots=True)
class Inventory(Message):
    """I hold these adverts: ask for any that you lack."""

    TYPE = 7
    adverts: tuple[AdvertRow, ...]


@dataclass(slots=True)
class AdvertRequest(Message):
    """Send me these routers' adverts."""

    TYPE = 8
    origins: tuple[IdField, ...]


@dataclass(slots=True)
class CoreDown(Message):
    """`witness` takes the core for dead: retract every route to it up to this sequence number."""

    TYPE = 9
    core: IdField
    seq: U32
    witness: IdField


# Plans and trees


class TreeKind(IntEnum):
    SHORTEST = 0
    BACKBONE = 1
    PRIVATE = 2
    BLUE = 3
    RED = 4
    STANDBY = 5
    SOURCE = 6
    CHOSEN = 7


class PlanId(NamedTuple):
    issuer: IdField
    generation: U32


class TreeId(NamedTuple):
    """Names a tree alike on every router. `owner` and `generation` only tell it from others with the same root."""

    owner: Annotated[int, Scalar("I", "address", public_name="issuer")]
    generation: U32
    root: IdField
    kind: U8

    @classmethod
    def of_plan(cls, plan: PlanId, root: RouterId, kind: int) -> "TreeId":
        return cls(plan.issuer, plan.generation, root, kind)

    @classmethod
    def of_selection(cls, group: Group, serial: int, root: RouterId) -> "TreeId":
        """A private tree, which belongs to one group's choice of cores rather than to a plan."""
        return cls(group.digest, serial, root, TreeKind.PRIVATE)

    @classmethod
    def of_source(cls, root: RouterId, instance: int) -> "TreeId":
        """One of the two instances that carry flows from the sources at the root."""
        return cls(0, instance, root, TreeKind.SOURCE)

    @classmethod
    def of_choice(cls, bootstrap: RouterId, instance: int, root: RouterId) -> "TreeId":
        """The tree that is shared by all the groups for which a mode has chosen that core."""
        return cls(bootstrap, instance, root, TreeKind.CHOSEN)

    @property
    def kind_name(self) -> str:
        return TreeKind(self.kind).name.lower()

    @property
    def is_private(self) -> bool:
        """Whether it belongs to no plan, and reaches only the routers that ask for it."""
        return self.kind in (TreeKind.PRIVATE, TreeKind.SOURCE, TreeKind.CHOSEN)

    @property
    def standby(self) -> "TreeId | None":
        """The tree that would stand in for this one, under a plan that has such."""
        has_one = self.kind in (TreeKind.SHORTEST, TreeKind.BACKBONE)
        return TreeId(self.owner, self.generation, self.root, TreeKind.STANDBY) if has_one else None

    @property
    def is_coloured(self) -> bool:
        return self.kind in (TreeKind.BLUE, TreeKind.RED)


class CoreRow(NamedTuple):
    """A core, and the core that its stretch of the backbone heads for."""

    router: IdField
    pd: U32
    toward: IdField


class TreeRow(NamedTuple):
    root: IdField
    kind: U8


class PriorityRow(NamedTuple):
    router: IdField
    priority: U16


class ParentsRow(NamedTuple):
    """A router's parent in the blue tree and in the red, each with its address on their link.

    Both its ways to the root cross `depends_on`, if that is set, and perhaps reach it `by_one_link`.
    """

    router: IdField
    blue: IdField
    blue_address: Ipv4Field
    red: IdField
    red_address: Ipv4Field
    depends_on: IdField
    by_one_link: Flag


class NarrowRow(NamedTuple):
    """The MTUs of a router's two paths to the root."""

    router: IdField
    blue: U32
    red: U32


@dataclass(slots=True)
class Plan(Message):
    """I hold this plan, the primary's list of cores and of the trees to build.

    `capabilities` are those that every router had when it was issued, and so those that are in use under it. With
    `parents` it also has a blue and a red tree, rooted at its issuer. They take packets up to `mtu`, and the two copies
    of one arrive within `window_ms` of each other. `narrow` lists the routers with a path that takes less than `mtu`.
    """

    TYPE = 10
    id: PlanId
    cores: tuple[CoreRow, ...]
    trees: tuple[TreeRow, ...]
    priorities: tuple[PriorityRow, ...]
    capabilities: tuple[U32, ...] = ()
    parents: tuple[ParentsRow, ...] = ()
    window_ms: U32 = 0
    mtu: U32 = 0
    narrow: tuple[NarrowRow, ...] = ()

    @property
    def core_ids(self) -> list[RouterId]:
        return [core.router for core in self.cores]

    @property
    def coloured_trees(self) -> list[TreeId]:
        kinds = (TreeKind.BLUE, TreeKind.RED) if self.parents else ()
        return [TreeId.of_plan(self.id, self.id.issuer, kind) for kind in kinds]

    def parents_of(self, router: RouterId) -> ParentsRow | None:
        return next((row for row in self.parents if row.router == router), None)

    def protected_mtu(self, router: RouterId) -> int:
        """The longest packet that fits both of that router's paths."""
        return next((min(row.blue, row.red) for row in self.narrow if row.router == router), self.mtu)

    def numbered_mtu(self, router: RouterId) -> int:
        """The longest that fits either. From that router, a longer one takes the backbone."""
        return next((max(row.blue, row.red) for row in self.narrow if row.router == router), self.mtu)


@dataclass(slots=True)
class PlanInForce(Message):
    """My senders now use this plan's trees."""

    TYPE = 11
    id: PlanId


@dataclass(slots=True)
class PlanDropped(Message):
    """I no longer hold this plan, nor its trees."""

    TYPE = 12
    id: PlanId


class BackboneRow(NamedTuple):
    one: IdField
    other: IdField


class RangeRow(NamedTuple):
    address: Ipv4Field
    length: U8
    mode: U16


class Range6Row(NamedTuple):
    address: Ipv6Field
    length: U8
    mode: U16


@dataclass(slots=True)
class SharedSettings(Message):
    """A plan that I hold follows these settings.

    `modes` has names with spaces between, and a range's `mode` counts them from 0.
    """

    TYPE = 29
    placement: U8
    cores: U8
    static_cores: tuple[IdField, ...]
    backbone: tuple[BackboneRow, ...]
    alpha_thousandths: U16
    modes: str
    ranges: tuple[RangeRow, ...]
    ranges6: tuple[Range6Row, ...]
    placement_seed: U16 = 0
    spread_counts: U8 = 0
    spread_weights: U8 = 0
    rates_kbps: tuple[U32, ...] = ()


class RepairCandidate(IntEnum):
    """How near a router that is cut off from the root, or any behind it, is to having a new parent."""

    NONE = 0
    ASKING = 1
    OFFERED = 2


@dataclass(slots=True)
class Attach(Message):
    """Be my parent in this tree, once your sequence number is at least `need`, and send me its data under `label`.

    It is sent again whenever it changes, as when all behind me become `ready`. `way_out` is our best repair candidate.
    """

    TYPE = 13
    tree: TreeId
    label: Mac
    need: U32
    stage: U8
    laid: U64
    repair: Flag
    ready: Flag
    way_out: U8 = RepairCandidate.NONE


@dataclass(slots=True)
class Accept(Message):
    """I am your parent in this tree: send me its data under `label`.

    It is sent again whenever it changes, as when I cease to be `rooted`, or the tree goes `live`. With `hands_over`
    we are cut off together: stay, and tell me of any repair candidate.
    """

    TYPE = 14
    tree: TreeId
    child_label: Mac
    label: Mac
    seq: U32
    laid: U64
    rooted: Flag
    trunk: Flag
    live: Flag
    hands_over: Flag = False


@dataclass(slots=True)
class Handover(Message):
    """You have the repair candidate, so our branch turns round: I am now your child, with this sequence number."""

    TYPE = 21
    tree: TreeId
    label: Mac
    seq: U32


class Scope(NamedTuple):
    address: AddressField
    length: U8

    @property
    def prefix(self) -> Prefix:
        return Prefix(Address(self.address), self.length)


@dataclass(slots=True)
class ZoneEntry(Message):
    """The tree comes through a boundary for `scope` at `router`. It is flooded as far as such boundaries let it."""

    TYPE = 22
    tree: TreeId
    scope: Scope
    router: IdField
    serial: U32


@dataclass(slots=True)
class Boundary(Message):
    """I serve the hosts on this link, but these groups stop at my interface to it."""

    TYPE = 23
    scopes: tuple[Scope, ...]


@dataclass(slots=True)
class RootLost(Message):
    """A child of this standby or private tree's root has lost that root, which it heard at `port`."""

    TYPE = 24
    tree: TreeId
    port: Ipv4Field


@dataclass(slots=True)
class Detach(Message):
    """I am not your child in this tree. With `placed` I have another parent, so do not wait for me."""

    TYPE = 15
    tree: TreeId
    placed: Flag


@dataclass(slots=True)
class Join(Message):
    """Send me these groups, on the branch to which you gave this label."""

    TYPE = 16
    tree: TreeId
    label: Mac
    groups: tuple[GroupField, ...]


@dataclass(slots=True)
class Prune(Message):
    """Stop sending me these groups, on the branch to which you gave this label."""

    TYPE = 17
    tree: TreeId
    label: Mac
    groups: tuple[GroupField, ...]


@dataclass(slots=True)
class Wildcard(Message):
    """While this is `joined`, send me all the tree's data on the branch to which you gave this label."""

    TYPE = 72
    tree: TreeId
    label: Mac
    joined: Flag


class FlowRow(NamedTuple):
    group: GroupField
    source: SourceField


@dataclass(slots=True)
class JoinFlows(Message):
    """Send me these groups from these sources, on the branch to which you gave this label."""

    TYPE = 26
    tree: TreeId
    label: Mac
    flows: tuple[FlowRow, ...]


@dataclass(slots=True)
class PruneFlows(Message):
    """Stop sending me these groups from these sources, on the branch to which you gave this label."""

    TYPE = 27
    tree: TreeId
    label: Mac
    flows: tuple[FlowRow, ...]


class InstanceState(IntEnum):
    # From the root: whether it sends on this tree, and whether it wants to move to its other one.
    IDLE = 0
    IN_USE = 1
    ENDING = 2
    # Toward the root: some router behind is off its shortest path, or all members behind are on the other tree too.
    IN_PLACE = 3
    MISPLACED = 4
    MOVED = 5


@dataclass(slots=True)
class Lane(Message):
    """How this source tree stands on my side of the branch to which you gave this label."""

    TYPE = 28
    tree: TreeId
    label: Mac
    state: U8


@dataclass(slots=True)
class Confirm(Message):
    """Send this number back as an `answer` once my earlier joins have reached this chosen tree's root."""

    TYPE = 30
    tree: TreeId
    label: Mac
    number: U32
    answer: Flag


# Between routers that need not be neighbours


@dataclass(slots=True)
class Routed(Message):
    """Pass the inner message on toward `destination`."""

    TYPE = 18
    destination: IdField
    source: IdField
    hops_left: U16
    inner: Message


@dataclass(slots=True)
class Heartbeat(Message):
    """The primary to the secondary: I am alive, and will say so again within this time."""

    TYPE = 32
    interval_ms: U32


@dataclass(slots=True)
class Replan(Message):
    """To the primary: my plan no longer fits. Issue one with a generation above this."""

    TYPE = 33
    generation: U32


class TableRow(NamedTuple):
    router: IdField
    cost: U32
    via: IdField


class WeightRow(NamedTuple):
    """A capacity of 0 is unknown."""

    cost: U32
    capacity_kbps: U32


@dataclass(slots=True)
class Table(Message):
    """To the primary, for its survey: my neighbours and, unless it only counts those, my whole routing table.

    With `holding`, I still hold my Pd. `boundaries` are those on my links to other routers.
    `links` has my link to each of those neighbours, if the settings of mode spread ask for more than the routes.
    """

    TYPE = 34
    session: U32
    version: U32
    neighbors: tuple[IdField, ...]
    routes: tuple[TableRow, ...]
    holding: Flag = False
    boundaries: tuple[Scope, ...] = ()
    links: tuple[WeightRow, ...] = ()
    has_hosts: Flag = False


@dataclass(slots=True)
class TableAck(Message):
    """The primary has this version of your table."""

    TYPE = 35
    version: U32


class LinkRow(NamedTuple):
    """An adjacency: my address on its link, and who is at the other end."""

    address: Ipv4Field
    neighbor: IdField
    neighbor_address: Ipv4Field
    cost: U32
    delay_us: U32
    mtu: U32


@dataclass(slots=True)
class Adjacencies(Message):
    """To the primary, for the two trees of mode redundant: all my adjacencies.

    With `follows_narrow`, I act on a plan's `narrow`.
    """

    TYPE = 36
    session: U32
    version: U32
    links: tuple[LinkRow, ...]
    follows_narrow: Flag = False


@dataclass(slots=True)
class AdjacenciesAck(Message):
    """The primary has this version of your links."""

    TYPE = 37
    version: U32


# Modes that select cores for each group


@dataclass(slots=True)
class Register(Message):
    """To the bootstrap router: my members and senders of the group, and the selection that I follow.

    A new `revision` asks for a new selection. With `disputed`, a core of that selection which I gave up is back.
    For a group with a rate, `other_sources` counts my senders after the first.
    Here and below, `mode` is the code of the mode's capability, or 0 for qos: during a rollout a group has two.
    """

    TYPE = 40
    group: GroupField
    revision: U32
    bound_ms: U32
    interfaces: U8
    sender: Flag
    active: U32
    disputed: Flag = False
    mode: U32 = later(0)
    other_sources: U32 = later(0)


@dataclass(slots=True)
class Registered(Message):
    """The bootstrap router has this revision of your registration."""

    TYPE = 41
    group: GroupField
    revision: U32
    mode: U32 = 0


class MemberRow(NamedTuple):
    router: IdField
    bound_ms: U32
    interfaces: U8


@dataclass(slots=True)
class Roster(Message):
    """The bootstrap router to each member: select cores for exactly these members and senders."""

    TYPE = 42
    group: GroupField
    serial: U32
    members: tuple[MemberRow, ...]
    senders: tuple[IdField, ...]


@dataclass(slots=True)
class Covers(Message):
    """To the next member in the chain: which members each of these candidates would serve within their bounds."""

    TYPE = 43
    group: GroupField
    serial: U32
    candidates: tuple[IdField, ...]
    bitmaps: bytes


@dataclass(slots=True)
class CoversAck(Message):
    """I have your covering sets."""

    TYPE = 44
    group: GroupField
    serial: U32


@dataclass(slots=True)
class Selected(Message):
    """A member to the bootstrap router: I chose these cores, and am on my own core's tree."""

    TYPE = 45
    group: GroupField
    serial: U32
    standby: IdField
    cores: tuple[IdField, ...]
    mode: U32 = 0


@dataclass(slots=True)
class Activate(Message):
    """The bootstrap router to all of the group's routers: the members agree, so use these cores.

    `instance` names the core's chosen tree, in a mode that has those. In mode qos it is an Arrangement.
    """

    TYPE = 46
    group: GroupField
    serial: U32
    standby: IdField
    cores: tuple[IdField, ...]
    instance: U32 = 0
    mode: U32 = 0


@dataclass(slots=True)
class Proposal(Message):
    """The bootstrap router to each member: join this instance of the core's chosen tree, and answer with Selected."""

    TYPE = 60
    group: GroupField
    serial: U32
    core: IdField
    instance: U32
    mode: U32


@dataclass(slots=True)
class Misplaced(Message):
    """To the bootstrap router: my branch of this tree is bypassed or, in a chosen tree, off the shortest path."""

    TYPE = 61
    tree: TreeId


# Reservations


class RoomRow(NamedTuple):
    """An adjacency, the delay that bounds are held against, and what my end can reserve. 0 is no limit."""

    address: Ipv4Field
    neighbor: IdField
    neighbor_address: Ipv4Field
    delay_us: U32
    capacity_kbps: U32


class PromiseRow(NamedTuple):
    """What a group has on the link where I have this address. The group is named as in its trees."""

    address: Ipv4Field
    owner: Ipv4Field
    kbps: U64


@dataclass(slots=True)
class Room(Message):
    """To the bootstrap router, for the paths of reserved groups: my links, and what I have promised on them."""

    TYPE = 50
    session: U32
    version: U32
    drains: Flag
    links: tuple[RoomRow, ...]
    promises: tuple[PromiseRow, ...]


@dataclass(slots=True)
class RoomAck(Message):
    """The bootstrap router has this version of your links and promises."""

    TYPE = 51
    version: U32


class HopRow(NamedTuple):
    """A branch of a reserved group's tree, as the child sees it, and what each end is to reserve on it."""

    address: Ipv4Field
    neighbor: IdField
    neighbor_address: Ipv4Field
    up_kbps: U64
    down_kbps: U64


@dataclass(slots=True)
class Reserve(Attach):
    """An Attach for a group with a rate. Reserve what the first hop of `path` says, and attach by the rest of it."""

    TYPE = 53
    way_out: U8 = field()
    group: GroupField
    path: tuple[HopRow, ...]


class Unmet(IntEnum):
    """Why a member or sender has no reservation."""

    NONE = 0
    NO_ROOM = 1
    NO_PATH = 2


class Arrangement(IntEnum):
    """How the trees of a selection in mode qos are used. It is that mode's `instance`."""

    # Senders use every tree, and a member joins one.
    NO_RATE = 0
    # So they do, but only the senders that Paths has served.
    SHARED = 1
    # A sender uses the tree of which its router is the core, and a member joins them all.
    BY_SENDER = 2


class SenderRow(NamedTuple):
    """So many of its hosts may use the trees, the oldest first. `unmet` says why the others may not."""

    router: IdField
    hosts: U16
    unmet: U8


@dataclass(slots=True)
class Paths(Message):
    """The bootstrap router to a member or sender of a reserved group: attach to these cores by these paths.

    `hops` has one path after another, each as long as `lengths` says for its core. On shared trees, your members
    join `core`. With no cores, the round of this `serial` is called off.
    """

    TYPE = 52
    group: GroupField
    serial: U32
    standby: IdField
    cores: tuple[IdField, ...]
    arrangement: U8
    core: IdField
    unmet: U8
    senders: tuple[SenderRow, ...]
    lengths: tuple[U16, ...]
    hops: tuple[HopRow, ...]


# Bypasses


class TokenRow(NamedTuple):
    """An adjacency, by the two tokens in its hellos, and the index of my interface. Links may share an address."""

    token: U32
    their_token: U32
    neighbor: IdField
    ifindex: U32
    cost: U32
    mtu: U32


@dataclass(slots=True)
class OwnLinks(Message):
    """To the primary, for a way round each link: all my adjacencies."""

    TYPE = 64
    session: U32
    version: U32
    links: tuple[TokenRow, ...]


@dataclass(slots=True)
class OwnLinksAck(Message):
    """The primary has this version of your links."""

    TYPE = 65
    version: U32


class WayRow(NamedTuple):
    """The adjacency for which you made up this token has a way round of so many hops."""

    token: U32
    length: U8


@dataclass(slots=True)
class WaysRound(Message):
    """The primary to a router: set up bypasses along these ways, in place of any others.

    `hops` has one way after another. A hop is the token that its first router made up for its second.
    """

    TYPE = 66
    session: U32
    version: U32
    ways: tuple[WayRow, ...]
    hops: tuple[U32, ...]


@dataclass(slots=True)
class WaysRoundAck(Message):
    """I have this version of my ways."""

    TYPE = 67
    version: U32


@dataclass(slots=True)
class BypassRequest(Message):
    """Lead a bypass on by these `hops`, and send me what comes back on it under `head`.

    It has passed `routers`. The first of them made up `token` for the adjacency to protect, and numbers its requests.
    """

    TYPE = 68
    head: U16
    token: U32
    serial: U32
    routers: tuple[IdField, ...]
    hops: tuple[U32, ...]


@dataclass(slots=True)
class BypassReply(Message):
    """The bypass that you asked for under `request` leads through these `routers`: send on it under `head`."""

    TYPE = 69
    request: U16
    head: U16
    routers: tuple[IdField, ...]


@dataclass(slots=True)
class BypassEnd(Message):
    """The bypass that was asked for under `request` is gone. With `onward`, it was I who asked."""

    TYPE = 70
    request: U16
    onward: Flag


@dataclass(slots=True)
class Relayed(Message):
    """Pass this along the bypass, named as in BypassEnd: it is in use, and here is a segment of its ends' channel."""

    TYPE = 71
    request: U16
    onward: Flag
    segment: U32
    data: bytes


# Borders


class WantRow(NamedTuple):
    """Whether the group is wanted from all but its listed sources, or from those alone. From none, it is not wanted."""

    group: GroupField
    excludes: Flag


@dataclass(slots=True)
class Wants(Message):
    """To a border: this is what my members now want of these groups.

    Wants and Claims are numbered together within a round. A round starts at 0, and replaces all that came before it.
    """

    TYPE = 47
    session: U32
    round: U32
    number: U32
    groups: tuple[WantRow, ...]
    sources: tuple[FlowRow, ...]


class ClaimRow(NamedTuple):
    """An offer to carry the groups from `first` to `last`. The lowest tier wins, then the lowest rank, then id."""

    tier: U8
    rank: U32
    # An IPv4 group is in the last four bytes.
    first: Ipv6Field
    last: Ipv6Field


@dataclass(slots=True)
class Claims(Message):
    """To a border: my own upstream links can carry these groups. Unless there are `more`, you now know all."""

    TYPE = 48
    session: U32
    round: U32
    number: U32
    more: Flag
    claims: tuple[ClaimRow, ...]


@dataclass(slots=True)
class BorderAck(Message):
    """A border has this many messages of your round. With round 0, it has nothing of yours: begin another."""

    TYPE = 49
    session: U32
    round: U32
    count: U32
