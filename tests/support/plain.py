"""Network namespaces and daemons without Mininet."""

import contextlib
import json
import os
import select
import signal
import socket
import struct
import subprocess
import sys
from ipaddress import IPv6Address
from typing import NamedTuple

from coretree import client
from coretree.errors import CoretreeError
from coretree.linux.namespaces import inside
from mininet_topos.namespaces import run_batch, set_sysctls
from mininet_topos.workspace import Workspace, shared_workspace
from support import eventually

PORT = 5001
MAY_FRAGMENT, MAY_NOT_FRAGMENT = {10: 0}, {10: 2}  # IP_MTU_DISCOVER
# A daemon whose changes of interfaces the kernel refuses, so that it falls back on replacing its table.
_REFUSED = "import sys, coretree.linux.ruleset as r, coretree.cli.main as m; r.Ruleset.refit = lambda *_: ['no']"
REFITTING_OR_REPLACING = {"refitting": None, "replacing": [sys.executable, "-c", f"{_REFUSED}; sys.exit(m.main())"]}
# Ahead of other tests' imports and browsers. A daemon that is kept waiting reports a problem, or loses its neighbours.
DAEMON_NICENESS = -10


class ForkedDaemon:
    """Forked as a lab's daemons are, which saves their imports. It is used as a Popen is, but has no exit status."""

    def __init__(self, namespace, arguments):
        self._process = shared_workspace().start_daemon(namespace.pid, namespace.log_path, arguments)
        self.pid, self.send_signal = self._process.pid, self._process.send_signal

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def wait(self):
        assert self._process.has_ended(within=20)


class Namespace:
    # For its daemon. The fixture `plane` sets it for all.
    data_plane = None

    def __init__(self, world):
        self._world = world
        holder = world.start(["unshare", "--net", "sh", "-c", "echo; exec sleep 900"], stdout=subprocess.PIPE)
        holder.stdout.readline()
        self.pid = holder.pid
        world.workspace.adopt_namespace(self.pid)
        set_sysctls(self.pid, {"ipv4/conf/all/rp_filter": 0, "ipv4/conf/default/rp_filter": 0})
        set_sysctls(self.pid, {"ipv6/conf/default/accept_dad": 0})
        self.log_path = world.workspace.directory / f"{self.pid}.log"
        self.config_path = self.log_path.with_suffix(".toml")

    def ip(self, *lines):
        run_batch(self.pid, "ip", lines)

    def run(self, *command, **options):
        with inside(self.pid):
            return subprocess.run(command, capture_output=True, text=True, timeout=60, **options)

    def socket(self, *arguments):
        with inside(self.pid):
            return self._world.cleanup.enter_context(socket.socket(*arguments))

    def start_daemon(self, config=None, command=None):
        """With a `command`, such as CORETREE, the daemon is a program of its own and has an exit status."""
        if self.data_plane:
            config = f'data_plane = "{self.data_plane}"\n{config or ""}'
        self.config_path.write_text(config or "")
        arguments = ["daemon", *(["--config", str(self.config_path)] if config else [])]
        with self.log_path.open("a") as log:
            if command:
                with inside(self.pid):
                    self.daemon = self._world.start([*command, *arguments], stderr=log)
            else:
                self.daemon = ForkedDaemon(self, arguments)
                self._world.cleanup.callback(self.daemon.wait)
                self._world.cleanup.callback(self.daemon.kill)
        eventually(lambda: self.show("status"))
        with contextlib.suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, self.daemon.pid, DAEMON_NICENESS)
        return self.daemon

    def show(self, what, argument=""):
        with inside(self.pid), contextlib.suppress(CoretreeError):
            return client.ask(None, what, argument)
        return None

    def nft(self, rules):
        self.run("nft", "-f", "-", input=rules, check=True)

    def mac(self, interface):
        return json.loads(self.run("ip", "-json", "link", "show", "dev", interface).stdout)[0]["address"]

    def inject(self, interface, frame):
        with inside(self.pid), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
            raw.sendto(bytes(frame), (interface, 0))

    def counted(self, counter):
        return self.show("counters").get(counter, 0)

    def problem(self, kind):
        """Waits for one."""
        return eventually(lambda: next((row for row in self.show("problems") if row["kind"] == kind), None))

    def members(self, interface):
        rows = (row for row in self.show("members") if row["interface"] == interface)
        return {row["group"]: (row["filter"], *row["sources"]) for row in rows}

    @property
    def log(self):
        return self.log_path.read_text()


