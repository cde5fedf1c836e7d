"""Network namespaces and daemons without Mininet."""

import contextlib
import socket
import subprocess

from coretree import client
from coretree.errors import CoretreeError
from coretree.linux.namespaces import inside
from mininet_topos.namespaces import run_batch, set_sysctls
from mininet_topos.workspace import Workspace
from support import CORETREE, eventually

PORT = 5001


class Namespace:
    def __init__(self, world):
        self._world = world
        holder = world.start(["unshare", "--net", "sh", "-c", "echo; exec sleep 900"], stdout=subprocess.PIPE)
        holder.stdout.readline()
        self.pid = holder.pid
        world.workspace.adopt_namespace(self.pid)
        set_sysctls(self.pid, {"ipv4/conf/all/rp_filter": 0, "ipv4/conf/default/rp_filter": 0})
        self.log_path = world.workspace.directory / f"{self.pid}.log"

    def ip(self, *lines):
        run_batch(self.pid, "ip", lines)

    def run(self, *command, **options):
        with inside(self.pid):
            return subprocess.run(command, capture_output=True, text=True, timeout=60, **options)

    def socket(self, *arguments):
        with inside(self.pid):
            return self._world.cleanup.enter_context(socket.socket(*arguments))

    def start_daemon(self, config=None, command=CORETREE):
        path = self.log_path.with_suffix(".toml")
        path.write_text(config or "")
        with inside(self.pid), self.log_path.open("a") as log:
            self.daemon = self._world.start([*command, "daemon", *(["--config", path] if config else [])], stderr=log)
        eventually(lambda: self.show("status"))
        return self.daemon

    def show(self, what, argument=""):
        with inside(self.pid), contextlib.suppress(CoretreeError):
            return client.ask(None, what, argument)
        return None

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


def talker(namespace, group, ttl=32, interface=None):
    sender = namespace.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
    if interface:
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(interface))
    return lambda payload: sender.sendto(payload, (group, PORT))


def drain(receiver):
    payloads = []
    with contextlib.suppress(BlockingIOError):
        while True:
            payloads.append(receiver.recv(65535))
    return payloads


def arrivals_until_marker(send, receiver):
    """Sends markers until one arrives, and returns all else that has."""
    payloads = []

    def marker_arrived():
        send(b"marker")
        payloads.extend(drain(receiver))
        return b"marker" in payloads

    eventually(marker_arrived)
    return [payload for payload in payloads if payload != b"marker"]


def assert_exactly_once(send, *receivers):
    for receiver in receivers:
        arrivals_until_marker(send, receiver)
    expected = [b"%d" % number for number in range(10)]
    for payload in expected:
        send(payload)
    for receiver in receivers:
        got = []
        eventually(lambda got=got, receiver=receiver: got.extend(drain(receiver)) or expected[-1] in got)
        got += arrivals_until_marker(send, receiver)
        assert sorted(payload for payload in got if payload != b"marker") == expected


class LabNode:
    """Sockets in one of a lab's nodes."""

    def __init__(self, lab, name, world):
        self.pid = lab.network.node(lab.network.topology.find(name)).pid
        self._world = world

    socket = Namespace.socket
