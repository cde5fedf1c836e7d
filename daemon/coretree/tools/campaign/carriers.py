"""Draws further losses of carrier, which strike while a bypass is in use or being set up."""

from random import Random

from coretree.tools.campaign.events import Events, link_name
from coretree.tools.topology.model import Topology


def carrier_losses(rng: Random, topology: Topology, drawn: Events, diameter: float) -> Events:
    """Among the events already `drawn`, which are in order."""
    events: Events = []
    gaps = [0, 0.0005, 0.005, 0.1, 0.35, 1, diameter / 2, 2 * diameter]
    for _ in range(rng.choice([0, 0, 1, 2])):
        time, ports = max(rng.choice(drawn)[0] + rng.choice([-1, 1]) * rng.choice(gaps), 0), topology.router_ports
        router = rng.choice(ports).node
        is_power_cut = rng.random() < 0.3
        for port in [each for each in ports if each.node is router] if is_power_cut else rng.choices(ports, k=2):
            events += [
                (time, f"down {link_name(port)}"),
                (time + rng.choice([*gaps[1:], 3]) + 0.001, f"heal {link_name(port)}"),
            ]
            time += 0 if is_power_cut else rng.choice(gaps)
    if rng.random() < 0.15:
        router, time = rng.choice(topology.routers), rng.uniform(0, drawn[-1][0])
        events.append((time, f"set {router.name} bypass=false"))
        if rng.random() < 0.6:
            events.append((time + rng.choice([0.01, 0.5, 3]), f"set {router.name} bypass=true"))
    return events
