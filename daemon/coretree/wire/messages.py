"""Every control message. Fields are in wire order."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from coretree.wire.codec import MAX_U32, U8, U16, U32, U64, Address, Flag, Mac, Message, RouterId

UNREACHABLE = MAX_U32
ACCESS_STAGE = 255

# Neighbours and the reliable channel


class Heard(NamedTuple):
    session: U32
    token: U32
    echo: U32


@dataclass(slots=True)
class Hello(Message):
    TYPE = 1
    interval_ms: U32
    mac: Mac
    forwarder: Flag
    probe: Flag
    goodbye: Flag
    heard: tuple[Heard, ...]
    router_name: str


@dataclass(slots=True)
class Ack(Message):
    TYPE = 2
    expected: U32
    beyond: U32


@dataclass(slots=True)
class Segment(Message):
    """The messages after this one in its packet are delivered once, and in order."""

    TYPE = 3
    number: U32


# Distance vector


class RouteRow(NamedTuple):
    router: RouterId
    seq: U32
    cost: U32
    via: RouterId


@dataclass(slots=True)
class Routes(Message):
    TYPE = 4
    routes: tuple[RouteRow, ...]


class SeqRow(NamedTuple):
    router: RouterId
    seq: U32


@dataclass(slots=True)
class SeqRequest(Message):
    TYPE = 5
    requests: tuple[SeqRow, ...]


# Election


class Subnet(NamedTuple):
    address: Address
    length: U8


@dataclass(slots=True)
class Advert(Message):
    TYPE = 6
    origin: RouterId
    version: U32
    session: U32
    pd: U32
    scope: U32
    repair: Flag
    settings: tuple[U32, ...]
    subnets: tuple[Subnet, ...]
    router_name: str


class AdvertRow(NamedTuple):
    origin: RouterId
    version: U32
    session: U32


@dataclass(slots=True)
class Inventory(Message):
    TYPE = 7
    adverts: tuple[AdvertRow, ...]


@dataclass(slots=True)
class AdvertRequest(Message):
    TYPE = 8
    origins: tuple[RouterId, ...]


@dataclass(slots=True)
class CoreDown(Message):
    TYPE = 9
    core: RouterId
    seq: U32
    witness: RouterId


# Plans and trees


class TreeKind(IntEnum):
    SHORTEST = 0
    BACKBONE = 1
    PRIVATE = 2


class PlanId(NamedTuple):
    issuer: RouterId
    generation: U32


class TreeId(NamedTuple):
    issuer: RouterId
    generation: U32
    root: RouterId
    kind: U8


class CoreRow(NamedTuple):
    router: RouterId
    pd: U32
    toward: RouterId


class TreeRow(NamedTuple):
    root: RouterId
    kind: U8


class PriorityRow(NamedTuple):
    router: RouterId
    priority: U16


@dataclass(slots=True)
class Plan(Message):
    TYPE = 10
    id: PlanId
    cores: tuple[CoreRow, ...]
    trees: tuple[TreeRow, ...]
    priorities: tuple[PriorityRow, ...]

    @property
    def core_ids(self) -> list[int]:
        return [core.router for core in self.cores]


@dataclass(slots=True)
class PlanInForce(Message):
    TYPE = 11
    id: PlanId


@dataclass(slots=True)
class PlanDropped(Message):
    TYPE = 12
    id: PlanId


@dataclass(slots=True)
class Attach(Message):
    TYPE = 13
    tree: TreeId
    label: Mac
    need: U32
    stage: U8
    laid: U64
    repair: Flag
    ready: Flag


@dataclass(slots=True)
class Accept(Message):
    TYPE = 14
    tree: TreeId
    child_label: Mac
    label: Mac
    seq: U32
    laid: U64
    rooted: Flag
    trunk: Flag
    live: Flag


@dataclass(slots=True)
class Detach(Message):
    TYPE = 15
    tree: TreeId
    placed: Flag


@dataclass(slots=True)
class Join(Message):
    TYPE = 16
    tree: TreeId
    label: Mac
    groups: tuple[Address, ...]


@dataclass(slots=True)
class Prune(Message):
    TYPE = 17
    tree: TreeId
    label: Mac
    groups: tuple[Address, ...]


# Between routers that need not be neighbours


@dataclass(slots=True)
class Routed(Message):
    TYPE = 18
    destination: RouterId
    source: RouterId
    hops_left: U16
    inner: Message


@dataclass(slots=True)
class Heartbeat(Message):
    TYPE = 32
    interval_ms: U32


@dataclass(slots=True)
class Replan(Message):
    TYPE = 33
    generation: U32


class TableRow(NamedTuple):
    router: RouterId
    cost: U32
    via: RouterId


@dataclass(slots=True)
class Table(Message):
    TYPE = 34
    session: U32
    version: U32
    neighbors: tuple[RouterId, ...]
    routes: tuple[TableRow, ...]


@dataclass(slots=True)
class TableAck(Message):
    TYPE = 35
    version: U32


# Mode qos


@dataclass(slots=True)
class Register(Message):
    TYPE = 40
    group: Address
    revision: U32
    bound_ms: U32
    interfaces: U8
    sender: Flag
    active: U32


@dataclass(slots=True)
class Registered(Message):
    TYPE = 41
    group: Address
    revision: U32


class MemberRow(NamedTuple):
    router: RouterId
    bound_ms: U32
    interfaces: U8


@dataclass(slots=True)
class Roster(Message):
    TYPE = 42
    group: Address
    serial: U32
    members: tuple[MemberRow, ...]
    senders: tuple[RouterId, ...]


@dataclass(slots=True)
class Covers(Message):
    TYPE = 43
    group: Address
    serial: U32
    candidates: tuple[RouterId, ...]
    bitmaps: bytes


@dataclass(slots=True)
class CoversAck(Message):
    TYPE = 44
    group: Address
    serial: U32


@dataclass(slots=True)
class Selected(Message):
    TYPE = 45
    group: Address
    serial: U32
    standby: RouterId
    cores: tuple[RouterId, ...]


@dataclass(slots=True)
class Activate(Message):
    TYPE = 46
    group: Address
    serial: U32
    standby: RouterId
    cores: tuple[RouterId, ...]
