"""Random faults break no guarantee, and the checker notices when a rule is taken away."""

import json
import shlex

import pytest

from coretree.cli.main import main
from coretree.config.modes import BUILT_IN
from coretree.protocol import planner
from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.bypass.bypasses import Bypasses
from coretree.protocol.common.timing import Timing
from coretree.protocol.cores import election, placement
from coretree.protocol.cores.link_survey import Protection
from coretree.protocol.hosts.forwarder import ForwarderElection, ForwarderState
from coretree.protocol.mfib.table import Mfib
from coretree.protocol.modes.qos import chain
from coretree.protocol.modes.registration.registry import Registry
from coretree.protocol.planner import Planner
from coretree.protocol.router import Router
from coretree.protocol.routing.destination import Destination
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.trees.branch import Branch, Upstream
from coretree.protocol.trees.plans import Plans
from coretree.protocol.trees.tree import Tree
from coretree.tools.campaign.draw import random_schedule
from coretree.tools.campaign.schedule import Schedule
from coretree.tools.campaign.shrink import shrink
from coretree.tools.topology.load import load_blueprint
from support import simulate, write


@pytest.mark.parametrize(("first", "mode"), list(enumerate(BUILT_IN)))
def test_random_fault_schedules(first, mode):
    for seed in range(10 * first + 1, 10 * first + 4):
        result = random_schedule(seed, [mode], largest=8).run()
        assert result.violations == [], seed
        assert result.packets_checked > 0, seed


@pytest.mark.parametrize("broken", [False, True])
def test_only_its_sequence_number_keeps_a_router_from_attaching_below_itself(broken, monkeypatch, tmp_path):
    """The backbone runs R-X-Y, and Z hangs from Y. X loses R, and asks Z before Z has heard that it is cut off."""
    if broken:
        monkeypatch.setattr(Tree, "_seq_to_move", lambda tree: 0)
    blueprint = load_blueprint(str(write(tmp_path, "kite.txt", "R X 2\nX Y 2\nY Z 2\nX Z 2\nZ R 3\n")))
    blueprint.links[1].quality.delay_ms = 20
    sim = simulate(blueprint, placement="static", cores=["R", "Y"], bypass=False)
    sim.do("join hX hY")
    sim.wait(1)
    sim.do("down R X")
    sim.wait(1)
    assert any("hold a cycle" in violation for violation in sim.network.checker.violations) == broken


def ring(script, mode="backbone", bypass=False):
    """A to E in a ring with delays, around the core A, and a LAN between C and D."""
    links = [{"between": list(ends), "cost": 10, "delay_ms": 10} for ends in ("AB", "BC", "CD", "DE", "EA")]
    topology = {
        "daemon": {"placement": "static", "cores": ["A"], "group": [{"range": "239.0.0.0/8", "mode": mode}]}
        | {"bypass": bypass},
        "router": [{"name": name, "service_class": "very_short"} for name in "ABCDE"],
        "link": links,
        "lan": [{"name": "lan", "routers": ["C", "D"], "cost": 100}],
        "host": [{"name": "alice", "on": "lan"}],
    }
    return Schedule(1, topology, ["0 join hB hC hE alice", "0.5 stream hB hC rate=200", *script.split(";")])


# With no delay, a packet follows hard on the word that a tree is live.
REPLANS = Schedule(
    1,
    {"daemon": {"placement": "static", "cores": ["A"]}, "link": [{"between": list(e)} for e in ("AB", "BC", "CA")]},
    [
        "0 join all",
        *(
            f"{turn}.2 {line}"
            for turn in range(1, 21, 3)
            for line in (f"cost A B {1 + 8 * (turn % 2)}", "stream hA rate=5000 for=0.5")
        ),
    ],
)


def replaced(owner, name, make):
    """`make` is given the rule as it is."""
    return lambda patch: patch.setattr(owner, name, make(getattr(owner, name)))


def constant(owner, name, value):
    return lambda patch: patch.setattr(owner, name, property(lambda self: value))


def omitted(owner, name, result=None):
    return lambda patch: patch.setattr(owner, name, lambda *arguments, **options: result)


def announce_before_installing(publish):
    return lambda mfib, draw: (update := publish(mfib, draw)) and update._replace(install_first=False)


def wrong_next_hops(unicast_routes):
    return lambda router: dict.fromkeys(routes := unicast_routes(router), min(routes.values(), default=None))


def deaf_after_a_while(admit):
    return lambda neighbor, counter, now: not 3 < now < 4 and admit(neighbor, counter, now)


def plan_again(issue):
    def issue_and_come_back(planner, plan, reason):
        issue(planner, plan, reason)
        planner._context.timer(
            lambda: planner._issue(planner._draw_up(planner._context.settings, plan, Protection()), "broken")
        ).within(4)

    return issue_and_come_back


def first_in_rank(place_cores):
    return lambda settings, ranking, median: (placement.CoreRow(ranking[0].router, 0, ranking[0].router),)


