"""Every row of the router's tables in RFC 3376, 6.4.1 and 6.4.2, and what 6.3, 6.5, 6.6 and 7.3 add to them."""

from typing import NamedTuple

import pytest

from coretree.protocol.common.settings import InterfaceSettings, Limits
from coretree.protocol.hosts.group_state import FilterMode, GroupState, Questions
from coretree.protocol.mfib.entries import Iif
from coretree.wire import igmp
from coretree.wire.addresses import Address, Group, Prefix, Source
from coretree.wire.group_management import GroupRecord, Query, RecordType, Report
from support.by_hand import igmp_packet
from support.hub import GROUP, OTHER_GROUP, Hub, all_in, device, on_link
from support.igmp import in_ip

# The timers of the sources and of the group beforehand, and the Group Membership Interval.
OLD, GROUP_TIMER, GMI = 50, 70, 100
INCLUDE, EXCLUDE = FilterMode.INCLUDE, FilterMode.EXCLUDE


def record(kind, sources="", group=GROUP):
    return GroupRecord(RecordType[kind], group, frozenset(sources))


def state_of(mode):
    """INCLUDE({a, b}), or EXCLUDE({a, b}, {c, d})."""
    state = GroupState()
    if mode is EXCLUDE:
        state.receive(record("IS_EX", "cd"), 3, GROUP_TIMER)
    state.receive(record("ALLOW", "ab"), 3, OLD)
    return state


def hiding():
    """One host names a and b. Another takes all but c, and then d too."""
    state = state_of(INCLUDE)
    state.receive(record("IS_EX", "c"), 3, GROUP_TIMER)
    state.receive(record("BLOCK", "d"), 3, GROUP_TIMER)
    return state


def test_only_the_named_sources_are_left_once_joins_that_name_none_are_ignored():
    state = hiding()
    assert state.source_records == len("abcd")
    state.end_unnamed(10)
    state.expire(10)
    assert (state.mode, state.source_timers, state.blocked) == (INCLUDE, {"a": OLD, "b": OLD}, set())


def test_a_hidden_source_runs_out_unless_it_is_named_again_and_is_not_then_blocked():
    state = hiding()
    state.lower_source_timers("a", 10)
    assert state.next_timeout == 10
    state.expire(10)
    assert (set(state.named), state.blocked) == ({"b"}, {"c"})
    state.lower_group_timer(20)
    state.receive(record("IS_EX"), 3, GMI)
    state.expire(20)
    assert (state.mode, state.named, state.blocked) == (EXCLUDE, {}, set())


# Each record lists b, c and e: one source from every region of the tables' sets.
@pytest.mark.parametrize(
    ("before", "kind", "after", "timers", "blocked", "group_timer", "asked"),
    [
        (INCLUDE, "IS_IN", INCLUDE, {"a": OLD, "b": GMI, "c": GMI, "e": GMI}, "", None, ""),
        (INCLUDE, "IS_EX", EXCLUDE, {"b": OLD}, "ce", GMI, ""),
        (EXCLUDE, "IS_IN", EXCLUDE, {"a": OLD, "b": GMI, "c": GMI, "e": GMI}, "d", GROUP_TIMER, ""),
        (EXCLUDE, "IS_EX", EXCLUDE, {"b": OLD, "e": GMI}, "c", GMI, ""),
        (INCLUDE, "ALLOW", INCLUDE, {"a": OLD, "b": GMI, "c": GMI, "e": GMI}, "", None, ""),
        (INCLUDE, "BLOCK", INCLUDE, {"a": OLD, "b": OLD}, "", None, "b"),
        (INCLUDE, "TO_EX", EXCLUDE, {"b": OLD}, "ce", GMI, "b"),
        (INCLUDE, "TO_IN", INCLUDE, {"a": OLD, "b": GMI, "c": GMI, "e": GMI}, "", None, "a"),
        (EXCLUDE, "ALLOW", EXCLUDE, {"a": OLD, "b": GMI, "c": GMI, "e": GMI}, "d", GROUP_TIMER, ""),
        (EXCLUDE, "BLOCK", EXCLUDE, {"a": OLD, "b": OLD, "e": GROUP_TIMER}, "cd", GROUP_TIMER, "be"),
        (EXCLUDE, "TO_EX", EXCLUDE, {"b": OLD, "e": GROUP_TIMER}, "c", GMI, "be"),
        (EXCLUDE, "TO_IN", EXCLUDE, {"a": OLD, "b": GMI, "c": GMI, "e": GMI}, "d", GROUP_TIMER, "Ga"),
    ],
)
def test_a_row_of_the_tables(before, kind, after, timers, blocked, group_timer, asked):
    state = state_of(before)
    assert state.receive(record(kind, "bce"), 3, GMI) == Questions("G" in asked, set(asked) - {"G"})
    assert state.mode == after
    assert state.source_timers == timers
    assert state.blocked == set(blocked)
    assert state.group_timer == (group_timer or float("inf"))


