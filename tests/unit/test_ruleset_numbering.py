"""The numbered frames of mode redundant, by docs/internals/data-plane.md."""

import pytest

from coretree.protocol.mfib.entries import Exposure, Oif
from support.netfilter.packets import mac
from support.rules_bench import (
    IFINDEXES,
    V4,
    V6,
    Copy,
    RulesBench,
    branch_from,
    branch_to,
    copies,
    delivered,
    hosts_on,
    interfaces,
)

WINDOW_MS = 250
TO_HOSTS = Oif("lan2", once_in_ms=WINDOW_MS)
ONTO_BOTH_TREES = [branch_to(name, numbered=True, once_in_ms=WINDOW_MS) for name in "ab"]
# The blue tree comes from a and goes on to b, and the red one the other way.
OIFS = {
    branch_from("a"): [branch_to("b", numbered=True), TO_HOSTS],
    branch_from("b"): [branch_to("a", numbered=True), TO_HOSTS],
    hosts_on("lan"): ONTO_BOTH_TREES,
}


@pytest.fixture(params=[V4, V6], ids=["IPv4", "IPv6"])
def bench(request, new_bench):
    made = new_bench(request.param)
    made.install(OIFS)
    return made


def numbered(number):
    return mac("c2:7f") + number.to_bytes(4)


def onward(name, number):
    return Copy(name, numbered(number), branch_to(name).label, ttl=7)


def number_given(bench):
    return int.from_bytes(copies(bench.from_host("lan").sent)[0].destination[2:])


def test_both_copies_go_on_with_their_number_but_only_the_first_is_delivered(bench):
    first, second = (bench.from_router(name, to=numbered(5)) for name in "ab")
    assert copies(first.sent) == [onward("b", 5), delivered("lan2", bench.ip.group)]
    assert first.counted == {}
    assert copies(second.sent) == [onward("a", 5)]
    assert second.counted == {"data_second_copy": 1}


def test_the_root_sends_only_the_first_copy_on(bench):
    bench.install({branch_from("lan"): ONTO_BOTH_TREES})
    assert copies(bench.from_router("lan", to=numbered(5)).sent) == [onward("a", 5), onward("b", 5)]
    assert bench.from_router("lan", to=numbered(5)).sent == []


def test_a_packet_is_known_by_its_number_its_source_and_its_id_or_first_word(bench):
    bench.from_router("a", to=numbered(5))
    other_segment = {"ident": 2} if bench.ip is V4 else {"data": b"\0\0\0\1"}
    for difference in ({"to": numbered(6)}, {"source": bench.ip.other_source}, other_segment):
        assert "lan2" in interfaces(bench.from_router("b", **{"to": numbered(5)} | difference).sent)


def test_a_packet_with_no_payload_is_delivered_once_too(bench):
    length = 28 if bench.ip is V4 else 48
    ways = [interfaces(bench.from_router(name, to=numbered(5), length=length).sent) for name in "ab"]
    assert ways == [["b", "lan2"], ["a"]]


def test_a_packet_is_remembered_for_the_window(bench):
    bench.from_router("a", to=numbered(5))
    bench.kernel.now = WINDOW_MS / 1000 - 0.001
    assert "lan2" not in interfaces(bench.from_router("b", to=numbered(5)).sent)
    bench.kernel.now += 0.002
    assert "lan2" in interfaces(bench.from_router("b", to=numbered(5)).sent)


@pytest.mark.nftables_only
def test_its_room_is_free_again_within_a_second_more(bench):
    assert bench.kernel.tables["netdev"].sets["seen" + bench.ip.suffix].swept_every <= 1


@pytest.mark.nftables_only
def test_the_filter_holds_2_million_packets_and_lets_those_by_that_it_has_no_room_for(bench):
    seen = bench.kernel.tables["netdev"].sets["seen" + bench.ip.suffix]
    assert seen.size == 2_000_000
    seen.size = 0
    outcome = bench.from_router("a", to=numbered(5))
    assert interfaces(outcome.sent) == ["b", "lan2"]
    assert outcome.counted == {"data_unfiltered": 1}


def test_a_hosts_packet_takes_both_trees_with_the_next_number_and_does_not_come_back(bench):
    number = number_given(bench) + 1
    assert copies(bench.from_host("lan").sent) == [onward("a", number), onward("b", number)]
    assert "lan2" not in interfaces(bench.from_router("a", to=numbered(number)).sent)


def test_numbers_run_on_through_a_new_window_and_begin_elsewhere_in_a_new_table(bench):
    first = number_given(bench)
    for window_ms in (500, WINDOW_MS):
        bench.install({hosts_on("lan"): [oif._replace(once_in_ms=window_ms) for oif in ONTO_BOTH_TREES]})
    assert number_given(bench) == first + 1
    bench.replace_table()
    assert abs(number_given(bench) - first) > 2


