"""One router in mode redundant: its two parents, which packets take them, and how long it remembers a number."""

import zlib

import pytest

from coretree.protocol.mfib.entries import Iif
from coretree.wire.addresses import dotted
from coretree.wire.messages import (
    Adjacencies,
    AdjacenciesAck,
    Advert,
    Attach,
    Detach,
    LinkRow,
    ParentsRow,
    Plan,
    PlanId,
    PlanInForce,
    Replan,
    Scope,
    TreeId,
    TreeKind,
    ZoneEntry,
)
from support.hub import GROUP, ME, A, B, C, Hub, all_in, on_link

BACKBONE, BLUE, RED = (TreeId(A, 1, A, kind) for kind in (TreeKind.BACKBONE, TreeKind.BLUE, TreeKind.RED))
ROW_OF_ROOT = ParentsRow(A, 0, 0, 0, 0, 0, False)
OUR_ROW = ParentsRow(ME, A, on_link("a", 9), B, on_link("b", 9), depends_on=0, by_one_link=False)


def among(pds):
    hub = Hub(start=100, groups=all_in("redundant"))
    spokes = [hub.meet(router) for router in pds]
    for spoke in spokes:
        spoke.offer(spoke.id, 0)
    hub.wait(0.2)
    for spoke in spokes:
        spoke.advertise(pd=pds[spoke.id], settings=spoke.last(Advert).settings)
    hub.wait(1)
    return hub, *spokes


def under_plan(row=OUR_ROW, window_ms=125):
    hub, a, b = among({A: 0, B: 9})
    capabilities = 0, zlib.crc32(b"mode redundant")
    plan = Plan(PlanId(A, 1), ((A, 0, A),), ((A, 1),), (), capabilities, (ROW_OF_ROOT, row), window_ms, mtu=1281)
    for spoke in (a, b):
        spoke.tell(plan, PlanInForce(plan.id))
    a.accept_on(BACKBONE)
    a.accept_on(BLUE)
    (b if row == OUR_ROW or row.depends_on else a).accept_on(RED)
    return hub, a, b


def shown(hub):
    return hub.show("group", str(GROUP))


@pytest.mark.parametrize(("length", "copies"), [(1281, [("a", True), ("b", True)]), (1282, [("a", False)])])
def test_packets_up_to_the_plans_mtu_are_numbered_and_take_both_trees_and_longer_ones_the_backbone(length, copies):
    hub, *_ = under_plan()
    oifs = [oif for oif in hub.kernel.oifs[Iif("lan", None)] if length in oif.lengths]
    assert sorted({(oif.interface, oif.numbered) for oif in oifs}) == copies


@pytest.mark.parametrize(
    ("planned_ms", "one_way_ms", "window_ms"),
    [(125, 7, 2000), (8000, 8, 8000), (2000, 153.2, 2000), (2000, 153.5, 4000)],
)
def test_a_router_widens_the_plans_window_to_six_times_its_own_farthest_delay_and_1080_ms(
    planned_ms, one_way_ms, window_ms
):
    hub, _, b = under_plan(window_ms=planned_ms)
    b.offer(B, 0, delay_us=round(1000 * (one_way_ms - 1)))
    hub.wait(0.5)
    assert shown(hub)["window_ms"] == window_ms
    assert {oif.once_in_ms for oif in hub.kernel.oifs[Iif("lan", None)] if oif.numbered} == {window_ms}


@pytest.mark.parametrize(("by_one_link", "key"), [(True, "depends_on_link_to"), (False, "depends_on_router")])
def test_a_router_whose_two_ways_meet_shows_where_and_is_not_protected(by_one_link, key):
    hub, *_ = under_plan(OUR_ROW._replace(depends_on=B, by_one_link=by_one_link))
    assert shown(hub)["protected"] is False
    assert {name: value for name, value in shown(hub).items() if name.startswith("depends") and value} == {
        key: dotted(B)
    }


