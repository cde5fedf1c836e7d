"""Routers that share only unicast, each with a host."""

import fcntl
import json
import os
import select
import signal
import struct
import threading
from typing import NamedTuple

from coretree.linux.namespaces import inside
from mininet_topos.namespaces import set_sysctls
from support import eventually
from support.plain import Namespace, number_lan_for_ipv6

_TUNSETIFF, _TUN_WITHOUT_HEADER = 0x400454CA, 0x1001


def peer(address, **keys):
    return f'[[peer]]\naddress = "{address}"\n' + "".join(f"{key} = {json.dumps(keys[key])}\n" for key in keys)


class Site(NamedTuple):
    """Site N has 10.N.0.0/24 and fd00:N::/64 on `lan`."""

    router: Namespace
    host: Namespace

    @classmethod
    def of(cls, world, number):
        router = world.namespace()
        host = world.host(router, "lan", f"10.{number}.0")
        number_lan_for_ipv6(router, host, number)
        return cls(router, host)

    def reload(self, config):
        self.router.config_path.write_text(config)
        self.router.daemon.send_signal(signal.SIGHUP)

    def peers(self):
        """The cost of each that is up."""
        return {row["peer"]: row["cost"] for row in self.router.show("neighbors") if row["state"] == "up"}

    def tunnels(self):
        """The MTU of each VXLAN, by its far end."""
        links = json.loads(self.router.run("ip", "-details", "-json", "link", "show", "type", "vxlan").stdout)
        options = ((link["linkinfo"]["info_data"], link["mtu"]) for link in links if link)
        return {each.get("remote") or each["remote6"]: mtu for each, mtu in options}

    def problems(self):
        """Less those that a busy machine causes."""
        return [row for row in self.router.show("problems") if row["kind"] not in ("long_stalls", "overloaded")]


def settle(*sites):
    def has_settled(site):
        return site.router.show("status")["settled"] and len(site.router.show("cores")) == len(sites)

    eventually(lambda: all(map(has_settled, sites)))


class Internet:
    """One router between the sites. Site N's `wan` has 198.18.N.2 and 2001:db8:N::2, with default routes."""

    def __init__(self, world):
        self._world = world
        self.router = world.namespace()
        set_sysctls(self.router.pid, {"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1})

    def site(self, number, mtu=1500, offloads=True):
        site, port = Site.of(self._world, number), f"p{number}"
        self.router.ip(f"link add name {port} mtu {mtu} type veth peer name wan mtu {mtu} netns {site.router.pid}")
        for node, name, end in ((self.router, port, 1), (site.router, "wan", 2)):
            addresses = f"198.18.{number}.{end}/24", f"2001:db8:{number}::{end}/64"
            node.ip(*(f"address add {address} dev {name}" for address in addresses), f"link set {name} up")
            if not offloads:
                node.run("ethtool", "-K", name, "tx", "off", "rx", "off", check=True)
        site.router.ip(f"route add default via 198.18.{number}.1", f"route add default via 2001:db8:{number}::1")
        return site


def vpn(world, members, name="wg0", mtu=1420):
    """Gives each namespace a tun device with its IPv4 address, and relays packets among them as WireGuard would."""
    devices = {}
    for address, namespace in members.items():
        with inside(namespace.pid):
            device = devices[bytes(map(int, address.split(".")))] = os.open("/dev/net/tun", os.O_RDWR)
        world.cleanup.callback(os.close, device)
        fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TUN_WITHOUT_HEADER))
        namespace.ip(f"address add {address}/24 dev {name}", f"link set {name} mtu {mtu} up")
    stopped = threading.Event()

    def relay():
        while not stopped.is_set():
            for ready in select.select(list(devices.values()), [], [], 0.1)[0]:
                packet = os.read(ready, 65535)
                if packet[0] >> 4 == 4 and packet[16:20] in devices:
                    os.write(devices[packet[16:20]], packet)

    thread = threading.Thread(target=relay)
    thread.start()
    world.cleanup.callback(thread.join)
    world.cleanup.callback(stopped.set)
