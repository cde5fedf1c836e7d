"""State that no member or sender calls for any more."""

from collections.abc import Iterator

from coretree.tools.sim.checks.settled import SAMPLE
from coretree.tools.sim.checks.wishes import groups_in_play, static_ports, wrong_requests
from coretree.tools.sim.network import Simulation
from coretree.tools.topology.edges import is_join_heard, static_sources
from coretree.tools.topology.model import HostNode, NetworkSegment, RouterNode
from coretree.wire.addresses import Flow, Group, Source, dotted, group_of

# For each link with members: the sources that they name, or None.
_Members = dict[NetworkSegment, set[Source | None]]
# The sets of flows that have no reservation.
_KEPT_OFF = ("kept_off", "diverted")


def _members(simulation: Simulation, part: list[RouterNode], hosts: set[HostNode], group: Group) -> _Members:
    links = (port.segment for port in static_ports(simulation, part, group))
    members = {link: static_sources(simulation.topology, link, group) for link in links}
    for host in simulation.traffic.members(group):
        if host in hosts and is_join_heard(host, group):
            members.setdefault(host.port.segment, set()).update(simulation.traffic.sources(host, group))
    return members


def _is_asked_for(key: Group | Flow, members: _Members) -> bool:
    return any(key.source in sources for sources in members.values()) if isinstance(key, Flow) else bool(members)


def _left_in(simulation: Simulation, part: list[RouterNode], hosts: set[HostNode]) -> Iterator[str]:
    groups = groups_in_play(simulation)
    members = {group: _members(simulation, part, hosts, group) for group in groups}
    running = [stream for stream in simulation.traffic.running if stream.sender in hosts]
    senders = {group: [each.sender.port.segment for each in running if each.group == group] for group in groups}
    selections: dict[str, set[str]] = {}
    chosen: set[str] = set()
    for node in part:
        # Sets that list senders may rightly hold groups that have no members.
        sets = simulation.routers[node].kernel.sets.items()
        held = set().union(*(each for s, each in sets if not s.name.startswith(("sent", "noticed", *_KEPT_OFF))))
        kept_off = set().union(*(each for s, each in sets if s.name.startswith(_KEPT_OFF)))
        if silent := kept_off - {stream.flow for stream in running}:
            yield f"{node.name} still keeps {min(silent)} off its group's trees, though it is not sent"
        if stale := [str(key) for key in held if not _is_asked_for(key, members.get(group_of(key), {}))]:
            yield f"{node.name} still holds state for {min(stale)}, which has no members"
        for tree in simulation.ask(node, "trees"):
            *_, owner, serial = tree["tree"].split("/")
            if tree["kind"] == "private":
                selections.setdefault(owner, set()).add(serial)
            elif tree["kind"] == "chosen":
                chosen.add(tree["tree"])
            elif tree["state"] not in ("in use", "standing by"):
                yield f"{node.name} still has the tree {tree['tree']}, which is not in use"
        for group in groups[:SAMPLE]:
            there = {dotted(router.id) for link in (*members[group], *senders[group]) for router in link.routers}
            for router in set(simulation.ask(node, "group", str(group)).get("registered", ())) - there:
                yield f"{node.name} still has {simulation.name_of(router)} registered for {group}"
    used = (simulation.ask(node, "group", str(group))["sent_on"] for node in part for group in groups if chosen)
    if unused := chosen.difference(*used):
        yield f"the tree {min(unused)} is left around {part[0].name}, and no sender uses it"
    for owner, serials in selections.items():
        group = next((each for each in groups if each.digest == Group.parse(owner)), Group.parse(owner))
        if len(serials) > bool(members.get(group) and senders.get(group)):
            yield f"trees of an old selection for {group} are left around {part[0].name}"


def leftovers(simulation: Simulation) -> Iterator[str]:
    connectivity = simulation.connectivity()
    for number, part in enumerate(simulation.partitions()):
        yield from _left_in(simulation, part, connectivity.within(number))
    yield from wrong_requests(simulation)
