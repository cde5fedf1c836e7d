"""A router's configuration, already checked.

The router holds one `Settings`, in its `Context`. No part of it keeps a copy of a value, so a new one applies at once.
"""

import zlib
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from coretree.protocol.common.added import added, repr_as_released
from coretree.wire.addresses import IPV4, ROUTABLE, Address, Family, Group, GroupSpan, Prefix, RouterId, Source
from coretree.wire.codec import MAX_U32

# SharedSettings gives each of these by its place in the list.
PLACEMENTS = ("pd", "median", "static", "degree", "random")
SPREAD_COUNTS, SPREAD_WEIGHTS = ("all", "with_hosts"), ("none", "cost", "bandwidth")
MAX_SEED = 0xFFFF
DEFAULT_MODE, SOURCE_MODE, QOS_MODE = "backbone", "source", "qos"
DATA_PLANES = ANY_PLANE, NFTABLES_PLANE, USER_PLANE = "auto", "nftables", "user"
BEST_EFFORT = "best_effort"
DELAY_METRICS = BY_COST, MEASURED = "cost", "measured"
UNBOUNDED = MAX_U32
DEFAULT_CLASSES = {"very_short": 66, "short": 83, "medium": 101}
# A tree's messages track which cores are attached to the backbone in 64 bits.
MAX_CORES = 64
ALPHA_RANGE = 0.1, 8
MODE_NAME = r"[\w.-]{1,40}"
MAX_NAME_BYTES = 120
MAX_MBPS = 1_000_000
# An advert has room for 27 capabilities, and Coretree's own may take the other 11.
MAX_OWN_MODES = 16
TUNNEL_PREFIX = "ctpeer-"


def kbps(mbps: float) -> int:
    """Rates are added up in whole kbit/s. Only 0 becomes 0."""
    return max(round(mbps * 1000), 1) if mbps else 0


class StaticGroup(NamedTuple):
    group: Group
    source: Source | None = None


def is_allowed(group: Group, ranges: tuple[Prefix, ...] | None) -> bool:
    return ranges is None or any(prefix.holds(group) for prefix in ranges)


@dataclass(frozen=True)
class InterfaceSettings:
    name: str
    cost: int = 1
    service_class: str = BEST_EFFORT
    hosts_only: bool = False
    # Groups that neither enter nor leave here (RFC 2365).
    boundary: tuple[Prefix, ...] = ()
    igmp_version: int = 3
    mld_version: int = 2
    # Another network's link, on which this router is a host.
    upstream: bool = added(False)
    static_groups: tuple[StaticGroup, ...] = added(())
    raise_ttl: tuple[Prefix, ...] = added(())
    # None allows every group.
    allow_join: tuple[Prefix, ...] | None = added(None)
    allow_send: tuple[Prefix, ...] | None = added(None)
    # Kept results are found by this repr, and have the next two already from their topology.
    # 0 if it is not known.
    capacity_mbps: float = field(default=0, repr=False)
    # None leaves it to `hosts_only` and `upstream`.
    has_hosts: bool | None = field(default=None, repr=False)

    __repr__ = repr_as_released

    @property
    def is_pattern(self) -> bool:
        return not set(self.name).isdisjoint("*?[")

    @property
    def leads_to_hosts(self) -> bool:
        return self.hosts_only or self.upstream if self.has_hosts is None else self.has_hosts

    def version(self, family: Family) -> int:
        """Of its group management protocol, numbered as IGMP's are."""
        return self.igmp_version if family is IPV4 else self.mld_version + 1

    def bars(self, group: Group) -> bool:
        return any(prefix.holds(group) for prefix in self.boundary)


@dataclass(frozen=True)
class PeerSettings:
    """A router that only unicast reaches, through a tunnel that the daemon makes."""

    address: Address
    cost: int = 1
    # Not VXLAN's usual one: Linux lets tunnels share a port only if their checksum flags agree.
    port: int = 7374
    # None follows the underlay.
    mtu: int | None = None
    boundary: tuple[Prefix, ...] = ()
    capacity_mbps: float = 0

    @property
    def tunnel(self) -> str:
        """The name of its interface."""
        return f"{TUNNEL_PREFIX}{self.address.digest:08x}"


