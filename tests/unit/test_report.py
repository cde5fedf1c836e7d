"""What the page is given to draw and to say. `test_page.py` looks at it in a browser."""

import math
import re
from itertools import combinations, pairwise

import pytest

from coretree.tools.report.branches import TreeShapes
from coretree.tools.report.drawing import Drawing
from coretree.tools.report.layout import Layout
from coretree.tools.report.moment import Conditions, Moment
from coretree.tools.report.recorder import Recorder
from coretree.tools.topology.load import load_topology
from support import simulate, write
from support.recordings import (
    GROUP,
    GROUP_IN,
    core_dies,
    every_mode,
    fitted_moves,
    frame_at,
    geant,
    growing,
    links,
    loops,
    record,
)


def laid_out(topology):
    drawing = Drawing(load_topology(topology))
    return Layout(drawing, drawing.size).as_json()


def distance_to(point, start, end):
    along, length = complex(*end) - complex(*start), math.dist(start, end) or 1e-9
    turned = (complex(*point) - complex(*start)) / (along / length or 1)
    return abs(turned - min(max(turned.real, 0), length))


@pytest.mark.parametrize("topology", ["example", "grid:6", "ring:3", "topozoo/Geant2012", "random:40", "waxman:100"])
def test_no_router_hides_another_and_no_link_passes_under_one(topology):
    drawn = laid_out(topology)
    points = [(node["x"], node["y"]) for node in drawn["nodes"]]
    assert min(math.dist(one, other) for one, other in combinations(points, 2)) > 3 * drawn["radius"]
    for edge in drawn["edges"]:
        assert [tuple(edge["line"][end]) for end in (0, -1)] == [points[end] for end in edge["ends"]]
        others = [point for index, point in enumerate(points) if index not in edge["ends"]]
        assert (
            min(distance_to(point, *leg) for point in others for leg in pairwise(edge["line"])) > 1.4 * drawn["radius"]
        )


def test_the_picture_at_any_moment_is_the_routers_state():
    sim = simulate("grid:4")
    network, recorder, truths = sim.network, Recorder(sim.network), {}
    routers = [router.name for router in network.topology.routers]
    first, last, core = routers[0], routers[-1], sim.show(routers[0], "cores")[0]["name"]
    commands = {0: f"join {last} {routers[3]}", 1: f"stream {first} rate=5", 4: f"kill {core}", 20: "heal"}
    for turn in range(35):
        sim.do(*filter(None, [commands.get(turn)]))
        sim.wait(0.2713)
        shown = {name: sim.show(name, "group", GROUP) for name in routers if name != core or not 4 <= turn < 20}
        used = shown[first]["sent_on"]
        joined = {
            "-".join(sorted((name, network.name_of(hop["id"]))))
            for name, group in shown.items()
            for tree in group["trees"]
            for hop in tree["out"]
            if tree["tree"] in used and hop["joined"]
        }
        truths[network.now] = used, joined, [row["name"] for row in sim.show(first, "cores")]
    sim.wait(0.1)
    run = recorder.document()
    for time, (used, joined, ranking) in list(truths.items())[1:]:
        # Changes a few milliseconds apart make one frame.
        if not any(abs(frame["time"] - time) < 0.005 for frame in run["frames"]):
            frame = frame_at(run, time - run["start"])
            (tree,) = in_use(frame)
            assert [tree["key"]] == used, time
            assert {*links(run, tree["edges"])} == joined | {*links(run, tree["flow"])}, time
            assert [run["nodes"][row[0]]["name"] for row in frame["rankings"][0]["rows"]] == ranking, time


def in_use(frame, group=GROUP):
    return [tree for tree in frame["groups"][group]["trees"] if tree["role"] == "in use"]


@pytest.mark.parametrize("recording", [core_dies, geant, every_mode, growing])
def test_no_frame_has_a_tree_with_a_loop(recording):
    assert list(loops(recording())) == []


def test_a_tree_that_crosses_a_lan_twice_is_not_drawn_as_a_loop(tmp_path):
    topology = """
        routers = ["A", "B", "C", "D"]
        link = [{ between = ["B", "C"] }]
        lan = [{ name = "L", routers = ["A", "B", "C", "D"] }]
    """
    network = simulate(write(tmp_path, "lan.toml", topology)).network
    drawing = Drawing(network.topology)
    edge = {
        "".join(drawing.things[end].name for end in drawing.ends(ports)): n for n, ports in enumerate(drawing.edges)
    }
    chain = [[edge["BL"], edge["AL"]], [edge["BC"]], [edge["DL"], edge["CL"]]]
    shapes = TreeShapes(network, drawing, Moment(Conditions.of(network, drawing)))
    edges, crossings = shapes.lines(chain)
    assert {*edges} == {edge["AL"], edge["BL"], edge["BC"]}
    assert crossings == [[edge["DL"], edge["CL"]]]


