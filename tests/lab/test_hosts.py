"""Linux's own IGMP, other queriers, and senders that are not as tidy as a lab's."""

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from mininet_topos.namespaces import set_sysctls
from support import eventually
from support.igmp import in_frame
from support.plain import (
    PORT,
    arrivals_until_marker,
    assert_exactly_once,
    interfaces,
    listener,
    overhear,
    set_source,
    switch,
    talker,
)

GROUP = "239.1.1.1"
S1, S2 = "10.1.0.2", "10.1.0.3"


def two_sources(row):
    row.ha.ip(f"address add {S2}/24 dev lan")
    return talker(row.ha, GROUP, interface=S1), talker(row.ha, GROUP, interface=S2)


def source_listener(host, source):
    return set_source(listener(host, GROUP, interface=None), "join", GROUP, source)


def assert_filtered(router, send):
    before = router.counted("data_source_filtered")
    eventually(lambda: send(b"marker") and router.counted("data_source_filtered") > before)


@pytest.mark.parametrize("mode", ["backbone", "qos"])
def test_the_last_router_forwards_only_the_sources_that_are_asked_for(row, mode):
    settings = f'last_member_ms = 100\n[[group]]\nrange = "{GROUP}"\nmode = "{mode}"'
    row.start(settings, settings)
    (first, second), picky = two_sources(row), source_listener(row.hb, S1)
    assert_exactly_once(first, picky)
    assert row.b.members("lan") == {GROUP: ("include", S1)}
    assert_filtered(row.b, second)
    picky.close()
    all_but_one = set_source(listener(row.hb, GROUP), "block", GROUP, S1)
    eventually(lambda: row.b.members("lan") == {GROUP: ("exclude", S1)})
    assert_exactly_once(second, all_but_one)
    assert_filtered(row.b, first)
    set_source(all_but_one, "unblock", GROUP, S1)
    assert_exactly_once(first, all_but_one)
    assert row.b.show("problems") == []


def test_under_another_querier_one_hosts_leave_takes_only_its_own_source(world, row):
    x, y = world.namespace(), world.namespace()
    ports = (row.b, "shared", "10.5.0.5/24"), (x, "eth0", "10.5.0.7/24"), (y, "eth0", "10.5.0.8/24")
    box = switch(world, *ports, options="mcast_igmp_version 3 mcast_query_use_ifaddr 1 mcast_last_member_interval 30")
    box.ip("address add 10.5.0.1/24 dev br0")
    row.start()
    box.ip("link set br0 type bridge mcast_querier 1")
    box.inject("br0", in_frame("11 64 0000 00000000 02 7d 0000", src="10.5.0.1", dst="224.0.0.1"))
    eventually(lambda: row.b.show("interfaces")[1]["querier"] == "10.5.0.1")
    (first, second), stays, leaves = two_sources(row), source_listener(x, S1), source_listener(y, S2)
    assert_exactly_once(second, leaves)
    leaves.close()
    # The bridge would ask only the leaver's port, so the router is asked by hand as well.
    box.inject("p0", in_frame("11 03 0000 ef010101 02 7d 0001 0a010003", src="10.5.0.1", dst=GROUP))
    eventually(lambda: row.b.members("shared") == {GROUP: ("include", S1)})
    assert_exactly_once(first, stays)
    assert "no members" not in row.b.log


def expires_s(router, group):
    return next(row["expires_s"] for row in router.show("members") if row["group"] == group)


def test_members_outlast_a_slower_querier_whose_first_query_is_for_one_group(row):
    row.start()
    listener(row.hb, GROUP)
    eventually(lambda: row.b.members("lan"))
    row.hb.inject("lan", in_frame("11 0a 0000 ef090909 02 7d 0000", src="10.1.255.1", dst="239.9.9.9"))
    eventually(lambda: expires_s(row.b, GROUP) > 2 * 125)


def test_a_version_1_member_is_given_its_ten_seconds_and_its_neighbours_leave_is_ignored(row):
    set_sysctls(row.hb.pid, {"ipv4/conf/lan/force_igmp_version": 1})
    row.start(on_b="igmp_query_s = 2\nlast_member_ms = 100")
    receiver = listener(row.hb, GROUP)
    eventually(lambda: row.b.members("lan") and expires_s(row.b, GROUP) > 2 + 10)
    row.hb.inject("lan", in_frame("17 00 0000 ef010101", dst="224.0.0.2"))
    assert_exactly_once(talker(row.ha, GROUP), receiver)
    assert expires_s(row.b, GROUP) > 1
    assert row.b.show("members")[0]["version"] == 1


def test_a_leave_is_followed_by_two_queries_that_allow_last_member_ms(row):
    row.start(on_b="last_member_ms = 100")
    heard, receiver = overhear(row.hb, "lan"), listener(row.hb, GROUP)
    assert_exactly_once(talker(row.ha, GROUP), receiver)
    receiver.close()
    eventually(lambda: not row.b.members("lan"))
    tenths_allowed = [message[1] for _, message in heard() if message[0] == 0x11 and any(message[4:8])]
    assert tenths_allowed == [1, 1]


