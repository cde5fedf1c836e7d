"""In a repair, what the trees need goes ahead of other routes."""

import pytest

from coretree.wire.messages import Attach, Heartbeat, RootLost, Routed, Routes, SeqRequest, SeqRow, TreeId
from support.hub import FAR, FARTHER, GROUP, INFINITE, TREES_LEAD, A, B, C, Hub

TREE = TreeId(GROUP, 7, FAR, 2)


def cut_off(**settings):
    """The root FAR and FARTHER lay beyond A, which is lost. B's routes to them need new sequence numbers."""
    hub = Hub(**settings)
    a, b, c = map(hub.meet, (A, B, C))
    for router in (FAR, FARTHER):
        a.offer(router, 1)
        b.offer(router, 9)
    c.attach(TREE)
    a.accept(seq=5)
    hub.wait(1)
    b.take(Routes | SeqRequest)
    a.vanish()
    return hub, b, c


def announced(spoke):
    return {row.router for message in spoke.take(Routes) for row in message.routes}


def requested(spoke):
    return {row.router for message in spoke.take(SeqRequest) for row in message.requests}


@pytest.mark.parametrize(("heartbeat_ms", "lead"), [(None, TREES_LEAD), (10, 0.01)])
def test_news_of_a_root_goes_at_once_and_the_rest_a_moment_later(heartbeat_ms, lead):
    hub, b, _ = cut_off(heartbeat_ms=heartbeat_ms)
    assert b.last(Attach).repair is True
    hub.wait(lead - 0.001)
    assert announced(b) == requested(b) == {FAR}
    hub.wait(0.002)
    assert announced(b) == requested(b) == {FARTHER}


def test_a_router_is_not_taken_for_dead_while_its_news_is_held_back():
    hub = Hub()
    a, b, c = (hub.meet(router, pd=9) for router in (A, B, C))
    b.offer(FAR, 1)
    c.attach(TREE)
    hub.wait(2)
    a.vanish()
    assert hub.time_until(lambda: A not in [rank.router for rank in hub.router.ranking()]) > TREES_LEAD


def test_news_that_a_neighbour_asks_for_is_not_held_back():
    _, b, c = cut_off()
    c.tell(SeqRequest((SeqRow(FARTHER, 1),)))
    assert announced(b) == requested(b) == {FAR, FARTHER}


def test_news_of_a_new_trees_root_is_not_held_back():
    hub, b, c = cut_off()
    c.attach(TreeId(GROUP, 8, FARTHER, 2))
    hub.step()
    assert announced(b) == requested(b) == {FAR, FARTHER}


@pytest.mark.parametrize("comes_back", [True, False])
def test_a_routed_message_waits_for_a_route_that_is_being_mended(comes_back):
    hub, b, c = cut_off()
    c.tell(Routed(FARTHER, C, 9, Heartbeat(200)))
    assert requested(b) == {FAR, FARTHER}
    assert b.take_mail(Heartbeat, to=FARTHER) == []
    b.offer(FARTHER, 9 if comes_back else INFINITE, seq=1)
    b.offer(FARTHER, 9, seq=2)
    assert b.take_mail(Heartbeat, to=FARTHER) == [Heartbeat(200)] * comes_back
    assert hub.counters["dropped_no_route"] == (not comes_back)


def test_a_failure_report_leaves_in_a_step_of_its_own():
    hub = Hub()
    a, b, c = map(hub.meet, (A, B, C))
    b.measure()
    a.offer(A, 0)
    b.offer(A, 1)
    c.attach(TreeId(GROUP, 7, A, 2))
    a.accept(seq=5)
    b.take(Routes)
    b.acknowledges = False
    a.vanish()
    assert [type(message) for message in b.take(RootLost | Routes | Attach)] == [RootLost]
    hub.step()
    assert b.last(Attach).repair is True
