"""Mode `fitted`: each group gets the core whose tree suits its own members and senders.

It is written as a mode of your own would be, so a copy of this file is a good start for one.
"""

from statistics import fmean

from coretree.modes import Audience, GroupMode, MappedTree, NetworkMap, RouterId

# What a move must gain, in the cost ratio and the stretch together.
WORTH_A_MOVE = 0.04


def stretch(tree: MappedTree, audience: Audience, network: NetworkMap) -> float:
    """The mean, over senders and members, of the tree's path divided by the shortest."""
    pairs = [(sender, member) for sender in audience.senders for member in audience.members if sender != member]
    return fmean(tree.delay(*pair) / network.cost(*pair) for pair in pairs) if pairs else 1


class Fitted(GroupMode):
    name = "fitted"

    def choose_core(self, audience: Audience, network: NetworkMap) -> RouterId | None:
        trees = {core: network.tree(core) for core in (None, *network.candidates)}
        costs = {core: tree.cost(audience.senders, audience.members) for core, tree in trees.items()}
        cheapest = max(min(costs.values()), 1)
        scores = {core: costs[core] / cheapest + stretch(tree, audience, network) for core, tree in trees.items()}
        # Ties go to the better ranked, so that such groups share a tree.
        best = min(scores, key=scores.__getitem__)
        return best if scores[audience.core] - scores[best] >= WORTH_A_MOVE else audience.core
