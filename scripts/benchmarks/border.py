"""A border takes streams from a provider that runs FRR's pimd. That needs the guest's multicast routing.

hFar - Far - Provider - (handover) - Border - Inner - hInner
"""

import contextlib
from argparse import Namespace
from pathlib import Path

from benchmarks import foreign_routers
from benchmarks.common import join_and_leave, pid_of, report
from benchmarks.foreign_routers import ForeignNetwork
from benchmarks.guest import run_in_guest
from benchmarks.packages import unpacked
from coretree.errors import CoretreeError
from coretree.tools.scenario.driver import Driver
from coretree.tools.topology.load import load_topology
from coretree.tools.topology.model import RouterNode
from mininet_topos.namespaces import run_batch

TOPOLOGY = """
routers = ["Far", "Provider", "Border", "Inner"]
link = [{ between = ["Far", "Provider"] }, { between = ["Border", "Inner"] }]
lan = [{ name = "handover", routers = ["Provider", "Border"], upstream = true }]

[daemon]
group = [{ range = "232.0.0.0/8", mode = "source" }]
"""
OURS = ("Border", "Inner")
UPSTREAM = ("Border", "to-handover")
START_WITHIN = 120


def _provider(network: ForeignNetwork, router: RouterNode) -> None:
    """Default timers and static routes. Provider is the rendezvous point, and neither knows a route to our side."""
    (link,) = (port for port in router.ports if port.segment.kind == "link")
    ends = {port.node.name: port.address.address for port in link.segment.ports}
    subnet = network.topology.host(f"h{link.peers[0].node.name}").port.address.network
    run_batch(pid_of(network, router.name), "ip", [f"route add {subnet} via {link.peers[0].address.address}"])
    pim = [f"ip pim rp {ends['Provider']} 224.0.0.0/4"]
    for port in router.ports:
        pim += [f"interface {port.interface}", " ip pim", *[" ip igmp"] * (port is not link)]
    foreign_routers.spawn_frr(network, router, {"zebra": [], "pimd": pim})


def _measure(network: ForeignNetwork, runs: int) -> None:
    driver = Driver(network)
    network.build()
    driver.do("join hInner 239.1.1.1", "stream hFar 239.1.1.1 rate=10")
    network.start_daemons()
    first = network.traffic.streams.pop()
    if not network.wait_for(lambda: first.arrivals, START_WITHIN):
        raise CoretreeError("no stream crosses the border")
    first.end()
    driver.wait(5)
    for title, groups, options in (("any source", "239.1.2", ""), ("one source", "232.1.2", "source=hFar")):
        turns = [join_and_leave(network, "hFar", "hInner", f"{groups}.{n + 1}", options, UPSTREAM) for n in range(runs)]
        report(f"border, {title}: join to first packet", [join for join, _ in turns], "ms")
        report(f"border, {title}: leave until the provider stops", [leave for _, leave in turns], "ms")
    problems = [problem["kind"] for name in OURS for problem in driver.show(name, "problems")]
    print(f"border: problems at the end: {' '.join(problems) or 'none'}")


def run(options: Namespace) -> None:
    if not options.in_guest:
        unpacked("frr")
        run_in_guest("border", "--runs", str(options.runs))
        return
    foreign_routers.allow_frr_without_its_user()
    Path("border.toml").write_text(TOPOLOGY)
    with contextlib.closing(ForeignNetwork(load_topology("border.toml"), _provider, OURS)) as network:
        _measure(network, options.runs)
