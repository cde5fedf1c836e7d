"""The page in Chromium, used as a student or a teacher would: by keys and clicks."""

import re
from itertools import combinations

import pytest

from coretree.tools.report.page import write_page
from support import simulate, write
from support.browser import NARROW, WIDE, Page, chromium
from support.in_process import run_command
from support.recordings import GROUP_IN, core_dies, every_mode, geant, growing, record, ring_trouble, two_trees

SIZES = pytest.mark.parametrize("size", [WIDE, NARROW], ids=["wide", "narrow"])
IN_USE = ".tree.in-use .branch"


@pytest.fixture(scope="module")
def page():
    with chromium() as browser:
        yield Page(browser)


@pytest.fixture
def show(page, tmp_path):
    def opened(run, at="", size=WIDE):
        write_page(tmp_path / "report.html", run)
        return page.open(f"{(tmp_path / 'report.html').as_uri()}#{at}", size)

    page.script_errors.clear()
    yield opened
    assert page.script_errors == []


def caption(page):
    return page.text_of("step-sentence")


def step_until(page, heading, most):
    """Yields each step's heading, up to and with this one."""
    for _ in range(most):
        page.press("PageDown")
        yield (found := page.text_of("step-kind"))
        if found == heading:
            return
    pytest.fail(f"no step {heading} within {most}")


def test_the_slider_replays_a_failure(show, tmp_path):
    page = show(core_dies(), "t=1.5")
    assert page.routers("core") == ["C", "E", "H"]
    assert page.routers("dead") == []
    assert page.routers("member") == ["F", "G"]
    assert page.links(".edge.backbone") == ["C-E", "E-H"]
    assert page.links(".branch.flow") == ["A-C", "C-E", "E-G", "E-H", "F-H"]
    assert "kill E" in "".join(page.texts("#events .ahead"))
    page.tab.click("#slider")
    assert page.routers("core") == ["C", "G", "H"]
    assert page.routers("dead") == ["E"]
    assert page.routers("sender") == ["A"]
    assert page.links(IN_USE) == ["A-B", "A-C", "B-D", "C-F", "D-G", "F-H"]
    assert page.tab.locator(".outage").count() >= 2
    assert not re.search(r"https?://|src=", (tmp_path / "report.html").read_text())


def test_each_join_draws_its_branch(show):
    page = show(core_dies())
    assert list(step_until(page, "Members", 2)) == ["join hF hG", "Members"]
    branches = []
    for one, other in ("FH", "GE", "HE", "EC"):
        assert page.links(IN_USE) == sorted(branches)
        page.tab.click("#step-on")
        assert caption(page) == f"{one} asks {other} to send it 239.1.1.1 along E's backbone tree."
        branches.append("-".join(sorted((one, other))))
    assert page.links(IN_USE) == sorted(branches)
    page.press("ArrowLeft")
    assert page.links(IN_USE) == sorted(branches[:-1])


@pytest.mark.parametrize(("recording", "core"), [(core_dies, "E"), (geant, "DE")])
def test_a_failover_takes_under_twenty_steps_and_the_map_follows(show, recording, core):
    page = show(recording())
    page.tab.click(f"#marks >> text=kill {core}")
    assert page.routers("dead") == [core]
    legends = {heading: page.text_of("legend") for heading in step_until(page, "Plan in force", 18)}
    story = [
        "Neighbour lost",
        "RootLost",
        "Standby",
        "Core down",
        "New plan",
        "Plan",
        "Attach",
        "Live",
        "Plan in force",
    ]
    assert [heading for heading in legends if heading in story] == story
    assert "standby" not in legends["Neighbour lost"]
    assert legends["Standby"].endswith(f"{core}'s standby tree {core}'s backbone tree, on its way out")
    assert "being built" in legends["Live"]
    assert f"{core}'s standby tree, on its way out" in legends["Plan in force"]
    assert page.links(".tree.leaving .branch.flow") == []


def test_a_join_on_a_large_network_takes_a_handful_of_steps_each_with_more_branches(show):
    page = show(geant())
    counts = [len(page.links(IN_USE)) for heading in step_until(page, "stream ES rate=10", 8) if heading == "Join"]
    assert len(counts) > 2 and counts == sorted({*counts})
    assert counts[-1] == len(show(geant(), "t=0.4").links(IN_USE))


