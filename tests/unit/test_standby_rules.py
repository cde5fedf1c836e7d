"""One router's part in a standby tree: when its senders move there, and when it asks for a new one."""

import zlib

import pytest

from coretree.wire.messages import (
    CoreRow,
    Detach,
    Plan,
    PlanId,
    PlanInForce,
    Replan,
    RootLost,
    TreeId,
    TreeKind,
    TreeRow,
)
from support.hub import A, B, Hub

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
