"""Draws up the MFIB's entries from the trees, the members, and the trees that senders use."""

from collections.abc import Iterator, Mapping

from coretree.protocol.layers import Layers
from coretree.protocol.mfib.entries import UNSERVED, Entries, Iif, Oif
from coretree.protocol.trees.tree import Tree
from coretree.wire.messages import TreeId


def draw_entries(layers: Layers) -> Entries:
    hosts = layers.hosts
    to_members = hosts.oifs()
    entries: dict[Iif, tuple[Oif, ...]] = {}
    onto_tree: dict[TreeId, list[Oif]] = {}
    serving_all = _trees_of_every_member(layers)
    for tree in layers.forest.trees.values():
        if tree.forwards:
            own = (oif._replace(inside=(tree.local, *oif.inside)) for oif in to_members if tree.local.groups)
            onto_tree[tree.id] = _add_tree(tree, to_members if tree in serving_all else list(own), entries)
    from_hosts = list(_sender_oifs(layers, onto_tree))
    for name in hosts.served:
        # Hosts behind one router reach each other directly, whatever state the trees are in.
        entries[Iif(name, None)] = (*(hosts.oifs(arriving_on=name) if to_members else ()), *from_hosts)
    entries[UNSERVED] = (*to_members, *from_hosts)
    return Entries(entries, hosts.link_rules, hosts.filters)


def _trees_of_every_member(layers: Layers) -> list[Tree]:
    """A plan's only tree is one. Its packets are spared a look at which members it serves."""
    if any(mode.per_group for mode in layers.modes):
        return []
    return [held.trees[0] for held in layers.plans.held.values() if len(held.trees) == 1]


def _add_tree(tree: Tree, to_hosts: list[Oif], entries: dict[Iif, tuple[Oif, ...]]) -> list[Oif]:
    """What enters by one branch leaves by all the others (RFC 2189, 3). Returns the oifs of all."""
    oifs = tree.oifs()
    for branch in tree.branches:
        to_routers = (oif for other, oif in oifs.items() if other is not branch)
        entries[Iif(branch.neighbor.interface.name, branch.label)] = (*to_hosts, *to_routers)
    return list(oifs.values())


def _sender_oifs(layers: Layers, onto_tree: Mapping[TreeId, list[Oif]]) -> Iterator[Oif]:
    chosen = layers.group_trees
    for tree_id, groups in chosen.sent_on.items():
        for oif in onto_tree.get(tree_id, ()):
            yield oif._replace(inside=(groups, *oif.inside))
    for span, mode in layers.modes.spans:
        outside = chosen.singled_out if layers.modes.named(mode).per_group and chosen.singled_out.groups else None
        for tree_id in chosen.range_trees.get(mode, ()):
            for oif in onto_tree.get(tree_id, ()):
                yield oif._replace(outside=outside, span=span)