def test_a_tree_on_its_way_out_is_told_from_the_one_in_use():
    trees = frame_at(geant(), 4)["groups"][GROUP]["trees"]
    assert [tree["title"] for tree in trees if tree["role"] == "leaving"] == ["DE's standby tree"]
    assert [tree["title"][2:] for tree in trees if tree["role"] == "in use"] == ["'s backbone tree"]


@pytest.mark.parametrize("mode", GROUP_IN)
def test_the_trees_in_use_are_those_that_carry_the_traffic(mode):
    for time in (1.9, 3.5):
        frame = frame_at(every_mode(), time)
        trees, flow = in_use(frame, GROUP_IN[mode]), frame["groups"][GROUP_IN[mode]]["flow"]
        assert flow and {edge for tree in trees for edge in tree["edges"]} >= {*flow}
        assert all(tree["flow"] for tree in trees)
        assert len({tree["colour"] for tree in trees}) == len(trees)


def test_a_group_in_mode_fitted_is_shown_on_the_backbone_and_then_on_its_cores_tree():
    run = fitted_moves()
    for time, title, flow in ((4, "E's backbone tree", "A-C C-E D-G E-G"), (6.2, "D's chosen tree", "A-B B-D")):
        (tree,) = in_use(frame_at(run, time))
        assert (tree["title"], links(run, tree["flow"])) == (title, flow.split())
    assert frame_at(run, 6.2)["groups"][GROUP]["cores"] == ["D"]


def test_traffic_is_on_a_tree_up_to_a_dead_child_and_ends_with_its_senders_link():
    run = record(simulate(), "join hF", "stream hA rate=10", 0.5, "kill F", 0.2, "cut hA A", 0.1)
    (tree,) = in_use(frame_at(run, 0.6))
    assert links(run, tree["flow"]) == ["A-C", "C-E", "E-H", "F-H"]
    assert frame_at(run, 0.8)["groups"][GROUP]["flow"] == []


def test_there_are_sides_only_in_a_partition():
    run = core_dies()
    for frame in run["frames"]:
        sides = ["".join(run["nodes"][each]["name"] for each in side["held_by"]) for side in frame["rankings"]]
        time = frame["time"] - run["start"] + 1e-4
        assert sides == (["CEFGH", "ABD"] if time > 6 else ["ABCDFGH"] if 2 < time < 5 else ["ABCDEFGH"]), time
    assert {len(frame["rankings"]) for frame in every_mode()["frames"]} == {1}


@pytest.mark.parametrize("recording", [core_dies, every_mode, fitted_moves])
def test_every_message_is_told_in_one_plain_sentence(recording):
    for *_, kind, sentence, _, _, _, _ in recording()["messages"]:
        assert re.fullmatch(r"[A-Z][^`{}]{15,200}\.", sentence) and " a message " not in sentence, kind
        # A root has no parent, and reports to none.
        assert not re.match(r"(\w) .*(its parent|as a child).* \1's (backbone|shortest-path) tree", sentence), sentence


def test_a_geographic_network_is_drawn_as_a_map():
    nodes = {node["name"]: node for node in laid_out("topozoo/Abilene")["nodes"]}
    assert nodes["Seattle"]["x"] < nodes["Denver"]["x"] < nodes["New York"]["x"]
    assert nodes["Seattle"]["y"] < nodes["Los Angeles"]["y"]


def test_a_network_that_grows_keeps_its_indexes_and_its_shape(tmp_path):
    topology = (
        'routers = ["A", "B", "C"]\nlink = [{ between = ["A", "B"] }]\nlan = [{ name = "L", routers = ["B", "C"] }]'
    )
    sim = simulate(write(tmp_path, "lan.toml", topology))
    recorder = Recorder(sim.network)
    before = recorder.document()
    sim.do("add router X", "connect X L", "add host p on=L", "join p", "stream hX rate=5")
    sim.wait(3)
    after = recorder.document()
    assert [node["name"] for node in after["nodes"]] == ["A", "B", "C", "L", "X"]
    assert links(after, range(4)) == [*links(before, range(3)), "L-X"]
    old, new = (sorted(range(4), key=lambda index: run["nodes"][index]["x"]) for run in (before, after))
    assert new == old
    assert [after["hosts"][host]["name"] for host in after["frames"][-1]["groups"][GROUP]["listening"]] == ["p"]
