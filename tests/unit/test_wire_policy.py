"""`allow_join` and `static_groups` on one router's links."""

import pytest

from coretree.protocol.common.settings import InterfaceSettings, Limits, StaticGroup
from coretree.protocol.hosts.own_members import OwnJoin
from coretree.protocol.mfib.entries import Iif
from coretree.wire import igmp
from coretree.wire.addresses import Address, Group, Prefix, Source
from coretree.wire.group_management import GroupRecord, Query, RecordType, Report
from coretree.wire.messages import Plan, PlanId, PlanInForce
from support.by_hand import mld_packet
from support.hub import GROUP, LINKS, OTHER_GROUP, A, Hub, all_in, device, on_link

ONLY_GROUP, ONLY_OTHER = ((Prefix(Address(each), 32),) for each in (GROUP, OTHER_GROUP))
ONE, TWO, THREE = (Source.parse(f"10.9.0.{end}") for end in (1, 2, 3))
MARK = GroupRecord(RecordType.IS_IN, Group.parse("224.0.0.106"))


def reload(hub, twins=False, **how):
    """Each keyword gives a link's settings. The twins are `lan` and `b`, of which `lan` serves."""
    hub.configure(interfaces=tuple(InterfaceSettings(link, **how.get(link, {})) for link in LINKS))
    ports = {"lan": 7, "b": 7} if twins else {}
    hub.set_devices(*(device(n)._replace(port=ports.get(n), link_local=Address.parse("fe80::5")) for n in LINKS))


def on_a_tree(twins=False, settings=None, **how):
    """Returns the hub, and its parent on `a`."""
    hub = Hub(start=100, **settings or {})
    reload(hub, twins, **how)
    parent = hub.meet(A, pd=0)
    hub.wait(2)
    parent.tell(Plan(PlanId(A, 1), ((A, 0, A),), ((A, 1),), ()), PlanInForce(PlanId(A, 1)))
    parent.accept(laid=1)
    return hub, parent


def refusals(hub):
    return [f"{row['address']} {row['interface']} {row['group']}" for row in hub.problems_of("joins_refused")]


def sent(hub, link, kind):
    messages = (igmp.decode(data) for _, name, data in hub.igmp if name == link and data[0] >> 4 == 4)
    return [each for each in messages if isinstance(each, kind)]


def admitted(hub):
    oifs = [oif for oif in hub.kernel.oifs[Iif("c", None)] if oif.interface == "lan"]
    return {source for source in (ONE, TWO, THREE) for oif in oifs if oif.carries(GROUP, source=source)}


@pytest.mark.parametrize("listed_on", ["lan", "b"], ids=["its own list", "its twin's"])
def test_a_refused_join_builds_no_tree_and_is_counted_and_shown_while_it_would_have_lasted(listed_on):
    hub, parent = on_a_tree(twins=True, **{listed_on: {"allow_join": ONLY_OTHER}})
    hub.report([GROUP, OTHER_GROUP])
    hub.report([GROUP], left=[Group(GROUP + 9)])
    assert parent.joined == {OTHER_GROUP}
    assert hub.counters["joins_refused"] == 2
    hub.wait(31)
    assert refusals(hub) == ["10.0.0.100 lan 239.1.1.1"]
    hub.wait(2)
    assert refusals(hub) == []


def test_a_list_holds_only_on_its_own_wire_and_an_empty_one_refuses_all():
    hub, parent = on_a_tree(lan={"allow_join": ()})
    hub.report([GROUP])
    hub.report([OTHER_GROUP], link="b")
    assert parent.joined == {OTHER_GROUP}


@pytest.mark.parametrize("listed_on", ["lan", "b"], ids=["its own list", "its twin's"])
def test_a_program_on_the_router_is_refused_as_a_host_there_is(listed_on):
    hub, parent = on_a_tree(twins=True, **{listed_on: {"allow_join": ()}})
    hub.router.set_own_joins([OwnJoin(GROUP, "lan", 2), OwnJoin(OTHER_GROUP, "c", 5)])
    hub.step()
    assert parent.joined == {OTHER_GROUP}
    assert refusals(hub) == ["None lan 239.1.1.1"]
    reload(hub, twins=True)
    assert parent.joined == {GROUP, OTHER_GROUP}
    assert refusals(hub) == []
    assert hub.counters["joins_refused"] == 1


@pytest.mark.parametrize(("group", "refused"), [("ff02::1:ff00:9", 0), ("ff02::fb", 0), ("ff05::2", 0), ("ff05::3", 1)])
def test_what_kernels_join_by_themselves_is_not_counted(group, refused):
    hub, _ = on_a_tree(lan={"allow_join": ONLY_GROUP})
    hub.hear_igmp(mld_packet(bytes([131]) + bytes(7) + Group.parse(group).packed, group))
    assert hub.counters["joins_refused"] == refused
    assert hub.show("members") == []


