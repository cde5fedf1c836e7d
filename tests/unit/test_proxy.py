"""The host's side of IGMP and MLD on an upstream link, by RFC 3376, 5 and 7.2, read back with scapy."""

import pytest
from scapy.layers.inet import IP
from scapy.layers.inet6 import ICMPv6MLDone, ICMPv6MLReport, ICMPv6MLReport2, IPv6

from coretree.protocol.common.settings import InterfaceSettings, StaticGroup
from coretree.protocol.hosts.own_members import OwnJoin
from coretree.wire import igmp, mld
from coretree.wire.addresses import Address, Group, Prefix, Source
from coretree.wire.group_management import EVERY_GROUP, GroupRecord, Query, RecordType, Report
from support.hub import GROUP, OTHER_GROUP, Hub, device, on_link

IS_IN, IS_EX, TO_IN, TO_EX, ALLOW, BLOCK = RecordType
S1, S2, S3 = (Source.parse(f"198.51.100.{end}") for end in (1, 2, 3))
GROUP6, LINK_LOCAL = Group.parse("ff05::1:1"), Address.parse("fe80::5")
QUERIER = on_link("a", 1)


def border(mtu=1500, **upstream):
    """Its upstream link is `a`, and it has hosts on `lan` and `b`."""
    inside = (InterfaceSettings(name, hosts_only=True) for name in ("lan", "b"))
    hub = Hub(mtu, interfaces=(InterfaceSettings("a", upstream=True, **upstream), *inside), igmp_query_s=125)
    hub.wait(2)
    return hub


def say(hub, kind, *sources, group=GROUP, link="lan"):
    hub.hear_igmp(igmp.encode(Report(on_link(link, 100), [GroupRecord(kind, group, frozenset(sources))])), link)


def ask(hub, group=EVERY_GROUP, sources=(), version=3, within=1.0, **more):
    hub.hear_igmp(igmp.encode(Query(QUERIER, group, within, sources=sources, version=version, **more)), "a")


def sent(hub):
    """The packets on the upstream link since the last call."""
    packets = [data for _, link, data in hub.igmp if link == "a"]
    hub.igmp.clear()
    return packets


def records(hub, after=0.0):
    hub.wait(after)
    return [record for data in sent(hub) for record in igmp.decode(data).records]


def record(kind, *sources, group=GROUP):
    return GroupRecord(kind, group, frozenset(sources))


def older(hub, after=0.0):
    """Each message's type and group, and where it went."""
    hub.wait(after)
    return [f"{data[24]:#x} {Group.from_bytes(data[28:32])} to {IP(data).dst}" for data in sent(hub)]


def quiet(hub):
    records(hub, after=5)
    return hub


def test_it_sends_nothing_there_while_nothing_is_wanted():
    hub = border()
    spoke = hub.spoke(1001, "a")
    spoke.greet()
    ask(hub)
    hub.wait(300)
    assert sent(hub) == []
    assert spoke.packets == []
    assert hub.show("neighbors") == []


def test_a_join_is_reported_at_once_and_again_within_a_second():
    hub = border()
    say(hub, TO_EX)
    assert records(hub) == [record(TO_EX)]
    assert records(hub, after=1) == [record(TO_EX)]
    assert records(hub, after=20) == []


def test_changes_are_repeated_as_often_as_the_querier_says():
    hub = border()
    ask(hub, robustness=4)
    say(quiet(hub), TO_EX)
    assert records(hub, after=5) == [record(TO_EX)] * 4


def test_the_filters_of_links_merge_as_those_of_sockets():
    hub = border()
    say(hub, ALLOW, S1)
    assert records(hub) == [record(ALLOW, S1)]
    say(quiet(hub), ALLOW, S2, link="b")
    assert records(hub) == [record(ALLOW, S2)]
    # RFC 3376, 3.2: what one excludes, less what another includes.
    say(quiet(hub), TO_EX, S2, S3)
    assert records(hub) == [record(TO_EX, S3)]
    say(quiet(hub), ALLOW, S3, link="b")
    assert records(hub) == [record(ALLOW, S3)]


@pytest.mark.parametrize(
    ("joining", "leaving", "told"),
    [((TO_EX,), (TO_IN,), record(TO_IN)), ((ALLOW, S1), (BLOCK, S1), record(BLOCK, S1))],
)
def test_the_last_leave_is_passed_on(joining, leaving, told):
    hub = border()
    say(hub, *joining)
    say(quiet(hub), *leaving)
    assert records(hub, after=1.99) == []
    assert records(hub, after=1.1) == [told, told]
    assert hub.show("upstream") == []


def test_a_general_query_is_answered_once_in_its_time():
    hub = border()
    say(hub, TO_EX, S1)
    say(hub, ALLOW, S2, group=OTHER_GROUP)
    for _ in range(3):
        ask(hub if sent(hub) == [] else quiet(hub), within=2)
    assert records(hub, after=2) == [record(IS_EX, S1), record(IS_IN, S2, group=OTHER_GROUP)]


@pytest.mark.parametrize(
    ("state", "questions", "answer"),
    [
        ((ALLOW, S1, S2), [()], [record(IS_IN, S1, S2)]),
        ((ALLOW, S1, S2), [(S2, S3)], [record(IS_IN, S2)]),
        ((ALLOW, S1), [(S3,)], []),
        ((TO_EX, S1), [(S1, S2)], [record(IS_IN, S2)]),
        ((TO_EX, S1), [(S2,), (S3,)], [record(IS_IN, S2, S3)]),
        ((TO_EX, S1), [(S2,), ()], [record(IS_EX, S1)]),
    ],
)
def test_queries_for_a_group_and_its_sources(state, questions, answer):
    hub = border()
    say(hub, *state)
    quiet(hub)
    for sources in questions:
        ask(hub, GROUP, sources)
    ask(hub, OTHER_GROUP)
    assert records(hub, after=1) == answer


