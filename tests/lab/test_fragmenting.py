"""IPv4 packets that are too big for a link, whether the kernel fragments them or leaves that to the daemon."""

import signal
import socket

import pytest

from support import eventually
from support.plain import (
    MAY_FRAGMENT,
    PORT,
    REFITTING_OR_REPLACING,
    assert_exactly_once,
    drain,
    interfaces,
    listener,
    talker,
    without_markers,
)

GROUP = "239.1.1.1"
SO_RCVBUFFORCE, UDP_SEGMENT = 33, 103


def behind_narrow_wire(row):
    for end in (row.a, row.b):
        end.ip("link set wire mtu 600")
    row.start()
    return listener(row.hb, GROUP)


def star(world, *names, command=None):
    """A router, a way to send to it, and a member on each of some narrow links."""
    router, members = world.namespace(), []
    send = talker(world.host(router, "lan", "10.0.0"), GROUP, options=MAY_FRAGMENT)
    hosts = [world.host(router, name, f"10.{number}.0") for number, name in enumerate(names, 1)]
    router.ip(*(f"link set {name} mtu 1400" for name in names))
    router.start_daemon(interfaces(**dict.fromkeys(("lan", *names), "hosts_only = true")), command)
    for host in hosts:
        members.append(listener(host, GROUP))
        members[-1].setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 24)
    assert_exactly_once(send, *members, size=1470)
    return router, send, members


def send_numbered(send, count):
    payloads = [number.to_bytes(2) * 735 for number in range(count)]
    for payload in payloads:
        send(payload)
    return payloads


def assert_arrive(payloads, member):
    arrived = []
    eventually(lambda: arrived.extend(without_markers(drain(member))) or payloads[-1] in arrived)
    assert sorted(arrived) == payloads


def test_fragments_are_right_when_the_sender_has_made_its_own_checksums(row):
    row.ha.run("ethtool", "-K", "lan", "tx", "off", check=True)
    assert_exactly_once(talker(row.ha, GROUP, options=MAY_FRAGMENT), behind_narrow_wire(row), size=1471)


@pytest.mark.both_planes
def test_fragments_are_right_when_the_sender_leaves_checksums_and_segments_to_its_device(row):
    receiver, data = behind_narrow_wire(row), bytes(range(241)) * 6
    assert_exactly_once(talker(row.ha, GROUP, options=MAY_FRAGMENT), receiver, size=1471)
    sender = row.ha.socket(socket.AF_INET, socket.SOCK_DGRAM)
    for option, value in (*MAY_FRAGMENT.items(), (socket.IP_MULTICAST_TTL, 3)):
        sender.setsockopt(socket.IPPROTO_IP, option, value)
    sender.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 500)
    sender.sendto(data, (GROUP, PORT))
    arrived = []
    eventually(lambda: arrived.extend(without_markers(drain(receiver))) or len(set(arrived)) == 3)
    assert arrived == [data[:500], data[500:1000], data[1000:]]


def test_what_a_frozen_daemon_cannot_fragment_is_counted(world):
    router, send, _ = star(world, "narrow")

    def frames_delivered():
        return sum(each["packets"] for each in router.show("traffic") if each["direction"] == "out")

    before = frames_delivered()
    router.daemon.send_signal(signal.SIGSTOP)
    for _ in range(2000):
        send(bytes(1470))
    router.daemon.send_signal(signal.SIGCONT)
    eventually(lambda: (frames_delivered() - before) / 2 + router.counted("data_not_fragmented") == 2000)
    kinds = [problem["kind"] for problem in router.show("problems")]
    assert ("fragmenter_overrun" in kinds) == bool(router.counted("data_not_fragmented"))


def test_a_queue_on_one_link_costs_the_others_nothing(world):
    router, send, (_, member) = star(world, "slow", "quick")
    router.run("tc", "-batch", "-", input="qdisc add dev slow root tbf rate 1kbit burst 2k limit 5m", check=True)
    assert_arrive(send_numbered(send, 400), member)


@pytest.mark.parametrize("way", REFITTING_OR_REPLACING)
def test_packets_that_wait_keep_their_links_when_an_interface_changes(world, way):
    router, send, (_, *members) = star(world, "first", "second", "third", command=REFITTING_OR_REPLACING[way])
    router.daemon.send_signal(signal.SIGSTOP)
    payloads = send_numbered(send, 250)
    router.ip("link set first mtu 1500")
    router.daemon.send_signal(signal.SIGCONT)
    for member in members:
        assert_arrive(payloads, member)
