"""Interfaces that come, go and change under a running router, and IPv6 that comes late."""

import re
import signal
import threading
from itertools import count

import pytest

from support import Harm, eventually, flowing, harm, in_mode, write
from support.plain import (
    MAY_FRAGMENT,
    REFITTING_OR_REPLACING,
    assert_exactly_once,
    drain,
    listener,
    listener6,
    talker,
    talker6,
    without_markers,
)

GROUP = "239.1.1.1"
TRIANGLE = """
link = [{ between = ["A", "B"] }, { between = ["B", "C"] }, { between = ["A", "C"], delay_ms = 40 }]
""" + "".join(f'[[host]]\nname = "{kind}{name}"\non = "{name}"\n' for name in "ABC" for kind in ("h", "idle"))


@pytest.mark.parametrize("way", REFITTING_OR_REPLACING)
def test_interfaces_that_come_and_go_double_no_packet(row, way):
    row.start(command=REFITTING_OR_REPLACING[way])
    send, receiver, arrived = talker(row.ha, GROUP), listener(row.hb, GROUP), []
    assert_exactly_once(send, receiver)
    numbers, is_over = count(), threading.Event()

    def stream():
        while not is_over.wait(0.0001):
            send(b"%d" % next(numbers))
            arrived.extend(without_markers(drain(receiver)))

    streamer = threading.Thread(target=stream)
    streamer.start()
    try:
        for _ in range(5):
            row.a.ip("link add name spare up type veth peer name mate", "link set mate up")
            row.a.ip("address add 10.9.0.1/24 dev spare")
            eventually(lambda: len(row.a.show("interfaces")) == 3)
            row.a.ip("link del spare")
            eventually(lambda: len(row.a.show("interfaces")) == 2)
    finally:
        is_over.set()
        streamer.join()
    assert arrived and len(set(arrived)) == len(arrived)


def test_a_second_copy_that_is_on_its_way_is_still_known_for_one(coretree_lab, tmp_path):
    lab = flowing(coretree_lab(write(tmp_path, "t.toml", TRIANGLE), {"group": in_mode("redundant")}), "hA", "hB hC")
    for router in "ABC":
        assert len(lab.show(router, "interfaces")) == 4
        (port,) = lab.network.topology.ports_between(router, f"idle{router}")
        lab.run(router, f"ip link delete {port.interface}")
        eventually(lambda router=router: len(lab.show(router, "interfaces")) == 3)
    # By then the second copies that were on their way have come.
    dropped = lab.show("C", "counters")["data_second_copy"]
    eventually(lambda: lab.show("C", "counters")["data_second_copy"] > dropped + 50)
    lab.do("silence hA")
    eventually(lambda: harm(lab) == Harm(lost=0, duplicated=0))


def test_no_change_is_refused_or_leaves_a_chain_behind(world, row):
    def chains():
        """Labels are chosen anew."""
        return sorted(re.findall(r"chain (?!label_)(\w+)", row.b.run("nft", "list", "chains", "netdev").stdout))

    def serves(host, name):
        eventually(lambda: name in [each["interface"] for each in row.b.show("interfaces")])
        assert_exactly_once(talker(row.ha, GROUP, options=MAY_FRAGMENT), listener(host, GROUP), size=1470)
        assert_exactly_once(talker(host, GROUP), listener(row.ha, GROUP))

    row.start()
    serves(row.hb, "lan")
    before, guest, elsewhere = chains(), world.host(row.b, "guest", "10.3.0"), world.namespace()
    serves(guest, "guest")
    row.b.ip("link set guest mtu 1400")
    serves(guest, "guest")
    row.b.ip("link set guest down", "link set guest name renamed", "link set renamed up")
    serves(guest, "renamed")
    # The daemon finds the same device as before, but older kernels have taken its hooks away.
    row.b.daemon.send_signal(signal.SIGSTOP)
    row.b.ip(f"link set renamed netns {elsewhere.pid}")
    elsewhere.ip(f"link set renamed netns {row.b.pid}")
    row.b.ip("address add 10.3.0.1/24 dev renamed", "link set renamed up")
    row.b.daemon.send_signal(signal.SIGCONT)
    serves(guest, "renamed")
    row.b.ip("link del renamed")
    eventually(lambda: chains() == before)
    serves(row.hb, "lan")
    assert row.b.counted("kernel_updates_failed") == 0


def test_ipv6_joins_the_tables_that_ipv4_is_using(row):
    def handle():
        return re.search(r"handle \d+", row.b.run("nft", "--handle", "list", "table", "netdev", "coretree").stdout)[0]

    row.start()
    send, receiver = talker(row.ha, GROUP), listener(row.hb, GROUP)
    assert_exactly_once(send, receiver)
    before = handle()
    row.add_ipv6()
    assert_exactly_once(talker6(row.ha, "ff05::1:1"), listener6(row.hb, "ff05::1:1"))
    assert_exactly_once(send, receiver)
    assert handle() == before


def test_a_link_between_routers_that_leaves_and_returns_unseen_hears_hellos_again(world, row):
    row.start()
    elsewhere = world.namespace()
    row.b.daemon.send_signal(signal.SIGSTOP)
    row.b.ip(f"link set wire netns {elsewhere.pid}")
    elsewhere.ip(f"link set wire netns {row.b.pid}")
    row.b.ip("address add 10.0.0.2/24 dev wire", "link set wire up")
    row.b.daemon.send_signal(signal.SIGCONT)
    eventually(lambda: "interface wire is down" in row.b.log)
    assert_exactly_once(talker(row.ha, GROUP), listener(row.hb, GROUP))
