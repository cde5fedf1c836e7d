"""Interfaces that a pattern names come and go, and none of them is missed."""

from support import eventually
from support.plain import assert_exactly_once, interfaces, listener, talker

GROUP = "239.1.1.1"


def test_links_are_served_as_they_come_and_go_without_a_warning(world, row):
    row.b.ip("link add veth-down type veth peer name other-end", "address add 10.9.0.1/24 dev veth-down")
    row.b.ip("tuntap add veth-tun mode tun", "link add br0 up type bridge")
    row.start(on_b=interfaces("wire", "veth*", "absent?"))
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