# Whether any tree on the map has a loop, and any caption is amiss, at each step of each group.
EVERY_STEP = """(detail) => [...groupChoice.options].flatMap(({ value: group }) => {
    const all = stepsOf(group, detail);
    const AMISS = /undefined|NaN|  |likewise|\\d trees| us\\b|names \\w+ as cores|(its|their) senders|is nearer/;
    return all.flatMap((step, index) => {
        const hasLoop = groupAtStep(all, index, group).trees.some((tree) => {
            const above = new Map(), top = (node) => (above.has(node) ? top(above.get(node)) : node);
            const closesLoop = ([one, other]) => top(one) === top(other) || !above.set(top(one), top(other));
            return tree.edges.map((edge) => run.edges[edge].ends).some(closesLoop);
        });
        const isAmiss = !/^[A-Z0-9][^`{}|]{10,230}[.]$/.test(step.sentence) || AMISS.test(step.sentence);
        return hasLoop || (isAmiss && step.act !== "command") ? [`${group} ${index}: ${step.sentence}`] : [];
    });
})"""


@pytest.mark.parametrize("recording", [core_dies, every_mode, growing, two_trees, ring_trouble])
def test_no_step_draws_a_loop_or_has_a_broken_caption(show, recording):
    page = show(recording())
    for detail in ("key", "group"):
        assert page.tab.evaluate(EVERY_STEP, detail) == []


def test_steps_are_those_of_the_chosen_group_unless_everything_is_asked_for(show):
    page = show(every_mode(), f"group={GROUP_IN['qos']}")
    headings = list(step_until(page, "Traffic moves", 20))
    assert [each for each in headings if each.startswith(("join", "stream"))] == [
        f"join hD hF hG {GROUP_IN['qos']}",
        f"stream hA {GROUP_IN['qos']} rate=5",
    ]
    assert caption(page) == "The group's packets now take the private trees of D and F."
    totals = []
    for detail in ("Key steps", "Each message", "Everything"):
        page.tab.select_option("#detail", label=detail)
        page.press("PageDown")
        totals.append(int(page.text_of("step-place").split()[-1]))
    assert totals == sorted({*totals})


def test_trees_that_share_the_map_differ_and_idle_ones_are_drawn_on_request(show):
    def colours():
        return page.tab.locator(".tree .line").evaluate_all("all => all.map((line) => getComputedStyle(line).stroke)")

    page = show(every_mode(), f"t=0.4&group={GROUP_IN['locality']}")
    assert len({*colours()}) == 3
    page = show(every_mode(), f"t=1.9&group={GROUP_IN['locality']}")
    assert len({*colours()}) == 1
    assert page.links(".edge.flow") == []
    page.tab.check("#idle")
    assert "E's shortest-path tree, idle" in page.texts("#legend li")


def test_all_of_it_works_by_keyboard(show):
    def tab_to(text):
        for _ in range(40):
            page.press("Tab")
            if text in page.focused():
                return
        pytest.fail(f"Tab does not reach {text}")

    page = show(core_dies(), "t=1")
    tab_to("C: rank 2")
    page.tab.evaluate("addEventListener('keydown', (event) => (window.taken = event.defaultPrevented))")
    for key in ("F2", "Control+Shift+0"):
        page.press(key)
        assert page.tab.evaluate("taken") is False
    page.press("Enter")
    assert page.text_of("router-name") == "C"
    page.press("Escape")
    assert page.tab.is_hidden("#router-box")
    width = page.box(".node.sender")["width"]
    page.press("+")
    assert page.box(".node.sender")["width"] == pytest.approx(1.5 * width, rel=0.05)
    page.press("0")
    assert page.box(".node.sender")["width"] == pytest.approx(width)
    tab_to("kill E")
    page.press("Enter")
    assert page.text_of("step-kind") == "kill E"
    tab_to("issuing plan 2")
    page.press("Space")
    assert page.text_of("clock").startswith("2.") and page.text_of("ranking").startswith("As C sees it")


@pytest.mark.parametrize("control", ["#slider", "#group"])
def test_page_down_steps_whatever_has_the_focus(show, control):
    page = show(every_mode(), "t=0")
    page.tab.focus(control)
    page.press("PageDown", "PageDown")
    assert page.text_of("step-place").startswith("2 of")
    assert page.tab.input_value("#group") == GROUP_IN["backbone"]


