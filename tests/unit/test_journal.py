import pytest

from coretree.protocol.common.journal import Journal, Problem, abridged
from coretree.protocol.common.timers import ManualClock


@pytest.fixture
def book():
    clock, log = ManualClock(0), []
    return Journal(clock, log.append), clock, log


def test_a_warning_is_always_counted_and_logged_once_until_it_has_paused_for_10_s(book):
    journal, clock, log = book
    for now, kind in ((3, "one"), (4, "other"), (12.5, "one"), (22, "one"), (32, "one")):
        clock.move_to(now)
        journal.warn(Problem(kind, "oh"))
    assert [line.time for line in log] == [3, 4, 32]
    assert [line.text for line in log] == ["oh (one: 1)", "oh (other: 1)", "oh (one: 4)"]
    assert [problem.kind for problem in journal.problems] == ["one"]


def test_a_problem_lasts_while_its_condition_holds(book):
    journal, clock, _ = book
    broken = {"a", "b"}
    for name in sorted(broken):
        journal.warn(Problem("down", "oh", name), lambda name=name: name in broken)
    clock.move_to(1000)
    broken.remove("a")
    assert [problem.as_json() for problem in journal.problems] == [
        {"kind": "down", "text": "oh", "interface": "b", "group": None, "address": None}
    ]


@pytest.mark.parametrize(("quietly", "logged"), [(False, 3), (True, 0)])
def test_a_review_logs_only_what_is_new_and_ends_what_it_leaves_out(book, quietly, logged):
    journal, _, log = book
    for names in ("a", "ab", "b", "ba"):
        found = [Problem("down", names, name) for name in names]
        journal.review("down", found, unlogged=found if quietly else ())
        assert sorted(problem.interface for problem in journal.problems) == sorted(names)
        assert {problem.text for problem in journal.problems} == {names}
    assert len(log) == logged
    assert journal.counters["down"] == logged


def test_a_flood_opens_and_logs_only_32_of_its_kind(book):
    journal, _, log = book
    for _ in range(2):
        journal.review("flood", [Problem("flood", "oh", str(number)) for number in range(99)])
    journal.warn(Problem("other", "oh"))
    assert len(journal.problems) == 33
    assert len(log) == 33
    assert journal.counters["flood"] == 32


@pytest.mark.parametrize(("count", "end"), [(7, ""), (8, " 7"), (9, " 7 and 1 more"), (20, " 7 and 12 more")])
def test_a_long_list_is_cut_after_eight(count, end):
    assert abridged(range(count)) == "0 1 2 3 4 5 6" + end


def test_warnings_past_32_of_a_kind_are_counted_but_not_opened_and_open_ones_are_still_renewed(book):
    journal, clock, log = book
    for number in range(34):
        journal.warn(Problem("flood", "oh", str(number)))
    assert len(log) == 32
    assert journal.counters["flood"] == 34
    clock.move_to(9)
    journal.warn(Problem("flood", "oh", "0"))
    clock.move_to(11)
    assert [problem.interface for problem in journal.problems] == ["0"]
