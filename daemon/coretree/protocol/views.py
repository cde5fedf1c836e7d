"""A router's state as JSON documents: the answers to `coretree show`."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any

from coretree.protocol.adjacency.interface import Interface
from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.bypass.bypasses import Bypass, BypassState
from coretree.protocol.common.settings import InterfaceSettings, StaticGroup, is_allowed
from coretree.protocol.cores.placement import place_cores
from coretree.protocol.hosts.drops import DropReason
from coretree.protocol.hosts.group_state import FilterMode, GroupState
from coretree.protocol.hosts.members import SourceFilter
from coretree.protocol.layers import Layers
from coretree.protocol.mfib.entries import LOCAL
from coretree.protocol.mfib.group_set import GroupSet
from coretree.protocol.trees.branch import Branch
from coretree.protocol.trees.tree import Tree
from coretree.wire.addresses import IPV4, IPV6, MULTICAST, Address, Group, Prefix, RouterId, Source, dotted, group_of
from coretree.wire.messages import TreeId

Document = Any
# `state` is taken at every change for pictures, and must stay small however many groups there are.
GROUPS_IN_STATE = 32
_NO_GROUP = Group(0)


@lru_cache(256)
def tree_key(tree_id: TreeId) -> str:
    """The same on every router."""
    kind = tree_id.kind_name
    return f"{kind}/{dotted(tree_id.root)}/{Address(tree_id.owner)}/{tree_id.generation}"


def _in_order(groups: Iterable[Group]) -> Iterator[Group]:
    """Those that there are now. To sort them all at once would take several slices."""
    heap = list(groups)
    heapq.heapify(heap)
    while heap:
        yield heapq.heappop(heap)


def routes(layers: Layers) -> Iterator[Document]:
    for destination in filter(lambda each: each in layers.routing.reachable, sorted(layers.routing.reachable)):
        via = layers.routing.next_hop(destination)
        advert = layers.adverts.by_origin.get(destination)
        yield {
            "id": dotted(destination),
            "name": layers.context.name(destination),
            "cost": layers.routing.cost(destination),
            "via": dotted(via.id) if via else None,
            "interface": via.interface.name if via else None,
            "subnets": [str(prefix) for prefix in advert.prefixes if prefix.length] if advert else [],
        }


def neighbors(layers: Layers) -> Document:
    return [
        {
            "id": dotted(neighbor.id),
            "name": layers.context.name(neighbor.id),
            "interface": name,
            "address": str(neighbor.address),
            "link_local": neighbor.link_local and str(neighbor.link_local),
            "cost": neighbor.cost,
            "state": neighbor.state.value,
            "hello_ms": round(neighbor.liveness.interval * 1000),
            "round_trip_ms": None if neighbor.is_of_first_release else round(neighbor.round_trip.shortest * 1000, 2),
            "silent_ms": round((layers.context.clock.now - neighbor.liveness.last_heard) * 1000),
        }
        for name, link in sorted(layers.hosts.links.items())
        for neighbor in layers.neighbors.heard_on(link.interface)
    ]


def _ranges(prefixes: tuple[Prefix, ...] | None) -> list[str] | None:
    return None if prefixes is None else list(map(str, prefixes))


def _static_group(entry: StaticGroup) -> Document:
    return {"group": str(entry.group), "source": entry.source and str(entry.source)}


def _interface(interface: Interface, forwards: bool, querier: Address | None, mld_querier: Address | None) -> Document:
    how = interface.settings
    return {
        "interface": interface.name,
        "address": str(interface.device.addresses[0]),
        "cost": how.cost,
        "hosts_only": how.hosts_only,
        "service_class": how.service_class,
        "forwarder": forwards,
        "querier": None if querier is None else str(querier),
        "mld_querier": None if mld_querier is None else str(mld_querier),
        "boundary": _ranges(how.boundary),
        "upstream": how.upstream,
        "static_groups": list(map(_static_group, how.static_groups)),
        "raise_ttl": _ranges(how.raise_ttl),
        "allow_join": _ranges(how.allow_join),
        "allow_send": _ranges(how.allow_send),
        "capacity_mbps": how.capacity_mbps or None,
    }


def interfaces(layers: Layers) -> Document:
    rows = {}
    for name, link in layers.hosts.links.items():
        queriers = {family: querier.address for family, querier in link.queriers.items()}
        rows[name] = _interface(link.interface, name in layers.hosts.served, queriers[link.family], queriers.get(IPV6))
    for name, outside in layers.borders.upstreams.items():
        heard = {family: proxy.querier for family, proxy in outside.proxies.items()}
        rows[name] = _interface(outside.interface, bool(outside.carried), heard[IPV4], heard.get(IPV6))
    promised = layers.admission.totals
    return [rows[name] | {"reserved_mbps": promised.get(name, 0) / 1000} for name in sorted(rows)]


def upstream(layers: Layers) -> Iterator[Document]:
    if (border := layers.borders.own) is None:
        return
    yield from (
        {
            "interface": name,
            "group": str(group),
            "filter": asked.mode.value,
            "sources": list(map(str, sorted(asked.sources))),
            "protocol": proxy.protocol,
            "taken": group in link.outside.taken_in.groups,
            "wanted_by": list(map(dotted, border.wanted_by(group))),
        }
        for name, link in sorted(layers.borders.upstreams.items())
        for proxy in list(link.proxies.values())
        for group in _in_order(proxy.filters)
        if (asked := proxy.filters.get(group))
    )


def _core_set(layers: Layers) -> list[RouterId]:
    return layers.plans.active_plan.core_ids if layers.plans.active_plan else []


def cores(layers: Layers) -> Document:
    settings, ranking = layers.context.settings, layers.election.ranking
    # By Pd the core set follows from the ranking, even in the moment before its plan is active.
    is_by_pd = settings.placement == "pd"
    chosen = [core.router for core in place_cores(settings, ranking, ())] if is_by_pd else _core_set(layers)
    return [
        {"id": dotted(core), "name": layers.context.name(core), "pd": pd, "core": core in chosen}
        for core, pd in ranking
    ]


def _hop(branch: Branch, group: Group, source: Source | None) -> Document:
    neighbor, joined = branch.neighbor, branch.has_wildcard or branch.joined.admits(branch.joined.keys, group, source)
    return {"id": dotted(neighbor.id), "interface": neighbor.interface.name, "joined": joined, **_bypass_of(branch)}


def _bypass_of(branch: Branch | None) -> Document:
    way = branch.neighbor.way_round if branch else None
    return {"bypass": list(map(dotted, way.routers)), "bypass_interface": way.first_hop.interface.name} if way else {}


def _members(layers: Layers, group: Group, source: Source | None) -> list[str]:
    hosts = layers.hosts

    def takes_source(name: str) -> bool:
        oif = None if name == LOCAL else hosts.members[name].oif
        return oif is None or oif.carries(group, source=source)

    return [name for name, members in hosts.served.items() if group in members.groups and takes_source(name)]


def _trees_carrying(layers: Layers, group: Group, source: Source | None, trees: Iterable[Tree]) -> Document:
    failed = {tree_id for held in layers.plans.held.values() for tree_id in held.failed}
    barred, rows = _boundaries(layers, group), []
    for tree in trees:
        out = [_hop(each, group, source) for each, oif in tree.oifs().items() if oif.carries(group, source=source)]
        out = [hop for hop in out if hop["interface"] not in barred]
        delivers = tree.local.admits(tree.local.keys, group, source)
        if tree.forwards and (out or delivers) and not tree.is_idle and tree.id not in failed:
            rows.append({"tree": tree_key(tree.id), "out": out, "delivers": delivers})
    return rows


def _boundaries(layers: Layers, group: Group) -> list[str]:
    rules = layers.hosts.link_rules
    return [name for name in (*layers.hosts.links, *layers.borders.upstreams) if rules.bars(name, group)]


def _at_the_edge(layers: Layers, group: Group) -> Document:
    upstreams = layers.borders.upstreams

    def where(holds_for: Callable[[InterfaceSettings], bool]) -> list[str]:
        return [name for name, link in (layers.hosts.links | upstreams).items() if holds_for(link.interface.settings)]

    return {
        "raise_ttl": where(lambda how: is_allowed(group, how.raise_ttl)),
        "join_refused": where(lambda how: not is_allowed(group, how.allow_join)),
        "send_refused": where(lambda how: not is_allowed(group, how.allow_send)),
        "upstream": [name for name, link in upstreams.items() if link.carries(group)],
    }


def _group(layers: Layers, address: Group, source: Source | None = None) -> Document:
    plan = layers.plans.active_plan
    mode = layers.modes.of(address, plan)
    shown = (tree for tree in layers.forest.trees.values() if mode.shows(tree.id, plan))
    return {
        "group": str(address),
        **({} if source is None else {"source": str(source)}),
        "mode": mode.name,
        **(mode.describe(address, plan) if plan else {"cores": [], "send_to": []}),
        "members": _members(layers, address, source),
        "sent_on": [tree_key(tree_id) for tree_id in layers.group_trees.send_trees(address, source=source)],
        "trees": _trees_carrying(layers, address, source, shown),
        "ttl_expired_from": list(map(str, layers.drops.sources(DropReason.TTL_EXPIRED, address))),
        "boundary": _boundaries(layers, address),
        **_at_the_edge(layers, address),
    }


def _member(group: Group, interface: str, served: bool, state: GroupState | None, now: float) -> Document:
    """The node's own programs have no state here: their sockets filter for them."""
    return {
        "group": str(group),
        "interface": interface,
        "forwarder": served,
        "expires_s": round(state.ends_at - now, 1) if state else None,
        "filter": (state.mode if state else FilterMode.EXCLUDE).value,
        "sources": list(map(str, sorted(state.listed))) if state else [],
        "version": state.version(now) - (group.family is IPV6) if state else None,
        "static": False,
    }