@pytest.mark.parametrize(
    ("mac", "version"), [("02:00:00:00:00:07", 2), ("c6:00:00:00:00:07", 2), ("c6:00:00:00:00:07", 3)]
)
def test_a_host_may_send_to_the_routers_own_mac_even_from_one_that_looks_like_a_label(row, mac, version):
    row.hb.ip(f"link set lan address {mac}", "route add 224.0.0.0/4 via 10.2.0.1")
    set_sysctls(row.hb.pid, {"ipv4/conf/lan/force_igmp_version": version})
    if version == 3:
        row.hb.run("ping", "-c1", "10.2.0.1", check=True)  # so that it has no need to ask again
    row.start()
    assert_exactly_once(talker(row.hb, GROUP), listener(row.ha, GROUP), listener(row.b, GROUP, "10.2.0.1"))
    assert_exactly_once(talker(row.ha, "239.2.2.2"), listener(row.hb, "239.2.2.2"))


def test_what_is_sent_to_a_router_that_is_not_the_forwarder_is_still_routed(world, row):
    sender = world.namespace()
    switch(world, (row.a, "shared", "10.5.0.1/24"), (row.b, "shared", "10.5.0.2/24"), (sender, "eth0", "10.5.0.9/24"))
    row.start()
    (idle,) = (n for n, router in ((1, row.a), (2, row.b)) if not router.show("interfaces")[1]["forwarder"])
    sender.ip(f"route add 224.0.0.0/4 via 10.5.0.{idle}")
    assert_exactly_once(talker(sender, GROUP), listener(row.ha, GROUP), listener(row.hb, GROUP))


def test_sources_that_cannot_be_routed_are_dropped_counted_and_named(row):
    row.start()
    send, receiver = talker(row.ha, GROUP), listener(row.hb, GROUP)
    assert_exactly_once(send, receiver)
    sources = ["0.0.0.0", "127.0.0.1", "169.254.1.1", "224.1.1.1", "240.0.0.1", "255.255.255.255"]
    for source in sources:
        frame = Ether(src="02:00:00:00:00:99", dst="01:00:5e:01:01:01") / IP(src=source, dst=GROUP)
        row.ha.inject("lan", frame / UDP(dport=PORT) / b"martian")
    assert arrivals_until_marker(send, receiver) == []
    assert row.a.counted("data_bad_source") == len(sources)
    problems = row.a.show("problems")
    assert [problem["address"] for problem in problems] == sources
    for problem in problems:
        assert problem["kind"] == "bad_source_flows"
        assert problem["interface"] == "lan"
        assert problem["group"] == GROUP


def test_a_low_ttl_is_a_problem_while_it_lasts_and_is_logged_once(row):
    row.start()
    chatter, short = talker(row.ha, "239.255.255.250", ttl=1), talker(row.ha, GROUP, ttl=2)
    assert_exactly_once(talker(row.ha, GROUP), listener(row.hb, GROUP))
    for _ in range(3):
        chatter(b"M-SEARCH"), short(b"too short")
        problem = row.b.problem("ttl_expired_flows")
    assert problem["interface"] == "wire"
    assert problem["group"] == GROUP
    assert row.a.show("problems") == []
    assert row.a.counted("data_ttl_expired") == 3
    assert row.b.counted("data_ttl_expired") == 3
    eventually(lambda: row.b.show("problems") == [])
    assert row.b.log.count("run out of TTL") == 1


@pytest.mark.parametrize("ttl", [3, 255])
def test_the_checksum_stays_right_where_lowering_the_ttl_makes_it_carry(row, ttl):
    row.start()
    receiver = listener(row.hb, GROUP)
    assert_exactly_once(talker(row.ha, GROUP), receiver)
    # Each of the two routers adds 0x100. Linux drops a packet whose checksum is wrong.
    checksums = [base + offset for base in (0xFDFE, 0xFEFE) for offset in range(4)] + [0, 0xFF, 0xFF80, 0xFFFE]
    packet = IP(src=S1, dst=GROUP, ttl=ttl, id=0) / UDP(dport=PORT, chksum=0)
    with_no_id = IP(bytes(packet / b"0000")).chksum
    for checksum in checksums:
        packet.id = (with_no_id - checksum) % 0xFFFF
        frame = Ether(src=row.ha.mac("lan"), dst="01:00:5e:01:01:01") / packet / (b"%04x" % checksum)
        assert Ether(bytes(frame)).chksum == checksum
        row.ha.inject("lan", frame)
    assert arrivals_until_marker(talker(row.ha, GROUP), receiver) == [b"%04x" % checksum for checksum in checksums]


def test_every_packet_that_goes_nowhere_is_counted_once(row):
    row.start()
    send = talker(row.ha, GROUP)
    for _ in range(7):
        send(b"for nobody")
    eventually(lambda: row.a.counted("data_no_receivers") + row.b.counted("data_no_receivers") == 7)
    assert_exactly_once(send, listener(row.hb, GROUP))
    before = [router.counted("data_no_receivers") for router in (row.a, row.b)]
    assert_exactly_once(send, listener(row.hb, GROUP))
    assert [router.counted("data_no_receivers") for router in (row.a, row.b)] == before


def test_a_solicitation_is_answered_and_a_router_that_stops_says_so(row):
    heard = overhear(row.hb, "lan")
    row.start(on_b="igmp_query_s = 125\n" + interfaces("wire", "lan"))

    def count(kind):
        return sum(message[0] == kind for _, message in heard())

    eventually(lambda: count(0x30) == 2)
    row.hb.inject("lan", in_frame("31 00 0000", dst="224.0.0.2"))
    eventually(lambda: count(0x30) == 3)
    assert row.b.show("problems") == []
    row.b.daemon.terminate()
    eventually(lambda: ("10.2.0.1", bytes.fromhex("3200cdff")) in heard())
