"""The daemon on plain namespaces, without Mininet."""

import asyncio
import os
import signal
import socket
import stat
import subprocess
import sys

import asyncio_dgram
import pytest

from coretree.linux.namespaces import inside
from coretree.linux.routes import KernelRoutes, WantedRoutes
from coretree.protocol.routing.unicast import NextHop
from coretree.wire.addresses import Address, Prefix
from coretree.wire.messages import RouteRow, Routes
from mininet_topos.namespaces import set_sysctls
from support import CONFIGS, CORETREE, eventually, write
from support.peer import Peer
from support.plain import assert_exactly_once, listener, talker

GROUP = "239.1.1.1"
CONTROL = ("224.0.0.254", 7373)
METRIC = 0xFF0000AD


def pair(world, config=None, command=None):
    """A sender, two routers and a receiver in a row."""
    left, right = world.namespace(), world.namespace()
    world.link(left, right, "wire", "10.0.0")
    send, receiver = (
        talker(world.host(left, "lan", "10.1.0"), GROUP),
        listener(world.host(right, "lan", "10.2.0"), GROUP),
    )
    left.start_daemon(config, command)
    right.start_daemon(config)
    return left, right, send, receiver


def our_routes(namespace):
    return namespace.run("ip", "route", "show", "table", "all", "proto", "173").stdout


def test_with_no_configuration_it_routes_and_leaves_nothing_behind(world):
    left, _, send, receiver = pair(world, command=CORETREE)
    assert_exactly_once(send, receiver)
    assert left.show("status")["id"] == "10.1.0.1"
    eventually(lambda: "10.2.0.0/24 via 10.0.0.2" in our_routes(left))
    left.daemon.terminate()
    assert left.daemon.wait(20) == 0
    assert our_routes(left) == ""
    assert left.run("nft", "list", "ruleset").stdout == ""
    assert "Traceback" not in left.log


def test_more_signals_while_it_stops_do_not_spoil_its_exit(world):
    left, *_ = pair(world, command=CORETREE)
    left.daemon.terminate()
    eventually(lambda: "stopped" in left.log or left.daemon.send_signal(signal.SIGTERM))
    while left.daemon.poll() is None:
        left.daemon.send_signal(signal.SIGHUP)
    assert left.daemon.returncode == 0
    assert "Traceback" not in left.log


def test_a_killed_daemon_leaves_no_rules_and_the_next_clears_its_routes(world):
    left, right, _, _ = pair(world)
    eventually(lambda: "10.2.0.0/24" in our_routes(left))
    for router in (left, right):
        router.daemon.kill()
        router.daemon.wait()
    assert left.run("nft", "list", "ruleset").stdout == ""
    assert "10.2.0.0/24" in our_routes(left)
    left.start_daemon()
    eventually(lambda: "10.2.0.0/24" not in our_routes(left))


def test_a_route_that_a_user_deletes_or_alters_is_put_back_at_the_next_look(world):
    left = world.namespace()
    world.link(left, world.namespace(), "wire", "10.0.0")
    left.ip("link set lo up")
    with inside(left.pid):
        routes, hop = KernelRoutes(), NextHop(Address.parse("10.0.0.2"), socket.if_nametoindex("wire"))
    # Enough for the kernel's answer to come in several parts.
    wanted = {Prefix(Address(0x0A080000 + 256 * number), 24): hop for number in range(1000)}
    assert [routes.sync(each, look=True) for each in (WantedRoutes(wanted), None, None)] == [None] * 3
    before = our_routes(left)
    ours = "dev wire onlink proto 173 metric"
    for change in (
        "delete 10.8.0.0/24",
        "delete 10.11.231.0/24",
        "delete 224.0.0.0/4 table default",
        f"prepend 10.8.1.0/24 via 10.0.0.9 {ours} {METRIC}",
        f"add 10.8.2.0/24 via 10.0.0.9 {ours} 5",
        f"change 10.8.3.0/24 via 10.0.0.2 mtu 600 {ours} {METRIC}",
        "add blackhole 10.97.0.0/24 proto 173",
    ):
        left.ip(f"route {change}")
        for _ in range(2):
            routes.sync(None, look=True)
            assert our_routes(left) == before


