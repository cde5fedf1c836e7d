"""Reads a configuration into settings, and checks it."""

from collections.abc import Callable
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from coretree.config.edge import read_edge
from coretree.config.modes import ModeChoice, ModeFinder, choose_mode
from coretree.config.peers import peer_address, peer_port
from coretree.config.ranges import group_ranges, range_list
from coretree.config.watching import metrics_address, unix_group
from coretree.inputs import toml
from coretree.inputs.toml import Section, load_toml
from coretree.protocol.common.settings import (
    ALPHA_RANGE,
    BEST_EFFORT,
    DATA_PLANES,
    DEFAULT_MODE,
    DELAY_METRICS,
    MAX_CORES,
    MAX_MBPS,
    MAX_NAME_BYTES,
    MAX_OWN_MODES,
    MAX_SEED,
    PLACEMENTS,
    QOS_MODE,
    SPREAD_COUNTS,
    SPREAD_WEIGHTS,
    TUNNEL_PREFIX,
    GroupRange,
    InterfaceSettings,
    Limits,
    PeerSettings,
    Settings,
    kbps,
)
from coretree.protocol.modes import MODES
from coretree.wire.addresses import (
    NO_ROUTER,
    Prefix,
    RouterId,
    dotted,
    parse_router_id,
)

MAX_COST = 1_000_000
MOST_JOINS = 1_000_000_000
SHORTEST_KEY, LONGEST_KEY = 8, 4096
# A forged packet is tried against every one.
MOST_OTHER_KEYS = 8
LONGEST_SOCKET_PATH = 107
# `cores` is the key of two fields.
KEY_OF_FIELD = {each.name: each.name for each in fields(Settings)} | {
    "key": "key_file",
    "other_keys": "other_key_files",
    "static_cores": "cores",
    "groups": "group",
    "interfaces": "interface",
    "peers": "peer",
}
# Less the tables, and `name`, which an interface has too.
_TOP_LEVEL_KEYS = set(KEY_OF_FIELD.values()) - {"interface", "peer", "group", "limits", "service_classes", "name"}

link_cost = toml.integer(1, MAX_COST)
_capacity = toml.number(0, MAX_MBPS)


def router_id(value: Any) -> RouterId:
    try:
        address = parse_router_id(toml.text(value))
    except ValueError:
        address = NO_ROUTER
    if not address:
        raise ValueError(f'{value!r} is not a router id: write a dotted quad other than 0.0.0.0, such as "10.255.0.5"')
    return address


def display_name(value: Any) -> str:
    name = toml.text(value)
    if len(name.encode()) > MAX_NAME_BYTES:
        raise ValueError(f"the name {name[:20]!r}... is longer than {MAX_NAME_BYTES} bytes: shorten it")
    return name


def load_config(path: Path) -> Settings:
    section = load_toml(path)
    for table in (*section.tables("interface"), *section.tables("peer"), *section.tables("group")):
        _refuse_top_level_keys(table)
    _refuse_top_level_keys(section.table("limits"))
    return parse_settings(section, path.parent)


def _refuse_top_level_keys(table: Section) -> None:
    for key in filter(_TOP_LEVEL_KEYS.__contains__, table.values):
        table.fail(key, "this key is for the whole router: move it to the top of the file, above the first heading")


