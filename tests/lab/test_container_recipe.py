"""The manual's recipe for containers on two machines, with namespaces for the containers and a real DDS."""

import re
import subprocess

from coretree.linux.namespaces import inside
from support.plain import assert_exactly_once, listener, talker
from support.recipes import Recipe

RECIPE = "running/edge.md", "Discovery and DDS between containers on two machines"
SSDP = "239.255.255.250"


def container_on(world, machine, subnet, docker):
    """As the recipe's `docker` command would have it, with Docker's masquerade."""
    bridge, mtu = (re.search(rf"\.{option}=(\S+)", docker)[1] for option in ("name", "mtu"))
    container = world.namespace()
    machine.ip(
        f"link add name {bridge} mtu {mtu} up type bridge",
        f"address add {subnet}.1/24 dev {bridge}",
        f"link add name veth1 mtu {mtu} up master {bridge} type veth peer name eth0 mtu {mtu} netns {container.pid}",
    )
    masquerade = f'ip saddr {subnet}.0/24 oifname != "{bridge}" masquerade'
    machine.nft(f"table ip nat {{ chain out {{ type nat hook postrouting priority srcnat; {masquerade}; }}; }}")
    container.ip("link set lo up", "link set eth0 up", f"address add {subnet}.2/24 dev eth0")
    container.ip(f"route add default via {subnet}.1")
    return container


def test_ssdp_and_dds_pass_between_containers_on_two_machines(world):
    recipe, internet = Recipe(*RECIPE), world.namespace()
    internet.run("sysctl", "net.ipv4.ip_forward=1", check=True)
    containers = {}
    for name, uplink, subnet in (("alpha", "192.0.2", "172.30.1"), ("beta", "198.51.100", "172.30.2")):
        machine = world.namespace()
        world.link(machine, internet, f"to-{name}", uplink)
        machine.ip(f"route add default via {uplink}.2")
        machine.start_daemon(recipe.config(name))
        containers[name] = container_on(world, machine, subnet, recipe.text("text"))
    for sender, receiver in (("alpha", "beta"), ("beta", "alpha")):
        assert_exactly_once(talker(containers[sender], SSDP, ttl=1), listener(containers[receiver], SSDP))
    with inside(containers["alpha"].pid):
        publisher = world.start(["sh", "-ec", recipe.text("sh", "alpha")], stdout=subprocess.DEVNULL)
    assert "total" in recipe.run(containers["beta"], "beta")
    assert publisher.wait(timeout=40) == 0