@pytest.mark.parametrize("is_querier", [True, False])
def test_a_narrower_list_drops_members_at_once_and_a_wider_one_asks_for_them(is_querier):
    hub, parent = on_a_tree()
    if not is_querier:
        hub.hear_igmp(igmp.encode(Query(on_link("lan", 2), Group(0), 10, 125, 2)))
    hub.report([GROUP, OTHER_GROUP])
    reload(hub, lan={"allow_join": ONLY_OTHER})
    assert hub.copies(parent) == []
    assert parent.joined == {OTHER_GROUP}
    hub.report([GROUP])
    hub.wait(1)
    hub.igmp.clear()
    reload(hub, lan={"allow_join": ONLY_OTHER + ONLY_GROUP})
    assert [each.max_response for each in sent(hub, "lan", Query) if not each.group] == [0.2]
    assert refusals(hub) == []


def test_a_static_group_is_served_whatever_hosts_may_join_or_leave_until_a_reload_takes_it_away():
    hub, parent = on_a_tree(lan={"static_groups": (StaticGroup(GROUP),), "allow_join": ONLY_OTHER})
    hub.report(left=[GROUP])
    hub.wait(40)
    assert parent.joined == {GROUP}
    assert hub.copies(parent) == ["lan"]
    reload(hub)
    assert parent.joined == set()
    assert hub.copies(parent) == []


@pytest.mark.parametrize(
    ("kind", "sources", "together"),
    [
        (RecordType.IS_IN, {TWO}, {ONE, TWO}),
        (RecordType.IS_EX, {ONE, TWO}, {ONE, THREE}),
        (RecordType.IS_EX, set(), {ONE, TWO, THREE}),
    ],
)
def test_a_static_source_merges_with_a_hosts_filter_and_outlasts_it(kind, sources, together):
    hub, _ = on_a_tree(lan={"static_groups": (StaticGroup(GROUP, ONE),)})
    hub.hear_igmp(igmp.encode(Report(on_link("lan", 100), [GroupRecord(kind, GROUP, frozenset(sources))])))
    assert admitted(hub) == together
    hub.wait(33)
    assert admitted(hub) == {ONE}


def test_a_twins_static_group_leaves_by_the_one_that_serves_unless_a_boundary_of_either_stops_it():
    static = {"static_groups": (StaticGroup(GROUP),)}
    hub, parent = on_a_tree(twins=True, b=static)
    assert hub.copies(parent) == ["lan"]
    reload(hub, twins=True, lan=static, b={"boundary": ONLY_GROUP})
    assert parent.joined == set()


def test_static_groups_take_none_of_the_room_that_a_links_hosts_have():
    static = {"static_groups": (StaticGroup(GROUP),)}
    hub, parent = on_a_tree(settings={"limits": Limits(groups=1)}, lan=static)
    hub.report([OTHER_GROUP])
    assert [hub.copies(parent, group) for group in (GROUP, OTHER_GROUP)] == [["lan"], ["lan"]]


def test_in_mode_source_a_static_group_without_one_is_a_problem_until_it_has_one():
    hub = Hub(start=100, groups=all_in("source"))
    reload(hub, lan={"static_groups": (StaticGroup(GROUP),)})
    assert "static_groups on lan" in hub.problems_of("join_without_source")[0]["text"]
    reload(hub, lan={"static_groups": (StaticGroup(GROUP, ONE),)})
    assert hub.problems_of("join_without_source") == []


def test_static_groups_are_reported_only_where_there_is_another_router_which_may_be_the_forwarder():
    static = {"static_groups": (StaticGroup(GROUP, ONE),)}
    hub, _ = on_a_tree(lan=static, a=static)
    hub.igmp.clear()
    hub.wait(10)
    assert sent(hub, "lan", Report) == []
    assert [each.records for each in sent(hub, "a", Report)] == [[GroupRecord(RecordType.IS_IN, GROUP, {ONE}), MARK]]


@pytest.mark.parametrize(("is_router", "is_marked"), [(True, True), (True, False), (False, True)])
def test_allow_join_limits_another_routers_programs_but_not_its_static_groups(is_router, is_marked):
    hub, parent = on_a_tree(a={"allow_join": ()})
    records = [GroupRecord(RecordType.IS_EX, GROUP), *[MARK] * is_marked]
    hub.hear_igmp(igmp.encode(Report(parent.address if is_router else on_link("a", 100), records)), "a")
    reload(hub, a={"allow_join": (), "static_groups": (StaticGroup(OTHER_GROUP),)})
    assert (str(GROUP) in [row["group"] for row in hub.show("members")]) == (is_router and is_marked)
    assert bool(refusals(hub)) != is_marked


def test_a_hosts_only_link_keeps_its_members_when_its_address_changes():
    hub = Hub(start=100, interfaces=(InterfaceSettings("lan", hosts_only=True),))
    link_local = Address.parse("fe80::5")
    numbered = device("lan")._replace(link_local=link_local, always_speaks_igmp=True)
    unnumbered = numbered._replace(addresses=(Prefix(link_local, 64),))
    hub.set_devices(unnumbered)
    hub.wait(2)
    hub.report([GROUP])
    for each in (numbered, unnumbered):
        hub.set_devices(each)
        assert hub.copies("lo") == ["lan"]