def _static_member(group: Group, interface: str, served: bool, wanted: SourceFilter) -> Document:
    listed = {"filter": wanted.mode.value, "sources": list(map(str, sorted(wanted.sources))), "static": True}
    return _member(group, interface, served, None, 0) | listed


def members(layers: Layers) -> Iterator[Document]:
    hosts, clock = layers.hosts, layers.context.clock
    for group in _in_order(hosts.own.joins):
        yield _member(group, LOCAL, group in hosts.own.served.groups, None, clock.now)
    for name, link in sorted(hosts.links.items()):
        for group in _in_order(link.membership.states):
            if state := link.membership.states.get(group):
                yield _member(group, name, name in hosts.served, state, clock.now)
    for name, either in sorted((hosts.links | layers.borders.upstreams).items()):
        served = hosts.served[name].groups if name in hosts.served else ()
        for group in _in_order(either.static.filters):
            if wanted := either.static.filters.get(group):
                yield _static_member(group, name, group in served, wanted)


def _tree(layers: Layers, tree: Tree) -> Document:
    is_current = not any(
        tree in held.all_trees for held in layers.plans.held.values() if held is not layers.plans.active
    )
    groups = tree.local.keys.union(*(branch.joined.keys for branch in tree.branches))
    return {
        "tree": tree_key(tree.id),
        "kind": tree.id.kind_name,
        "root": dotted(tree.id.root),
        "state": tree.status(is_current),
        "parent": dotted(tree.parent.neighbor.id) if tree.parent else None,
        "interface": tree.parent.neighbor.interface.name if tree.parent else None,
        "trunk": bool(tree.parent and tree.parent.on_backbone),
        "children": [dotted(n) for n in sorted(b.neighbor.id for b in tree.branches if b is not tree.parent)],
        "groups": len(groups),
        **_bypass_of(tree.parent),
    }