def test_over_vxlan(world):
    left, right = world.namespace(), world.namespace()
    world.link(left, right, "underlay", "192.168.9")
    for router, here, there in ((left, 1, 2), (right, 2, 1)):
        tunnel = f"link add vx0 type vxlan id 7 local 192.168.9.{here} remote 192.168.9.{there} dstport 4789"
        router.ip(tunnel, f"address add 10.0.0.{here}/24 dev vx0", "link set vx0 up")
    hosts = [world.host(left, "lan", "10.1.0"), world.host(right, "lan", "10.2.0")]
    # Nothing but the tunnel may cross the network beneath, as between two machines.
    for router, number in ((left, 1), (right, 2)):
        hook = 'type filter hook ingress device "underlay" priority -9'
        rules = f"table netdev f {{ chain c {{ {hook}; udp dport 7373 drop; }}; }}"
        router.run("nft", "-f", "-", input=rules, check=True)
        router.ip(f"address add 192.168.200.{number}/32 dev lo")
        router.start_daemon()
    assert_exactly_once(talker(hosts[0], GROUP), listener(hosts[1], GROUP))
    assert [row["interface"] for row in left.show("neighbors")] == ["vx0"]


def test_across_a_snooping_switch(world):
    switch, routers, host = world.namespace(), [world.namespace(), world.namespace()], world.namespace()
    switch.ip("link add name br0 up type bridge mcast_snooping 1 mcast_igmp_version 3")
    for number, node in enumerate((*routers, host), 1):
        switch.ip(f"link add name p{number} up master br0 type veth peer name lan netns {node.pid}")
        node.ip(f"address add 10.0.0.{number}/24 dev lan", "link set lan up")
    host.ip("route add default via 10.0.0.1")
    far = world.host(routers[0], "stub", "10.1.0")
    # The second router starts first and so forwards for the LAN, while the first is its querier.
    routers[1].start_daemon()
    eventually(lambda: routers[1].show("interfaces")[0]["forwarder"])
    routers[0].start_daemon()
    assert_exactly_once(talker(far, GROUP), listener(host, GROUP))
    assert_exactly_once(talker(host, "239.2.2.2"), listener(far, "239.2.2.2"))


def test_addresses_come_and_go(world):
    left, right, send, receiver = pair(world)
    right.ip("address add 10.3.0.1/24 dev lan")
    eventually(lambda: "10.3.0.0/24 via 10.0.0.2" in our_routes(left))
    right.ip("address del 10.3.0.1/24 dev lan", "address del 10.0.0.2/24 dev wire", "address add 10.0.0.9/24 dev wire")
    eventually(lambda: "10.2.0.0/24 via 10.0.0.9" in our_routes(left) and "10.3.0.0" not in our_routes(left))
    eventually(lambda: left.show("status")["settled"] and right.show("status")["settled"])
    assert_exactly_once(send, receiver)


def test_an_interface_that_a_ruleset_cannot_name_is_refused_and_the_rest_work(world):
    left, _, send, receiver = pair(world)
    odd = 'a";flush'
    for command in (("link", "add", odd, "type", "veth"), ("address", "add", "10.9.0.1/24", "dev", odd)):
        left.run("ip", *command, check=True)
    eventually(lambda: "cannot use interface" in left.log)
    assert_exactly_once(send, receiver)


@pytest.mark.both_planes
def test_a_second_daemon_in_a_namespace_is_refused_and_harms_nothing(world):
    left, _, send, receiver = pair(world)
    eventually(lambda: "10.2.0.0/24" in our_routes(left))
    second = left.run(*CORETREE, "daemon")
    assert second.returncode == 1
    assert second.stderr.count("\n") == 1
    assert "already running" in second.stderr
    assert "10.2.0.0/24" in our_routes(left)
    assert_exactly_once(send, receiver)


