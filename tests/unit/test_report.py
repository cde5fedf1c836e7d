"""The page, as headless Chromium shows it."""

import math
import re
from itertools import combinations, pairwise

import pytest

from coretree.tools.report.drawing import Drawing
from coretree.tools.report.layout import Layout
from coretree.tools.report.recorder import Recorder
from coretree.tools.topology.load import load_topology
from support import CONFIGS, simulate, write
from support.browser import Page
from support.in_process import run_command


def open_report(tmp_path, *arguments, at=""):
    report = tmp_path / "report.html"
    if not report.exists():
        assert run_command("sim", *arguments, "--report", report).returncode == 0
    page = Page(f"{report.as_uri()}#{at}", tmp_path / "profile")
    assert page.script_errors == []
    return page


def positions(page):
    nodes = page.having("node")
    return {
        node["texts"][-1].partition(":")[0]: [*map(float, re.findall(r"[\d.]+", node["transform"]))] for node in nodes
    }


def test_the_slider_replays_a_failure(tmp_path):
    run = ("example", "--scenario", CONFIGS / "scenarios/core-dies.txt")
    before, after = (open_report(tmp_path, *run, at=f"t={time}") for time in (1.5, 4))
    assert before.routers("core") == ["C", "E", "H"]
    assert before.routers("dead") == []
    assert before.routers("member") == ["F", "G"]
    assert after.routers("core") == ["C", "G", "H"]
    assert after.routers("dead") == ["E"]
    assert after.routers("sender") == ["A"]
    assert sorted(edge["texts"][0][:5] for edge in before.having("edge", "backbone")) == ["C - E", "E - H"]
    assert len(before.having("edge", "flow")) == 5
    assert len(after.having("outage")) == 2
    assert "kill E" not in before.text_of("events")
    assert "kill E" in after.text_of("events")
    assert not re.search(r"https?://|src=", (tmp_path / "report.html").read_text())


def distance_to(point, start, end):
    along, length = complex(*end) - complex(*start), math.dist(start, end) or 1e-9
    turned = (complex(*point) - complex(*start)) / (along / length or 1)
    return abs(turned - min(max(turned.real, 0), length))


@pytest.mark.parametrize("topology", ["example", "grid:6", "ring:3", "topozoo/Geant2012", "random:40", "waxman:100"])
def test_no_router_hides_another_and_no_link_passes_under_one(topology):
    drawn = Layout(Drawing(load_topology(topology))).as_json()
    points = [(node["x"], node["y"]) for node in drawn["nodes"]]
    assert min(math.dist(one, other) for one, other in combinations(points, 2)) > 3 * drawn["radius"]
    for edge in drawn["edges"]:
        assert [tuple(edge["line"][end]) for end in (0, -1)] == [points[end] for end in edge["ends"]]
        others = [point for index, point in enumerate(points) if index not in edge["ends"]]
        assert (
            min(distance_to(point, *leg) for point in others for leg in pairwise(edge["line"])) > 1.4 * drawn["radius"]
        )


def test_the_picture_at_any_moment_is_the_routers_state():
    sim = simulate("topozoo/Geant2012")
    network, recorder, truths = sim.network, Recorder(sim.network), {}
    routers = network.topology.routers
    commands = {0: "join PT GR FI IE TR", 1: "stream ES rate=5", 4: "kill DE", 30: "down CH FR", 45: "heal"}
    for turn in range(70):
        sim.do(*filter(None, [commands.get(turn)]))
        sim.wait(0.2713)
        links = set()
        for router in (router for router in routers if network.daemons[router] == "running"):
            in_use = {tree["tree"] for tree in sim.show(router.name, "trees") if tree["state"] in ("in use", "cut off")}
            trees = (tree for tree in sim.show(router.name, "group", "239.1.1.1")["trees"] if tree["tree"] in in_use)
            hops = (hop for tree in trees for hop in tree["out"] if hop["joined"])
            links |= {frozenset((router.name, network.name_of(hop["id"]))) for hop in hops}
        truths[network.now] = links, [row["name"] for row in sim.show("PT", "cores")]
    sim.wait(0.1)
    page = recorder.document()
    names = [node["name"] for node in page["nodes"]]
    for time, (links, ranking) in truths.items():
        # Changes a few milliseconds apart make one frame.
        if not any(abs(frame["time"] - time) < 0.005 for frame in page["frames"]):
            frame = [each for each in page["frames"] if each["time"] <= time][-1]
            drawn = {
                frozenset(names[end] for end in page["edges"][e]["ends"]) for e in frame["groups"]["239.1.1.1"]["tree"]
            }
            assert drawn == links, time
            assert [names[row[0]] for row in frame["rankings"][0]["rows"]] == ranking, time


def test_a_teacher_steps_through_a_join_and_looks_into_a_router_and_a_partition(tmp_path):
    scenario = write(tmp_path, "s.txt", "0 join hF\n1 partition A B D\n5 end")
    page = open_report(tmp_path, "example", "--scenario", scenario, at="t=0&step=4&large")
    # The command and F's hearing of it come first; docs/internals/protocol.md has the rest.
    assert page.text_of("step-sentence") == "H asks E to send it 239.1.1.1 along E's backbone tree."
    assert [each["texts"] for each in page.having("token")] == [["Join"]]
    assert len(page.having("large")) == 1
    assert [host["texts"][-1] for host in page.having("host", "listens")] == ["hF"]
    page = open_report(tmp_path, at="t=4.9&router=F")
    assert re.findall(r"As seen by ([A-H, ]+) 1 ", page.text_of("ranking")) == ["C, E, F, G, H", "A, B, D"]
    assert re.search(r"239.1.1.1 to-hF.*in use.*Routes to cost via C 50 C E 40 H", page.text_of("router"))


def test_hosts_have_their_names_and_commas_part_names_with_spaces(tmp_path):
    scenario = write(tmp_path, "s.txt", '0 join "New York" Seattle\n1 end')
    page = open_report(tmp_path, "topozoo/Abilene", "--scenario", scenario)
    assert page.text_of("marks") == "join New York, Seattle"
    assert [host["texts"] for host in page.having("host", "listens")] == [["hNewYork"] * 2, ["hSeattle"] * 2]


def test_a_geographic_network_is_drawn_as_a_map(tmp_path):
    points = positions(open_report(tmp_path, "topozoo/Abilene"))
    assert points["Seattle"][0] < points["Denver"][0] < points["New York"][0]
    assert points["Seattle"][1] < points["Los Angeles"][1]


@pytest.mark.parametrize("name", ["</script><img src=x>", "/*script*/ <!-- &amp;"])
def test_a_name_stays_text(name, tmp_path):
    page = open_report(tmp_path, write(tmp_path, "odd.csv", f"from,to\n{name},B\n"))
    assert page.routers() == sorted([name, "B"])
    assert [each for each in page.elements if each["tag"] == "img"] == []


def test_the_page_lists_problems_while_they_last(tmp_path):
    scenario = tmp_path / "one-way.txt"
    scenario.write_text("0 oneway R1 R2\n5 heal\n7 end")
    during = open_report(tmp_path, "line:2", "--scenario", scenario, at="t=4.5")
    assert "R1: the router at" in during.text_of("problems")
    assert open_report(tmp_path, at="t=7").text_of("problems") == ""