def trees(layers: Layers) -> Iterator[Document]:
    return (_tree(layers, tree) for tree in list(layers.forest.trees.values()))


def _bypass(bypass: Bypass, me: RouterId) -> Document:
    neighbor, routers = bypass.protects, bypass.routers
    if neighbor:
        routers = me, *bypass.between, neighbor.id
    return {
        "from": dotted(routers[0]),
        "to": dotted(routers[-1]),
        "through": list(map(dotted, routers[1:-1])),
        "state": bypass.state.value,
        "protects": neighbor and neighbor.interface.name,
        "interfaces": [leg.neighbor.interface.name for leg in bypass.heads],
    }


def _unprotected(neighbor: Neighbor, me: RouterId) -> Document:
    ends = {"from": dotted(me), "to": dotted(neighbor.id)}
    return ends | {"through": [], "state": "none", "protects": neighbor.interface.name, "interfaces": []}


def bypasses(layers: Layers) -> Iterator[Document]:
    """A row for each of its own links comes first."""
    me, built = layers.context.id, [each for each in layers.bypasses if each.state is not BypassState.BUILDING]
    protected = {each.protects for each in built}
    rows = [_bypass(each, me) for each in built]
    rows += (_unprotected(neighbor, me) for neighbor in layers.neighbors.up if neighbor not in protected)
    return iter(sorted(rows, key=lambda row: (not row["protects"], row["from"], row["to"])))


def reservations(layers: Layers) -> Iterator[Document]:
    """Each group's share of each link, in the direction away from this router."""
    admission = layers.admission
    rows = [
        {
            "interface": interface.name,
            "group": str(group),
            "reserved_mbps": rate / 1000,
            "to": sorted({dotted(neighbor.id) for neighbor in admission.neighbors_of(interface, group)}),
            "total_mbps": groups.total() / 1000,
            "capacity_mbps": interface.settings.capacity_mbps or None,
        }
        for interface, groups in sorted(admission.promised.items(), key=lambda each: each[0].name)
        for group, rate in sorted(groups.items())
    ]
    return iter(rows)


def counters(layers: Layers) -> Document:
    return {name: count for name, count in sorted(layers.context.counters.items()) if count}


def problems(layers: Layers) -> Document:
    return [problem.as_json() for problem in layers.context.journal.problems]


