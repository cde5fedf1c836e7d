"""What the settings at a network's edges let through, worked out from the topology alone."""

from coretree.protocol.common.settings import is_allowed
from coretree.tools.topology.model import HostNode, NetworkSegment, Topology
from coretree.wire.addresses import Group, Source


def static_sources(topology: Topology, segment: NetworkSegment, group: Group) -> set[Source | None]:
    """Those that are sent to the link with no report. None stands for any."""
    listed = {source for each, source in segment.edge.static_groups if each == group}
    return listed - {None} if listed and topology.is_source_specific(group) else listed


def is_join_heard(member: HostNode, group: Group) -> bool:
    return not member.is_outside and is_allowed(group, member.port.segment.edge.allow_join)


def reaches_outside(topology: Topology, sender: HostNode, group: Group) -> bool:
    """Whether its packets to the group are ever on another network's link."""
    return sender.is_outside or any(static_sources(topology, link, group) for link in topology.outsides)


def is_let_through(topology: Topology, sender: HostNode, member: HostNode, group: Group) -> bool:
    """Whether the settings let a member have a sender's packets, boundaries apart."""
    first, last = sender.port.segment, member.port.segment
    if first is last:
        return True
    if not is_allowed(group, first.edge.allow_send) or (first.is_outside and last.is_outside):
        return False
    is_static = not static_sources(topology, last, group).isdisjoint((None, sender.source_for(group)))
    return is_static or is_join_heard(member, group)


def is_owed(topology: Topology, sender: HostNode, member: HostNode, group: Group) -> bool:
    """Whether it must have them. Where several outside links could carry the group, any one of them may."""
    ends = sender.port.segment, member.port.segment
    if ends[0] is ends[1] or not (outside := next((each for each in ends if each.is_outside), None)):
        return is_let_through(topology, sender, member, group)
    sending_out = [each for each in topology.outsides if any(g == group for g, _ in each.edge.static_groups)]
    carriers = sending_out or [each for each in topology.outsides if is_allowed(group, each.edge.allow_send)]
    return carriers == [outside] and is_let_through(topology, sender, member, group)