def test_a_slow_click_during_play_works(show):
    page = show(core_dies(), "t=8")
    # A minute with no change, so that Play outlasts the clicks on any machine.
    page.tab.evaluate("run.end += 60")
    page.tab.click("#play")
    for target, is_done in (("#ranking >> text=/^C$/", "#router-box"), ("#events >> text=kill E", "#caption.command")):
        assert page.text_of("play") == "Pause"
        page.tab.click(target, delay=150)
        assert page.tab.is_visible(is_done)


def test_a_merged_event_leads_to_where_it_is_true_of_all_its_routers(show):
    page = show(core_dies(), "t=0")
    page.tab.click("#events >> text=7 routers: cores are C H G")
    assert page.routers("core") == ["C", "G", "H"]
    for router in "ABCDFGH":
        page.tab.click(f".node:has(title:text-matches('^{router}:'))")
        assert re.search(r"backbone/C#2 in use", page.text_of("router")), router


def test_the_address_follows_the_view_and_the_view_follows_it(show):
    page = show(core_dies(), "t=2.5s")
    assert page.text_of("clock") == "2.500 s"
    page.tab.goto(page.tab.url.partition("#")[0] + "#t=3500ms&router=C&large")
    page.tab.wait_for_selector("body.large")
    assert "Its old Pd of 70 is being held, though its farthest router, G, now costs 120." in page.text_of("router")
    page.press("Escape", "PageDown")
    shown = caption(page), page.text_of("clock")
    page.tab.wait_for_url(re.compile(r"#step=\d+&large$"))
    page.tab.reload()
    assert (caption(page), page.text_of("clock")) == shown
    assert show(core_dies(), "t=soon&step=x&router=Z&group=1").text_of("clock") == "8.000 s"


def test_each_side_of_a_partition_has_its_ranking(show):
    page = show(core_dies(), "t=6")
    assert list(step_until(page, "Neighbour lost", 2)) == ["partition A B D", "Neighbour lost"]
    assert caption(page) == "6 routers give up the neighbours that they have lost touch with."
    assert page.texts("#ranking h3") == [
        "On the side of C, E, F, G and H",
        "On the side of A, B and D",
    ]


def test_each_side_has_its_core_on_the_map_and_the_table_agrees(show):
    page = show(two_trees(), "t=3.4")
    roots = sorted(text.partition("'")[0] for text in page.texts("#legend li") if text.endswith("blue tree"))
    assert len(roots) == 2 and page.routers("core") == roots
    assert sorted(page.texts(".rank:has(td:text-is('core')) button")) == roots
    assert page.tab.is_visible("text=A core that this group does not use")
    assert show(core_dies(), "t=1").tab.is_hidden("text=A core that this group does not use")


@SIZES
def test_an_events_time_stays_on_one_line(show, size):
    page = show(two_trees(), "", size)
    lines = """all => all.map((time) => {
        const range = new Range();
        range.selectNode(time.firstChild);
        return range.getClientRects().length;
    })"""
    assert "10.500" in page.texts("#events .command time")
    assert {*page.tab.locator("#events time").evaluate_all(lines)} == {1}


def test_a_failed_link_is_crossed_out_above_its_trees(show):
    page = show(two_trees(), "t=0.6", NARROW)
    assert {*page.links(".edge.cut")} & {*page.links(IN_USE)}
    assert page.tab.locator("#map-trees ~ * .break:visible .arms").count() == len(page.links(".edge.cut")) == 3


def test_key_steps_give_the_reason_for_a_plan_and_leave_out_refreshes(show):
    def sentences(detail):
        return page.tab.evaluate(f"stepsOf('239.1.1.1', '{detail}').map((step) => step.sentence).join(' ')")

    page = show(ring_trouble())
    assert "or another plan" not in sentences("key")
    assert re.search(r"because R\d's best path to (R\d) no longer follows \1's backbone tree", sentences("key"))
    assert re.search(r"because R\d (still follows a plan from|and a neighbour hold different)", sentences("key"))
    # The last change is the new plan that follows the hold on Pd, 30 s after the partition.
    assert page.tab.evaluate("steps().at(-1).start - run.start") < 45
    assert "that it still wants 239.1.1.1" in sentences("group")