@pytest.mark.nftables_only
def test_numbers_do_not_repeat_within_all_that_a_router_remembers(bench):
    first = number_given(bench)
    ((_, state),) = bench.kernel.tables["netdev"].chains["number" + bench.ip.suffix]
    state["count"] += 2_000_000
    assert number_given(bench) == first + 2_000_001


def test_a_boundary_on_one_tree_leaves_the_number_for_the_other(bench):
    bench.install(OIFS, boundaries={"a": (bench.ip.scope,)})
    outcome = bench.from_host("lan")
    assert [(each.interface, each.destination[:2]) for each in copies(outcome.sent)] == [("b", mac("c2:7f"))]
    assert outcome.counted == {"data_boundary": 1}


@pytest.mark.parametrize("ip", [V4, V6], ids=["IPv4", "IPv6"])
def test_a_numbered_frame_is_never_fragmented(new_bench, ip):
    bench = new_bench(ip, {"b": 1400})
    bench.install(OIFS)
    assert bench.from_router("a", to=numbered(1), length=1400).counted == {}
    outcome = bench.from_router("a", to=numbered(2), length=1401)
    assert outcome.fragmented == outcome.answered == []
    assert outcome.counted == {"data_too_big": 1}
    assert bench.listed("too_big") == [(IFINDEXES["b"], *ip.flow)]


@pytest.mark.parametrize("ip", [V4, V6], ids=["IPv4", "IPv6"])
def test_the_rules_leave_a_segmented_send_to_the_device(ip):
    bench = RulesBench(ip, {"b": 1400})
    bench.install(OIFS)
    assert bench.from_router("b", to=numbered(3), length=3000).counted == {}


def test_a_copy_that_comes_after_the_window_is_reported_for_a_minute(bench):
    for number in (32, 35):
        assert bench.from_router("a", to=numbered(number)).counted == {}
    bench.kernel.now = 59
    assert bench.from_router("b", to=numbered(32)).counted == {"data_doubled": 1}
    assert [key[1:] for key in bench.listed("doubled")] == [tuple(bench.ip.flow)]
    bench.kernel.now = 61
    assert bench.from_router("b", to=numbered(35)).counted == {}


def test_one_late_copy_in_eight_is_noticed(bench):
    for way in "ab":
        outcomes = [bench.from_router(way, to=numbered(number)) for number in range(100, 164)]
        bench.kernel.now += 1
    assert sum("data_doubled" in outcome.counted for outcome in outcomes) == 8


@pytest.mark.parametrize("number", [32, 36], ids=["a sample", "no sample"])
def test_a_second_copy_within_the_window_is_not_called_doubled(bench, number):
    bench.from_router("a", to=numbered(number))
    assert bench.from_router("b", to=numbered(number)).counted == {"data_second_copy": 1}


def test_a_frame_with_no_number_takes_only_the_oifs_that_need_none(bench):
    bench.install({branch_from("a"): [oif._replace(amid_unnumbered=True) for oif in OIFS[branch_from("a")]]})
    assert bench.from_router("a").sent == []
    bench.install({branch_from("a"): [Oif("lan"), *OIFS[branch_from("a")]]})
    assert interfaces(bench.from_router("a").sent) == ["lan"]
    assert interfaces(bench.from_router("a", to=numbered(5)).sent) == ["b", "lan2"]


@pytest.mark.parametrize(("length", "taken"), [(1400, ["a"]), (1401, ["a", "b"]), (1450, ["a", "b"]), (1451, [])])
def test_a_hosts_packet_is_numbered_once_and_loses_its_number_last(bench, length, taken):
    narrowing = branch_to("b", once_in_ms=WINDOW_MS, lengths=range(1401, 1451))
    bench.install({hosts_on("lan"): [narrowing, ONTO_BOTH_TREES[0]._replace(lengths=range(1451))]})
    sent = sorted(copies(bench.from_host("lan", length=length).sent))
    assert [each.interface for each in sent] == taken
    assert [each.interface for each in sent if each.destination[:2] == mac("c2:7f")] == taken[:1]


@pytest.mark.parametrize(("length", "taken"), [(1400, ["a", "b"]), (1401, ["lan2"])])
def test_a_hosts_packet_takes_either_both_trees_or_the_backbone(bench, length, taken):
    fitting = [oif._replace(lengths=range(1401)) for oif in ONTO_BOTH_TREES]
    bench.install({hosts_on("lan"): [branch_to("lan2", lengths=range(1401, 1 << 16)), *fitting]})
    assert interfaces(bench.from_host("lan", length=length).sent) == taken


@pytest.mark.parametrize(("length", "counted"), [(1400, {}), (1401, {"data_unprotected": 1})])
def test_a_packet_with_one_path_is_delivered_and_reported(bench, length, counted):
    bench.install({branch_from("a"): [TO_HOSTS._replace(unprotected=(Exposure(1401),))]})
    outcome = bench.from_router("a", to=numbered(5), length=length)
    assert interfaces(outcome.sent) == ["lan2"]
    assert outcome.counted == counted
    assert len(bench.listed("unprotected")) == len(counted)