class World:
    def __init__(self):
        self.cleanup = contextlib.ExitStack()
        self.workspace = Workspace()
        self.cleanup.callback(self.workspace.close)

    def start(self, command, **options):
        process = self.cleanup.enter_context(subprocess.Popen(command, **options))
        self.cleanup.callback(process.kill)
        return process

    def namespace(self):
        return Namespace(self)

    def link(self, one, other, name, subnet):
        """`one` gets address 1 of the subnet, and `other` address 2."""
        one.ip(f"link add name {name} type veth peer name {name} netns {other.pid}")
        for number, end in enumerate((one, other), 1):
            end.ip(f"address add {subnet}.{number}/24 dev {name}", f"link set dev {name} up")

    def host(self, router, name, subnet):
        host = self.namespace()
        self.link(router, host, name, subnet)
        host.ip(f"route add default via {subnet}.1")
        return host


def number_lan_for_ipv6(router, host, number):
    """On `lan`, the router gets fd00:NUMBER::1 and its host fd00:NUMBER::2."""
    router.ip(f"address add fd00:{number}::1/64 dev lan")
    host.ip(f"address add fd00:{number}::2/64 dev lan", f"route add default via fd00:{number}::1")


class Row(NamedTuple):
    """hA 10.1.0.2 - A - B - hB 10.2.0.2. A and B meet on `wire`, and each has its host on `lan`."""

    ha: Namespace
    a: Namespace
    b: Namespace
    hb: Namespace

    @classmethod
    def of(cls, world):
        a, b = world.namespace(), world.namespace()
        world.link(a, b, "wire", "10.0.0")
        return cls(world.host(a, "lan", "10.1.0"), a, b, world.host(b, "lan", "10.2.0"))

    def add_ipv6(self, keep_ipv4=True):
        """hA is fd00:1::2 and hB fd00:2::2. The wire stays unnumbered."""
        for number, (router, host) in enumerate(((self.a, self.ha), (self.b, self.hb)), 1):
            number_lan_for_ipv6(router, host, number)
            for node in () if keep_ipv4 else (router, host):
                node.run("ip", "-4", "address", "flush", "scope", "global", check=True)
        # Linux may take a second to notice a carrier, and only then gives the wire its link-local address.
        eventually(lambda: all("fe80" in end.run("ip", "address", "show", "wire").stdout for end in (self.a, self.b)))
        return self

    def start(self, on_a="", on_b="", command=None):
        self.a.start_daemon(on_a, command)
        self.b.start_daemon(on_b, command)
        for router in (self.a, self.b):
            eventually(lambda router=router: router.show("status")["settled"] and router.show("status")["neighbors"])
        return self


def interfaces(*names, **settings):
    """`[[interface]]` tables; each keyword gives one more interface, and its settings."""
    return "".join(
        f'[[interface]]\nname = "{n}"\n{text}\n' for n, text in (dict.fromkeys(names, "") | settings).items()
    )


def switch(world, *ports, options="mcast_snooping 0"):
    """Each port is a namespace, its interface's name, and an address."""
    box = world.namespace()
    box.ip(f"link add name br0 up type bridge {options}")
    for number, (node, name, address) in enumerate(ports):
        box.ip(f"link add name p{number} up master br0 type veth peer name {name} netns {node.pid}")
        node.ip(f"address add {address} dev {name}", f"link set dev {name} up")
        if "default" not in node.run("ip", "route").stdout and name == "eth0":
            node.ip("route add default dev eth0")
    return box