@pytest.mark.parametrize("neighbours", [True, False])
def test_two_routers_with_one_id_say_so(world, neighbours):
    twins = [world.namespace(), world.namespace()]
    if neighbours:
        world.link(*twins, "wire", "10.0.0")
    else:
        middle = world.namespace()
        for number, twin in enumerate(twins):
            world.link(twin, middle, f"wire{number}", f"10.0.{number}")
        middle.start_daemon()
    for twin in twins:
        twin.start_daemon('router_id = "9.9.9.9"')
    eventually(lambda: any("9.9.9.9: give each router its own router_id" in twin.log for twin in twins))


def test_settings_that_differ_are_named(world):
    left, right = world.namespace(), world.namespace()
    world.link(left, right, "wire", "10.0.0")
    left.start_daemon('name = "L"\n[[group]]\nrange = "239.0.0.0/8"\nmode = "hash"')
    right.start_daemon()
    eventually(lambda: "router L differs from this one in group" in right.log)


def test_a_bad_reload_keeps_the_old_configuration(world):
    left, _, send, receiver = pair(world, "cores = 2")
    left.log_path.with_suffix(".toml").write_text("cores = many")
    left.daemon.send_signal(signal.SIGHUP)
    eventually(lambda: "keeping the old configuration" in left.log)
    assert_exactly_once(send, receiver)


def test_only_the_owner_can_use_the_control_socket(world):
    router, path = world.namespace(), world.workspace.directory / "run/ctl.sock"
    router.start_daemon(f'router_id = "1.1.1.1"\ncontrol_socket = "{path}"')
    assert stat.S_IMODE(eventually(lambda: path.exists() and path.stat()).st_mode) == 0o600
    program = "import os, coretree.client as c; os.setuid(65534); c.ask(None, 'routes')"
    assert "only the daemon's owner" in router.run(sys.executable, "-c", program).stderr
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(str(path))
        connection.sendall(b"nonsense\n")
        assert b"one line of JSON" in connection.recv(999)


def test_failed_kernel_updates_are_retried_until_the_kernel_matches(world, tmp_path):
    """libnftables is made to refuse everything for as long as a file exists."""
    broken = tmp_path / "broken"
    program = f"""
import os, sys
from coretree.cli.main import main
from coretree.linux.nftables import Nftables
run = Nftables.run
refused = "\\nlist chain netdev absent absent"
Nftables.run = lambda self, text: run(self, text + refused * os.path.exists({str(broken)!r}))
sys.exit(main())
"""
    left, _, send, receiver = pair(world, command=[sys.executable, "-c", program])
    assert_exactly_once(send, receiver)
    broken.touch()
    late = listener(world.host(left, "late", "10.5.0"), GROUP)
    eventually(lambda: left.show("counters").get("kernel_updates_failed", 0) >= 3 and left.show("members"))
    broken.unlink()
    assert_exactly_once(send, receiver, late)
    assert left.log.count("which will be retried") == 1


def test_the_batch_that_has_the_library_read_the_table_is_accepted_and_changes_nothing():
    program = """
from coretree.linux.nftables import Nftables
from coretree.linux.ruleset import Wiring, Ruleset
nft, ruleset = Nftables(), Ruleset([], 600_000, 1)
for batch in (ruleset.skeleton(Wiring()), ruleset.no_change()):
    nft.run("\\n".join(batch))
    print(nft.run("list map netdev coretree minus_one"), nft.run("list chains"), end="====")
"""
    done = subprocess.run(["unshare", "--net", sys.executable, "-c", program], capture_output=True, text=True)
    before, after, _ = done.stdout.split("====")
    assert "minus_one" in before
    assert after == before
    assert done.stderr == ""


def daemon_limited_to(address_families):
    """Other sockets fail as they do under systemd's RestrictAddressFamilies."""
    program = f"""
import errno, os, sys
from coretree.cli.main import main
def restrict(event, arguments):
    if event == "socket.__new__" and arguments[1] not in {[-1, *(int(getattr(socket, f)) for f in address_families)]}:
        raise OSError(errno.EAFNOSUPPORT, os.strerror(errno.EAFNOSUPPORT))
sys.addaudithook(restrict)
sys.exit(main())
"""
    return [sys.executable, "-c", program]