@pytest.mark.parametrize(
    ("before", "now", "after", "listed"),
    [
        (INCLUDE, OLD - 1, INCLUDE, "abe"),
        (INCLUDE, OLD, INCLUDE, "e"),
        (INCLUDE, GMI, INCLUDE, ""),
        (EXCLUDE, OLD - 1, EXCLUDE, "cd"),
        (EXCLUDE, OLD, EXCLUDE, "abcd"),
        (EXCLUDE, GROUP_TIMER, INCLUDE, "e"),
        (EXCLUDE, GMI, INCLUDE, ""),
    ],
)
def test_timers_that_run_out(before, now, after, listed):
    state = state_of(before)
    state.receive(record("ALLOW", "e"), 3, GMI)
    state.expire(now)
    assert state.mode == after
    assert set(state.listed) == set(listed)
    assert state.has_members == bool(listed)


@pytest.mark.parametrize(
    ("version", "kind", "listed", "asked"),
    [
        (2, "BLOCK", "cd", Questions()),
        (2, "TO_EX", "", Questions()),
        (2, "TO_IN", "d", Questions(True, {"a"})),
        (1, "BLOCK", "cd", Questions()),
        (1, "TO_EX", "", Questions()),
        (1, "TO_IN", "cd", Questions()),
    ],
)
def test_with_an_older_host_nothing_is_asked_that_it_could_not_answer(version, kind, listed, asked):
    state = state_of(EXCLUDE)
    assert state.receive(record(kind, "bce"), version, GMI) == asked
    assert state.listed == set(listed)


S1, S2, S3 = (Source.parse(f"10.9.0.{number}") for number in (1, 2, 3))


@pytest.fixture
def hub():
    return lan()


def lan(mtu=1500, igmp_version=3, **settings):
    hub = Hub(start=100, interfaces=(InterfaceSettings("lan", hosts_only=True, igmp_version=igmp_version),), **settings)
    hub.set_devices(device("lan", mtu))
    hub.wait(2)
    return hub


def report(hub, kind, *sources, group=GROUP):
    hub.hear_igmp(igmp.encode(Report(on_link("lan", 100), [record(kind, sources, group)])))


def query(hub, *sources, group=GROUP, **more):
    stated = {"max_response": 1, "interval": 10, "robustness": 3, **more}
    hub.hear_igmp(igmp.encode(Query(on_link("lan", 4), Group(group), sources=sources, **stated)))


def forwarded(hub):
    oifs, installed = hub.kernel.oifs[Iif("lo", None)], hub.kernel.sets.__getitem__
    return [source for source in (S1, S2, S3) if any(oif.carries(GROUP, installed, source) for oif in oifs)]


def sent(hub):
    messages = ((round(time - 102, 3), igmp.decode(data)) for time, _, data in hub.igmp)
    return [(time, query) for time, query in messages if isinstance(query, Query)]


class Asked(NamedTuple):
    at: float
    suppress: bool
    sources: tuple = ()


def asked(hub):
    return [Asked(time, query.suppress, query.sources) for time, query in sent(hub) if query.group]


def shown(hub):
    return [{row["filter"]: row["sources"]} for row in hub.show("members")]


def test_the_mfib_follows_each_change_of_filter_at_once(hub):
    report(hub, "ALLOW", S1)
    assert forwarded(hub) == [S1]
    assert shown(hub) == [{"include": ["10.9.0.1"]}]
    report(hub, "ALLOW", S2)
    assert forwarded(hub) == [S1, S2]
    report(hub, "IS_EX", S2, S3)
    assert forwarded(hub) == [S1, S2]
    assert shown(hub) == [{"exclude": ["10.9.0.3"]}]
    report(hub, "IS_EX")
    assert forwarded(hub) == [S1, S2, S3]
    assert shown(hub) == [{"exclude": []}]
    hub.wait(10)
    report(hub, "IS_IN", S3)
    hub.wait(22.1)
    assert forwarded(hub) == [S3]
    assert hub.show("members")[0]["expires_s"] == 9.9
    hub.wait(10)
    assert forwarded(hub) == []
    assert shown(hub) == []
    assert list(hub.kernel.sets) == []


