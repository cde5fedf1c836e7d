"""What must be true of a network that has settled, each worked out afresh from the whole graph."""

from collections.abc import Callable, Container, Iterable, Iterator
from functools import lru_cache
from typing import Any

import networkx

from coretree.protocol.common.rendezvous import rendezvous_weight
from coretree.protocol.common.settings import MEASURED, QOS_MODE, UNBOUNDED, is_allowed, kbps
from coretree.protocol.cores.placement import SURVEYED
from coretree.tools.sim.checks.bypasses import unprotected_links
from coretree.tools.sim.checks.history import TRANSIT_COST, cost_from, transit_cost
from coretree.tools.sim.checks.reservations import (
    HOP_ALLOWANCE_MS,
    QosGroup,
    SettledReservations,
    follow_marks,
    link_ms,
)
from coretree.tools.sim.checks.wishes import static_ports
from coretree.tools.sim.network import Simulation
from coretree.tools.sim.paths import follow
from coretree.tools.topology.edges import is_join_heard
from coretree.tools.topology.model import HostNode, Node, Port, RouterNode
from coretree.wire.addresses import Family, Group, Prefix, dotted

# In a larger network, this many hosts send and this many routers' unicast routes are read.
SAMPLE = 16
# The costs from all routers at once would take as much memory as their tables.
COSTS_KEPT = 256
DRAINING_PD = 4_000_000_000


