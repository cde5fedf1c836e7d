"""DCSP's choice of cores from the covering sets: greedy cover per class, union, reduction (the paper, III.B)."""

from collections.abc import Mapping, Sequence, Set

from coretree.protocol.modes.selecting.selections import Selection
from coretree.wire.addresses import NO_ROUTER, RouterId
from coretree.wire.messages import MemberRow


def select(members: Sequence[MemberRow], covers: Mapping[RouterId, Set[RouterId]]) -> Selection:
    """`covers` gives each candidate's covering set. Members that nobody covers are left out of account."""
    interfaces = {member.router: member.interfaces for member in members}

    def best_for(uncovered: Set[RouterId], candidates: Set[RouterId]) -> RouterId:
        def merit(candidate: RouterId) -> tuple[int, int, int]:
            covered = covers[candidate] & uncovered
            return len(covered), sum(interfaces[router] for router in covered), -candidate

        return max(candidates, key=merit)

    coverable: set[RouterId] = set().union(*covers.values())
    chosen: set[RouterId] = set()
    for bound in sorted({member.bound_ms for member in members}):
        uncovered = {member.router for member in members if member.bound_ms == bound} & coverable
        while uncovered:
            core = best_for(uncovered, covers.keys())
            chosen.add(core)
            uncovered -= covers[core]
    for core in sorted(chosen, reverse=True):
        if any(covers[core] <= covers[other] for other in chosen if other != core):
            chosen.remove(core)
    # Members whose bounds cannot be met may still be served, and that takes a core.
    cores = tuple(sorted(chosen or [min(covers)]))
    others = covers.keys() - cores
    return Selection(cores, best_for(coverable, others) if len(cores) == 1 and others else NO_ROUTER)
