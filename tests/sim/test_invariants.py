"""Random faults break no invariant, and the checker notices when a rule is taken away."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coretree.protocol.cores.election import Election
from coretree.protocol.hosts.forwarder import ForwarderElection, ForwarderState
from coretree.protocol.modes import MODES
from coretree.protocol.routing.destination import Destination
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.trees.branch import Branch
from coretree.protocol.trees.tree import Tree
from coretree.tools.sim import campaign
from coretree.tools.sim.campaign import run_schedule


@pytest.mark.parametrize("mode", MODES)
@settings(max_examples=25)
@given(seed=st.integers(0, 2**32))
def test_random_fault_schedules(mode, seed):
    verdict = run_schedule(seed, [mode])
    assert (verdict.violations, verdict.changes_checked > 0) == ([], True)


def trust_any_parent(patch):
    """Without sequence numbers, and without word that the root is lost, a router may attach below itself."""
    receive_accept = Tree._receive_accept

    def always_rooted(tree, neighbor, accept):
        accept.rooted = True
        receive_accept(tree, neighbor, accept)

    patch.setattr(Tree, "_seq_to_move", lambda tree: 0)
    patch.setattr(Tree, "_receive_accept", always_rooted)


def everyone_forwards(patch):
    patch.setattr(ForwarderElection, "decide", lambda election: election._enter(ForwarderState.FORWARDING, "broken"))


def never_prune(patch):
    tell = Branch.tell
    patch.setattr(Branch, "tell", lambda branch, changed, sources, may_prune: tell(branch, changed, sources, False))


def never_join(patch):
    patch.setattr(Branch, "tell", lambda *arguments: None)


def ignore_cost_changes(patch):
    patch.setattr(Routing, "costs_changed", lambda routing: None)


def never_ask_for_a_sequence_number(patch):
    patch.setattr(Destination, "_seq_to_make_feasible", lambda destination, cost: 0)


def rank_the_rest_as_you_please(patch):
    adopt = Election._adopt

    def shuffled(election, ranking, reason):
        adopt(election, ranking[:3] + sorted(ranking[3:], key=lambda rank: rank.router ^ election._context.id), reason)

    patch.setattr(Election, "_adopt", shuffled)


@pytest.mark.parametrize(
    ("breakage", "finding"),
    [
        (trust_any_parent, "hold a cycle"),
        (everyone_forwards, "gets 2 copies"),
        (never_prune, "still holds state"),
        (never_join, "gets 0 copies"),
        (ignore_cost_changes, "not those of the shortest paths"),
        (never_ask_for_a_sequence_number, "reaches"),
        (rank_the_rest_as_you_please, "disagree about the ranking"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_the_checker_catches_a_broken_rule(breakage, finding, monkeypatch):
    breakage(monkeypatch)
    monkeypatch.setattr(campaign, "SETTLE_TIMEOUT", 6)
    findings = (violation for seed in range(150) for violation in run_schedule(seed, ["single"]).violations)
    assert any(finding in violation for violation in findings)
