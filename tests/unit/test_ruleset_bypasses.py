"""Both data planes carry a branch's frames along a bypass, and put them back on the branch at its end."""

import pytest

from coretree.protocol.mfib.entries import Iif, Oif
from support.netfilter.packets import mac
from support.rules_bench import V4, V6, Copy, branch_from, branch_to, copies, delivered, labelled, own_mac

HEAD, NEXT_HEAD = mac("c6:12:34"), mac("c6:56:78")
OWN_HEAD, TAIL = branch_from("a").label[:3], branch_from("a").label[3:]
THROUGH = {Iif("a", HEAD): Oif("b", branch_to("b").mac, NEXT_HEAD, swaps_head=True)}
ENDING = {Iif("b", HEAD): Oif("a", label=OWN_HEAD, swaps_head=True)}

pytestmark = pytest.mark.parametrize("ip", [V4, V6], ids=["ipv4", "ipv6"])


def by_bypass(bench, name, **packet):
    return bench.receive(name, own_mac(name), HEAD + TAIL, **packet)


def test_a_router_on_the_way_swaps_the_head_and_keeps_the_tail_and_the_ttl(new_bench, ip):
    bench = new_bench(ip)
    bench.install({}, bypasses=THROUGH)
    outcome = by_bypass(bench, "a")
    assert copies(outcome.sent) == [Copy("b", branch_to("b").mac, NEXT_HEAD + TAIL, ttl=8)]
    assert outcome.forwarded == {"b": 1}


def test_a_head_means_nothing_on_another_link_or_in_a_frame_for_another_router(new_bench, ip):
    bench = new_bench(ip)
    bench.install({}, bypasses=THROUGH)
    assert by_bypass(bench, "b").sent == []
    assert bench.receive("a", mac("02:00:00:00:00:07"), HEAD + TAIL).sent == []


def test_at_its_end_a_frame_goes_on_as_if_it_had_crossed_the_link(new_bench, ip):
    bench = new_bench(ip)
    bench.install({branch_from("a"): [Oif("lan"), branch_to("b")]}, bypasses=ENDING)
    assert copies(by_bypass(bench, "b").sent) == [delivered("lan", ip.group), labelled("b")]
    assert bench.receive("b", own_mac("b"), HEAD + bytes(3)).sent == []


def test_two_links_may_each_be_the_way_round_the_other_and_bypasses_may_go(new_bench, ip):
    bench, entries = new_bench(ip), {branch_from("a"): [Oif("lan")]}
    bench.install(entries, bypasses=ENDING | {Iif("a", NEXT_HEAD): Oif("b", label=OWN_HEAD, swaps_head=True)})
    assert len(by_bypass(bench, "b").sent) == 1
    bench.install(entries)
    assert by_bypass(bench, "b").counted == {"data_wrong_way": 1}


@pytest.mark.parametrize("bypasses", [THROUGH, ENDING], ids=["on the way", "at the end"])
@pytest.mark.parametrize("boundary_on", ["a", "b"])
def test_boundaries_hold_on_every_link_that_it_crosses_or_stands_in_for(new_bench, ip, bypasses, boundary_on):
    bench, (iif,) = new_bench(ip), bypasses
    bench.install({branch_from("a"): [Oif("lan")]}, bypasses=bypasses, boundaries={boundary_on: (ip.scope,)})
    assert by_bypass(bench, iif.interface).sent == []
    assert len(by_bypass(bench, iif.interface, group=ip.other_group).sent) == 1


def test_the_boundary_of_the_failed_link_holds_where_the_bypass_begins(new_bench, ip):
    bench = new_bench(ip)
    bench.install({branch_from("lan2"): [branch_to("b", in_place_of="a")]}, boundaries={"a": (ip.scope,)})
    assert bench.from_router("lan2").sent == []
    assert copies(bench.from_router("lan2", group=ip.other_group).sent) == [labelled("b")]
