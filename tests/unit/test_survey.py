"""Gathering the tables at the primary, and the priority classes that it works out from them."""

from itertools import combinations

import networkx
import pytest

from coretree.protocol.cores.priorities import priority_classes
from coretree.tools.topology.layout import lay_out
from coretree.tools.topology.load import load_blueprint
from coretree.wire.messages import Table, TableAck
from support.hub import FAR, ME, A, B, Hub
from support.reference import Reference


def test_a_table_is_sent_to_the_primary_until_acknowledged_and_again_if_it_changes_or_the_primary_restarts():
    hub = Hub(placement="median")
    a = hub.meet(A, pd=0)
    hub.wait(1)
    (table,) = a.take_mail(Table)
    assert (table.version, table.neighbors, table.routes) == (1, (A,), ((A, 1, A), (ME, 0, 0)))
    for version in (0, 2):
        a.mail(TableAck(version))
    hub.wait(2.2)
    a.mail(TableAck(a.take_mail(Table)[0].version))
    a.advertise(pd=0, version=2)
    hub.wait(3)
    assert a.take_mail(Table) == []
    for change in (lambda: a.offer(FAR, 1), lambda: a.advertise(pd=0, version=3, session=2)):
        change()
        hub.wait(1)
        assert [len(table.routes) for table in a.take_mail(Table)] == [3]
    a.offer(FAR, 2, seq=1)
    hub.wait(5)
    assert a.take_mail(Table) == []


def test_the_primary_studies_each_new_set_of_tables_that_agree_on_who_is_reachable():
    hub = Hub(placement="median")
    a = hub.meet(A, pd=9)
    hub.wait(1)
    whole = ((A, 0, 0), (ME, 1, ME))
    steps = [(5, 1, whole[:1], 0), (5, 2, whole, 1), (5, 2, whole[:1], 1), (5, 1, whole, 1), (4, 1, whole, 2)]
    for session, version, routes, studies in (*steps, (6, 1, whole, 3)):
        a.mail(Table(session, version, (ME,), routes))
        hub.wait(1)
        assert (a.take_mail(TableAck), hub.logged("studied")) == ([TableAck(version)], studies)
    a.mail(Table(1, 1, (), ()), source=B)
    assert hub.counters["dropped_no_route"] == 0


def classes_of(next_hops, graph, alpha):
    work = priority_classes(next_hops, {router: list(graph[router]) for router in graph}, alpha)
    while True:
        try:
            assert next(work) >= 0
        except StopIteration as finished:
            return list(map(set, finished.value))


def classes_on(graph, alpha):
    paths = dict(networkx.all_pairs_shortest_path(graph))
    return classes_of({r: {to: path[:2][-1] for to, path in paths[r].items()} for r in graph}, graph, alpha)


@pytest.mark.parametrize("alpha", [1.5, 2, 3])
@pytest.mark.parametrize("size", [5, 14])
def test_the_papers_theorems_hold_for_the_exact_search_and_the_descent(alpha, size):
    """A radial tree has its centre alone as the top class, and a complete graph all its routers."""
    routers = range(1, size + 1)
    assert classes_on(networkx.Graph((3, router) for router in routers if router != 3), alpha)[0] == {3}
    assert classes_on(networkx.Graph(combinations(routers, 2)), alpha) == [set(routers)]


@pytest.mark.parametrize("topology", ["ring:6", "line:4", "line:7", "random:7"])
@pytest.mark.parametrize("alpha", [1, 2, 3])
def test_the_classes_equal_those_of_a_search_of_every_subset(topology, alpha):
    reference = Reference(lay_out(load_blueprint(topology), []))
    graph = reference.graph
    next_hops = {r: {to: reference.next_hop(r, to) for to in graph if to != r} for r in graph}
    assert classes_of(next_hops, graph, alpha) == reference.priority_classes(alpha)
