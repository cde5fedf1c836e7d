"""Draws up the MFIB's entries from the trees, the members, and the trees that senders use."""

from collections.abc import Iterator, Mapping

from coretree.protocol.layers import Layers
from coretree.protocol.mfib.entries import LOCAL, Entries, Iif, Oif
from coretree.protocol.mfib.group_set import GroupSet
from coretree.protocol.trees.tree import Tree
from coretree.wire.messages import TreeId


def draw_entries(layers: Layers) -> Entries:
    served = layers.hosts.served
    members = {name: groups for name, groups in served.items() if groups.groups}
    entries: dict[Iif, tuple[Oif, ...]] = {}
    onto_tree: dict[TreeId, list[Oif]] = {}
    for tree in layers.forest.trees.values():
        if tree.forwards:
            onto_tree[tree.id] = _add_tree(tree, members, entries)
    from_hosts = list(_sender_oifs(layers, onto_tree))
    for name in served:
        # Hosts behind one router reach each other directly, whatever state the trees are in.
        # Only programs on the node itself have not already seen each other's packets on the wire.
        nearby = [Oif(other, inside=(groups,)) for other, groups in members.items() if other != name or name == LOCAL]
        entries[Iif(name, None)] = (*nearby, *from_hosts)
    return Entries(entries, layers.hosts.leased)


def _add_tree(tree: Tree, members: Mapping[str, GroupSet], entries: dict[Iif, tuple[Oif, ...]]) -> list[Oif]:
    """What enters by one branch leaves by all the others (RFC 2189, 3). Returns the oifs of all."""
    to_hosts = [Oif(name, inside=(tree.local, groups)) for name, groups in members.items() if tree.local.groups]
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
