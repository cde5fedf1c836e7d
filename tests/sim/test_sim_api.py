"""`coretree.sim.Sim`, and the exercise that is marked with it."""

import asyncio
import inspect
import json
import re
import signal
import subprocess
import sys
from collections import Counter
from itertools import pairwise
from random import Random
from statistics import fmean

import networkx
import pytest

from coretree.errors import CoretreeError, InputError
from coretree.sim import Sim
from coretree.tools.compare.draw import draw_groups
from coretree.tools.sim.checks.checker import Checker
from coretree.tools.sim.node import SimulatedRouter
from coretree.tools.sim.wires import Wires
from mininet_topos import Lab
from support import CONFIGS, ROOT, in_mode, write
from support.in_process import run_command

EXERCISE = CONFIGS / "exercises/short-paths"
UNTOUCHED = """
import gc, logging, os, random, resource, signal, sys, threading, warnings
def state():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)]
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    return gc.isenabled(), random.getstate(), handlers, limit, threading.active_count(), dict(os.environ)
before = state()
from coretree.sim import Sim
sim = Sim("line:2")
sim.do("join R2", "stream R1")
sim.converge()
assert sim.figures().tree_cost == 1
assert state() == before and not logging.root.handlers and os.listdir() == []
assert not [name for name in sys.modules if name.startswith("mininet")]
"""


def public(kind):
    return {name for name in dir(kind) if not name.startswith("_")}


def parameters(function):
    return [(each.name, each.default) for each in inspect.signature(function).parameters.values()]


def test_it_has_the_labs_arguments_and_calls_and_the_manual_lists_its_own():
    assert public(Lab) - public(Sim) == {"run", "spawn", "capture"}
    assert public(Sim) - public(Lab) == {"now", "violations", "figures"}
    for name in {"__init__", *(public(Lab) & public(Sim))}:
        assert parameters(getattr(Sim, name)) == parameters(getattr(Lab, name))


