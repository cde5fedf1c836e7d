"""Changes reach the kernel as differences. The model refuses to delete what a rule refers to, as nftables does."""

import pytest

from coretree.linux.ruleset.syntax import can_name
from coretree.protocol.mfib.entries import Oif
from coretree.wire.addresses import Group
from support.netfilter.packets import Packet, frame, group_mac
from support.rules_bench import (
    HOST_MAC,
    V4,
    V6,
    RulesBench,
    branch_from,
    branch_to,
    copies,
    delivered,
    device,
    hosts_on,
    interfaces,
    labelled,
    programs_on,
)

THROUGH = {branch_from("a"): [branch_to("b")], hosts_on("lan"): [branch_to("b")]}


@pytest.fixture(params=[V4, V6], ids=["IPv4", "IPv6"])
def bench(request):
    return RulesBench(request.param)


def names(bench):
    table = bench.kernel.tables["netdev"]
    return {*table.chains, *table.sets}


def copy_on_the_loopback(bench, name):
    """What a host's frame has become, as it is handed to the loopback."""
    held, transmit = [], bench.kernel.transmit
    bench.kernel.transmit = lambda packet, ifindex: held.append(packet)
    bench.kernel.tables["netdev"].accepts(
        Packet(bytearray(frame(group_mac(bench.ip.group), HOST_MAC, bench.ip.packet()))), "ingress", name
    )
    bench.kernel.transmit = transmit
    return held[0].data


def test_a_new_table_forwards_nothing_and_takes_nothing_away(bench):
    outcome = bench.from_host("lan")
    assert outcome.sent == []
    assert interfaces(outcome.local) == ["lan"]


def test_a_users_filter_with_a_priority_below_0_comes_first(bench):
    assert {priority for *_, priority in bench.kernel.tables["netdev"].hooks.values()} == {"0"}


def test_a_join_or_a_leave_changes_one_element_and_no_rule(bench):
    members, group = bench.groups("members", bench.ip.other_group), bench.ip.group
    oifs, element = {branch_from("a"): [Oif("lan", inside=(members,))]}, f"members{bench.ip.suffix} {{ {group} }}"
    bench.install(oifs)
    members.add([Group.parse(group)])
    assert bench.install(oifs) == [f"add element netdev coretree {element}"]
    assert copies(bench.from_router("a").sent) == [delivered("lan", group)]
    members.remove([Group.parse(group)])
    assert bench.install(oifs) == [f"delete element netdev coretree {element}"]
    assert bench.from_router("a").sent == []


def test_a_change_to_one_entry_writes_no_other_chain(bench):
    bench.install(THROUGH)
    commands = bench.install(THROUGH | {branch_from("a"): [Oif("lan")]})
    assert {command.split()[4].removesuffix("_v6") for command in commands} == {f"label_{branch_from('a').label.hex()}"}
    assert interfaces(bench.from_router("a").sent) == ["lan"]


def test_entries_that_are_withdrawn_forward_nothing_and_leave_nothing_behind(bench):
    before, oifs = names(bench), [Oif("lan2", inside=(bench.groups("members", bench.ip.group),))]
    bench.install({branch_from("a"): oifs, hosts_on("lan"): oifs})
    bench.install({})
    assert bench.from_router("a").counted == {"data_wrong_way": 1}
    assert bench.from_host("lan").counted == {"data_not_forwarder": 1}
    assert names(bench) - before <= {"onto_trees"}


def test_an_interface_comes_and_goes_while_the_others_forward_and_keep_their_counts(bench):
    bench.install(THROUGH)
    bench.from_host("lan")
    before, devices = names(bench), bench.devices
    bench.refit([device("late"), *devices], THROUGH | {hosts_on("late"): [Oif("lan")], branch_from("late"): []})
    assert copies(bench.from_host("late").sent) == [delivered("lan", bench.ip.group)]
    bench.refit(devices, THROUGH, departed=["late"])
    assert names(bench) == before
    assert copies(bench.from_host("lan").sent) == [labelled("b")]
    assert max(bench.elements("entering").values()) == 2