def test_it_speaks_version_2_while_such_a_querier_is_present():
    hub = border()
    ask(hub, version=2)
    say(hub, TO_EX)
    assert older(hub, after=1) == ["0x16 239.1.1.1 to 239.1.1.1"] * 2
    ask(hub, version=3)
    assert older(hub, after=1) == ["0x16 239.1.1.1 to 239.1.1.1"]
    say(hub, TO_IN)
    assert set(older(hub, after=4)) == {"0x17 239.1.1.1 to 224.0.0.2"}
    # RFC 3376, 8.12: twice 125 s, and the time for an answer.
    hub.wait(251 - 6 - 0.1)
    say(hub, TO_EX)
    assert older(hub) == ["0x16 239.1.1.1 to 239.1.1.1"]
    assert record(TO_EX) in records(hub, after=0.2)


def test_version_1_has_no_leave():
    hub = border()
    say(hub, TO_EX)
    ask(quiet(hub), version=1)
    assert set(older(hub, after=10)) == {"0x12 239.1.1.1 to 239.1.1.1"}
    say(hub, TO_IN)
    assert older(hub, after=5) == []


@pytest.mark.parametrize(("settings", "blamed"), [({}, "the querier 10.1.0.1"), ({"igmp_version": 2}, "this router")])
def test_sources_that_cannot_be_named_are_a_problem(settings, blamed):
    hub = border(**settings)
    ask(hub, version=2)
    say(hub, ALLOW, S1)
    assert older(hub) == ["0x16 239.1.1.1 to 239.1.1.1"]
    [problem] = hub.problems_of("upstream_cannot_name_sources")
    assert blamed in problem["text"]
    say(hub, BLOCK, S1)
    hub.wait(3)
    assert hub.show("problems") == []


def test_long_lists_of_sources_are_split_or_cut_to_fit():
    hub, many = border(mtu=576), [Source(S1 + number) for number in range(300)]
    say(hub, ALLOW, *many)
    say(hub, TO_EX, *many, group=OTHER_GROUP)
    packets = sent(hub)
    assert max(map(len, packets)) <= 576
    told = [each for data in packets for each in igmp.decode(data).records]
    assert sorted(source for each in told if each.kind is ALLOW for source in each.sources) == many
    assert [each.group for each in told if each.kind is TO_EX] == [OTHER_GROUP]


def test_it_leaves_as_it_stops():
    hub = border()
    say(hub, TO_EX)
    packets = [data for link, data in quiet(hub).router.shut_down().igmp if link == "a"]
    assert [igmp.decode(data).records for data in packets] == [[record(TO_IN)]]


def test_it_asks_again_when_the_link_comes_back():
    hub = border()
    say(hub, TO_EX)
    quiet(hub).set_devices(device("lan"))
    hub.set_devices(device("lan"), device("a"))
    assert records(hub) == [record(TO_EX)]


@pytest.mark.parametrize("key", ["boundary", "allow_send"])
def test_it_asks_only_for_what_may_come_in(key):
    hub = border(**{key: (Prefix(GROUP if key == "boundary" else OTHER_GROUP, 32),)})
    say(hub, TO_EX)
    say(hub, TO_EX, group=OTHER_GROUP)
    assert {each.group for each in records(hub, after=2)} == {OTHER_GROUP}


def test_what_it_sends_out_it_does_not_ask_for():
    hub = border(static_groups=(StaticGroup(GROUP),))
    assert hub.copies("lan") == ["a"]
    assert hub.copies("lan", OTHER_GROUP) == []
    assert sent(hub) == []


def test_a_program_there_and_members_do_not_leave_for_each_other():
    hub = border()
    hub.router.set_own_joins([OwnJoin(GROUP, "a", 3)])
    say(hub, TO_EX)
    say(quiet(hub), TO_IN)
    assert records(hub, after=5) == []
    say(hub, TO_EX)
    # The kernel sends a leave, which a switch may take for ours.
    hub.router.set_own_joins([])
    assert record(TO_EX) in records(hub, after=0.01)


def test_mld_speaks_both_versions():
    hub = border()
    hub.set_devices(*(device(name)._replace(link_local=LINK_LOCAL) for name in ("lan", "a")))

    def say6(kind):
        hub.hear_igmp(mld.encode(Report(Address.parse("fe80::100"), [GroupRecord(kind, GROUP6)])))

    say6(TO_EX)
    [report] = map(IPv6, sent(hub))
    assert f"{report.src} to {report.dst}" == "fe80::5 to ff02::16"
    assert [f"{each.rtype} {each.dst}" for each in report[ICMPv6MLReport2].records] == ["4 ff05::1:1"]
    hub.hear_igmp(mld.encode(Query(Address.parse("fe80::1"), EVERY_GROUP, 1, version=2)), "a")
    hub.wait(2)
    assert {f"{p[ICMPv6MLReport].mladdr} to {p.dst}" for p in map(IPv6, sent(hub))} == {"ff05::1:1 to ff05::1:1"}
    say6(TO_IN)
    hub.wait(4)
    assert {f"{p[ICMPv6MLDone].mladdr} to {p.dst}" for p in map(IPv6, sent(hub))} == {"ff05::1:1 to ff02::2"}
