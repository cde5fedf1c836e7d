"""The table that the router wants, and the differences that reach the kernel."""

from random import Random

from coretree.protocol.common.context import Context
from coretree.protocol.common.settings import GroupRange, Settings
from coretree.protocol.mfib.entries import Entries, Iif, LinkRules, Oif, SourceFilters
from coretree.protocol.mfib.group_set import EditLog, FlowSet, GroupSet
from coretree.protocol.mfib.installed import Delta, InstalledMfib
from coretree.protocol.mfib.table import Mfib, Urgency
from coretree.wire.addresses import IPV4, IPV6, Flow, Group, GroupSpan, Prefix, Source
from support.hub import ME, as_read

G1, G2, G3, G4 = (Group.parse(f"239.1.1.{number}") for number in (1, 2, 3, 4))
ONE, TWO = Iif("eth0", None), Iif("eth1", b"label")
NOTHING = Delta([], [], {}, {}, [], [], [], False)


def group_set(edits, *groups):
    made = GroupSet(edits, "set")
    made.add(groups)
    return made


def test_a_set_of_flows_admits_only_their_own_groups_from_any_source():
    flows = {Flow(Source.parse("10.0.0.1"), G2)}
    assert [FlowSet.admits(flows, group, None) for group in (G1, G2, G3)] == [False, True, False]


def test_an_oif_carries_what_is_in_all_its_sets_and_its_span_but_not_outside():
    edits = EditLog()
    inside = (group_set(edits, G1, G2, G3, G4), group_set(edits, G2, G3, G4))
    oif = Oif("eth0", inside=inside, outside=group_set(edits, G2), span=GroupSpan(G1, G3))
    assert [group for group in (G1, G2, G3, G4) if oif.carries(group)] == [G3]


def test_only_the_groups_that_differ_are_installed():
    edits, kernel = EditLog(), InstalledMfib()
    members, unused = group_set(edits, G1, G2), group_set(edits, G1)
    entries = Entries({ONE: (Oif("eth1", inside=(members,)),)}, LinkRules())
    first = kernel.update(entries, edits.take())
    assert first == NOTHING._replace(new_sets=[members], added={members: {G1, G2}}, new_iifs=[ONE])
    assert members.add([G1, G3, G4]) == {G3, G4}
    assert members.remove([G1, G2, G4]) == {G1, G2, G4}
    assert members.add([G1]) == {G1}
    unused.add([G2])
    assert kernel.update(entries, edits.take()) == NOTHING._replace(added={members: {G3}}, removed={members: {G2}})
    assert kernel.sets == {members: {G1, G3}} and not kernel.update(entries, edits.take())


def test_entries_that_change_or_go_take_their_sets_along():
    edits, kernel = EditLog(), InstalledMfib()
    old, new = group_set(edits, G1), group_set(edits, G2)
    kernel.update(Entries({ONE: (), TWO: (Oif("eth0", inside=(old,)),)}, LinkRules()), edits.take())
    oifs = {ONE: (Oif("eth1", outside=new),)}
    assert kernel.update(Entries(oifs, LinkRules()), {}) == Delta(
        [new], [old], {new: {G2}}, {}, [], [ONE], [TWO], False
    )
    assert kernel.sets == {new: {G2}} and not kernel.update(Entries(dict(oifs), LinkRules()), {})
    changed = NOTHING._replace(changed_iifs=[ONE], links_changed=True)
    for leased in (["eth1"], []):
        assert kernel.update(Entries(dict(oifs), LinkRules(frozenset(leased))), {}) == changed


def test_a_group_has_the_mode_of_the_longest_range_that_holds_it():
    ranges = [
        ("239.1.1.1", 32, "hash"),
        ("239.0.0.0", 8, "single"),
        ("239.2.0.0", 16, "single"),
        ("224.0.0.0", 16, "qos"),
    ]
    settings = Settings(
        groups=tuple(GroupRange(Prefix(Group.parse(text), length), as_read(mode)) for text, length, mode in ranges)
    )
    assert [f"{span.first} to {span.last}: {mode}" for span, mode in settings.spans] == [
        "224.0.1.0 to 224.0.255.255: qos",
        "224.1.0.0 to 238.255.255.255: backbone",
        "239.0.0.0 to 239.1.1.0: single",
        "239.1.1.1 to 239.1.1.1: hash",
        "239.1.1.2 to 239.255.255.255: single",
        "ff03:: to ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff: backbone",
    ]
    assert all(settings.mode_of(group) == mode for span, mode in settings.spans for group in span)


def test_a_filter_passes_only_the_listed_sources_of_an_included_group_and_all_but_those_of_any_other():
    edits, listed, other = EditLog(), Source.parse("10.0.0.1"), Source.parse("10.0.0.2")
    flows = FlowSet(edits, "flows")
    flows.add([Flow(listed, G1), Flow(listed, G2)])
    oif = Oif("eth0", sources=SourceFilters(group_set(edits, G1), flows))
    passed = {group: [each for each in (listed, other) if oif.carries(group, source=each)] for group in (G1, G2, G3)}
    assert passed == {G1: [listed], G2: [other], G3: [listed, other]}


def test_an_oif_takes_any_length_that_ip_allows_unless_it_says_otherwise():
    assert [Oif("eth0").carries(G1, length=length) for length in (0, 65_535, 65_536)] == [True, True, False]


def test_a_set_holds_only_routable_keys_of_its_own_kind_and_one_family():
    source, near = Source.parse("10.0.0.1"), Group.parse("224.0.0.9")
    keys = [G1, near, Flow(source, G1), Flow(source, near), Flow(Source.parse("fd00::1"), G1)]
    assert list(filter(GroupSet.can_hold, keys)) == [G1]
    assert list(filter(FlowSet.can_hold, keys)) == [Flow(source, G1)]


def test_to_replace_a_sets_keys_tells_which_came_and_which_went():
    members = group_set(EditLog(), G1, G2)
    assert members.replace({G2, G3}) == {G1, G3}
    assert members.keys == {G2, G3}


def test_the_version_rises_with_every_edit_and_every_invalidation():
    mfib = Mfib(Context(Settings(), ME, Random(1), 0, print))
    members, versions = mfib.new_set("members"), [mfib.version]
    for group in (G1, G2, G3):
        members.add([group])
        versions.append(mfib.version)
        mfib.invalidate(Urgency.LAZY)
        versions.append(mfib.version)
    assert versions == sorted(set(versions))


def test_only_a_change_that_packets_will_announce_is_installed_before_they_are_sent():
    mfib = Mfib(Context(Settings(), ME, Random(1), 0, print))
    assert mfib.publish(lambda: Entries({})).install_first is False
    for urgency in (Urgency.BEFORE_SENDING, Urgency.NOW):
        mfib.invalidate(urgency)
    assert mfib.publish(lambda: Entries({})).install_first is True


def test_a_boundarys_scopes_are_given_by_family():
    scope, scope6 = Prefix(G1, 32), Prefix(Group.parse("ff05::"), 16)
    rules = LinkRules(boundaries={"eth0": (scope, scope6)})
    assert rules.barred("eth0", IPV4) == [scope]
    assert rules.barred("eth0", IPV6) == [scope6]
