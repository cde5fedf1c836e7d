"""Each interface's count of the data packets that leave by it."""

from unittest.mock import Mock

import pytest

from coretree.linux.nftables_plane.meter import Meter
from coretree.protocol.mfib.entries import Oif
from support.netfilter.packets import frame, group_mac
from support.rules_bench import V4, V6, RulesBench, branch_from, branch_to, device, hosts_on, own_mac

pytestmark = pytest.mark.parametrize("ip", [V4, V6], ids=["ipv4", "ipv6"])


def forwarding(ip, new_bench=RulesBench, **options):
    bench, out = new_bench(ip, **options), [branch_to("b"), Oif("lan2")]
    bench.install({branch_from("a"): out, hosts_on("lan"): out})
    return bench


def test_copies_to_routers_and_to_hosts_count_once_each(ip, new_bench):
    bench = forwarding(ip, new_bench)
    for outcome in (bench.from_router("a"), bench.from_host("lan"), bench.from_program("lan")):
        assert outcome.forwarded == {"b": 1, "lan2": 1}


def test_a_packet_that_is_too_big_to_leave_is_not_counted(ip, new_bench):
    bench = forwarding(ip, new_bench, mtus={"b": 1300, "lan2": 1300})
    outcome = bench.from_router("a", length=1400, **({"df": True} if ip is V4 else {}))
    assert outcome.counted["data_too_big"] == 2
    assert outcome.forwarded == {}


def test_control_packets_are_not_counted(ip, new_bench):
    hello = frame(group_mac(ip.all_routers), own_mac("b"), ip.packet(group=ip.all_routers))
    assert forwarding(ip, new_bench).kernel.send("b", hello).forwarded == {}


def test_a_counter_lasts_as_long_as_its_interface(ip):
    bench = forwarding(ip)
    bench.from_router("a")
    bench.refit([device("a"), device("b", 9000)], {}, departed=["lan", "lan2"])
    counters = bench.kernel.tables["netdev"].counters
    assert {name: n for name, n in counters.items() if "forwarded" in name} == {"forwarded_303": 0, "forwarded_304": 1}


def test_counts_outlast_a_new_table(ip):
    bench = forwarding(ip)
    meter = Meter(
        Mock(counters=lambda _: bench.kernel.tables["netdev"].counters, counted_elements=lambda *_: ()), Mock(now=0)
    )
    meter.use(bench.ruleset.wiring)
    bench.from_router("a")
    meter.before_new_table()
    bench.replace_table()
    bench.from_router("a")
    assert meter.forwarded() == {"lan": 0, "a": 0, "b": 2, "lan2": 2}
