"""How many of each thing a router has. The result does not grow with groups, and is counted in slices."""

from collections import Counter
from typing import NamedTuple

from coretree.protocol.common.journal import Problem
from coretree.protocol.common.slices import Work
from coretree.protocol.layers import Layers
from coretree.protocol.trees.life_cycle import SetState
from coretree.wire.messages import TreeKind

_STEPS_PER_TREE = 100


class Census(NamedTuple):
    # By interface.
    neighbors: dict[str, int]
    members: dict[str, int]
    forwarder: dict[str, bool]
    # By kind.
    trees: dict[str, int]
    trees_cut_off: int
    # By state.
    plans: dict[str, int]
    routes: int
    is_primary: bool
    is_core: bool
    is_draining: bool
    problems: list[Problem]
    counters: Counter[str]


def take_census(layers: Layers) -> Work[Census]:
    trees, cut_off = {kind.name.lower(): 0 for kind in TreeKind}, 0
    # Mode qos has trees for each group, which may come and go between slices.
    for tree in list(layers.forest.trees.values()):
        trees[tree.id.kind_name] += 1
        cut_off += not tree.rooted
        yield _STEPS_PER_TREE
    context, hosts, plan = layers.context, layers.hosts, layers.plans.active_plan
    neighbors = Counter(neighbor.interface.name for neighbor in layers.neighbors.up)
    plans = Counter(held.state for held in layers.plans.held.values())
    served = {name: len(members.groups) for name, members in hosts.served.items()}
    return Census(
        neighbors={name: neighbors[name] for name in hosts.links},
        members=dict.fromkeys(hosts.links, 0) | served,
        forwarder={name: name in served for name in hosts.links},
        trees=trees,
        trees_cut_off=cut_off,
        plans={state.name.lower(): plans[state] for state in SetState},
        routes=len(layers.routing.reachable),
        is_primary=layers.election.primary == context.id,
        is_core=plan is not None and context.id in plan.core_ids,
        is_draining=context.settings.drain,
        problems=context.journal.problems,
        counters=context.counters.copy(),
    )