def test_it_leaves_the_process_as_it_was_and_prints_nothing(tmp_path):
    done = subprocess.run([sys.executable, "-c", UNTOUCHED], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0 and done.stdout + done.stderr == ""


@pytest.mark.parametrize(("ip", "address"), [("4", "10.1.6.2"), (6, "fd00:1:6::2")])
def test_the_labs_calls(ip, address, tmp_path):
    with Sim("example", {"hello_ms": 100}, ip=ip) as sim:
        assert repr(sim) == "<Sim example at 0 s: 8 routers, 8 hosts, cores E C H>"
        assert sim.address("hF") == address
        sim.do("kill E")
        sim.converge()
        assert sim.show("A", "cores")[0]["name"] == "C"
        assert sim.measure("hA", ["hF", "hG"], rate=20)["hG"].exactly_once
        assert repr(sim.trace("hA", "hF")) == "<Trace: arrives by A, C, F>"
    assert sim.violations == []
    assert "kill E" in (sim.save(tmp_path) / "report.html").read_text()
    assert "neighbour E on to-E is down" in (tmp_path / "C.log").read_text()


def test_two_do_not_disturb_each_other_and_a_seed_repeats_its_run():
    sims = [Sim("ring:3", seed=seed) for seed in (5, 5, 6)]
    for sim in sims:
        sim.do("kill R3")
    for sim in sims:
        sim.wait(2)
    first, same, other = (sim.network.timeline() for sim in sims)
    assert first == same != other
    assert sims[0].now == 2


def test_mistakes_raise_what_the_labs_do(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'hello_ms'"):
        Sim(settings={"helo_ms": 1})
    with pytest.raises(InputError, match="should be a dict"):
        Sim(settings="mine.toml")
    sim = Sim("line:2", {"placement": "static", "cores": ("R1",)}, record=False)
    assert sim.show("R2", "group")["group"] == "239.1.1.1"
    with pytest.raises(ValueError, match=r"call wait\(seconds\)"):
        sim.do("wait 1")
    with pytest.raises(ValueError, match="Did you mean 'cores'"):
        sim.show("R1", "core")
    with pytest.raises(ValueError, match="rate is 0"):
        sim.measure("R1", ["R2"], rate=0)
    with pytest.raises(ValueError, match=r"no host streams to 239\.1\.1\.1"):
        sim.figures()
    with pytest.raises(ValueError, match="unknown host 'h9'"):
        sim.figures(senders=["h9"])
    with pytest.raises(CoretreeError, match="recorded nothing"):
        sim.report(tmp_path / "run.html")


def test_it_works_inside_an_event_loop_and_in_a_thread():
    def arrives():
        return Sim("line:2", record=False).measure("R1", ["R2"], rate=5)["R2"].exactly_once

    async def cell():
        return arrives() and await asyncio.to_thread(arrives)

    assert asyncio.run(cell())


def test_an_interrupted_call_loses_no_packet(monkeypatch):
    sim, receive = Sim("line:2", record=False), SimulatedRouter.receive_igmp

    def interrupted(self, *arguments):
        monkeypatch.undo()
        signal.raise_signal(signal.SIGINT)
        receive(self, *arguments)

    sim.do("join R2")
    monkeypatch.setattr(SimulatedRouter, "receive_igmp", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sim.wait(100)
    assert sim.now < 0.1
    sim.wait(0.01)
    assert sim.trace("R1", "R2").arrives


def test_the_checker_watches(monkeypatch):
    sim = Sim("line:2")
    monkeypatch.setattr(Checker, "_doubles", lambda self: ["twice"])
    sim.do("join R2")
    sim.converge()
    assert "twice" in sim.violations[0]


def network_without_ties(directory, seed):
    """Costs are distinct powers of two, so no two paths cost the same."""
    graph = networkx.connected_watts_strogatz_graph(9, 4, 0.4, seed=seed)
    graph = networkx.relabel_nodes(graph, "N{}".format)
    for ends, power in zip(graph.edges, Random(seed).sample(range(18), 18), strict=True):
        graph.edges[ends]["weight"] = 2**power
    rows = "".join(f"{one},{other},{cost}\n" for one, other, cost in graph.edges(data="weight"))
    return graph, write(directory, "net.csv", "from,to,cost\n" + rows)


def assert_figures(found, graph, paths, dead_ends=()):
    """`paths` go from each sender to each member, and `dead_ends` from a sender to a core."""
    crossed = {(path[0], frozenset(hop)) for path in (*paths, *dead_ends) for hop in pairwise(path)}
    loads = Counter(link for _, link in crossed)
    delays = [networkx.path_weight(graph, path, "weight") for path in paths]
    least = [networkx.dijkstra_path_length(graph, path[0], path[-1]) for path in paths]
    stretches = [delay / shortest for delay, shortest in zip(delays, least, strict=True)]
    assert {frozenset(name.split("-")): load for name, load in found.link_loads.items()} == loads
    assert found.tree_cost == sum(graph.edges[tuple(link)]["weight"] for link in loads)
    assert found.mean_delay == pytest.approx(fmean(delays), abs=0.051) and found.worst_delay == max(delays)
    assert found.mean_stretch == pytest.approx(fmean(stretches), abs=1e-4)
    assert found.worst_stretch == pytest.approx(max(stretches), abs=1e-4)
    assert found.undelivered == 0


@pytest.mark.parametrize(("seed", "ip"), [(1, "4"), (2, "6")])
def test_a_shared_trees_figures_follow_the_links_as_they_are_now(seed, ip, tmp_path):
    graph, file = network_without_ties(tmp_path, seed)
    sim = Sim(file, {"placement": "static", "cores": ["N0"]}, ip=ip, record=False)
    senders, members = ["N1", "N5"], ["N3", "N5", "N8"]
    sim.do(f"join {' '.join(members)}")

    def check():
        sim.wait(6)
        sim.converge()
        to_core = networkx.single_source_dijkstra_path(graph, "N0")
        tree = networkx.Graph(hop for path in to_core.values() for hop in pairwise(path))
        paths = [networkx.shortest_path(tree, s, m) for s in senders for m in members if s != m]
        assert_figures(sim.figures(senders=senders), graph, paths, [to_core[s][::-1] for s in senders])
        return to_core

    one, other = check()["N8"][-2:]
    sim.do(f"down {one} {other}")
    graph.remove_edge(one, other)
    one, other = check()["N3"][-2:]
    sim.do(f"cost {one} {other} {2**18}")
    graph.edges[one, other]["weight"] = 2**18
    check()


def test_a_member_counts_only_for_the_sources_that_it_asked_for(tmp_path):
    graph, file = network_without_ties(tmp_path, 3)
    sim = Sim(file, {"group": in_mode("source")}, record=False)
    sim.do("join N3 N8 source=N1", "join N4 source=N5", "stream N1 N5 rate=5")
    sim.wait(3)
    pairs = [("N1", "N3"), ("N1", "N8"), ("N5", "N4")]
    assert_figures(sim.figures(), graph, [networkx.dijkstra_path(graph, *pair) for pair in pairs])


@pytest.mark.parametrize("mode", ["locality", "redundant"])
def test_link_loads_are_the_frames_that_really_cross(mode, monkeypatch):
    sim, send, frames = Sim(settings={"group": in_mode(mode)}, record=False), Wires.send, Counter()

    def counting(self, port, receivers, control, size, *rest):
        if size > 1000 and not control and port.segment.kind == "link":
            frames[port.segment.name] += 1
        return send(self, port, receivers, control, size, *rest)

    sim.do("join hF hG", "stream hA hB rate=2")
    sim.wait(2)
    monkeypatch.setattr(Wires, "send", counting)
    sim.do("stream hA hB size=1200 rate=1 for=1")
    sim.wait(0.5)
    assert frames and sim.figures().link_loads == frames


def test_figures_before_a_join_has_arrived_and_across_a_partition():
    sim = Sim("line:3")
    sim.do("join R3")
    assert sim.figures(senders="R1").undelivered == 1
    sim.do("down R2 R3")
    sim.converge()
    apart = sim.figures(senders="R1")
    assert apart.undelivered == 0 and apart.mean_stretch is None and apart.worst_delay is None


def test_parallel_links_and_lans_have_their_own_names(tmp_path):
    links = 'link = [{between = ["A", "B"], cost = 9}, {between = ["B", "A"], cost = 2}]\n'
    sim = Sim(write(tmp_path, "t.toml", links + 'lan = [{name = "hall", routers = ["B", "C"], cost = 5}]'))
    sim.do("join C", "stream A")
    sim.converge()
    assert sim.figures().link_loads == {"B-A link=2": 1, "hall": 1}
    assert sim.figures().tree_cost == 7


def test_the_figures_are_those_of_compare():
    flags = "--modes", "single", "--groups", 1, "--members", 4, "--senders", 2, "--jobs", 1, "--json"
    (run,) = json.loads(run_command("compare", "example", *flags).stdout)["runs"]
    sim = Sim(settings={"group": in_mode("single")})
    ((group, members, senders),) = draw_groups(sim.network.topology, Random(1), 1, 4, 2)
    sim.do(*(f"join {host.name} {group}" for host in members))
    sim.converge()
    found = dict(vars(sim.figures(str(group), [host.name for host in senders])))
    assert max(found.pop("link_loads").values()) == run["busiest_link"]
    assert found.pop("core_loads") == {"E": 2}
    assert found == {key: run[key] for key in found}


@pytest.mark.parametrize("page", ["python-api.md", "exercises.md"])
def test_the_manuals_examples_run(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/learning" / page).read_text(), re.DOTALL)
    (example,) = (block for block in blocks if "import Sim" in block)
    exec(example, {})


def marked(settings):
    return run_command("sim", "example", "--config", settings, "--scenario", EXERCISE / "mark.txt")


def test_the_exercise_passes_with_its_answer_and_fails_as_the_manual_shows():
    assert marked(EXERCISE / "answer.toml").returncode == 0
    done = marked(EXERCISE / "settings.toml")
    shown = re.findall(r"(?m)^(?:FAILED|held) .*", (ROOT / "docs/learning/exercises.md").read_text())
    assert done.returncode == 1 and done.stdout.splitlines()[-2:] == shown


@pytest.mark.parametrize("core", "ABCDGH")
def test_every_other_core_fails_the_exercise(core, tmp_path):
    done = marked(write(tmp_path, "mine.toml", (EXERCISE / "settings.toml").read_text().replace('"E"', f'"{core}"')))
    assert done.returncode == 1 and "the path from" in done.stdout


def test_show_still_answers_for_the_views_that_the_tools_use():
    sim = Sim("line:2")
    sim.converge()
    assert sim.show("R1", "names") == {"10.255.0.1": "R1", "10.255.0.2": "R2"}
    assert "trees" in sim.show("R1", "state")
