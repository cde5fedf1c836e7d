"""A router's state as JSON documents: the answers to `coretree show`."""

from collections.abc import Callable
from typing import Any

from coretree.protocol.mfib.table import LOCAL
from coretree.protocol.router import Router
from coretree.protocol.trees.branch import Branch
from coretree.protocol.trees.tree import Tree
from coretree.wire.addresses import dotted, parse_group
from coretree.wire.messages import TreeId, TreeKind

Document = Any
# `state` is polled for pictures, and must stay small however many groups there are.
GROUPS_IN_STATE = 32


def tree_key(tree_id: TreeId) -> str:
    """The same on every router."""
    kind = TreeKind(tree_id.kind).name.lower()
    return f"{kind}/{dotted(tree_id.root)}/{dotted(tree_id.issuer)}/{tree_id.generation}"


def routes(router: Router) -> Document:
    rows = []
    for destination in sorted(router.routing.reachable):
        via = router.routing.next_hop(destination)
        advert = router.election.adverts.by_origin.get(destination)
        rows.append(
            {
                "id": dotted(destination),
                "name": router.context.name(destination),
                "cost": router.routing.cost(destination),
                "via": dotted(via.id) if via else None,
                "interface": via.interface.name if via else None,
                "subnets": [f"{dotted(address)}/{length}" for address, length in advert.subnets] if advert else [],
            }
        )
    return rows


def neighbors(router: Router) -> Document:
    return [
        {
            "id": dotted(neighbor.id),
            "name": router.context.name(neighbor.id),
            "interface": name,
            "address": dotted(neighbor.address),
            "cost": neighbor.cost,
            "state": "up" if neighbor.channel else "one-way",
            "hello_ms": round(neighbor.interval * 1000),
            "silent_ms": round((router.context.clock.now - neighbor.last_heard) * 1000),
        }
        for name, interface in sorted(router.interfaces.items())
        for neighbor in interface.heard.values()
    ]


def interfaces(router: Router) -> Document:
    return [
        {
            "interface": name,
            "address": str(link.interface.device.addresses[0]),
            "cost": link.interface.settings.cost,
            "hosts_only": link.interface.settings.hosts_only,
            "service_class": link.interface.settings.service_class,
            "forwarder": link.interface.forwarder,
            "querier": dotted(link.membership.querier),
        }
        for name, link in sorted(router.hosts.links.items())
    ]


def _core_set(router: Router) -> list[int]:
    return router.plans.in_force.plan.core_ids if router.plans.in_force else []


def cores(router: Router) -> Document:
    settings, ranking = router.context.settings, router.election.ranking
    # By Pd the core set follows from the ranking, even in the moment before its plan is in force.
    chosen = [rank.router for rank in ranking[: settings.cores]] if settings.placement == "pd" else _core_set(router)
    return [
        {"id": dotted(core), "name": router.context.name(core), "pd": pd, "core": core in chosen}
        for core, pd in ranking
    ]


def _hop(branch: Branch, group: int) -> Document:
    neighbor = branch.neighbor
    return {"id": dotted(neighbor.id), "interface": neighbor.interface.name, "joined": group in branch.wants.groups}


def _group(router: Router, address: int) -> Document:
    mode, in_force = router.delivery.mode_of(address), router.plans.in_force
    sent_on = router.delivery.send_trees(address)
    trees = []
    for tree in router.forest.trees.values():
        out = [_hop(branch, address) for branch, output in tree.outputs().items() if output.carries(address)]
        delivers = address in tree.local.groups
        if tree.forwards and (out or delivers):
            trees.append({"tree": tree_key(tree.id), "out": out, "delivers": delivers})
    return {
        "group": dotted(address),
        "mode": mode.name,
        **(mode.describe(address, in_force.plan) if in_force else {"cores": [], "send_to": []}),
        "members": [name for name, members in router.hosts.served.items() if address in members.groups],
        "sent_on": [tree_key(tree_id) for tree_id in sent_on],
        "trees": trees,
        "ttl_expired_from": [dotted(source) for source, group in sorted(router.hosts.expired) if group == address],
    }


def members(router: Router) -> Document:
    now = router.context.clock.now
    rows: list[Document] = [
        {"group": dotted(group), "interface": LOCAL, "forwarder": True, "expires_s": None}
        for group in sorted(router.hosts.on_own_node.groups)
    ]
    for name, link in sorted(router.hosts.links.items()):
        serves = link.interface.forwarder
        rows += [
            {"group": dotted(group), "interface": name, "forwarder": serves, "expires_s": round(at - now, 1)}
            for group, at in sorted(link.membership.expiry.items())
        ]
    return rows


def _tree(router: Router, tree: Tree) -> Document:
    in_force = router.plans.in_force
    in_use = tree.id.kind == TreeKind.PRIVATE or (in_force is not None and tree in in_force.trees)
    groups = tree.local.groups.union(*(branch.wants.groups for branch in tree.branches))
    return {
        "tree": tree_key(tree.id),
        "kind": TreeKind(tree.id.kind).name.lower(),
        "root": dotted(tree.id.root),
        "state": "cut off" if not tree.rooted else "in use" if in_use else "live" if tree.live else "building",
        "parent": dotted(tree.parent.neighbor.id) if tree.parent else None,
        "interface": tree.parent.neighbor.interface.name if tree.parent else None,
        "trunk": bool(tree.parent and tree.parent.trunk),
        "children": [dotted(n) for n in sorted(b.neighbor.id for b in tree.branches if b is not tree.parent)],
        "groups": len(groups),
    }


def trees(router: Router) -> Document:
    return [_tree(router, tree) for tree in router.forest.trees.values()]


def counters(router: Router) -> Document:
    return {name: count for name, count in sorted(router.context.counters.items()) if count}


def status(router: Router) -> Document:
    context, in_force = router.context, router.plans.in_force
    primary = router.election.primary
    return {
        "id": dotted(context.id),
        "name": context.name(context.id),
        "settled": router.settled,
        "routers": len(router.routing.reachable),
        "neighbors": len(router.neighbors.up),
        "primary": dotted(primary) if primary else None,
        "cores": [dotted(core) for core in _core_set(router)],
        "plan": f"{dotted(in_force.plan.id.issuer)}/{in_force.plan.id.generation}" if in_force else None,
        "holding_pd": router.election.holding,
        "conflicts": {dotted(other): keys for other, keys in router.election.adverts.conflicts().items()},
    }


def state(router: Router, watched: str) -> Document:
    """Everything that a picture of the network needs, for the comma-separated groups."""
    groups = [parse_group(text) for text in watched.split(",") if text][:GROUPS_IN_STATE]
    joined = sorted(router.hosts.groups_with_members())[:GROUPS_IN_STATE]
    return {
        **status(router),
        "ranking": [[dotted(core), pd] for core, pd in router.election.ranking],
        "trees": trees(router),
        "joined": [dotted(group) for group in joined],
        "serves": list(router.hosts.served),
        "groups": [_group(router, group) for group in groups],
    }


def names(router: Router) -> Document:
    return {dotted(known): router.context.name(known) for known in router.context.names}


_VIEWS: dict[str, Callable[[Router], Document]] = {
    view.__name__: view for view in (routes, neighbors, interfaces, cores, members, trees, counters, status, names)
}


def show(router: Router, what: str, argument: str = "") -> Document:
    """Raises ValueError for an unknown view or a bad group."""
    if what == "group":
        return _group(router, parse_group(argument))
    if what == "state":
        return state(router, argument)
    if what not in _VIEWS:
        raise ValueError(f"cannot show {what!r}")
    return _VIEWS[what](router)
