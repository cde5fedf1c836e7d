"""The failure trial: a core dies silently under traffic."""

from collections import Counter

from coretree.tools.compare.trees import core_loads
from coretree.tools.compare.workload import Session
from coretree.tools.scenario.traffic import Stream
from coretree.tools.sim.network import Simulation
from coretree.tools.sim.run import converge

PROBE_RATE, MOST_PROBES = 200, 16


def kill_busiest_core(simulation: Simulation, groups: list[Session]) -> tuple[str, float | None]:
    """The core that most senders use, and the longest outage between hosts that still have a path."""
    # With no cores in use, the one that other modes would lose.
    primary = simulation.ask(simulation.topology.managed[0], "status")["primary"]
    users = +core_loads(simulation, groups) or Counter([primary])
    victim = simulation.topology.by_id[max(users, key=lambda core: (users[core], core))]
    flows = [(sender, group.address) for group in groups for sender in group.senders if victim not in sender.routers]
    rate = simulation.probe_rate(PROBE_RATE, len(flows[:MOST_PROBES]))
    probes = [Stream(sender, address, rate, ttl=255) for sender, address in flows[:MOST_PROBES]]
    for probe in probes:
        simulation.start_stream(probe)
    simulation.wait(0.3 + simulation.topology.longest_delay)
    simulation.set_daemon(victim, "killed")
    converge(simulation)
    simulation.wait(0.5 + simulation.topology.longest_delay)
    for probe in probes:
        probe.end()
    simulation.wait(0.1 + simulation.topology.longest_delay)
    connectivity, hosts = simulation.connectivity(), {host.name: host for host in simulation.topology.hosts}
    outages = [
        delivery.longest_outage_ms
        for delivery in simulation.traffic.deliveries(probes)
        if connectivity.joins(hosts[delivery.sender], hosts[delivery.receiver]) and delivery.received
    ]
    return victim.name, max(outages, default=None)