def test_the_hosts_of_each_of_many_interfaces_are_told_apart():
    bench = RulesBench(V4)
    many = [device("late")._replace(name=f"eth{number}", ifindex=number) for number in range(10, 50)]
    bench.refit([*bench.devices, *many], {hosts_on(each.name): [branch_to("b")] for each in many})
    for each in many:
        assert copies(bench.from_host(each.name).sent) == [labelled("b")]
    assert [ifindex for ifindex, *_ in bench.elements("entering")] == [each.ifindex for each in many]


def test_each_interface_adds_as_much_room_for_leases_and_there_is_some_to_spare_but_not_megabytes():
    bench, sizes = RulesBench(V4), []
    for count in (0, 1, 20):
        bench.devices = [device("late")._replace(name=f"eth{n}", ifindex=10 + n) for n in range(count)]
        bench.replace_table()
        sizes.append(bench.kernel.tables["netdev"].sets["lease"].size)
    spare, each = sizes[0], sizes[1] - sizes[0]
    assert sizes[2] == spare + 20 * each
    # One that has lapsed keeps its place until the kernel's sweep, so an interface needs many.
    assert 100 < each < spare < 10_000


def test_an_interface_that_is_renamed_is_hooked_by_its_new_name(bench):
    bench.install(THROUGH)
    renamed = [each._replace(name="late") if each.name == "lan" else each for each in bench.devices]
    bench.refit(renamed, {hosts_on("late"): [branch_to("b")]}, departed=["lan"])
    assert copies(bench.from_host("late").sent) == [labelled("b")]


def test_a_new_mtu_applies_to_entries_that_have_not_changed():
    bench = RulesBench(V4)
    bench.install(THROUGH)
    bench.refit([device(each.name, 1400 if each.name == "b" else 1500) for each in bench.devices], THROUGH)
    assert copies(bench.from_router("a", length=1450).fragmented) == [labelled("b")]


def test_ipv6_has_no_rules_until_it_is_needed_and_then_gets_every_entry():
    bench = RulesBench(V4)
    oifs = {branch_from("a"): [programs_on("lan"), branch_to("b", inside=(bench.groups("both", V4.group, V6.group),))]}
    bench.install(oifs)
    assert set(bench.kernel.tables) == {"netdev", "ip"}
    assert [name for name in names(bench) if name.endswith("_v6")] == []
    bench.refit(bench.devices, oifs, has_ipv6=True)
    for bench.ip in (V4, V6):
        outcome = bench.from_router("a")
        assert copies(outcome.sent) == [labelled("b")]
        assert interfaces(outcome.local) == ["lan"]


def test_a_copy_on_its_way_keeps_its_meaning_when_interfaces_change(bench):
    bench.install(THROUGH)
    held = copy_on_the_loopback(bench, "lan")
    bench.refit([device("late"), *bench.devices], THROUGH)
    assert copies(bench.kernel.send("lo", held).sent) == [labelled("b")]


def test_a_copy_that_a_replaced_tables_hook_has_made_means_nothing_to_the_next(bench):
    bench.install(THROUGH)
    for _ in range(3):
        held = [copy_on_the_loopback(bench, each.name) for each in bench.devices]
        bench.replace_table()
        for outcome in (bench.kernel.send("lo", each) for each in held):
            assert outcome.sent == outcome.local == []
            assert outcome.counted == {}
        assert copies(bench.from_host("lan").sent) == [labelled("b")]


def test_the_tables_can_be_emptied(bench):
    bench.install({branch_from("a"): [programs_on("lan")]})
    bench.kernel.run(bench.ruleset.nothing())
    assert [name for name, table in bench.kernel.tables.items() if table.chains] == []


def test_the_batch_that_has_the_library_read_the_table_changes_nothing(bench):
    bench.install(THROUGH)
    bench.kernel.run(bench.ruleset.no_change())
    assert copies(bench.from_router("a").sent) == [labelled("b")]


def test_a_name_that_a_ruleset_cannot_hold_is_refused():
    assert list(filter(can_name, ["eth0", "br-1.20", 'a"b', "eth*", "7", "é"])) == ["eth0", "br-1.20", "7"]
