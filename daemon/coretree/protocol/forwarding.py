"""Draws up the MFIB's entries from the trees, the members, and the trees that senders use."""

from collections.abc import Iterable, Iterator, Mapping

from coretree.protocol.layers import Layers
from coretree.protocol.mfib.entries import ANY_LENGTH, UNSERVED, Entries, Iif, Oif
from coretree.protocol.trees.tree import Tree
from coretree.wire.addresses import IPV6
from coretree.wire.messages import TreeId

_Entries = dict[Iif, tuple[Oif, ...]]


def draw_entries(layers: Layers) -> Entries:
    hosts = layers.hosts
    to_members = hosts.oifs()
    entries: _Entries = {}
    onto_tree: dict[TreeId, list[Oif]] = {}
    serving_all = _trees_of_every_member(layers)
    for tree in layers.forest.trees.values():
        if tree.id.is_of_source:
            onto_tree[tree.id] = _add_source_tree(tree, _own(tree, to_members), entries)
        elif tree.forwards and not tree.id.is_coloured:
            onto_tree[tree.id] = _add_tree(tree, to_members if tree in serving_all else _own(tree, to_members), entries)
    for held in layers.plans.held.values():
        if pair := [tree for tree in held.trees if tree.id.is_coloured and tree.forwards]:
            onto_tree |= _add_coloured(held.plan.mtu, layers.copy_window.under(held.plan), pair, to_members, entries)
    from_hosts = list(_sender_oifs(layers, onto_tree))
    for name in hosts.served:
        # Hosts behind one router reach each other directly, whatever state the trees are in.
        entries[Iif(name, None)] = (*(hosts.oifs(arriving_on=name) if to_members else ()), *from_hosts)
    entries[UNSERVED] = (*to_members, *from_hosts)
    plans = (held.plan for held in layers.plans.held.values())
    has_ipv6 = layers.capabilities.is_ipv6_in_use or any(layers.modes.routes(IPV6, plan) for plan in plans)
    return Entries(entries, hosts.link_rules, hosts.filters, has_ipv6)


def _trees_of_every_member(layers: Layers) -> list[Tree]:
    """A plan's only tree is one, and so is its standby. Their packets are spared a look at which members it serves."""
    if any(mode.per_group for mode in layers.modes):
        return []
    simple = (held for held in layers.plans.held.values() if len(held.plan.trees) == 1)
    return [tree for held in simple for tree in (held.trees[0], *held.standbys)]


def _own(tree: Tree, to_members: list[Oif]) -> list[Oif]:
    return [oif._replace(inside=(tree.local, *oif.inside)) for oif in to_members if tree.local.keys]


def _add_tree(tree: Tree, to_hosts: list[Oif], entries: _Entries) -> list[Oif]:
    """What enters by one branch leaves by all the others (RFC 2189, 3). Returns the oifs of all."""
    oifs = tree.oifs()
    for branch in tree.branches:
        to_routers = (oif for other, oif in oifs.items() if other is not branch)
        entries[Iif(branch.neighbor.interface.name, branch.label)] = (*to_hosts, *to_routers)
    return list(oifs.values())


def _add_source_tree(tree: Tree, to_hosts: list[Oif], entries: _Entries) -> list[Oif]:
    """Data only goes away from the root."""
    oifs = list(tree.oifs().values())
    if tree.parent:
        entries[Iif(tree.parent.neighbor.interface.name, tree.parent.label)] = (*to_hosts, *oifs)
    return oifs


def _add_coloured(
    mtu: int, window_ms: int, pair: list[Tree], to_members: list[Oif], entries: _Entries
) -> dict[TreeId, list[Oif]]:
    """Only a packet's first copy goes to hosts. The root sends only that one on, but by both trees."""

    def once(oifs: Iterable[Oif]) -> list[Oif]:
        return [oif._replace(once_in_ms=window_ms) for oif in oifs]

    oifs = {tree: {branch: oif._replace(numbered=True) for branch, oif in tree.oifs().items()} for tree in pair}
    for tree in pair:
        onward = [each for other in (pair if tree.is_root else [tree]) for each in oifs[other].items()]
        to_hosts = once(_own(tree, to_members))
        for branch in tree.branches:
            to_routers = [oif for other, oif in onward if other is not branch]
            iif = Iif(branch.neighbor.interface.name, branch.label)
            entries[iif] = (*(once(to_routers) if tree.is_root else to_routers), *to_hosts)
    return {tree.id: once(oif._replace(lengths=ANY_LENGTH[: mtu + 1]) for oif in oifs[tree].values()) for tree in pair}


def _sender_oifs(layers: Layers, onto_tree: Mapping[TreeId, list[Oif]]) -> Iterator[Oif]:
    def onto(tree_id: TreeId) -> list[Oif]:
        return onto_tree.get(layers.forest.in_place_of(tree_id), [])

    chosen, in_force = layers.group_trees, layers.plans.in_force
    for tree_id, groups in chosen.sent_on.items():
        for oif in onto(tree_id):
            yield oif._replace(inside=(groups, *oif.inside))
    if in_force is None:
        return
    plan = in_force.plan
    for span, mode in layers.modes.spans_under(plan):
        outside = chosen.singled_out if layers.modes.named(mode).per_group and chosen.singled_out.groups else None
        for tree_id in layers.modes.named(mode, plan).oversize_trees(plan):
            for oif in onto(tree_id):
                yield oif._replace(span=span, lengths=ANY_LENGTH[plan.mtu + 1 :])
        for tree_id in chosen.range_trees.get(mode, ()):
            for oif in onto(tree_id):
                yield oif._replace(outside=outside, span=span)