def status(layers: Layers) -> Document:
    context, plan = layers.context, layers.plans.active_plan
    primary, duties = layers.election.primary, layers.drain.duties()
    return {
        "id": dotted(context.id),
        "name": context.name(context.id),
        "settled": layers.settled,
        "routers": len(layers.routing.reachable),
        "neighbors": len(layers.neighbors.up),
        "primary": dotted(primary) if primary else None,
        "cores": [dotted(core) for core in _core_set(layers)],
        "plan": f"{dotted(plan.id.issuer)}/{plan.id.generation}" if plan else None,
        "round_trip_ms": round(context.timing.round_trip * 1000, 1),
        "borders": [dotted(each) for each in sorted(filter(layers.presence.is_present, layers.capabilities.borders))],
        "waiting_settings": layers.rollout.waiting,
        "to_come": [dotted(router) for router in layers.rollout.to_come],
        "draining": context.settings.drain,
        "drained": context.settings.drain and not duties,
        "duties": duties,
        "holding_pd": layers.candidacy.holding,
        "conflicts": {dotted(other): keys for other, keys in layers.adverts.conflicts().items()},
        "lacking": {
            capability.name: [dotted(other) for other in others]
            for capability, others in layers.capabilities.lacking.items()
            if others
        },
    }


def _joined_branches(layers: Layers, group: Group) -> Document:
    """By tree, whether or not it forwards yet: the neighbours that have asked for the group."""
    plan = layers.plans.active_plan
    mode = layers.modes.of(group, plan)
    shown = (tree for tree in layers.forest.trees.values() if mode.shows(tree.id, plan))
    hops = {tree_key(tree.id): [_hop(branch, group, None) for branch in tree.branches] for tree in shown}
    return {tree: asking for tree, out in hops.items() if (asking := [hop["id"] for hop in out if hop["joined"]])}


def state(layers: Layers, watched: str) -> Document:
    """What a picture of the network needs. Its groups are the lowest of those joined here or listed, with commas."""
    groups = {Group.parse_routable(text) for text in watched.split(",") if text} | layers.hosts.groups_with_members()
    for joined in (branch.joined for tree in layers.forest.trees.values() for branch in tree.branches):
        groups.update(joined.keys if isinstance(joined, GroupSet) else map(group_of, joined.keys))
    routing, misfit = layers.routing, layers.planner.misfit
    hops = ((router, routing.next_hop(router)) for router in sorted(routing.reachable))
    return {
        "cores": [dotted(core) for core in _core_set(layers)],
        "ranking": [[dotted(core), pd] for core, pd in layers.election.ranking],
        "routes": [[dotted(router), routing.cost(router), dotted(via.id)] for router, via in hops if via],
        "trees": list(trees(layers)),
        "holding_pd": layers.candidacy.holding,
        "misfit": misfit and [misfit.cause, dotted(misfit.router) if misfit.router else "", misfit.tree_kind],
        "groups": {
            str(group): {**_group(layers, group), "joined": _joined_branches(layers, group)}
            for group in heapq.nsmallest(GROUPS_IN_STATE, groups)
        },
        # Where a group goes that nobody has joined here.
        "other": _trees_carrying(layers, _NO_GROUP, None, layers.forest.trees.values()),
    }


def names(layers: Layers) -> Document:
    return {dotted(known): layers.context.name(known) for known in layers.context.names}


_VIEWS: dict[str, Callable[[Layers], Document]] = {
    view.__name__: view for view in (neighbors, interfaces, cores, counters, problems, status, names)
}
_LONG_VIEWS = {view.__name__: view for view in (routes, upstream, members, trees, bypasses, reservations)}


def long_view(layers: Layers, what: str) -> Iterator[Document] | None:
    """Of a view that may be long; None for any other. The router may go on between one row and the next."""
    return _LONG_VIEWS[what](layers) if what in _LONG_VIEWS else None


def _parse_flow(text: str) -> tuple[Group, Source | None]:
    """A group, and after a space perhaps a source."""
    group_text, _, source_text = text.partition(" ")
    group, source = Group.parse_routable(group_text), Source.parse(source_text) if source_text else None
    if source is not None and (source.family is not group.family or MULTICAST[source.family].holds(source)):
        raise ValueError(f"{source_text} cannot be a source for {group}: give a host's {group.family} address")
    return group, source


def show(layers: Layers, what: str, argument: str = "") -> Document:
    """Raises ValueError for an unknown view or a bad group."""
    if what == "group":
        return _group(layers, *_parse_flow(argument))
    if what == "state":
        return state(layers, argument)
    if (listed := long_view(layers, what)) is not None:
        return list(listed)
    if what not in _VIEWS:
        raise ValueError(f"cannot show {what!r}")
    return _VIEWS[what](layers)