def overhear(namespace, interface):
    """Returns a function that gives the IGMP messages that have come in so far, each with its sender."""
    raw, heard = namespace.socket(socket.AF_PACKET, socket.SOCK_DGRAM), []
    raw.bind((interface, 0x0800))
    raw.setblocking(False)

    def so_far():
        packets = (packet for packet in drain(raw) if packet[9] == 2)
        heard.extend((socket.inet_ntoa(p[12:16]), p[(p[0] & 15) * 4 : int.from_bytes(p[2:4])]) for p in packets)
        return heard

    return so_far


def set_source(receiver, option, group, source, interface="0.0.0.0"):
    """Linux's numbers: 37 unblocks, 38 blocks, 39 joins and 40 leaves."""
    number = {"unblock": 37, "block": 38, "join": 39, "leave": 40}[option]
    receiver.setsockopt(socket.IPPROTO_IP, number, b"".join(map(socket.inet_aton, (group, interface, source))))
    return receiver


def listener(namespace, group, interface="0.0.0.0"):
    """`namespace` is anything with a `socket` method."""
    receiver = namespace.socket(socket.AF_INET, socket.SOCK_DGRAM)
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    receiver.bind((group, PORT))
    if interface:
        request = socket.inet_aton(group) + socket.inet_aton(interface)
        receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
    receiver.setblocking(False)
    return receiver


def talker(namespace, group, ttl=32, interface=None, options=None):
    sender = namespace.socket(socket.AF_INET, socket.SOCK_DGRAM)
    for option, value in (options or {}).items():
        sender.setsockopt(socket.IPPROTO_IP, option, value)
    sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
    if interface:
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(interface))
    return lambda payload: sender.sendto(payload, (group, PORT))


def listener6(namespace, group, interface="lan", source=None):
    receiver = namespace.socket(socket.AF_INET6, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    with inside(namespace.pid):
        ifindex = socket.if_nametoindex(interface)
    receiver.bind((group, PORT, 0, ifindex))
    # RFC 3678, 5.1, by Linux's numbers.
    addresses = (
        struct.pack("H6x16s104x", socket.AF_INET6, IPv6Address(each).packed) for each in (group, source) if each
    )
    receiver.setsockopt(socket.IPPROTO_IPV6, 46 if source else 42, struct.pack("I0P", ifindex) + b"".join(addresses))
    return receiver


def talker6(namespace, group, hops=32, interface="lan"):
    sender = namespace.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, hops)
    with inside(namespace.pid):
        sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, socket.if_nametoindex(interface))
    return lambda payload: sender.sendto(payload, (group, PORT))


def drain(receiver):
    payloads = []
    with contextlib.suppress(BlockingIOError):
        while True:
            payloads.append(receiver.recv(65535))
    return payloads


def without_markers(payloads):
    return [payload for payload in payloads if payload != b"marker"]


def arrivals_until_marker(send, receiver):
    """Sends markers until one arrives, and returns all else that has."""
    payloads = without_markers(drain(receiver))

    def marker_arrived():
        send(b"marker")
        # Only nftables forwards within the call, and a marker that is left on its way would pass for the next.
        select.select([receiver], [], [], 0.05)
        payloads.extend(drain(receiver))
        return b"marker" in payloads

    eventually(marker_arrived)
    return without_markers(payloads)


def assert_exactly_once(send, *receivers, size=1):
    for receiver in receivers:
        drain(receiver)  # an earlier sender's marker would pass for this one's
    for receiver in receivers:
        arrivals_until_marker(send, receiver)
    expected = [b"%d" % number * size for number in range(10)]
    for payload in expected:
        send(payload)
    for receiver in receivers:
        got = []
        eventually(lambda got=got, receiver=receiver: got.extend(drain(receiver)) or expected[-1] in got)
        got += arrivals_until_marker(send, receiver)
        assert sorted(without_markers(got)) == expected


class LabNode:
    """Sockets in one of a lab's nodes."""

    def __init__(self, lab, name, world):
        self.pid = lab.network.node(lab.network.topology.find(name)).pid
        self._world = world

    socket = Namespace.socket