class GroupRange(NamedTuple):
    prefix: Prefix
    mode: str
    # FILE.py:Class, if the mode was given that way rather than by its name.
    mode_file: str | None = None
    # What is reserved for each sender, in mode qos.
    rate_kbps: int = 0

    def __repr__(self) -> str:
        """As for a field that is `added`."""
        shown = (f"{name}={value!r}" for name, value in self._asdict().items() if value or name != "rate_kbps")
        return f"GroupRange({', '.join(shown)})"

    @property
    def text(self) -> str:
        """For the checksum in adverts."""
        return f"{self.prefix}={self.mode}" + (f"@{self.rate_kbps}" if self.rate_kbps else "")


def _spans(routable: GroupSpan, ranges: tuple[GroupRange, ...]) -> list[tuple[GroupSpan, str]]:
    edges = {edge for each in ranges for edge in (each.prefix.first, each.prefix.last + 1)}
    edges = {routable.first, routable.last + 1, *(edge for edge in edges if routable.holds(Group(edge)))}
    spans: list[tuple[GroupSpan, str]] = []
    modes = {each.prefix.network: each.mode for each in ranges if each.prefix.family is routable.family}
    lengths = sorted({prefix.length for prefix in modes}, reverse=True)
    for first, end in pairwise(sorted(edges)):
        around = (Prefix(Address(first), length).network for length in lengths)
        mode = next((modes[prefix] for prefix in around if prefix in modes), DEFAULT_MODE)
        if spans and spans[-1][1] == mode:
            first = spans.pop()[0].first
        spans.append((GroupSpan(Group(first), Group(end - 1)), mode))
    return spans


@dataclass(frozen=True)
class Limits:
    groups: int = 65_536
    routers: int = 4096
    neighbors: int = 64
    trees: int = 4096
    queue_bytes: int = 8_000_000
    packets_per_second: int = 5000
    qos_groups: int = added(128)

    __repr__ = repr_as_released


# The fields that all routers must share, but for `groups`.
CORE_FIELDS = (
    *("cores", "static_cores", "placement", "placement_seed", "backbone"),
    *("alpha", "spread_counts", "spread_weights"),
)
# Every release takes an advert to have five checksums. A later setting flips these bits in one of them.
_LATER_BITS = {"placement": {"placement_seed": MAX_SEED}, "alpha": {"spread_counts": 0b001, "spread_weights": 0b110}}


