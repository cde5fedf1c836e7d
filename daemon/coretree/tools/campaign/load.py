"""Draws links' bandwidths, changes to them, and floods that fill them."""

from random import Random
from typing import Any

from coretree.tools.campaign.events import Events, link_name, some_time
from coretree.tools.topology.model import Topology

BANDWIDTHS_MBPS = (0.1, 0.3, 1, 1, 3, 10)
# The hops of data packets that one flood may cost.
FLOOD_BUDGET = 15_000


def add_load(rng: Random, network: dict[str, Any], topology: Topology, drawn: Events) -> Events:
    """Gives some of the network's links a bandwidth. Floods are further streams of the senders already `drawn`."""
    if rng.random() >= 1 / 3:
        return []
    # Each router sends a hello of about 100 bytes in each interval, and they should not fill a link by themselves.
    least = 8 / network["daemon"]["hello_ms"]
    usual = rng.choice([mbps for mbps in BANDWIDTHS_MBPS if mbps >= least])
    choices, share = (usual, usual, 2 * usual, 10 * usual), rng.choice([0, 0.2, 0.5, 1])
    for link in network["link"]:
        if rng.random() < share:
            link["bandwidth_mbps"] = round(rng.choice(choices), 1)
    events: Events = []
    for _ in range(rng.choice([0, 1, 3]) if share else rng.randint(2, 6)):
        ports = topology.router_ports if rng.random() < 0.7 else [host.port for host in topology.hosts]
        link, time = link_name(rng.choice(ports)), rng.choice([0, some_time(rng, drawn)])
        events.append((time, f"bandwidth {link} {rng.choice(choices):g}"))
        if rng.random() < 0.4:
            events.append((time + rng.choice([0.001, 0.3, 3]), f"bandwidth {link} {rng.choice([0, *choices]):g}"))
    streams = [command for time, command in drawn if command.startswith("stream ") and "for=" not in command]
    streams = [command for command in streams if topology.has(command.split()[1])]
    for _ in range(rng.randint(1, 3)):
        size = rng.choice([200, 500, 500, 1200, 1200, 3000])
        rate = min(rng.choice([1.2, 2, 5]) * usual * 1e6 / 8 / size, 2000)
        seconds = min(rng.choice([1, 3, 10]), FLOOD_BUDGET / len(topology.routers) / rate)
        flood = rng.choice(streams).replace("RATE", f"{rate:.1f} size={size} for={seconds:.2f}")
        # So that the queues are full when something else happens.
        events.append((max(some_time(rng, drawn) - rng.uniform(0, seconds), 0), flood))
    return events