def test_sources_are_asked_about_twice_and_one_that_was_answered_for_with_the_flag(hub):
    report(hub, "ALLOW", S1, S2, S3)
    report(hub, "BLOCK", S1, S2)
    hub.wait(0.5)
    report(hub, "BLOCK", S1)
    report(hub, "IS_IN", S2)
    hub.wait(1.49)
    assert forwarded(hub) == [S1, S2, S3]
    hub.wait(0.02)
    assert forwarded(hub) == [S2, S3]
    assert asked(hub) == [
        Asked(at=0, suppress=False, sources=(S1, S2)),
        Asked(at=1, suppress=True, sources=(S2,)),
        Asked(at=1, suppress=False, sources=(S1,)),
    ]


def test_the_second_query_for_a_group_has_the_flag_if_a_member_has_answered(hub):
    for kind in ("TO_EX", "TO_IN", "IS_EX"):
        report(hub, kind)
    hub.wait(3)
    assert asked(hub) == [Asked(at=0, suppress=False), Asked(at=1, suppress=True)]


def test_at_100_ms_a_leave_takes_200():
    hub = lan(last_member_ms=100)
    report(hub, "TO_EX")
    report(hub, "TO_IN")
    hub.wait(0.199)
    assert forwarded(hub) == [S1, S2, S3]
    hub.wait(0.002)
    assert forwarded(hub) == []
    after_leave = sent(hub)[2:]
    assert [time for time, _ in after_leave] == [0, 0.1]
    assert [each.max_response for _, each in after_leave] == [0.1, 0.1]


def test_a_long_list_of_sources_is_split_to_fit_the_link():
    hub, sources = lan(mtu=576), [Source(S1 + number) for number in range(200)]
    report(hub, "ALLOW", *sources)
    report(hub, "TO_IN")
    assert [len(each.sources) for each in asked(hub)] == [135, 65]


@pytest.mark.parametrize(
    ("sources", "suppress", "left"), [((S2,), False, [S1]), ((S2,), True, [S1, S2]), ((), False, [S1, S2])]
)
def test_a_non_querier_lowers_only_the_timers_that_the_querier_asks_about(hub, sources, suppress, left):
    query(hub, group=0, max_response=2)
    report(hub, "ALLOW", S1, S2)
    report(hub, "BLOCK", S1)
    query(hub, *sources, suppress=suppress)
    hub.wait(2.1)
    assert forwarded(hub) == left
    assert asked(hub) == []


def test_a_slower_querier_lengthens_the_timers_of_all_but_those_that_are_leaving(hub):
    report(hub, "ALLOW", S1, S2)
    report(hub, "BLOCK", S2)
    query(hub, group=OTHER_GROUP, interval=125, robustness=2)
    hub.wait(2.1)
    assert forwarded(hub) == [S1]
    assert hub.show("members")[0]["expires_s"] == 2 * 125 + 10 - 2.1


def test_a_version_1_member_has_ten_seconds_to_answer_whatever_a_query_allows():
    hub = lan(igmp_query_s=2)
    hub.hear_igmp(in_ip(bytes.fromhex("12 00 0000 ef010101")))
    report(hub, "IS_EX")
    query(hub, interval=1, robustness=1)
    (member,) = hub.show("members")
    assert member["version"] == 1
    assert member["expires_s"] >= 3 * 2 + 10


def test_sources_are_filtered_again_once_the_version_2_host_has_gone(hub):
    hub.hear_igmp(in_ip(bytes.fromhex("16 00 0000 ef010101")))
    for left in ([S1, S2, S3], [S2, S3]):
        hub.wait(17)
        report(hub, "TO_EX", S1)
        hub.wait(2.1)
        assert forwarded(hub) == left


@pytest.mark.parametrize(("version", "queries", "left"), [(2, 2, []), (1, 0, [S1, S2, S3])])
def test_igmp_version_sets_the_queries_and_what_is_done_about_a_leave(version, queries, left):
    hub = lan(igmp_version=version)
    report(hub, "TO_EX", S1)
    report(hub, "ALLOW", S2)
    report(hub, "TO_IN")
    hub.wait(2.1)
    assert {query.version for _, query in sent(hub)} == {version}
    assert len(asked(hub)) == queries
    assert forwarded(hub) == left


@pytest.mark.parametrize(("host", "version", "problems"), [(9, 2, 1), (9, 3, 0), (4, 2, 0), (0, 2, 0)])
def test_an_older_router_that_must_live_with_our_queries_is_a_problem(hub, host, version, problems):
    hub.hear_igmp(igmp.encode(Query(on_link("lan", host) if host else Address(0), Group(0), 10, version=version)))
    assert sum("igmp_version = 2" in row["text"] for row in hub.show("problems")) == problems