@dataclass(frozen=True)
class Settings:
    name: str | None = None
    router_id: RouterId | None = None
    control_socket: str | None = None
    hello_ms: int = 200
    heartbeat_ms: int | None = None
    pd_hold_s: float = 30
    igmp_query_s: int = 10
    cores: int = 3
    placement: str = "pd"
    static_cores: tuple[RouterId, ...] = ()
    backbone: tuple[tuple[RouterId, RouterId], ...] = ()
    alpha: float = 2
    service_classes: dict[str, int] = field(default_factory=lambda: dict(DEFAULT_CLASSES))
    unmet_bound: str = BEST_EFFORT
    key: bytes | None = field(default=None, repr=False)
    interfaces: tuple[InterfaceSettings, ...] = ()
    groups: tuple[GroupRange, ...] = ()
    limits: Limits = field(default_factory=Limits)
    last_member_ms: int = 1000
    unicast_routes: bool = added(True)
    peers: tuple[PeerSettings, ...] = added(())
    drain: bool = added(False)
    metrics: str | None = added(None)
    control_group: str | None = added(None)
    other_keys: tuple[bytes, ...] = field(default=(), repr=False)
    accept_unsigned: bool = added(False)
    data_plane: str = added(ANY_PLANE)
    delay_metric: str = added(BY_COST)
    placement_seed: int = added(0)
    spread_counts: str = added("all")
    spread_weights: str = added("none")
    bypass: bool = added(True)
    wildcard_above: int = added(500)

    __repr__ = repr_as_released

    def interface(self, name: str) -> InterfaceSettings | None:
        """How to use an interface, or None to leave it alone. Its own entry wins, and then the first pattern."""
        if peer := self.tunnels.get(name):
            return InterfaceSettings(name, peer.cost, boundary=peer.boundary, capacity_mbps=peer.capacity_mbps)
        # The tunnel of a former peer is on its way out.
        if name.startswith(TUNNEL_PREFIX):
            return None
        if not self.interfaces:
            return InterfaceSettings(name)
        exact = (how for how in self.interfaces if how.name == name)
        matching = (
            replace(how, name=name) for how in self.interfaces if how.is_pattern and fnmatchcase(name, how.name)
        )
        return next(exact, None) or next(matching, None)

    @property
    def named_interfaces(self) -> list[str]:
        """Those that are expected to exist. A pattern may match none."""
        return [how.name for how in self.interfaces if not how.is_pattern]

    def unmatched_patterns(self, names: list[str]) -> list[str]:
        patterns = (how.name for how in self.interfaces if how.is_pattern)
        return [pattern for pattern in patterns if not any(fnmatchcase(name, pattern) for name in names)]

    @cached_property
    def tunnels(self) -> dict[str, PeerSettings]:
        """The peers, by the names of their interfaces."""
        return {peer.tunnel: peer for peer in self.peers}

    @cached_property
    def accepted_keys(self) -> tuple[bytes | None, ...]:
        """What others' packets may be signed with. None stands for no signature."""
        return self.key, *self.other_keys, *([None] if self.accept_unsigned else [])

    @cached_property
    def hello_interval(self) -> float:
        return self.hello_ms / 1000

    @property
    def beat_ms(self) -> int:
        return self.heartbeat_ms or self.hello_ms

    @cached_property
    def spans(self) -> list[tuple[GroupSpan, str]]:
        """Every routable group in order, with its mode: that of the longest range that holds it, or the default."""
        return [span for routable in ROUTABLE.values() for span in _spans(routable, self.groups)]

    @cached_property
    def mode_names(self) -> frozenset[str]:
        return frozenset(mode for _, mode in self.spans)

    def mode_of(self, group: Group) -> str:
        return self.spans[bisect_right(self.spans, group, key=lambda span: span[0].first) - 1][1]

    @cached_property
    def has_rates(self) -> bool:
        return any(each.rate_kbps for each in self.groups)

    def rate_kbps(self, group: Group) -> int:
        """That of the longest range that holds it."""
        around = [each for each in self.groups if each.prefix.holds(group)] if self.has_rates else []
        return max(around, key=lambda each: each.prefix.length).rate_kbps if around else 0

    def is_source_specific(self, group: Group) -> bool:
        return self.mode_of(group) == SOURCE_MODE

    @property
    def has_boundary(self) -> bool:
        return any(how.boundary for how in self.interfaces) or any(peer.boundary for peer in self.peers)

    @property
    def has_hosts(self) -> bool:
        """By the configuration alone, so that no fault changes it."""
        return any(how.leads_to_hosts for how in self.interfaces)

    def bound_ms(self, service_class: str) -> int:
        return self.service_classes.get(service_class, UNBOUNDED)

    def with_fields_of(self, other: "Settings", *names: str) -> "Settings":
        return replace(self, **{name: getattr(other, name) for name in names})

    def differences_from(self, other: "Settings") -> list[str]:
        """The keys of the shared settings that differ."""
        return self.keys_unlike(other.fingerprints.values())

    def keys_unlike(self, checksums: Iterable[int]) -> list[str]:
        """Those of the shared settings in which a router with these checksums differs."""
        keys = []
        for (key, ours), theirs in zip(self.fingerprints.items(), checksums, strict=False):
            if flipped := ours ^ theirs:
                later = _LATER_BITS.get(key, {})
                keys += [key] if flipped > sum(later.values()) else [name for name in later if flipped & later[name]]
        return keys

    @cached_property
    def shared_code(self) -> int:
        """By which a plan says that it follows these shared settings."""
        return zlib.crc32(" ".join(map(str, self.fingerprints.values())).encode())

    @cached_property
    def fingerprints(self) -> dict[str, int]:
        """A checksum of each setting that every router must share, in the order that adverts use."""
        texts = {
            "cores": ",".join(map(str, self.static_cores or [self.cores])),
            "placement": self.placement,
            "backbone": ",".join(sorted(f"{min(edge)}-{max(edge)}" for edge in self.backbone)),
            "group": ",".join(sorted(each.text for each in self.groups)),
            "alpha": f"{self.alpha:.3f}",
        }
        flips = {
            "placement": self.placement_seed if self.placement == "random" else 0,
            "alpha": SPREAD_COUNTS.index(self.spread_counts) | SPREAD_WEIGHTS.index(self.spread_weights) << 1,
        }
        return {key: zlib.crc32(text.encode()) ^ flips.get(key, 0) for key, text in texts.items()}