def parse_settings(
    section: Section,
    directory: Path,
    base: Settings | None = None,
    identify: Callable[[Any], RouterId] = router_id,
    find_mode: ModeFinder = choose_mode,
) -> Settings:
    """Keys that the section leaves out keep their values from `base`.

    A relative key file or mode file is taken from `directory`. `identify` turns a listed core into its id.
    """
    base = base or Settings()
    classes = _service_classes(section) or base.service_classes
    placement = section.get("placement", toml.one_of(PLACEMENTS, "placement"), base.placement)
    static_cores = _static_cores(section, placement, base.static_cores, identify)
    backbone = base.backbone if static_cores == base.static_cores else ()
    settings = Settings(
        name=section.get("name", display_name, base.name),
        router_id=section.get("router_id", router_id, base.router_id),
        control_socket=section.get("control_socket", _socket_path, base.control_socket),
        hello_ms=section.get("hello_ms", toml.integer(5, 600_000), base.hello_ms),
        heartbeat_ms=section.get("heartbeat_ms", toml.integer(5, 600_000), base.heartbeat_ms),
        pd_hold_s=section.get("pd_hold_s", toml.number(0, 3600), base.pd_hold_s),
        igmp_query_s=section.get("igmp_query_s", toml.integer(1, 125), base.igmp_query_s),
        last_member_ms=section.get("last_member_ms", toml.integer(100, 25_000), base.last_member_ms),
        cores=len(static_cores) or section.get("cores", toml.integer(1, MAX_CORES), base.cores),
        placement=placement,
        static_cores=static_cores,
        backbone=section.get("backbone", lambda edges: _backbone(edges, static_cores, identify), backbone),
        alpha=section.get("alpha", toml.number(*ALPHA_RANGE), base.alpha),
        placement_seed=section.get("placement_seed", toml.integer(0, MAX_SEED), base.placement_seed),
        spread_counts=section.get("spread_counts", toml.one_of(SPREAD_COUNTS, "set of routers"), base.spread_counts),
        spread_weights=section.get("spread_weights", toml.one_of(SPREAD_WEIGHTS, "weighting"), base.spread_weights),
        service_classes=classes,
        unmet_bound=section.get("unmet_bound", toml.one_of((BEST_EFFORT, "refuse"), "policy"), base.unmet_bound),
        key=section.get("key_file", lambda name: _read_key(directory / toml.text(name)), base.key),
        other_keys=section.get("other_key_files", lambda names: _read_keys(names, directory), base.other_keys),
        accept_unsigned=section.get("accept_unsigned", toml.flag, base.accept_unsigned),
        interfaces=_interfaces(section, classes) or base.interfaces,
        groups=_groups(section, directory, find_mode) or base.groups,
        limits=_limits(section.table("limits"), base.limits),
        bypass=section.get("bypass", toml.flag, base.bypass),
        wildcard_above=section.get("wildcard_above", toml.integer(0, MOST_JOINS), base.wildcard_above),
        unicast_routes=section.get("unicast_routes", toml.flag, base.unicast_routes),
        peers=_peers(section) or base.peers,
        drain=section.get("drain", toml.flag, base.drain),
        metrics=section.get("metrics", metrics_address, base.metrics),
        control_group=section.get("control_group", unix_group, base.control_group),
        data_plane=section.get("data_plane", toml.one_of(DATA_PLANES, "data plane"), base.data_plane),
        delay_metric=section.get("delay_metric", toml.one_of(DELAY_METRICS, "metric"), base.delay_metric),
    )
    if "mode" in section:
        section.fail(
            "mode", 'a mode belongs to a range of groups: group = [{ range = "239.0.0.0/8", mode = "single" }]'
        )
    section.finish()
    return settings


def service_class(classes: dict[str, int]) -> Callable[[Any], str]:
    return toml.one_of([*classes, BEST_EFFORT], "service class")


def _socket_path(value: Any) -> str:
    path = toml.text(value)
    if len(path.encode()) > LONGEST_SOCKET_PATH:
        raise ValueError(f"a socket's path can be at most {LONGEST_SOCKET_PATH} bytes: choose a shorter one")
    return path