def test_sources_count_toward_the_limit_and_free_it_when_they_go():
    hub = lan(limits=Limits(groups=2))
    for _ in range(2):
        report(hub, "ALLOW", S1, S2)
        report(hub, "ALLOW", S3)
        assert forwarded(hub) == [S1, S2]
        assert [row["kind"] for row in hub.show("problems")] == ["limit_groups"]
        report(hub, "BLOCK", S1, S2, S3)
        hub.wait(2.1)
    assert shown(hub) == []


def test_blocked_and_requested_sources_both_count_toward_the_limit_and_known_ones_only_once():
    hub = lan(limits=Limits(groups=6))
    known = [Source(S1 + number) for number in range(6)]
    report(hub, "IS_EX", *known[:3])
    report(hub, "ALLOW", known[3])
    report(hub, "ALLOW", known[4])
    report(hub, "IS_EX", *known)
    assert hub.counters["limit_groups"] == 0
    for kind in ("ALLOW", "BLOCK"):
        report(hub, kind, Source(S1 + 6))
    assert hub.counters["limit_groups"] == 2


def test_a_group_that_is_forgotten_frees_the_room_of_its_sources():
    hub = lan(limits=Limits(groups=3))
    report(hub, "IS_EX", S1, S2, S3)
    hub.configure(interfaces=(InterfaceSettings("lan", hosts_only=True, boundary=(Prefix(GROUP, 32),)),))
    hub.set_devices(device("lan"))
    report(hub, "ALLOW", S1, S2, S3, group=OTHER_GROUP)
    assert shown(hub) == [{"include": ["10.9.0.1", "10.9.0.2", "10.9.0.3"]}]


@pytest.mark.parametrize(("now", "version"), [(19, 1), (20, 2), (21, 2), (39, 2), (40, 3), (41, 3)])
@pytest.mark.parametrize("order", [1, -1])
def test_a_group_is_in_the_version_of_its_oldest_host_that_is_still_present(order, now, version):
    state = GroupState()
    for older, until in [(1, 20), (2, 40)][::order]:
        state.note_older_host(older, until)
    assert state.version(now) == version


@pytest.mark.parametrize(("beyond", "source_timer"), [(OLD - 1, OLD + 7), (OLD, OLD), (OLD + 1, OLD)])
def test_a_slower_querier_moves_every_timer_that_is_not_about_to_run_out(beyond, source_timer):
    state = state_of(EXCLUDE)
    state.note_older_host(1, 60)
    state.note_older_host(2, 80)
    state.postpone(7, beyond)
    assert state.source_timers == {"a": source_timer, "b": source_timer}
    assert state.group_timer == GROUP_TIMER + 7
    assert [state.version(now) for now in (66, 67, 86, 87)] == [1, 2, 2, 3]


@pytest.mark.parametrize(("offset", "lowered"), [(-1, True), (0, False), (1, False)])
def test_a_query_only_ever_lowers_a_timer(offset, lowered):
    state = state_of(EXCLUDE)
    assert state.lower_group_timer(GROUP_TIMER + offset) is lowered
    assert state.lower_source_timers("ace", OLD + offset) == ["a"] * lowered


def test_a_repeated_leave_is_asked_about_no_more_often(hub):
    report(hub, "IS_EX")
    report(hub, "ALLOW", S1)
    for _ in range(2):
        report(hub, "TO_IN")
        hub.wait(0.25)
    hub.wait(1.5)
    assert asked(hub) == [Asked(at, False, sources) for at in (0, 1) for sources in ((), (S1,))]


@pytest.mark.parametrize(("kind", "reported"), [("16", 1), ("12", 1), ("17", 0)])
def test_mode_source_ignores_older_hosts_and_reports_their_joins(kind, reported):
    hub = lan(groups=all_in("source"))
    report(hub, "ALLOW", S1)
    hub.hear_igmp(igmp_packet(bytes.fromhex(f"{kind} 00 0000 ef010101")))
    assert shown(hub) == [{"include": ["10.9.0.1"]}]
    assert asked(hub) == []
    assert hub.counters["join_without_source"] == reported
    assert hub.logged("10.0.0.9 on lan has joined 239.1.1.1 without naming a source") == reported


def test_at_the_limit_a_host_that_names_its_sources_may_block_any_but_allow_no_more():
    hub = lan(limits=Limits(groups=1))
    report(hub, "ALLOW", S1)
    report(hub, "BLOCK", S2, S3)
    assert hub.counters["limit_groups"] == 0
    report(hub, "ALLOW", S2)
    assert hub.counters["limit_groups"] == 1


def test_a_newer_routers_query_is_no_problem_on_a_link_that_is_set_to_version_2():
    hub = lan(igmp_version=2)
    for version in (2, 3):
        hub.hear_igmp(igmp.encode(Query(on_link("lan", 9), Group(0), 10, version=version)))
    assert hub.show("problems") == []