@pytest.mark.parametrize("row", [OUR_ROW._replace(red_address=on_link("b", 8)), OUR_ROW._replace(red=1), ROW_OF_ROOT])
def test_a_router_without_the_parent_that_the_plan_names_repairs_toward_the_root(row):
    hub, a, _ = under_plan(row)
    assert any(request.repair for request in a.take(Attach) if request.tree == RED)
    assert shown(hub)["protected"] is False
    a.take_mail(Replan)
    hub.wait(1)
    assert a.take_mail(Replan) == []


def test_a_group_is_protected_unless_blue_or_red_comes_into_its_zone_from_outside():
    hub, a, _ = under_plan()
    hub.join(GROUP)
    a.tell(ZoneEntry(BACKBONE, Scope(GROUP, 32), A, serial=1), ZoneEntry(BLUE, Scope(GROUP + 1, 32), A, serial=1))
    assert shown(hub)["protected"] is True
    a.tell(ZoneEntry(BLUE, Scope(GROUP, 32), A, serial=1), ZoneEntry(BLUE, Scope(GROUP, 32), B, serial=1))
    assert shown(hub)["protected"] is False
    assert len(hub.problems_of("zone_unprotected")) == 1
    assert hub.problems_of("zone_split") == []


def test_the_primary_issues_a_plan_for_a_wider_window_but_not_for_a_narrower_one():
    hub, a = among({A: 9})
    windows = []
    for version, delay_us in enumerate([None, 200_000, 1000, 500_000]):
        if delay_us:
            a.mail(Adjacencies(1, version, (LinkRow(on_link("a", 9), ME, on_link("a", 5), 1, delay_us, 1500),)))
        hub.wait(2)
        plans = a.take(Plan)
        for plan in plans:
            trees = [TreeId(*plan.id, ME, kind) for kind in (TreeKind.BACKBONE, TreeKind.BLUE, TreeKind.RED)]
            a.tell(plan, *(Detach(tree, placed=True) for tree in trees), PlanInForce(plan.id))
        windows.append([plan.window_ms for plan in plans])
    # The first plan does not wait for the survey. Then 1,080 ms and six times 200 ms, and six times 500 ms.
    assert windows == [[0], [4000], [], [8000]]
    assert hub.logged("the two trees are laid out afresh") == 2


def test_the_window_narrows_again_when_the_network_has_become_quicker():
    hub, _, b = under_plan()
    windows = []
    for delay_us in (200_000, 1000):
        b.offer(B, 0, delay_us=delay_us)
        hub.wait(1)
        windows.append({oif.once_in_ms for oif in hub.kernel.oifs[Iif("lan", None)] if oif.numbered})
    assert windows == [{4000}, {2000}]


def test_every_copy_is_passed_on_along_its_own_tree_but_only_the_first_goes_to_members():
    hub, a, _ = under_plan()
    c = hub.meet(C)
    hub.join(GROUP)
    c.attach(BLUE)
    c.join(GROUP)
    oifs = hub.kernel.oifs[Iif("a", a.last_on(BLUE, Attach).label)]
    assert {oif.interface: bool(oif.once_in_ms) for oif in oifs} == {"c": False, "lo": True}


@pytest.mark.parametrize(("delay_ms", "reports"), [(26, 0), (28, 1)])
def test_a_link_of_20_ms_is_reported_again_when_its_delay_moves_by_a_quarter_and_2_ms(delay_ms, reports):
    hub, a = among({A: 0})

    def reports_after(delay_ms):
        """The hop itself counts for 1 ms."""
        found = []
        for _ in range(12):
            a.measure(round_trip=2 * (delay_ms - 1) / 1000)
            hub.wait(1)
            for report in a.take_mail(Adjacencies):
                a.mail(AdjacenciesAck(report.version))
                found.append(report)
        return found

    assert reports_after(20)[-1].links[0].delay_us == 20_000
    assert len(reports_after(delay_ms)) == reports