@pytest.mark.parametrize("fault", ["freeze", "kill"])
def test_hosts_stay_on_the_map_without_their_routers(show, fault):
    script = "join hR3", "stream hR1 rate=2", 0.5, f"{fault} R3", f"{fault} R1", 3, "leave hR3", "silence hR1", 1
    run = record(simulate("line:3"), *script)
    for at in ("t=0.5", "t=3.4"):
        page = show(run, at)
        assert page.texts(".host.listens > title") == ["hR3"]
        assert page.texts(".host.sends > title") == ["hR1"]
    assert "dead or frozen" in page.texts("#legend li")
    assert show(run).texts(".host.listens > title") == []


def test_an_idle_host_shows_only_in_the_step_that_adds_it(show):
    page = show(growing(), "t=1.9")
    assert page.texts(".host:not(.absent) > title") == ["hR1", "hR3"]
    page.tab.click("#events >> text=add host p")
    assert "p" in page.texts(".host:not(.absent) > title")
    assert "idle host" in page.texts("#legend li")


def overlap(one, other):
    sides = ("x", "width"), ("y", "height")
    return all(max(one[a], other[a]) + 1 < min(one[a] + one[b], other[a] + other[b]) for a, b in sides)


@SIZES
def test_the_map_and_controls_are_in_view_together_nothing_overlaps_and_axe_finds_no_fault(show, size):
    run = record(simulate(), "join hF", "stream hA rate=5", *(f"oneway {pair}" for pair in ("E B", "E C", "E G")), 4.5)
    for at in ("t=4.5&router=E&large", "step=4"):
        page = show(run, at, size)
        parts = [f"#{each}" for each in ("map", "legend", "caption", "controls", "deliveries")]
        for box in map(page.box, parts):
            assert box["y"] + box["height"] <= size[1] and box["x"] + box["width"] <= size[0]
        assert page.box("#map")["height"] > 250
        panels = [each.bounding_box() for each in page.tab.locator("header, aside section:visible").all()]
        assert not any(overlap(*pair) for pair in combinations([*map(page.box, parts), *panels], 2))
        assert page.accessibility_faults() == []
    assert "Problems the router at" in show(run, "t=4.5&router=E", size).text_of("router")


def test_the_page_lists_problems_while_they_last(show):
    run = record(simulate("line:2"), "oneway R1 R2", 5, "heal", 2)
    assert "R1: the router at" in show(run, "t=4.5").text_of("problems")
    assert show(run, "t=7").texts("#problems li") == []


def test_what_is_added_appears_when_it_is_added(show):
    page = show(growing(), "t=0.4")
    assert page.routers() == ["R1", "R2", "R3"]
    page = show(growing(), "t=0.9")
    assert page.routers() == ["R1", "R2", "R3", "X"]
    assert page.links(".edge") == ["R1-R2", "R2-R3"]
    page = show(growing(), "router=U")
    assert page.links(".branch.flow") == ["R1-R2", "R1-X", "R2-R3"]
    assert page.texts(".host.listens > title") == ["hR3", "p"]
    assert page.texts("#map-labels tspan")[:6] == ["1", "MTU 1400", "9", "", "7", "5 Mbit/s"]
    assert page.routers("unmanaged") == ["U"]
    assert page.text_of("router").startswith("It is unmanaged")


def test_sim_writes_the_page_where_hosts_have_their_names_and_commas_part_names_with_spaces(page, tmp_path):
    scenario, report = write(tmp_path, "s.txt", '0 join "New York" Seattle\n1 end'), tmp_path / "report.html"
    assert run_command("sim", "topozoo/Abilene", "--scenario", scenario, "--report", report).returncode == 0
    assert page.open(report.as_uri()).text_of("marks") == "join New York, Seattle"
    assert page.texts(".host.listens > title") == ["hNewYork", "hSeattle"]


@pytest.mark.parametrize("name", ["</script><img src=x>", "/*script*/ <!-- &amp; {who}"])
def test_a_name_stays_text(show, name, tmp_path):
    page = show(record(simulate(write(tmp_path, "odd.csv", f"from,to\n{name},B\n")), "kill B", 1), "step=2")
    assert page.routers() == sorted([name, "B"])
    assert caption(page).startswith(f"{name} gives up its neighbour B")
    assert page.tab.locator("img").count() == 0
