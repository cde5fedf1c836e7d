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
from coretree.tools.topology.load import load_blueprint
from support import simulate, write


@pytest.mark.parametrize("mode", MODES)
@settings(max_examples=25)
@given(seed=st.integers(0, 2**32))
def test_random_fault_schedules(mode, seed):
    verdict = run_schedule(seed, [mode])
    assert (verdict.violations, verdict.changes_checked > 0) == ([], True)


def trust_any_parent(patch):
    patch.setattr(Tree, "_seq_to_move", lambda tree: 0)


@pytest.mark.parametrize("broken", [False, True])
def test_only_its_sequence_number_keeps_a_router_from_attaching_below_itself(broken, monkeypatch, tmp_path):
    """The backbone runs R-X-Y, and Z hangs from Y. X loses R, and asks Z before Z has heard that it is cut off."""
    if broken:
        trust_any_parent(monkeypatch)
    blueprint = load_blueprint(str(write(tmp_path, "kite.txt", "R X 2\nX Y 2\nY Z 2\nX Z 2\nZ R 3\n")))
    blueprint.links[1].quality.delay_ms = 20
    sim = simulate(blueprint, placement="static", cores=["R", "Y"])
    sim.do("join hX hY")
    sim.wait(1)
    sim.do("down R X")
    sim.wait(1)
    assert any("hold a cycle" in violation for violation in sim.network.checker.violations) == broken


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
