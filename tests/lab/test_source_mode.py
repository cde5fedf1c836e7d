"""Mode source on real sockets."""

from support import eventually
from support.plain import (
    arrivals_until_marker,
    assert_exactly_once,
    listener,
    listener6,
    set_source,
    switch,
    talker,
    talker6,
)

GROUP, GROUP6 = "232.1.1.1", "ff35::8000:1"
RANGES = 'group = [{ range = "232.0.0.0/8", mode = "source" }, { range = "ff3x::/32", mode = "source" }]\n'


def test_only_the_source_that_is_asked_for_leaves_its_router(world, row):
    other = world.host(row.a, "lan2", "10.3.0")
    row.add_ipv6().start(RANGES, RANGES)
    receivers = [set_source(listener(node, GROUP, None), "join", GROUP, "10.1.0.2") for node in (row.hb, row.b)]
    wanted, unwanted = talker(row.ha, GROUP), talker(other, GROUP)
    assert_exactly_once(wanted, *receivers)
    before = row.a.counted("data_no_receivers")
    unwanted(b"unwanted")
    assert arrivals_until_marker(wanted, receivers[0]) == []
    assert row.a.counted("data_no_receivers") == before + 1
    assert_exactly_once(talker6(row.ha, GROUP6), *(listener6(n, GROUP6, source="fd00:1::2") for n in (row.hb, row.b)))
    assert row.b.show("group", GROUP)["sources"] == {"10.1.0.2": [row.a.show("status")["id"]]}


def test_a_source_that_has_no_route_is_named_and_then_followed_from_router_to_router(world, row):
    hosts = [world.host(router, "lan2", f"10.{number}.0") for number, router in ((3, row.a), (4, row.b))]
    row.start(RANGES, RANGES)
    listener(row.hb, "232.2.2.2")
    assert row.b.problem("join_without_source")["group"] == "232.2.2.2"
    receiver = set_source(listener(row.hb, GROUP, None), "join", GROUP, "10.7.0.2")
    assert row.b.problem("no_route_to_source")["address"] == "10.7.0.2"
    for router, host in zip((row.a, row.b), hosts, strict=True):
        router.ip("address add 10.7.0.1/24 dev lan2")
        host.ip("address add 10.7.0.2/24 dev lan2")
        assert_exactly_once(talker(host, GROUP, interface="10.7.0.2"), receiver)
        eventually(lambda: "no_route_to_source" not in {each["kind"] for each in row.b.show("problems")})
        router.ip("address del 10.7.0.1/24 dev lan2")


def test_ffmpeg_receives_by_a_source_specific_join(world, row):
    row.start(RANGES, RANGES)
    ffmpeg = ["ffmpeg", "-nostdin", "-loglevel", "error"]
    tone = ["-re", "-f", "lavfi", "-i", "sine", "-c:a", "pcm_u8", "-f", "u8", f"udp://{GROUP}:5004?ttl=8&pkt_size=1024"]
    world.start(["nsenter", f"--net=/proc/{row.ha.pid}/ns/net", *ffmpeg, *tone])
    taken = ["-f", "u8", "-ar", "44100", "-i", f"udp://{GROUP}:5004?sources=10.1.0.2", "-t", "0.1", "-f", "u8", "-"]
    samples = row.hb.run(*ffmpeg, "-probesize", "32", *taken, encoding="latin-1").stdout
    # ffmpeg's tone swings by an eighth of the range.
    assert len(samples) == 4410
    assert ord(max(samples)) - ord(min(samples)) == 31


def test_a_routers_own_join_by_source_outlasts_later_joins_there(row):
    row.add_ipv6()
    first = set_source(listener(row.b, GROUP, None), "join", GROUP, "10.1.0.2", "10.2.0.1")
    receivers = first, listener6(row.b, GROUP6, source="fd00:1::2")
    # Linux takes this source, though no packet can have it.
    listener6(row.b, "ff35::9", source="::10.1.0.2")
    listener6(row.b, "ff05::9")
    listener(row.b, "239.9.9.9", "10.2.0.1")
    row.start(RANGES, RANGES)
    assert_exactly_once(talker(row.ha, GROUP), receivers[0])
    assert_exactly_once(talker6(row.ha, GROUP6), receivers[1])
    # It lasts until the neighbour has told its link-local address.
    eventually(lambda: all(each["kind"] != "no_ipv6_next_hop" for each in row.b.show("problems")))
    problems = row.b.show("problems")
    assert [problem["kind"] for problem in problems] == ["join_without_source"]
    assert problems[0]["group"] == "ff35::9"


def test_a_forwarder_outside_the_sources_subnet_is_named(world, row):
    switch(world, (row.a, "both", "10.5.0.1/24"), (row.b, "both", "10.6.0.1/24"))
    row.start(RANGES, RANGES)
    set_source(listener(row.ha, GROUP, None), "join", GROUP, "10.6.0.9")
    assert "an address in 10.6.0.0/24" in row.b.problem("forwarder_lacks_subnet")["text"]
    row.a.ip("address add 10.6.0.2/24 dev both")
    eventually(lambda: row.b.show("problems") == [])
