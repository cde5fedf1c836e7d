"""Draws a workload from a seed."""

import math
from random import Random
from typing import NamedTuple

from coretree.protocol.common.settings import BEST_EFFORT
from coretree.tools.compare.baselines import ShortestPaths
from coretree.tools.compare.workload import GroupUse, HostChange, Session, Workload
from coretree.tools.topology.model import HostNode, Topology
from coretree.wire.addresses import Group

FIRST_ADDRESS, ADDRESSES = 0xEF010000, 1 << 22


class WorkloadShape(NamedTuple):
    groups: int
    members: int
    senders: int
    # 0 draws the members from the whole network.
    clusters: int
    # Changes in each group, and the mean time between them.
    churn: int
    churn_every: float


def draw_groups(topology: Topology, rng: Random, groups: int, members: int, senders: int) -> list[Session]:
    hosts = topology.served_hosts
    return [
        Session(Group(FIRST_ADDRESS + offset), *(rng.sample(hosts, count) for count in (members, senders)))
        for offset in rng.sample(range(ADDRESSES), groups)
    ]


def _draw_classes(topology: Topology, rng: Random) -> dict[str, str]:
    """Unless the topology gives classes itself: few of the tightest and of best effort, as in the DCSP paper."""
    if any(each.service_class != BEST_EFFORT for router in topology.routers for each in router.settings.interfaces):
        return {}
    chosen = {}
    for router in topology.routers:
        bounds = router.settings.service_classes
        classes = [*sorted(bounds, key=bounds.__getitem__), BEST_EFFORT]
        chosen[router.name] = rng.choices(classes, [1, *[4] * (len(classes) - 2), 1])[0]
    return chosen


def _around_centres(hosts: list[HostNode], paths: ShortestPaths, rng: Random, clusters: int) -> list[HostNode]:
    """Every host. Each centre in turn takes the nearest that is left."""
    shuffled = rng.sample(hosts, len(hosts))
    rankings = [
        iter(sorted(shuffled, key=lambda host: paths.distances(centre).get(host, math.inf)))
        for centre in shuffled[:clusters]
    ]
    taken: dict[HostNode, None] = {}
    for turn in range(len(hosts)):
        taken[next(host for host in rankings[turn % len(rankings)] if host not in taken)] = None
    return list(taken)


def _draw_churn(first: list[HostNode], audience: list[HostNode], rng: Random, shape: WorkloadShape) -> list[HostChange]:
    """Joins and leaves take turns, so that the group keeps its size to within one. They form a Poisson process."""
    members, changes, at = list(first), [], 0.0
    for _ in range(shape.churn):
        at += rng.expovariate(1 / shape.churn_every)
        others = [host for host in audience if host not in members]
        if others and len(members) <= len(first):
            members.append(rng.choice(others))
            changes.append(HostChange(round(at, 3), "join", members[-1].name))
        else:
            changes.append(HostChange(round(at, 3), "leave", members.pop(rng.randrange(len(members))).name))
    return changes


def draw_workload(topology: Topology, seed: int, shape: WorkloadShape) -> Workload:
    """Clusters and churn are drawn last, so that a seed gives the same groups, senders and classes without them."""
    rng, hosts = Random(seed), topology.served_hosts
    sessions = draw_groups(topology, rng, shape.groups, shape.members, shape.senders)
    classes, audiences = _draw_classes(topology, rng), [hosts] * len(sessions)
    if shape.clusters:
        paths = ShortestPaths.as_built(topology)
        audiences = [_around_centres(hosts, paths, rng, shape.clusters)[: 2 * shape.members] for _ in sessions]
        sessions = [
            session._replace(members=audience[: shape.members])
            for session, audience in zip(sessions, audiences, strict=True)
        ]
    groups = [
        GroupUse(address, _names(members), _names(senders), _draw_churn(members, audience, rng, shape))
        for (address, members, senders), audience in zip(sessions, audiences, strict=True)
    ]
    return Workload(groups, classes)


def _names(hosts: list[HostNode]) -> list[str]:
    return [host.name for host in hosts]
