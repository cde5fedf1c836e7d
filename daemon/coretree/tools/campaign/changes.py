"""Draws what an operator does to a running network."""

from collections.abc import Iterable
from random import Random

from coretree.config.modes import BUILT_IN
from coretree.protocol.common.settings import SOURCE_MODE
from coretree.tools.campaign.cores import core_keys
from coretree.tools.campaign.events import Events, link_name
from coretree.tools.campaign.schedule import KEY_FILES
from coretree.tools.topology.model import RouterNode, Topology

_OTHER_MODES = sorted(BUILT_IN.keys() - {SOURCE_MODE})
_FIRST, _SECOND = (f"KEYS/{name}" for name in KEY_FILES)
# As in docs/running/changes.md: a key is turned on, and then replaced.
_KEY_STEPS = (
    f"other_key_files=[{_FIRST}]",
    f"key_file={_FIRST} accept_unsigned=true other_key_files=",
    "accept_unsigned=false",
    f"other_key_files=[{_SECOND}]",
    f"key_file={_SECOND} other_key_files=[{_FIRST}]",
    "other_key_files=",
)


def one_by_one(rng: Random, routers: Iterable[RouterNode], change: str, begins: float, lasts: float) -> Events:
    return [(begins + rng.uniform(0, lasts), f"set {router.name} {change}") for router in routers]


def group_key(modes: dict[str, str]) -> str:
    return "group=[" + " ".join(f"{{range={prefix} mode={mode}}}" for prefix, mode in modes.items()) + "]"


def _core_keys(rng: Random) -> str:
    return " ".join(f"{key}={value}" for key, value in {**core_keys(rng), "cores": rng.randint(1, 4)}.items())


def drains(rng: Random, topology: Topology, until: float) -> Events:
    """Among the faults, or after them. Routers on a LAN or at a border have the most to hand over."""
    shared = [port.node for port in topology.router_ports if port.segment.kind == "lan"]
    events = []
    for _ in range(rng.choice([0, 0, 1, 1, 2, 4])):
        router, time = (
            rng.choice(rng.choice([topology.routers, shared or topology.routers])).name,
            rng.uniform(0, until),
        )
        events.append((time, f"drain {router}"))
        if rng.random() < 0.5:
            events.append((time + rng.choice([0.01, 0.3, 1, 3.5, 8]), f"set {router} drain=false"))
    return events


def last_rollout(rng: Random, topology: Topology, ranges: dict[str, str], begins: float) -> Events:
    """As the faults end. `ranges` has each one's mode."""
    if rng.random() < 0.6:
        return []
    groups = group_key({r: mode if mode == SOURCE_MODE else rng.choice(_OTHER_MODES) for r, mode in ranges.items()})
    cores = _core_keys(rng)
    changes = [groups, cores, f"{cores} {groups}", "pd_hold_s=2 limits.groups=900"]
    change, begins, lasts = rng.choice(changes), begins + rng.choice([0.001, 0.3, 5]), rng.choice([0, 0.1, 3])
    return one_by_one(rng, topology.routers, change, begins, lasts)


def more_changes(rng: Random, topology: Topology, ranges: dict[str, str], drawn: Events, diameter: float) -> Events:
    """Among the events already `drawn`, which are in order."""
    end, events = drawn[-1][0], []
    if rng.random() < 0.4:
        events += _early_rollout(rng, topology, ranges, drawn)
    if (times := _rollout_times(drawn + events)) and rng.random() < 0.6:
        events += _restarts(rng, topology, times)
    if rng.random() < 0.25:
        events += _key_roll(rng, topology, rng.uniform(0, end), diameter)
    if rng.random() < 0.25:
        events += _other_hellos(rng, topology, rng.uniform(0, end))
    for _ in range(rng.choice([0, 0, 0, 1, 3])):
        link, cost = link_name(rng.choice(topology.router_ports)), rng.choice([1, 10, 100, 1000])
        events.append((rng.uniform(0, end + 5), f"cost {link} {cost}"))
    return events


def _rollout_times(events: Events) -> list[float]:
    return [time for time, command in events if " group=" in command or " placement=" in command]


def _early_rollout(rng: Random, topology: Topology, ranges: dict[str, str], drawn: Events) -> Events:
    """Groups enter and leave mode source too. It ends before the last rollout, so that all routers end up alike."""
    # In mode source, a static group must name its source.
    unnamed = [group for link in topology.segments for group, source in link.edge.static_groups if source is None]
    modes = {
        prefix: rng.choice(_OTHER_MODES if mode == SOURCE_MODE or unnamed or rng.random() < 0.5 else [SOURCE_MODE])
        for prefix, mode in ranges.items()
    }
    change = rng.choice([group_key(modes), f"{_core_keys(rng)} {group_key(modes)}"])
    ends_by = min(_rollout_times(drawn), default=drawn[-1][0] + 5) - 0.001
    begins = rng.uniform(0, ends_by)
    events = one_by_one(rng, topology.routers, change, begins, min(rng.choice([0.1, 3, 10]), ends_by - begins))
    return events + (_joins_by_source(rng, topology, drawn) if SOURCE_MODE in modes.values() else [])


def _joins_by_source(rng: Random, topology: Topology, drawn: Events) -> Events:
    """Only such members are owed packets in mode source."""
    streams = dict.fromkeys(tuple(command.split()[1:3]) for _, command in drawn if command.startswith("stream "))
    events = []
    for sender, group in streams:
        for member in rng.sample(topology.hosts, 2):
            events += [(0.0, f"leave {member.name} {group}"), (0.0, f"join {member.name} {group} source={sender}")]
    return events


def _restarts(rng: Random, topology: Topology, near: list[float]) -> Events:
    events = []
    for _ in range(rng.choice([1, 1, 2])):
        router, time = rng.choice(topology.routers).name, rng.choice(near) + rng.choice([0, 0.002, 0.3])
        stopped = [(time, f"stop {router}"), (time + rng.choice([0.1, 1, 4]), f"heal {router}")]
        events += rng.choice([[(time, f"restart {router}")], stopped])
    return events


def _key_roll(rng: Random, topology: Topology, begins: float, diameter: float) -> Events:
    """The last packets of one step arrive before the next begins."""
    lasts, events = rng.choice([0, 0.1, 1]), []
    for number, step in enumerate(_KEY_STEPS):
        events += one_by_one(rng, topology.routers, step, begins + number * (lasts + 0.05 + diameter), lasts)
    return events


def _other_hellos(rng: Random, topology: Topology, time: float) -> Events:
    """Routers on LANs change together: one that starts waits out a frozen forwarder only if they have the same."""
    on_lans = [router for router in topology.routers if any(port.segment.kind == "lan" for port in router.ports)]
    others = [[router] for router in topology.routers if router not in on_lans]
    routers = rng.choice([topology.routers, *([on_lans] if on_lans else []), *others[:2]])
    is_slower, lasts, events = rng.random() < 0.5, rng.choice([0.01, 1, 4]), []
    for router in routers:
        before = router.settings.hello_ms
        hello_ms = min(2 * before, 1000) if is_slower else max(before // 4, 20)
        events.append((time, f"set {router.name} hello_ms={hello_ms}"))
        # Quick hellos are dear.
        if not is_slower:
            events.append((time + lasts, f"set {router.name} hello_ms={before}"))
    return events