def _read_key(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            key = file.read(2 * LONGEST_KEY).strip()
            is_whole = not file.read(1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if not is_whole or not SHORTEST_KEY <= len(key) <= LONGEST_KEY:
        raise ValueError(f"{path} should hold {SHORTEST_KEY} to {LONGEST_KEY} bytes: try `openssl rand -hex 32`")
    return key


def _read_keys(value: Any, directory: Path) -> tuple[bytes, ...]:
    names = toml.list_of(toml.text)(value)
    if len(names) > MOST_OTHER_KEYS:
        raise ValueError(f"there can be at most {MOST_OTHER_KEYS}: take out those that no router signs with")
    return tuple(_read_key(directory / name) for name in names)


def _static_cores(
    section: Section, placement: str, inherited: tuple[RouterId, ...], identify: Callable[[Any], RouterId]
) -> tuple[RouterId, ...]:
    listed = isinstance(section.values.get("cores"), list)
    if listed and placement != "static":
        section.fail("cores", 'a list of cores needs placement = "static"; otherwise give their number')
    if placement != "static":
        return ()
    cores = section.get("cores", toml.list_of(identify), inherited) if listed or "cores" not in section else ()
    if not 0 < len(set(cores)) == len(cores) <= MAX_CORES:
        example = 'cores = ["10.255.0.1", "10.255.0.7"]'
        section.fail("cores", f'placement = "static" needs 1 to {MAX_CORES} different cores, as in {example}')
    return cores


def _backbone(
    value: Any, cores: tuple[RouterId, ...], identify: Callable[[Any], RouterId]
) -> tuple[tuple[RouterId, RouterId], ...]:
    if not cores:
        raise ValueError('a backbone needs placement = "static" and a list of cores')
    part = {core: {core} for core in cores}
    edges = []
    for edge in toml.list_of(toml.list_of(identify))(value):
        if len(edge) != 2:
            raise ValueError('each edge is a pair of cores, as in backbone = [["10.255.0.1", "10.255.0.7"]]')
        one, other = edge
        if strangers := set(edge) - part.keys():
            raise ValueError(f"{dotted(min(strangers))} is not among the cores: add it to them")
        if other in part[one]:
            raise ValueError(f"the edge from {dotted(one)} to {dotted(other)} closes a cycle: remove it")
        joined = part[one] | part[other]
        part.update(dict.fromkeys(joined, joined))
        edges.append((one, other))
    return tuple(edges)


def _service_classes(section: Section) -> dict[str, int]:
    table = section.table("service_classes")
    if BEST_EFFORT in table:
        table.fail(BEST_EFFORT, "this class always exists and has no bound: remove it")
    return {name: table.require(name, toml.integer(1, 10**9)) for name in table.values}


def _interfaces(section: Section, classes: dict[str, int]) -> tuple[InterfaceSettings, ...]:
    interfaces: dict[str, InterfaceSettings] = {}
    for table in section.tables("interface"):
        name = table.require("name", toml.text)
        if name in interfaces:
            table.fail("name", f"{name!r} is listed twice: keep one entry")
        if (len(name.encode()) > 15 and not InterfaceSettings(name).is_pattern) or set(name) & set(" /"):
            table.fail("name", f"{name!r} cannot be an interface: Linux allows 15 bytes, with no space or slash")
        if name.startswith(TUNNEL_PREFIX):
            table.fail("name", f"names that begin with {TUNNEL_PREFIX} are peers' tunnels: set keys in the [[peer]]")
        boundary = table.get("boundary", range_list, ())
        interfaces[name] = InterfaceSettings(
            name,
            table.get("cost", link_cost, InterfaceSettings.cost),
            table.get("service_class", service_class(classes), InterfaceSettings.service_class),
            table.get("hosts_only", toml.flag, InterfaceSettings.hosts_only),
            boundary,
            table.get("igmp_version", toml.integer(1, 3), InterfaceSettings.igmp_version),
            table.get("mld_version", toml.integer(1, 2), InterfaceSettings.mld_version),
            capacity_mbps=table.get("capacity_mbps", _capacity, InterfaceSettings.capacity_mbps),
            has_hosts=table.get("has_hosts", toml.flag, InterfaceSettings.has_hosts),
            **dict(read_edge(table, boundary)),
        )
        table.finish()
    return tuple(interfaces.values())


def _peers(section: Section) -> tuple[PeerSettings, ...]:
    peers: dict[str, PeerSettings] = {}
    for table in section.tables("peer"):
        peer = PeerSettings(
            table.require("address", peer_address),
            table.get("cost", link_cost, PeerSettings.cost),
            table.get("port", peer_port, PeerSettings.port),
            table.get("mtu", toml.integer(576, 65_000), PeerSettings.mtu),
            table.get("boundary", range_list, ()),
            table.get("capacity_mbps", _capacity, PeerSettings.capacity_mbps),
        )
        if peers.setdefault(peer.tunnel, peer) is not peer:
            table.fail("address", f"{peers[peer.tunnel].address} is listed already: keep one entry")
        table.finish()
    return tuple(peers.values())


def _groups(section: Section, directory: Path, find_mode: ModeFinder) -> tuple[GroupRange, ...]:
    ranges: dict[Prefix, GroupRange] = {}
    modes: dict[str, ModeChoice] = {}
    for table in section.tables("group"):
        prefixes = table.require("range", group_ranges)
        if twice := ranges.keys() & prefixes:
            table.fail("range", f"{min(twice)} is listed twice: keep one entry")
        mode = table.get("mode", lambda value: find_mode(toml.text(value), directory), ModeChoice(DEFAULT_MODE))
        if modes.setdefault(mode.name, mode) != mode:
            table.fail("mode", f"another mode here is also called {mode.name!r}: give one class another `name`")
        if len(modes.keys() - MODES.keys()) > MAX_OWN_MODES:
            table.fail(
                "mode", f"a router can have at most {MAX_OWN_MODES} modes that are not built in, counting fitted"
            )
        rate = kbps(table.get("rate_mbps", toml.number(0.001, MAX_MBPS), 0))
        if rate and mode.name != QOS_MODE:
            table.fail("rate_mbps", f'only mode {QOS_MODE} reserves a rate: write mode = "{QOS_MODE}", or remove it')
        ranges.update((prefix, GroupRange(prefix, *mode, rate)) for prefix in prefixes)
        table.finish()
    return tuple(ranges.values())


def _limits(table: Section, base: Limits) -> Limits:
    # A hello lists every neighbour, and a survey's table every router, each in one message.
    highest = {"neighbors": 1000, "routers": Limits().routers}
    limits = {
        key: table.get(key, toml.integer(1, highest.get(key, 10**9)), value) for key, value in asdict(base).items()
    }
    table.finish()
    return Limits(**limits)
