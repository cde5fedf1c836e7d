"""Random fault schedules on random networks, each reproducible from its seed."""

from dataclasses import replace
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

from coretree.inputs.toml import Section
from coretree.protocol.common.settings import DEFAULT_CLASSES, PLACEMENTS
from coretree.protocol.modes import MODES
from coretree.tools.scenario.actions import parse_action, perform
from coretree.tools.scenario.network import Loss
from coretree.tools.scenario.script import parse_script
from coretree.tools.sim.network import Simulation
from coretree.tools.sim.wires import Noise
from coretree.tools.topology.blueprint import HostSpec, LanSpec, LinkSpec
from coretree.tools.topology.generators import random_graph
from coretree.tools.topology.layout import lay_out
from coretree.tools.topology.model import Topology

# Long enough for a membership whose leave was lost to expire.
SETTLE_TIMEOUT = 60


class Schedule(NamedTuple):
    topology: Topology
    script: str
    noise: Noise


class ScheduleResult(NamedTuple):
    violations: list[str]
    changes_checked: int


def _random_settings(rng: Random, names: list[str], modes: list[str]) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "pd_hold_s": rng.choice([0.5, 1, 30]),
        "igmp_query_s": 2,
        "placement": rng.choice(PLACEMENTS),
        "cores": rng.randint(1, 3),
        "group": [{"range": f"239.{number}.0.0/16", "mode": mode} for number, mode in enumerate(modes, 1)],
    }
    if settings["placement"] == "static":
        cores = settings["cores"] = rng.sample(names, rng.randint(1, min(4, len(names))))
        settings["backbone"] = [[rng.choice(cores[:index]), cores[index]] for index in range(1, len(cores))]
    return settings


def _random_topology(rng: Random, modes: list[str]) -> Topology:
    blueprint = random_graph(rng.randint(3, 9), rng, degree=rng.uniform(2, 3.2))
    names = [router.name for router in blueprint.routers]
    if rng.random() < 0.2:
        one, other = rng.sample(names, 2)
        blueprint.links.append(LinkSpec(one, other))
    delayed, uneven = rng.random() < 0.4, rng.random() < 0.3
    for link in blueprint.links:
        link.cost = rng.choice([10, 10, 20, 30, 50])
        link.cost_back = rng.choice([None, 10, 40]) if uneven else None
        link.quality.delay_ms = rng.uniform(0.1, 15) if delayed else 0
    if rng.random() < 0.3:
        blueprint.lans = [LanSpec("lan", rng.sample(names, rng.randint(2, 3)), 10)]
        blueprint.hosts = [HostSpec("hlan", "lan")]
    for router in blueprint.routers:
        router.service_class = rng.choice([*DEFAULT_CLASSES, router.service_class])
        router.daemon = Section({"hello_ms": rng.choice([100, 200, 200, 400])}, "campaign")
    return lay_out(blueprint, [(Section(_random_settings(rng, names, modes), "campaign"), Path())])


def _random_fault(rng: Random, topology: Topology, groups: list[str]) -> str:
    port = rng.choice([port for router in topology.routers for port in router.ports if len(port.segment.routers) > 1])
    far = port.segment.name if port.segment.kind == "lan" else port.peers[0].node.name
    link, router, host = (f"{port.node.name} {far}", rng.choice(topology.routers).name, rng.choice(topology.hosts))
    side = " ".join(node.name for node in rng.sample(topology.routers, rng.randint(1, len(topology.routers) - 1)))
    flap = f"times=3 down={rng.choice([0.01, 0.3, 0.9])} up={rng.choice([0.01, 0.3])} {rng.choice(['', 'silent'])}"
    choices = [
        *(f"{fault} {link}" for fault in ("down", "cut", "oneway", "heal")),
        *(f"{fault} {router}" for fault in ("kill", "freeze", "stop", "restart", "heal")),
        *(f"{change} {host.name} {rng.choice(groups)}" for change in ("join", "leave")),
        f"loss {link} {rng.randint(5, 50)}",
        f"flap {link} {flap}",
        f"cost {link} {rng.choice([1, 10, 100])} {rng.choice(['', 'oneway'])}",
        f"partition {side}",
        "heal",
    ]
    return rng.choice(choices)


def random_schedule(seed: int, modes: list[str] | None = None) -> Schedule:
    rng = Random(seed)
    modes = modes or rng.sample(sorted(MODES), rng.choice([1, 1, 2]))
    topology = _random_topology(rng, modes)
    groups = [f"239.{number}.0.{rng.randrange(256)}" for number in range(1, len(modes) + 1)]
    lines = []
    for group in groups:
        lines += [f"0 join {host.name} {group}" for host in rng.sample(topology.hosts, 3)]
        lines += [f"0 stream {host.name} {group} rate=2" for host in rng.sample(topology.hosts, 2)]
    # Some faults strike before the network has first converged, and some before the last is mended.
    time = rng.choice([0.1, 1.2, 1.2])
    for _ in range(rng.randint(2, 7)):
        lines.append(f"{time:.3f} {_random_fault(rng, topology, groups)}")
        time += rng.choice([0, 0.001, 0.02, 0.3, 0.7, 1.0])
    noisy = rng.random() < 0.4
    noise = Noise(rng.choice([0, 0.05, 0.2]), rng.choice([0, 0.1]), rng.choice([0, 1, 10])) if noisy else Noise()
    return Schedule(topology, "\n".join(lines), noise)


def _stop_losing(simulation: Simulation) -> None:
    """Settling is only defined where each link either works or does not, and each LAN is whole."""
    simulation.wires.noise = Noise()
    mended = {}
    for port, state in simulation.ports.items():
        if port.segment.kind == "lan" or 0 < state.inbound.everything < 1:
            mended[port] = replace(state, inbound=Loss(), outbound=Loss())
    simulation.set_ports(mended)


def _problems_once_settled(simulation: Simulation) -> list[str]:
    deadline = simulation.now + SETTLE_TIMEOUT
    while True:
        simulation.converge(deadline - simulation.now)
        unconverged = simulation.unconverged()
        problems = [unconverged] if unconverged else simulation.checker.when_settled()
        if not problems or simulation.now >= deadline:
            return problems
        simulation.wait(0.5)


def run_schedule(seed: int, modes: list[str] | None = None) -> ScheduleResult:
    """Runs the faults and checks the settled network; then heals it, and checks it again."""
    schedule = random_schedule(seed, modes)
    simulation = Simulation(schedule.topology, seed, schedule.noise)
    for cue in parse_script(schedule.script, schedule.topology):
        simulation.run_until(cue.at)
        assert cue.effect
        cue.effect(simulation)
    simulation.wait(0.5)
    _stop_losing(simulation)
    problems = _problems_once_settled(simulation)
    if not problems:
        perform(simulation, parse_action(schedule.topology, ["heal"]))
        problems = [f"after healing, {problem}" for problem in _problems_once_settled(simulation)]
    return ScheduleResult(simulation.checker.violations + problems, simulation.checker.changes_checked)
