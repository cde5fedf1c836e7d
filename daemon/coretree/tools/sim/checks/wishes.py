"""What members and static groups call for in a partition, and whether its borders ask for exactly that."""

from collections.abc import Iterator

from coretree.protocol.common.settings import is_allowed
from coretree.tools.sim.network import Simulation
from coretree.tools.topology.edges import is_join_heard, static_sources
from coretree.tools.topology.model import HostNode, Port, RouterNode
from coretree.wire.addresses import Group, Source


def static_ports(simulation: Simulation, part: list[RouterNode], group: Group) -> list[Port]:
    ports = (port for router in part for port in router.ports if simulation.ports[port].carrier)
    return [port for port in ports if static_sources(simulation.topology, port.segment, group)]


def groups_in_play(simulation: Simulation) -> list[Group]:
    traffic, segments = simulation.traffic, simulation.topology.segments
    static = (group for segment in segments for group, _ in segment.edge.static_groups)
    return sorted({*(group for _, group in traffic.memberships), *(each.group for each in traffic.streams), *static})


def _wanted_inside(
    simulation: Simulation, part: list[RouterNode], hosts: set[HostNode], group: Group
) -> set[Source | None]:
    topology, wanted = simulation.topology, set[Source | None]()
    for host in (host for host in hosts if is_join_heard(host, group)):
        sources = simulation.traffic.sources(host, group)
        # A host that takes any source names none.
        wanted.update(() if None in sources and simulation.is_source_specific(group) else sources)
    for port in (port for port in static_ports(simulation, part, group) if not port.segment.is_outside):
        wanted |= static_sources(topology, port.segment, group)
    return {None} if None in wanted else wanted


def wrong_requests(simulation: Simulation) -> Iterator[str]:
    if not simulation.switches:
        return
    connectivity, groups = simulation.connectivity(), groups_in_play(simulation)
    for number, part in enumerate(simulation.partitions()):
        for port in (port for router in part for port in router.ports if port.segment in simulation.switches):
            asked = simulation.switches[port.segment].asked_for(port)
            for group in groups if simulation.ports[port].passes else ():
                wanted = _wanted_inside(simulation, part, connectivity.within(number), group)
                expected = wanted if is_allowed(group, port.segment.edge.allow_send) else set()
                if asked.get(group, set()) != expected and not simulation.topology.is_scoped(group):
                    found = _told(asked.get(group, set()))
                    yield f"{port.node.name} asks upstream for {group} from {found}, not {_told(expected)}"


def _told(sources: set[Source | None]) -> str:
    return " and ".join(sorted(str(source or "any source") for source in sources)) or "no source"
