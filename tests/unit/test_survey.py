"""Gathering the tables at the primary, and the priority classes that it works out from them."""

import sys
from itertools import combinations

import networkx
import pytest

from coretree.protocol.cores import priorities
from coretree.protocol.cores.broadcast_matrix import broadcast_matrix
from coretree.protocol.cores.placement import next_median
from coretree.protocol.cores.priorities import priority_classes
from coretree.tools.topology.layout import lay_out
from coretree.tools.topology.load import load_blueprint
from coretree.wire.messages import Plan, Table, TableAck, TableRow
from support.hub import FAR, ME, A, B, Hub, as_read
from support.reference import Reference


def test_a_table_is_sent_to_the_primary_until_acknowledged_and_again_if_it_changes_or_the_primary_restarts():
    hub = Hub(placement=as_read("median"))
    a = hub.meet(A, pd=0)
    hub.wait(1)
    (table,) = a.take_mail(Table)
    assert table.version == 1
    assert table.neighbors == (A,)
    assert table.routes == (TableRow(A, cost=1, via=A), TableRow(ME, cost=0, via=0))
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
    hub = Hub(placement=as_read("median"))
    a = hub.meet(A, pd=9)
    hub.wait(1)

    def table(session, version, cost):
        """With no cost, it lacks the route to the hub."""
        return Table(session, version, (ME,), ((A, 0, 0), (ME, cost, ME)) if cost else ((A, 0, 0),))

    steps = [(5, 1, None, 0), (5, 2, 1, 1), (5, 2, 2, 1), (5, 1, 2, 1), (4, 1, 2, 2), (6, 1, 3, 3), (6, 2, 3, 3)]
    for session, version, cost, studies in steps:
        a.mail(table(session, version, cost))
        hub.wait(1)
        assert a.take_mail(TableAck) == [TableAck(version)]
        assert hub.logged("studied") == studies
    a.mail(Table(1, 1, (), ()), source=B)
    assert hub.counters["dropped_no_route"] == 0


def test_a_router_that_needs_no_tables_acknowledges_none():
    hub = Hub()
    a = hub.meet(A, pd=9)
    a.mail(Table(1, 1, (), ()))
    assert a.take_mail(TableAck) == []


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


@pytest.mark.parametrize("topology", ["ring:6", "line:7", "random:7", "example"])
@pytest.mark.parametrize("alpha", [1, 2, 3])
@pytest.mark.parametrize("exact_up_to", [1, 3, 12])
def test_the_classes_equal_the_references_by_search_and_by_descent(topology, alpha, exact_up_to, monkeypatch):
    monkeypatch.setattr(priorities, "EXACT_UP_TO", exact_up_to)
    reference = Reference(lay_out(load_blueprint(topology), []))
    graph = reference.graph
    next_hops = {r: {to: reference.next_hop(r, to) for to in graph if to != r} for r in graph}
    assert classes_of(next_hops, graph, alpha) == reference.priority_classes(alpha, exact_up_to)


def test_a_link_counts_if_either_end_reports_it_and_a_stranger_does_not():
    graph = networkx.path_graph(range(1, 8))
    next_hops = {r: {to: r + (to > r) - (to < r) for to in graph} for r in graph}
    one_sided = {router: [router, router + 1] for router in graph}
    assert classes_of(next_hops, one_sided, 2) == classes_on(graph, 2)


def slices(work):
    """For each pause, the steps that the work declares and the lines of Python that it ran."""
    lines, tracer = 0, sys.gettrace()

    def count(frame, event, argument):
        nonlocal lines
        lines += event == "line"
        return count

    found = []
    sys.settrace(count)
    try:
        for declared in work:
            found.append((declared, lines))
            lines = 0
    finally:
        sys.settrace(tracer)
    return found


@pytest.mark.parametrize("scheme", ["median", "matrix"])
def test_work_declares_roughly_what_it_does_so_that_a_slice_neither_delays_hellos_nor_dawdles(scheme):
    graph = networkx.cycle_graph(range(1, 61))
    paths = dict(networkx.all_pairs_shortest_path(graph))
    next_hops = {r: {to: path[:2][-1] for to, path in paths[r].items()} for r in graph}
    costs = dict(networkx.all_pairs_shortest_path_length(graph))

    def work():
        return next_median(costs, [1]) if scheme == "median" else broadcast_matrix(next_hops)

    declared, lines = map(sum, zip(*slices(work()), strict=True))
    assert declared == sum(work())
    assert lines <= declared <= 10 * lines


@pytest.mark.parametrize("alpha", [2, 3])
def test_scoring_a_set_of_cores_declares_at_least_its_additions_and_not_many_times_more(alpha):
    """In a complete graph every subset of the routers is scored once, after the matrix and any dot products."""
    graph = networkx.complete_graph(range(1, 11))
    next_hops = {router: {to: to for to in graph} for router in graph}
    sizes = [size for size in range(1, 11) for _ in combinations(graph, size)]
    declared = list(priority_classes(next_hops, graph.adj, alpha))[-len(sizes) :]
    for size, steps in zip(sizes, declared, strict=True):
        # A dot product for each pair of cores, or each core's load on each of the 45 links; and a call's overhead.
        additions = size * (size if alpha == 2 else 45)
        assert additions + 20 <= steps <= 3 * additions + 200


def test_a_table_is_sent_again_after_2_s_and_a_round_trip():
    hub = Hub(placement=as_read("median"))
    a = hub.meet(A, pd=0)
    a.offer(A, 0, delay_us=49_000)
    hub.wait(5)
    first, second, *_ = a.times_of(Table)
    assert second - first == pytest.approx(2.1, abs=0.001)


def mail_tables(spoke, costs):
    """The hub is the centre of a star, with these routers at these distances."""
    for router, own in costs.items():
        others = {ME: own, **{other: own + cost for other, cost in costs.items()}, router: 0}
        rows = tuple(TableRow(to, cost, ME) for to, cost in sorted(others.items()))
        spoke.mail(Table(1, 1, (ME,), rows), source=router)


@pytest.mark.parametrize(("cores", "chosen"), [(2, [ME, 2001]), (3, [ME, 2001, 2000]), (9, [ME, 2001, 2000, A])])
def test_median_cores_follow_the_primary_in_the_order_of_what_they_save(cores, chosen):
    hub = Hub(placement=as_read("median"), cores=cores)
    a = hub.meet(A, pd=50)
    for router, cost in ((2000, 5), (2001, 9)):
        a.offer(router, cost - 1)
        a.advertise(router)
    hub.wait(1)
    mail_tables(a, {A: 1, 2000: 5, 2001: 9})
    hub.wait(9)
    assert a.last(Plan).core_ids == chosen


@pytest.mark.parametrize("primary", [A, FAR])
def test_only_the_primary_studies_tables(primary):
    hub = Hub(placement=as_read("median"))
    a = hub.meet(primary, link="a", pd=0)
    hub.wait(1)
    mail_tables(a, {primary: 1})
    hub.wait(1)
    assert hub.logged("studied") == 0
    a.advertise(pd=9, version=2)
    hub.wait(1)
    assert hub.logged("studied") == 1