def test_the_systemd_units_command_runs_with_only_its_capabilities_and_address_families(world):
    unit = dict(line.split("=", 1) for line in (CONFIGS / "coretree.service").read_text().splitlines() if "=" in line)
    assert unit["ExecStart"].split()[1:3] == ["daemon", "--config"]
    kept = ",".join(f"+{name.removeprefix('CAP_').lower()}" for name in unit["CapabilityBoundingSet"].split())
    daemon = daemon_limited_to(unit["RestrictAddressFamilies"].split())
    confined = ["setpriv", "--no-new-privs", f"--bounding-set=-all,{kept}", *daemon]
    left, _, send, receiver = pair(world, "cores = 1", confined)
    left.run("ip", "address", "add", "fd00:1::1/64", "dev", "lan", "nodad")
    eventually(lambda: "fd00:1::/64" in str(left.show("routes")))
    assert_exactly_once(send, receiver)


def test_an_interface_that_cannot_have_its_sockets_is_not_blamed_on_another_program(world):
    left, *_ = pair(world, command=daemon_limited_to(["AF_INET", "AF_NETLINK", "AF_PACKET", "AF_UNIX"]))
    left.run("ip", "address", "add", "fd00:1::1/64", "dev", "lan", "nodad")
    eventually(lambda: "cannot use interface lan: Address family not supported" in left.log)
    assert "another program" not in left.log


def test_without_privileges_the_daemon_says_so(world):
    done = world.namespace().run("setpriv", "--bounding-set=-all", *CORETREE, "daemon")
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert "needs root" in done.stderr


async def neighbour_of(world, router):
    """A datagram stream on a third link of the router."""
    far = world.namespace()
    world.link(router, far, "extra", "10.7.0")
    set_sysctls(far.pid, {"ipv4/conf/extra/rp_filter": 0})
    udp = far.socket(socket.AF_INET, socket.SOCK_DGRAM)
    udp.bind(CONTROL)
    udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, bytes([224, 0, 0, 254, 10, 7, 0, 2]))
    udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, bytes([10, 7, 0, 2]))
    udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
    stream = await asyncio_dgram.from_socket(udp)
    await asyncio.wait_for(stream.recv(), 20)
    return stream


async def test_a_flood_of_malformed_packets_is_counted_while_traffic_goes_on(world):
    left, _, send, receiver = pair(world)
    stream = await neighbour_of(world, left)
    for number in range(20_000):
        await stream.send(Peer("10.7.0.2").hello()[: number % 24] + os.urandom(number % 3), CONTROL)
    stream.close()
    assert_exactly_once(send, receiver)
    counters = left.show("counters")
    assert counters["dropped_malformed"] > 100 and "neighbors_lost" not in counters
    assert left.log.count("bad packet") <= 3


@pytest.mark.parametrize(("key", "accepted"), [(b"the right key", True), (b"a wrong key", False), (None, False)])
async def test_only_a_neighbour_with_the_key_is_heard(world, tmp_path, key, accepted):
    left, _, send, receiver = pair(world, f'key_file = "{write(tmp_path, "key", "the right key")}"')
    stream, peer = await neighbour_of(world, left), Peer("10.7.0.2", key, interval_ms=5000)
    for _ in range(6):
        await stream.send(peer.hello(), CONTROL)
        peer.hear((await asyncio.wait_for(stream.recv(), 20))[0])
    await stream.send(peer.say(Routes((RouteRow(peer.id, 0, 0, 0),))), CONTROL)
    stream.close()
    eventually(lambda: len(left.show("routes")) == 3 or left.show("counters").get("dropped_unauthenticated") == 7)
    assert ("10.7.0.2" in [row["id"] for row in left.show("routes")]) == accepted
    assert_exactly_once(send, receiver)
