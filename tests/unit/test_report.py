"""The page, as headless Chromium shows it."""

import math
import re
from itertools import combinations

import pytest

from support import CONFIGS, coretree, write
from support.browser import Page


def open_report(tmp_path, *arguments, at=""):
    report = tmp_path / "report.html"
    if not report.exists():
        assert coretree("sim", *arguments, "--report", report).returncode == 0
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
    assert (before.routers("core"), before.routers("dead"), before.routers("member")) == (
        ["C", "E", "H"],
        [],
        ["F", "G"],
    )
    assert (after.routers("core"), after.routers("dead"), after.routers("sender")) == (["C", "G", "H"], ["E"], ["A"])
    assert sorted(edge["texts"][0][:5] for edge in before.having("edge", "backbone")) == ["C - E", "E - H"]
    assert (len(before.having("edge", "flow")), len(after.having("outage"))) == (5, 2)
    assert ("kill E" in before.text_of("events"), "kill E" in after.text_of("events")) == (False, True)
    assert not re.search(r"https?://|src=", (tmp_path / "report.html").read_text())


def test_a_hundred_routers_do_not_hide_each_other(tmp_path):
    points = positions(open_report(tmp_path, "waxman:100"))
    assert len(points) == 100
    assert min(math.dist(one, other) for one, other in combinations(points.values(), 2)) > 25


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