BREAKAGES = {
    "everyone forwards": (
        replaced(ForwarderElection, "decide", lambda _: lambda e: e._enter(ForwarderState.FORWARDING, "broken")),
        ring("1 end"),
        "gets 2 copies",
    ),
    "no lease": (constant(ForwarderElection, "needs_lease", False), ring("1 freeze C; 3 end"), "gets 2 copies"),
    "goodbye first": (omitted(Router, "_resign"), ring("1 stop C; 2 end"), "gets 2 copies"),
    "announcing before installing": (replaced(Mfib, "publish", announce_before_installing), REPLANS, "with no excuse"),
    "no prunes": (
        replaced(
            Branch, "tell", lambda tell: lambda branch, changed, sets, may_prune: tell(branch, changed, sets, False)
        ),
        ring("1 leave all"),
        "still holds state",
    ),
    "no joins": (omitted(Branch, "tell"), ring("1 end"), "gets 0 copies"),
    "costs are not read again": (omitted(Routing, "costs_changed"), ring("1 cost A B 50"), "not those of the shortest"),
    "no sequence requests": (omitted(Destination, "_seq_to_make_feasible", 0), ring("1 down A B"), "has not settled"),
    "a cut-off part falls apart": (constant(Upstream, "hands_over", False), ring("1 down A B"), "with no excuse"),
    "old trees go at once": (constant(Timing, "linger", 0), ring("1 cost A B 50; 4 end"), "with no excuse"),
    "no repair in place": (omitted(Routing, "way_to"), ring("1 down A B"), "with no excuse"),
    "a bypass is not used": (omitted(Bypasses, "stand_in_for"), ring("1 down A B", bypass=True), "with no excuse"),
    "no bypasses": (omitted(Bypasses, "follow"), ring("1 end", bypass=True), "though there is a way round"),
    "the wrong cores": (replaced(planner, "place_cores", first_in_rank), ring("1 end"), "are E, not A"),
    "plans for ever": (replaced(Planner, "_issue", plan_again), ring("1 end"), "is still issuing plan"),
    "hellos stop": (replaced(Neighbor, "admit", deaf_after_a_while), ring("4 end"), "on a healthy link"),
    "old trees stay": (omitted(Plans, "_drop"), ring("1 cost A B 50"), "which is not in use"),
    "registrations stay": (omitted(Registry, "_remove"), ring("1 leave hE", "qos"), "still has E registered"),
    "bounds are ignored": (
        omitted(chain, "covering_set", frozenset()),
        ring("1 end", "qos"),
        "though its bound of 66 can be met",
    ),
    "unicast goes astray": (replaced(Router, "unicast_routes", wrong_next_hops), ring("1 end"), "unicast route of"),
    "the ranking is upside down": (
        replaced(election.Election, "_adopt", lambda adopt: lambda e, ranking, why: adopt(e, ranking[::-1], why)),
        ring("1 end"),
        "is not in the order",
    ),
}


# Several breakages share a schedule, which need run only once as it should.
SCHEDULES = {repr(schedule): schedule for _, schedule, _ in BREAKAGES.values()}


@pytest.mark.parametrize("schedule", SCHEDULES.values())
def test_the_checker_finds_nothing_while_no_rule_is_broken(schedule):
    assert schedule.run().violations == []


@pytest.mark.parametrize("name", BREAKAGES)
def test_the_checker_catches_a_broken_rule(name, monkeypatch):
    breakage, schedule, finding = BREAKAGES[name]
    breakage(monkeypatch)
    violations = schedule.run().violations
    assert any(finding in violation for violation in violations), violations


def test_a_split_lan_excuses_only_its_own_hosts(monkeypatch):
    schedule = ring("0.8 oneway lan C; 1 end")
    assert schedule.run().violations == []
    BREAKAGES["old trees go at once"][0](monkeypatch)
    assert any("hE lost" in violation for violation in ring("0.8 oneway lan C; 2 cost A B 50; 5 end").run().violations)


def test_a_failing_schedule_is_shrunk_and_written_so_that_sim_replays_it(monkeypatch, tmp_path, capsys):
    BREAKAGES["a cut-off part falls apart"][0](monkeypatch)
    schedule = ring("0.6 cost D E 11; 0.7 leave alice; 3 down A B; 3.5 join hD; 4 end")
    small = shrink(schedule, schedule.run().violations[0], most_runs=40)
    assert [line.split()[1] for line in small.script] == ["join", "stream", "down"]
    assert main([*shlex.split(small.write(tmp_path))[1:], "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["violations"] == small.run().violations


def test_every_single_failure_of_a_ring_is_tried_and_measured(tmp_path, capsys):
    path = write(tmp_path, "ring.txt", "A B 1 10\nB C 1 10\nC A 1 10\nC D 1 10\n")
    assert main(["failures", str(path), "--json", "--jobs", "1", "--set", "cores=1", "--set", "bypass=false"]) == 0
    report = json.loads(capsys.readouterr().out)
    outages = {row["failure"]: row["outage_ms"] for row in report["failures"]}
    assert [row["fault"] for row in report["faults"]] == ["down", "cut", "kill"]
    assert [row["failures"] for row in report["faults"]] == [4, 4, 4]
    # C is the core. A-B is on no tree, and D has no other way.
    assert outages["down A B"] == 0
    assert outages["down C D"] == 0
    assert outages["kill D"] == 0
    # A asks B, B asks C for a number, and both answers come back: four hops. Packets already on C-A are lost too.
    assert 40 <= outages["down C A"] <= 70
    assert 500 < outages["cut C A"] - outages["down C A"] < 740
    assert main(["failures", str(path), "--faults", "melt"]) == 2
