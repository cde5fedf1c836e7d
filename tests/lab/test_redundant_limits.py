"""Mode redundant on real sockets, with a narrow link and with a queue."""

import socket

import pytest

from support import eventually
from support.plain import (
    MAY_FRAGMENT,
    arrivals_until_marker,
    assert_exactly_once,
    drain,
    listener,
    listener6,
    talker,
    talker6,
)

GROUP = "239.1.1.1"
REDUNDANT = 'group = [{ range = "239.0.0.0/8", mode = "redundant" }]\n'


def settle(*routers):
    for router in routers:
        eventually(lambda router=router: router.show("status")["settled"])


@pytest.fixture
def twice(world, row):
    """A and B have a second link."""
    world.link(row.a, row.b, "second", "10.5.0")
    return row


def test_a_member_behind_a_narrow_link_gets_fragments_while_the_others_stay_protected(world, twice):
    row, stub = twice, world.namespace()
    world.link(row.b, stub, "narrow", "10.6.0")
    for end in (row.b, stub):
        end.ip("link set narrow mtu 1450")
    behind = world.host(stub, "lan", "10.7.0")
    stub.start_daemon(REDUNDANT)
    row.start(REDUNDANT, REDUNDANT)
    eventually(lambda: [each.show("group", GROUP).get("protected_bytes") for each in (row.a, stub)] == [1500, 1450])
    send, receivers = talker(row.ha, GROUP, options=MAY_FRAGMENT), [listener(each, GROUP) for each in (row.hb, behind)]
    assert_exactly_once(send, *receivers)
    settle(row.a, row.b, stub)
    for size in (1422, 1423, 1472, 4000):
        assert_exactly_once(send, *receivers, size=size)
    assert stub.problem("unprotected_flows")["address"] == "10.1.0.2"
    assert stub.show("group", GROUP)["unprotected_from"] == ["10.1.0.2"]
    row.a.ip("link set wire down")
    assert_exactly_once(send, *receivers, size=1472)
    assert row.a.counted("data_unprotected") == row.b.counted("data_unprotected") == 0


def test_a_queue_of_half_a_second_doubles_nothing(twice):
    patient = REDUNDANT + "hello_ms = 500\n"
    row = twice.start(patient, patient)
    eventually(lambda: row.b.show("group", GROUP)["protected"])
    send, receiver = talker(row.ha, GROUP), listener(row.hb, GROUP)
    arrivals_until_marker(send, receiver)
    settle(row.a, row.b)
    # 50 frames of 1,250 bytes take half a second at 1 Mbit/s.
    shape = (
        "tc",
        "qdisc",
        "replace",
        "dev",
        "second",
        "root",
        "tbf",
        "burst",
        "1600",
        "limit",
        "200000",
        "rate",
        "1mbit",
    )
    burst = [b"%1208d" % number for number in range(50)]

    def copies_at_b():
        return row.b.counted("data_second_copy") + row.b.counted("data_doubled")

    assert row.a.run(*shape).returncode == 0
    before = copies_at_b()
    for payload in burst:
        send(payload)
    eventually(lambda: copies_at_b() >= before + len(burst))
    assert sorted(each for each in drain(receiver) if each in burst) == burst
    assert row.b.counted("data_doubled") == 0


@pytest.mark.parametrize(("group", "listen", "talk"), [(GROUP, listener, talker), ("ff0e::1:1", listener6, talker6)])
def test_a_copy_that_comes_after_the_window_is_a_problem(twice, group, listen, talk):
    row, both = twice, REDUNDANT.replace("}]", '}, { range = "ff0e::/16", mode = "redundant" }]')
    row.add_ipv6()
    row.start(both, both)
    eventually(lambda: row.b.show("group", group).get("protected"))
    send, receiver = talk(row.ha, group), listen(row.hb, group)
    arrivals_until_marker(send, receiver)
    settle(row.a, row.b)
    tap = row.b.socket(socket.AF_PACKET, socket.SOCK_RAW)
    tap.bind(("second", 3))  # ETH_P_ALL, which comes before the rules
    tap.setblocking(False)
    frames = []
    for _ in range(32):
        send(b"late")
        frames += eventually(lambda: [each for each in drain(tap) if each.endswith(b"late")])

    def is_noticed():
        for frame in frames:
            row.a.inject("second", frame)
        return row.b.counted("data_doubled")

    eventually(is_noticed)
    assert row.b.problem("doubled_flows")["group"] == group
    assert len(row.b.show("group", group)["doubled_from"]) == 1
