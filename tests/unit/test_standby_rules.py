"""One router's part in a standby tree: when its senders move there, and when it asks for a new one."""

import zlib

import pytest

from coretree.wire.messages import (
    Accept,
    Attach,
    CoreDown,
    CoreRow,
    Detach,
    Join,
    Plan,
    PlanId,
    PlanInForce,
    Replan,
    RootLost,
    TreeId,
    TreeKind,
    TreeRow,
)
from support.hub import GROUP, ME, A, B, C, Hub, all_in, on_link

PLAN = Plan(
    PlanId(A, 1),
    cores=(CoreRow(A, pd=0, toward=A),),
    trees=(TreeRow(A, TreeKind.BACKBONE),),
    priorities=(),
    capabilities=(0, zlib.crc32(b"standby")),
)
STANDBY = TreeId(*PLAN.id, A, TreeKind.STANDBY)


@pytest.fixture
def running():
    """The plan is in force, with its root A as the parent. Nobody has a place on the standby yet."""
    hub = Hub(start=100)
    a, b = hub.meet(A, pd=0), hub.meet(B, pd=9)
    hub.wait(1)
    a.tell(PLAN)
    b.tell(PLAN)
    a.accept()
    a.tell(PlanInForce(PLAN.id))
    b.tell(PlanInForce(PLAN.id))
    hub.wait(1)
    a.take_mail(Replan)
    return hub, a, b


@pytest.mark.parametrize(("live", "sent_by"), [(True, ["b"]), (False, ["a"])], ids=["live", "being built"])
def test_senders_move_to_a_standby_only_if_it_is_live(running, live, sent_by):
    hub, _, b = running
    b.tell(Detach(STANDBY, placed=True))
    b.accept(live=live)
    b.tell(RootLost(STANDBY, port=1))
    assert hub.copies("lan") == ["a"]
    b.tell(RootLost(STANDBY, port=2))
    assert hub.copies("lan") == sent_by


@pytest.mark.parametrize(("silent_for", "sent_by"), [(2.2, ["a"]), (2.3, ["b"])], ids=["heard lately", "being probed"])
def test_a_child_that_is_probing_the_root_seconds_the_first_report(running, silent_for, sent_by):
    hub, a, b = running
    b.tell(Detach(STANDBY, placed=True))
    b.accept(live=True)
    a.greet()
    a.silent = True
    hub.wait(silent_for)
    b.tell(RootLost(STANDBY, port=1))
    assert hub.copies("lan") == sent_by
    assert [report.port for report in b.take(RootLost)] == [a.address] * (sent_by == ["b"])
    assert len(hub.show("neighbors")) == 2


@pytest.mark.parametrize(("silent_for", "reports"), [(2.2, 0), (2.3, 1)], ids=["heard lately", "being probed"])
def test_a_child_that_is_probing_the_root_reports_it_at_the_notice_of_its_death(running, silent_for, reports):
    hub, a, b = running
    # With heartbeats this quick, the notice alone makes the root a suspect.
    hub.configure(heartbeat_ms=10)
    b.tell(Detach(STANDBY, placed=True))
    b.accept(live=True)
    a.greet()
    a.silent = True
    hub.wait(silent_for)
    b.tell(CoreDown(A, 0, B))
    assert len(b.take(RootLost)) == reports


@pytest.mark.parametrize("root_fails", [False, True], ids=["after a pause", "as soon as the root fails"])
def test_a_join_on_the_standby_follows_the_one_on_the_tree_in_use(running, root_fails):
    hub, a, b = running
    b.tell(Detach(STANDBY, placed=True))
    b.accept(live=True)
    hub.report(joined=[GROUP])
    assert len(a.take(Join)) == 1
    assert b.take(Join) == []
    if root_fails:
        b.tell(RootLost(STANDBY, port=1), RootLost(STANDBY, port=2))
    hub.wait(0.001 if root_fails else 0.051)
    assert [join.tree for join in b.take(Join)] == [STANDBY]


def test_a_child_that_the_root_took_in_its_turn_asks_for_no_new_plan(running):
    hub, a, _ = running
    a.tell(Detach(STANDBY, placed=True))
    a.accept(live=False)
    a.accept(live=True)
    hub.wait(2)
    assert a.take_mail(Replan) == []


def test_a_child_that_the_root_took_after_the_standby_went_live_asks_for_a_new_plan(running):
    hub, a, _ = running
    a.tell(Detach(STANDBY, placed=True))
    a.accept(live=True)
    hub.wait(2)
    assert Replan(generation=1) in a.take_mail(Replan)


