"""Each scheme worked out centrally from the whole graph. It shares no code with the routers."""

import ctypes
from collections import Counter
from fractions import Fraction
from itertools import combinations, pairwise, product

import networkx


def _next_random(seed):
    """RFC 7761's hash is two steps of the C standard's generator, which glibc uses for a state of 8 bytes."""
    libc, result = ctypes.CDLL(None), ctypes.c_int32()
    state, data = ctypes.create_string_buffer(8), ctypes.create_string_buffer(64)
    libc.initstate_r(ctypes.c_uint(seed), state, ctypes.c_size_t(8), data)
    libc.random_r(data, ctypes.byref(result))
    return result.value


class Reference:
    def __init__(self, topology, without=()):
        self.graph = networkx.Graph()
        self.graph.add_nodes_from(router.id for router in topology.routers)
        for segment in topology.segments:
            if segment.kind == "link":
                ends, mbps = (port.node.id for port in segment.ports), Fraction(segment.quality.bandwidth_mbps)
                self.graph.add_edge(*ends, weight=segment.ports[0].cost, mbps=mbps)
        self.graph.remove_nodes_from(without)
        self.cost = dict(networkx.all_pairs_dijkstra_path_length(self.graph))
        self.pd = {router: max(row.values()) for router, row in self.cost.items()}
        self.ranking = sorted(self.graph, key=lambda router: (self.pd[router], -router))

    def next_hop(self, router, target):
        return min((link["weight"] + self.cost[hop][target], hop) for hop, link in self.graph[router].items())[1]

    def path(self, router, target):
        return [router] if router == target else [router, *self.path(self.next_hop(router, target), target)]

    def scoped_messages(self, origin):
        """A router passes on the copy that comes by its own shortest path, within what is left of the scope."""
        return sum(
            link["weight"] <= self.pd[origin] - self.cost[router][origin]
            and (router == origin or hop != self.next_hop(router, origin))
            for router in self.graph
            for hop, link in self.graph[router].items()
        )

    def shortest_tree(self, root):
        return {router: self.next_hop(router, root) for router in self.graph if router != root}

    def backbone_tree(self, cores, toward=None):
        """Paths are laid in order, and each ends at the first router already on the tree."""
        parents = {cores[0]: None}
        for core in cores[1:]:
            for router, hop in pairwise(self.path(core, (toward or {}).get(core, cores[0]))):
                if router in parents:
                    break
                parents[router] = hop
        for router in self.graph.nodes - parents.keys():
            parents[router] = self.next_hop(router, min(cores, key=lambda core: self.cost[router][core]))
        return {router: parent for router, parent in parents.items() if parent}

    def median(self, count):
        chosen = self.ranking[:1]
        while len(chosen) < count:
            totals = {
                candidate: sum(min(self.cost[core][router] for core in [*chosen, candidate]) for router in self.graph)
                for candidate in self.graph.nodes - chosen
            }
            chosen.append(max(candidate for candidate, total in totals.items() if total == min(totals.values())))
        return chosen

    def highest_degree(self, count):
        return [router for _, router in sorted((degree, router) for router, degree in self.graph.degree)[::-1][:count]]

    def drawn(self, count, seed):
        """Each router's lot is SplitMix64's output for the state whose halves are the seed and its id."""

        def lot(router):
            state = ctypes.c_uint64(seed * 2**32 + router)
            for shift, factor in ((30, 13787848793156543929), (27, 10723151780598845931), (31, 1)):
                state.value = (state.value ^ (state.value >> shift)) * factor
            return state.value

        return sorted(self.graph, key=lot, reverse=True)[:count]

    def broadcast_matrix(self, counted=None, weights="none"):
        """A packet goes to each router from every counted one. A link with no bandwidth has ten times the most."""
        unlimited = 10 * max(mbps for *_, mbps in self.graph.edges(data="mbps")) or 1
        matrix = {target: Counter() for target in self.graph}
        for target, router in product(self.graph, counted or self.graph):
            for ends in pairwise(self.path(router, target)):
                link = self.graph.edges[ends]
                factors = {"none": 1, "cost": link["weight"], "bandwidth": Fraction(1, link["mbps"] or unlimited)}
                matrix[target][frozenset(ends)] += factors[weights]
        return matrix

    def locality_core(self, sender, cores):
        return min(cores, key=lambda core: self.pd[core] + self.cost[sender][core])

    def hashed_core(self, group, cores):
        def value(core):
            return _next_random(_next_random(group - group % 4) ^ core)

        return max(sorted(cores, reverse=True), key=value)

    def priority_classes(self, alpha, exact_up_to=12, **terms):
        usage = self.broadcast_matrix(**terms)

        def best(pool):
            def merit(subset):
                total = sum((usage[router] for router in subset), Counter())
                score = Fraction(sum(load**alpha for load in total.values()), len(subset) ** alpha)
                return -score, len(subset), sorted(subset, reverse=True)

            subsets = [set(s) for size in range(len(pool)) for s in combinations(pool, size + 1)]
            if len(pool) <= exact_up_to:
                return max(subsets, key=merit)
            ends = []
            for current in (max(subsets[: len(pool)], key=merit), set(pool)):
                before = None
                while current != before:
                    before = current
                    current = max((s for s in subsets if len(s - before) <= 1 and len(before - s) <= 1), key=merit)
                ends.append(current)
            return max(ends, key=merit)

        alive, eliminated = set(self.graph), []
        while True:
            gone = self.graph.nodes - alive
            picked = set()
            for router in alive:
                through_the_gone = networkx.node_connected_component(self.graph.subgraph({router, *gone}), router)
                picked |= best({router, *networkx.node_boundary(self.graph, through_the_gone)})
            if picked == alive:
                top = best(alive)
                return [routers for routers in (top, alive - top, *reversed(eliminated)) if routers]
            eliminated.append(alive - picked)
            alive = picked

    def dcsp(self, bounds, senders):
        """The cores, and the core of each member that can be satisfied."""
        covers = {
            j: {i for i in bounds if all(self.cost[s][j] + self.cost[j][i] <= bounds[i] for s in senders)}
            for j in sorted(bounds)
        }
        cores = set()
        for bound in set(bounds.values()):
            waiting = {i for i in bounds if bounds[i] == bound and any(i in covered for covered in covers.values())}
            while waiting:
                most = max(len(covered & waiting) for covered in covers.values())
                core = min(j for j in covers if len(covers[j] & waiting) == most)
                cores.add(core)
                waiting -= covers[core]
        for core in sorted(cores, reverse=True):
            if any(covers[core].issubset(covers[other]) for other in cores - {core}):
                cores.discard(core)
        served = {i: min(j for j in cores if i in covers[j]) for i in bounds if any(i in covers[j] for j in cores)}
        return sorted(cores) or [min(bounds)], served