def _sample(things: list[Any]) -> list[Any]:
    return things[:: len(things) // SAMPLE + 1]


def _router_of(port: Port) -> RouterNode:
    assert isinstance(port.node, RouterNode)
    return port.node


def _are_set_alike(simulation: Simulation, routers: Iterable[RouterNode]) -> bool:
    return len({tuple(simulation.settings[router].fingerprints.values()) for router in routers}) <= 1


def _is_amid_rollout(simulation: Simulation, router: RouterNode) -> bool:
    return not _are_set_alike(simulation, simulation.settings) and bool(
        simulation.ask(router, "status")["waiting_settings"]
    )


class SettledNetwork:
    def __init__(self, simulation: Simulation) -> None:
        self._sim = simulation
        self._parts = simulation.partitions()
        self._graph = graph = networkx.DiGraph()
        graph.add_nodes_from(router for part in self._parts for router in part)
        self._links = simulation.working_links()
        # Of parallel links the cheapest comes last, and stays.
        for one, other in sorted(self._links, key=lambda link: -simulation.ports[link[0]].cost):
            graph.add_edge(one.node, other.node, weight=cost_from(simulation, one))
        self._costs_from: Callable[[RouterNode], dict[RouterNode, int]] = lru_cache(COSTS_KEPT)(self._find_costs)
        self._pd: dict[RouterNode, int] = {}
        self._delays_from: dict[RouterNode, dict[RouterNode, float]] = {}

    def problems(self) -> list[str]:
        problems = []
        for part in self._parts:
            problems += [*self._wrong_costs(part), *self._wrong_unicast(part), *self._wrong_election(part)]
            problems += unprotected_links(self._sim, part, _sample(part))
        problems += [*self._unrelieved_forwarders(), *self._unfinished_rollouts()]
        if routers_agree_on_settings(self._sim):
            problems += [*self._wrong_deliveries(), *self._unkept_qos(), *self._winding_trees()]
        return problems

    def unused_reservation(self) -> str | None:
        reserved = [each for each in self._qos_groups() if each.rate_kbps]
        return next(SettledReservations(self._sim, reserved).unused(), None)

    def _find_costs(self, router: RouterNode) -> dict[RouterNode, int]:
        costs, own = networkx.single_source_dijkstra_path_length(self._graph, router), transit_cost(self._sim, router)
        return {far: cost and cost - own for far, cost in costs.items()}

    def _cost_by(self, neighbor: RouterNode, far: RouterNode) -> int:
        return 0 if far is neighbor else transit_cost(self._sim, neighbor) + self._costs_from(neighbor)[far]

    def _length(self, one: RouterNode, other: RouterNode) -> int:
        return self._costs_from(one)[other] % TRANSIT_COST

    def _drains(self, router: RouterNode) -> bool:
        return self._sim.settings[router].drain

    def _wrong_costs(self, part: list[RouterNode]) -> Iterator[str]:
        for node in part:
            costs = {far.id: cost for far, cost in self._costs_from(node).items()}
            crossings, lengths = zip(*(divmod(cost, TRANSIT_COST) for cost in costs.values()), strict=True)
            beside_a_drain = max(lengths) + TRANSIT_COST * sum(map(bool, crossings))
            pd = beside_a_drain if any(map(self._drains, part)) else max(costs.values())
            self._pd[node] = DRAINING_PD if self._drains(node) else pd
            if self._sim.routers[node].router.costs() != costs:
                yield f"the costs of {node.name} are not those of the shortest paths"

    def _wrong_unicast(self, part: list[RouterNode]) -> Iterator[str]:
        sim = self._sim
        owners: dict[Prefix, list[RouterNode]] = {subnet: [router] for router in part for subnet in router.loopbacks}
        for port in (port for router in part for port in router.ports if sim.ports[port].carrier):
            for prefix in port.prefixes:
                owners.setdefault(prefix.network, []).append(_router_of(port))
        for node in _sample(part):
            gateways = {
                far.speaks_from(f): (near, far) for near, far in self._links if near.node is node for f in Family
            }
            routes = sim.routers[node].router.unicast_routes()
            remote = {subnet: routers for subnet, routers in owners.items() if node not in routers}
            if routes.keys() != remote.keys():
                yield f"{node.name} has the wrong unicast routes, as to {min(routes.keys() ^ remote.keys())}"
                continue
            for subnet, routers in remote.items():
                near, far = gateways.get(routes[subnet].gateway, (None, None))
                onward = min(self._cost_by(_router_of(far), owner) for owner in routers) if far else 0
                cheapest = min(self._costs_from(node)[owner] for owner in routers)
                if not near or sim.ports[near].cost + onward != cheapest:
                    yield f"the unicast route of {node.name} to {subnet} is not a shortest path to it"
                    break

    def _wrong_election(self, part: list[RouterNode]) -> Iterator[str]:
        sim, around = self._sim, f"around {part[0].name}"
        ranking = sim.routers[part[0]].router.ranking()
        if any(sim.routers[router].router.ranking() != ranking for router in part):
            yield f"the routers {around} disagree about the ranking"
            return
        advertised = dict(ranking)
        if advertised.keys() != {router.id for router in part}:
            yield f"the ranking {around} is not of the routers there"
            return
        holding = {router for router in part if sim.ask(router, "status")["holding_pd"]}
        pd = {r: advertised[r.id] if r in holding else self._pd[r] for r in part}
        ranked = sorted(part, key=lambda router: (pd[router], -router.id))
        if list(ranking) != [(router.id, pd[router]) for router in ranked]:
            yield f"the ranking {around} is not in the order of the routers' pseudo-diameters"
        # Medians and degrees are worked out again only when the holds have ended.
        elif not (holding and sim.settings[ranked[0]].placement in SURVEYED) and not _is_amid_rollout(sim, ranked[0]):
            expected, found = self._cores(ranked), sim.ask(part[0], "status")["cores"]
            if found[:1] != [dotted(expected[0].id)] or set(found) != {dotted(core.id) for core in expected}:
                names = " ".join(map(sim.name_of, found))
                yield f"the cores {around} are {names}, not {' '.join(core.name for core in expected)}"

    def _cores(self, ranked: list[RouterNode]) -> list[RouterNode]:
        willing = [router for router in ranked if not self._drains(router)] or ranked[:1]
        settings, by_id = self._sim.settings[ranked[0]], {router.id: router for router in willing}
        if settings.placement == "degree":
            return sorted(willing, key=lambda r: (self._graph.out_degree(r), r.id), reverse=True)[: settings.cores]
        if settings.placement == "random":
            return sorted(willing, key=lambda r: -rendezvous_weight(settings.placement_seed, r.id))[: settings.cores]
        if settings.placement != "median":
            return [by_id[core] for core in settings.static_cores if core in by_id] or willing[: settings.cores]
        chosen = ranked[:1]
        while len(chosen) < min(settings.cores, len(ranked)):
            totals = {
                candidate: sum(min(self._costs_from(core)[far] for core in (*chosen, candidate)) for far in ranked)
                for candidate in ranked
                if candidate not in chosen
            }
            chosen.append(min(totals, key=lambda candidate: (totals[candidate], -candidate.id)))
        return list(dict.fromkeys([*(core for core in chosen if core in willing), *willing]))[: settings.cores]

    def _unrelieved_forwarders(self) -> Iterator[str]:
        for near, far in self._links:
            one, other = _router_of(near), _router_of(far)
            is_relievable = self._drains(one) and not self._drains(other)
            if is_relievable and self._sim.routers[one].kernel.serves_hosts(near.interface):
                yield f"{one.name} drains, but {other.name} has not taken over its hosts on {near.interface}"

    def _unfinished_rollouts(self) -> Iterator[str]:
        sim = self._sim
        for part in self._parts:
            if _are_set_alike(sim, part):
                behind = (router for router in part if sim.ask(router, "status")["waiting_settings"])
                yield from (f"{router.name} has not put the shared settings in force" for router in behind)

    def _wrong_deliveries(self) -> Iterator[str]:
        sim = self._sim
        connectivity = sim.connectivity()
        groups = sorted({group for _, group in sim.traffic.memberships})
        flows = [
            *sim.checker.flows,
            *((sender, group) for sender in _sample(list(connectivity.parts)) for group in groups),
        ]
        scoped = set(filter(sim.topology.is_scoped, {group for _, group in flows}))
        for sender, group in dict.fromkeys(flow for flow in flows if flow[1] not in scoped):
            members = [m for m in sim.traffic.members(group) if self._asks_for(m, sender, group)]
            copies = follow(sim.routers, sim.ports, sender, group).copies if members else {}
            for member in members:
                is_owed = sim.is_owed(sender, member, group, connectivity)
                if is_owed and copies.get(member) != 1 and not self._is_refused(sender, member, group):
                    yield f"{member.name} gets {copies.get(member, 0)} copies from {sender.name} of {group}"

    def _is_refused(self, sender: HostNode, member: HostNode, group: Group) -> bool:
        at_first, at_last = (self._served_by(host, group)[1] for host in (sender, member))
        is_listed = str(sender.source_for(group)) in at_first.get("unreserved_sources", ())
        # A router that sends to no core refuses all its hosts, also those that have yet to send.
        is_left_out = at_first.get("sender_refused") and (is_listed or not at_first["send_to"])
        return bool(is_left_out or at_last.get("refused"))

    def _asks_for(self, member: HostNode, sender: HostNode, group: Group) -> bool:
        sources = self._sim.traffic.sources(member, group)
        if None in sources:
            return member is not sender and not self._sim.is_source_specific(group)
        return member is not sender and sender.source_for(group) in sources

    def _winding_trees(self) -> Iterator[str]:
        """Each router's parent must lie on a shortest path to the source's, or to the chosen core."""
        sim, by_id = self._sim, self._sim.topology.by_id
        for node in (router for part in self._parts for router in part):
            for tree in (t for t in sim.ask(node, "trees") if t["kind"] in ("source", "chosen") and t["parent"]):
                root, parent = by_id[tree["root"]], by_id[tree["parent"]]
                first_link = sim.ports[sim.routers[node].ports[tree["interface"]]].cost
                if first_link + self._cost_by(parent, root) != self._costs_from(node)[root]:
                    what = "sources" if tree["kind"] == "source" else "core"
                    yield f"{node.name} is not on a shortest path to the {what} at {root.name}"

    def _served_by(
        self, host: HostNode, group: Group, among: Container[Node] | None = None
    ) -> tuple[RouterNode, dict[str, Any]]:
        """Its forwarder, and what that shows of the group."""
        sim = self._sim

        def serves(port: Port) -> bool:
            kernel = sim.routers[port.node].kernel
            return kernel.takes(port.interface, group) if host.is_outside else kernel.serves_hosts(port.interface)

        ports = (p for p in host.port.peers if p.node in (among or sim.routers) and sim.ports[p].passes and serves(p))
        router = next(map(_router_of, ports), host.routers[0])
        return router, sim.ask(router, "group", str(group)) or {}

    def _unkept_qos(self) -> Iterator[str]:
        groups = list(self._qos_groups())
        yield from SettledReservations(self._sim, [each for each in groups if each.rate_kbps]).problems()
        sim, watched = self._sim, {group for _, group in self._sim.checker.flows}
        # With no rate, bounds are promised only where each link costs the same both ways.
        if all(sim.ports[one].cost == sim.ports[other].cost for one, other in self._links):
            for each in groups:
                yield from self._missed_bounds(each) if each.group in watched and not each.rate_kbps else ()

    def _qos_groups(self) -> Iterator[QosGroup]:
        sim = self._sim
        connectivity, running = sim.connectivity(), sim.traffic.running
        for group in dict.fromkeys(stream.group for stream in running if not sim.topology.is_scoped(stream.group)):
            senders = [stream.sender for stream in running if stream.group == group]
            senders = [sender for sender in senders if is_allowed(group, sender.port.segment.edge.allow_send)]
            members = [member for member in sim.traffic.members(group) if is_join_heard(member, group)]
            for number, part in enumerate(self._parts):
                here, shown = connectivity.within(number), sim.ask(part[0], "group", str(group))
                if shown["mode"] == QOS_MODE and not here.isdisjoint(senders):
                    sending = {each: self._served_by(each, group, part)[0] for each in senders if each in here}
                    served = {each: self._served_by(each, group, part) for each in members if each in here}
                    bounds = self._bounds(part, group, {host: router for host, (router, _) in served.items()})
                    yield QosGroup(group, kbps(shown.get("rate_mbps", 0)), sending, served, bounds)

    def _bounds(
        self, part: list[RouterNode], group: Group, served: dict[HostNode, RouterNode]
    ) -> dict[RouterNode, int]:
        sim = self._sim
        bound_at: dict[RouterNode, int] = {}
        ports = [next(p for p in router.ports if p.segment is host.port.segment) for host, router in served.items()]
        ports += (
            p
            for p in static_ports(sim, part, group)
            if p.interface in sim.ask(_router_of(p), "group", str(group))["members"]
        )
        for port in ports:
            router = _router_of(port)
            how = router.settings.interface(port.interface)
            bound = router.settings.bound_ms(how.service_class) if how else UNBOUNDED
            bound_at[router] = min(bound, bound_at.get(router, UNBOUNDED))
        return bound_at

    def _missed_bounds(self, qos: QosGroup) -> Iterator[str]:
        sim, bound_at = self._sim, qos.bounds_ms
        is_measured = any(sim.settings[router].delay_metric == MEASURED for router in bound_at)
        delay = self._measured_delay if is_measured else self._length
        ways = [follow_marks(sim, sender, first, qos.group).ways for sender, first in qos.senders.items()]
        for member, (router, shown) in qos.members.items():
            best = min(
                max(delay(sender, core) for sender in qos.senders.values()) + delay(core, router)
                for core in bound_at
                if core is router or not self._drains(core)
            )
            worst = max((each[member].delay_ms for each in ways if member in each), default=0)
            if best <= bound_at[router] and (worst > bound_at[router] or not shown.get("bound_met")):
                bound = f"its bound of {bound_at[router]}"
                yield f"{member.name} gets {qos.group} after {worst:.10g} ms, though {bound} can be met"

    def _measured_delay(self, one: RouterNode, other: RouterNode) -> float:
        """Of the slowest of the cheapest paths, with what routers allow for each hop."""
        if one not in self._delays_from:
            costs, own = self._costs_from(one), transit_cost(self._sim, one)
            delays = self._delays_from[one] = dict.fromkeys(costs, 0.0)
            for near, far in sorted(
                (link for link in self._links if link[0].node in costs), key=lambda link: costs[_router_of(link[0])]
            ):
                before, after = _router_of(near), _router_of(far)
                if costs[before] + cost_from(self._sim, near) - own * (before is one) == costs[after]:
                    delays[after] = max(
                        delays[after], delays[before] + link_ms(self._sim, near, far) + HOP_ALLOWANCE_MS
                    )
        return self._delays_from[one][other]


def routers_agree_on_settings(simulation: Simulation) -> bool:
    """Without that, or past a limit, nothing is promised about delivery."""
    running = [router for part in simulation.partitions() for router in part]
    limited = any(name.startswith("limit_") for router in running for name in simulation.ask(router, "counters") or ())
    return _are_set_alike(simulation, simulation.settings) and not limited
