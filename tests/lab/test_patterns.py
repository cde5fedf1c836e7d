"""Interfaces that a pattern names come and go, and none of them is missed."""

from support import eventually
from support.plain import assert_exactly_once, interfaces, listener, set_source, talker

GROUP = "239.1.1.1"


def test_links_are_served_as_they_come_and_go_without_a_warning(world, row):
    row.b.ip("link add veth-down type veth peer name other-end", "address add 10.9.0.1/24 dev veth-down")
    row.b.ip("tuntap add veth-tun mode tun", "link add br0 up type bridge")
    row.start(on_b=interfaces("wire", "veth*", "absent?"))
    assert "no interface matches absent? yet" in row.b.log
    send = talker(row.ha, GROUP)
    for _ in range(2):
        container = world.host(row.b, "veth1", "10.3.0")
        assert_exactly_once(send, listener(container, GROUP))
        row.b.ip("link del veth1")
        eventually(lambda: [each["interface"] for each in row.b.show("interfaces")] == ["wire"])
    # Each is gone, renamed or a bridge's port before the daemon has read of its coming.
    for number in range(10):
        made = f"link add veth{number} up type veth peer name end{number}", f"link set end{number} up"
        fates = (
            f"link del veth{number}",
            f"link set veth{number} master br0",
            f"link set veth{number} down name x{number}",
        )
        row.b.ip(*made, f"address add 10.4.{number}.1/24 dev veth{number}", fates[number % 3])
    assert_exactly_once(send, listener(world.host(row.b, "veth-last", "10.5.0"), GROUP))
    lines = [line for line in row.b.log.splitlines() if "warning" in line or "waiting" in line or "*" in line]
    assert all("long_stalls" in line or "overloaded" in line for line in lines), "\n".join(lines)
    assert {problem["kind"] for problem in row.b.show("problems")} <= {"long_stalls", "overloaded"}


def test_a_sender_in_no_subnet_is_told_how_members_in_mode_source_can_find_it(world, row):
    pod = world.namespace()
    row.a.ip(f"link add veth1 up type veth peer name eth0 netns {pod.pid}")
    pod.ip("address add 10.7.0.5/32 dev eth0", "link set eth0 up", "route add default dev eth0")
    config = interfaces("wire", "lan", "veth*") + '[[group]]\nrange = "232.0.0.0/8"\nmode = "source"\n'
    row.start(config, config)
    send, member = (
        talker(pod, "232.1.1.1"),
        set_source(listener(row.hb, "232.1.1.1", None), "join", "232.1.1.1", "10.7.0.5"),
    )

    def advice():
        send(b"marker")
        return [each["text"] for each in row.a.show("problems") if each["kind"] == "source_not_advertised"]

    command = eventually(advice)[0].split("`")[1]
    row.a.run(*command.replace("ADDRESS", "10.7.0.1").split(), check=True)
    assert_exactly_once(send, member)
    eventually(lambda: not advice())