def test_a_child_that_the_root_took_in_a_repair_asks_for_a_new_plan(running):
    hub, a, b = running
    b.tell(Detach(STANDBY, placed=True))
    b.accept(live=False)
    b.vanish()
    a.accept(live=False)
    hub.wait(2)
    assert Replan(generation=1) in a.take_mail(Replan)


def test_a_router_asks_any_placed_neighbour_rather_than_the_root_and_keeps_to_it(running):
    hub, a, b = running
    c = hub.meet(C)
    a.take(Attach | Detach)
    a.tell(Detach(STANDBY, placed=True))
    assert a.last(Attach).tree == STANDBY
    c.tell(PLAN, Detach(STANDBY, placed=True))
    b.tell(Detach(STANDBY, placed=True))
    assert a.take(Detach) == [Detach(STANDBY, placed=False)]
    assert c.last(Attach).tree == STANDBY
    assert b.take(Attach) == []


def test_the_roots_child_reports_its_loss_along_the_standby_and_one_more_report_moves_the_senders(running):
    hub, a, b = running
    b.tell(Detach(STANDBY, placed=True))
    b.accept()
    assert hub.show("trees")[1]["state"] == "standing by"
    a.vanish()
    assert b.take(RootLost) == [RootLost(STANDBY, on_link("a", 9))]
    b.tell(RootLost(STANDBY, port=2))
    assert b.take(RootLost) == []
    assert hub.copies("lan") == ["b"]
    assert hub.show("trees")[1]["state"] == "in use"


def test_a_join_on_a_standby_is_installed_within_200_ms_and_at_once_when_senders_are_there(running):
    hub, a, b = running
    a.tell(Detach(STANDBY, placed=True))
    a.accept()
    b.attach(STANDBY)
    b.join(GROUP)
    assert hub.copies(a) == []
    assert hub.time_until(lambda: hub.copies(a) == ["b"]) <= 0.2001
    a.tell(RootLost(STANDBY, port=1), RootLost(STANDBY, port=2))
    hub.wait(1)
    b.join(GROUP + 1)
    assert hub.copies(a, GROUP + 1) == ["b"]


def test_the_root_is_placed_once_the_plan_is_active_and_takes_a_child_only_when_the_last_is_ready():
    hub = Hub(start=100)
    a, b, c = hub.meet(A, pd=0), hub.meet(B, pd=9), hub.meet(C, pd=9)
    hub.wait(1)
    plan = Plan(PLAN.id, (CoreRow(ME, 0, ME),), (TreeRow(ME, TreeKind.BACKBONE),), (), PLAN.capabilities)
    backbone, standby = (TreeId(*plan.id, ME, kind) for kind in (TreeKind.BACKBONE, TreeKind.STANDBY))
    for spoke in (a, b, c):
        assert Detach(standby, placed=True) not in a.received
        spoke.tell(plan)
        spoke.tell(Detach(backbone, placed=True))
    assert Detach(standby, placed=True) in a.received
    a.attach(standby)
    b.attach(standby)
    assert len(a.take(Accept)) == 1
    assert b.take(Accept) == []
    a.attach(standby, ready=True)
    assert len(b.take(Accept)) == 1
    c.attach(standby, repair=True)
    assert len(c.take(Accept)) == 1


def test_a_router_that_joins_a_live_standby_under_another_than_the_root_asks_for_no_new_plan(running):
    hub, a, b = running
    b.tell(Detach(STANDBY, placed=True))
    b.accept(live=True)
    hub.wait(2)
    assert a.take_mail(Replan) == []


@pytest.mark.parametrize(("failed", "sent_by"), [(B, "c"), (C, "b")])
def test_only_the_failed_roots_tree_is_left_for_its_standby(failed, sent_by):
    hub = Hub(start=100, groups=all_in("hash"))
    a, b, c = hub.meet(A, pd=0), hub.meet(B, pd=9), hub.meet(C, pd=9)
    hub.wait(1)
    trees = TreeRow(B, TreeKind.SHORTEST), TreeRow(C, TreeKind.SHORTEST)
    plan = Plan(PLAN.id, (CoreRow(B, 0, B), CoreRow(C, 0, B)), trees, (), PLAN.capabilities)
    for spoke in (a, b, c):
        spoke.tell(plan)
    b.accept()
    c.accept()
    for root in (B, C):
        a.tell(Detach(STANDBY._replace(root=root), placed=True))
        a.accept()
    a.tell(*(RootLost(STANDBY._replace(root=failed), port) for port in (1, 2)))
    assert hub.copies("lan") == ["a", sent_by]
