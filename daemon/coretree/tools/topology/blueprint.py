"""A network as a user describes it, before any address or interface is assigned."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from coretree.config.edge import EdgeKeys
from coretree.errors import InputError
from coretree.inputs import toml
from coretree.inputs.toml import Section
from coretree.protocol.common.added import added, repr_as_released
from coretree.protocol.common.settings import BEST_EFFORT, MAX_MBPS
from coretree.wire.addresses import Prefix, RouterId

MAX_ROUTERS = 4000
MAX_LINKS = 30_000
MAX_HOSTS = 10_000
DEFAULT_MTU = 1500
# A cost stands for 10 km, and light takes 5 microseconds over each.
KM_PER_COST, FIBRE_MS_PER_COST = 10, 0.05

coordinate = toml.number(-1e9, 1e9)
delay_ms = toml.number(0, 10_000)
loss_percent = toml.number(0, 100)
bandwidth_mbps = toml.number(0, MAX_MBPS)
# Every IPv4 host must take 576 bytes (RFC 791).
mtu_bytes = toml.integer(576, 65_535)


@dataclass
class RouterSpec:
    name: str
    position: tuple[float, float] | None = None
    id: RouterId | None = None
    # For the host that each router is given.
    service_class: str = BEST_EFFORT
    daemon: Section | None = None
    unmanaged: bool = added(False)

    __repr__ = repr_as_released


@dataclass
class Quality:
    delay_ms: float = 0
    loss_percent: float = 0
    bandwidth_mbps: float = 0
    jitter_ms: float = 0


@dataclass
class LinkSpec:
    one: str
    other: str
    cost: int = 1
    # From `other` to `one`, where that differs.
    cost_back: int | None = None
    quality: Quality = field(default_factory=Quality)
    mtu: int = DEFAULT_MTU
    # At `other`, where that differs.
    mtu_back: int | None = None
    boundary: tuple[Prefix, ...] = ()


@dataclass
class LanSpec:
    name: str
    routers: list[str]
    cost: int = 1
    service_class: str = BEST_EFFORT
    boundary: tuple[Prefix, ...] = ()
    mtu: int = DEFAULT_MTU
    edge: EdgeKeys = added(())

    __repr__ = repr_as_released


@dataclass
class HostSpec:
    name: str
    # For each of its interfaces, a router or a LAN.
    on: list[str]
    service_class: str = BEST_EFFORT
    boundary: tuple[Prefix, ...] = ()
    mtu: int = DEFAULT_MTU
    edge: EdgeKeys = added(())

    __repr__ = repr_as_released


@dataclass
class Blueprint:
    name: str
    routers: list[RouterSpec]
    links: list[LinkSpec]
    lans: list[LanSpec] = field(default_factory=list)
    hosts: list[HostSpec] = field(default_factory=list)
    auto_hosts: bool = True
    # Whether positions are longitude and latitude.
    geographic: bool = False
    daemon: Section | None = None
    directory: Path = Path()
    format: str = "built-in"
    # What was ignored, guessed or rounded, and may change a path.
    warnings: list[str] = field(default_factory=list)


def links_among(arcs: Iterable[tuple[Hashable, Hashable]]) -> int:
    """Two that are opposite make one link, and a loop makes none."""
    counts = Counter(arc for arc in arcs if arc[0] != arc[1])
    return counts.total() - sum(min(count, counts[head, tail]) for (tail, head), count in counts.items()) // 2


def check_size(source: str, routers: int = 0, links: int = 0, others: int = 0) -> None:
    for what, count, limit in (
        ("routers", routers, MAX_ROUTERS),
        ("links", links, MAX_LINKS),
        ("hosts and LANs", others, MAX_HOSTS),
    ):
        if count > limit:
            raise InputError(f"{source}: the network has {count} {what}, and the limit is {limit} {what}")


def cost_from(length: float) -> int:
    """Zero-length links are common in published networks, and a cost must be positive."""
    return max(1, round(length))
