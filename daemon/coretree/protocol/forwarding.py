"""Draws up the MFIB's entries from the trees, the members, and the trees that senders use."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from coretree.protocol.layers import Layers
from coretree.protocol.mfib.entries import ANY_LENGTH, UNSERVED, Entries, Exposure, Iif, LinkRules, Oif
from coretree.protocol.mfib.group_set import KeySet
from coretree.protocol.trees.held_plan import HeldPlan
from coretree.protocol.trees.tree import Oifs, Tree
from coretree.wire.addresses import IPV6
from coretree.wire.messages import TreeId


def draw_entries(layers: Layers) -> Entries:
    hosts = layers.hosts
    to_members = hosts.oifs()
    entries: Oifs = {}
    onto_tree: dict[TreeId, list[Oif]] = {}
    serving_all, exposures = _trees_of_every_member(layers), _exposures(layers)
    for tree in layers.forest.trees.values():
        if tree.forwards:
            to_hosts = to_members if tree in serving_all else _own(tree, to_members)
            if exposed := exposures.get(tree.id):
                to_hosts = [oif._replace(unprotected=exposed) for oif in to_hosts]
            onto_tree[tree.id] = tree.draw(entries, to_hosts)
    from_hosts = list(_sender_oifs(layers, layers.plans.active, onto_tree)) if layers.plans.active else []
    for name in (*hosts.served, *hosts.claimed):
        # Hosts behind one router reach each other directly, whatever state the trees are in.
        entries[Iif(name, None)] = (*(hosts.oifs(arriving_on=name) if to_members else ()), *from_hosts)
    entries[UNSERVED] = (*to_members, *from_hosts)
    plans = (held.plan for held in layers.plans.held.values())
    has_ipv6 = layers.capabilities.is_ipv6_in_use or any(layers.modes.routes(IPV6, plan) for plan in plans)
    ready = *hosts.filters, *(each for each in _sets_of_trees(layers, serving_all) if each.is_large)
    return Entries(entries, _link_rules(layers), ready, has_ipv6)


def _link_rules(layers: Layers) -> LinkRules:
    rules, bypassed = layers.hosts.link_rules, (neighbor.interface for neighbor in layers.neighbors.bypassed)
    boundaries = {each.name: each.settings.boundary for each in bypassed if each.settings.boundary}
    boundaries.update(rules.boundaries)
    return rules._replace(subnets=layers.own_sources.subnets, boundaries=boundaries, bypasses=layers.bypasses.swaps())


def _sets_of_trees(layers: Layers, serving_all: list[Tree]) -> Iterator[KeySet[Any]]:
    """A large one is installed as it grows, a slice at a time, and not whole when an entry first refers to it."""
    yield layers.group_trees.singled_out
    yield from layers.group_trees.sent_on.values()
    for tree in layers.forest.trees.values():
        yield from (branch.joined for branch in tree.branches)
        if tree not in serving_all:
            yield tree.local


def _trees_of_every_member(layers: Layers) -> list[Tree]:
    """A plan's only tree is one, and so is its standby. Their packets are spared a look at which members it serves."""
    if layers.modes.per_group:
        return []
    simple = (held for held in layers.plans.held.values() if len(held.plan.trees) == 1)
    return [tree for held in simple for tree in (held.trees[0], *held.standbys.values())]


def _exposures(layers: Layers) -> dict[TreeId, tuple[Exposure, ...]]:
    """A redundant group's packets take these trees only if they are too long for the other two."""
    exposures: dict[TreeId, tuple[Exposure, ...]] = {}
    for plan in (held.plan for held in layers.plans.held.values() if held.plan.parents):
        for span, mode in layers.modes.spans_under(plan):
            for tree in layers.modes.named(mode, plan).oversize_trees(plan):
                exposures[tree] = (*exposures.get(tree, ()), Exposure(0, span))
    return exposures


def _own(tree: Tree, to_members: list[Oif]) -> list[Oif]:
    return [oif._replace(inside=(tree.local, *oif.inside)) for oif in to_members if tree.local.keys]


def _sender_oifs(layers: Layers, active: HeldPlan, onto_tree: Mapping[TreeId, list[Oif]]) -> Iterator[Oif]:
    def onto(trees: Iterable[TreeId]) -> list[Oif]:
        return [oif for tree in active.for_senders(trees) for oif in onto_tree.get(tree, ())]

    chosen, plan = layers.group_trees, active.plan
    for tree_id, groups in chosen.sent_on.items():
        for oif in onto([tree_id]):
            yield oif._replace(inside=(groups, *oif.inside), outside=chosen.kept_off if chosen.kept_off.keys else None)
    for span, mode in layers.modes.spans_under(plan):
        outside = chosen.singled_out if layers.modes.named(mode).per_group and chosen.singled_out.groups else None
        for oif in onto(layers.modes.named(mode, plan).oversize_trees(plan)):
            too_long = ANY_LENGTH[plan.numbered_mtu(layers.context.id) + 1 :]
            yield oif._replace(span=span, lengths=too_long, unprotected=(Exposure(0),))
        for oif in onto(chosen.range_trees.get(mode, ())):
            yield oif._replace(outside=outside, span=span)
            if outside and chosen.diverted.keys:
                yield oif._replace(inside=(chosen.diverted, *oif.inside), span=span)
