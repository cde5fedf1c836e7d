import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from coretree.inputs.toml import Section
from coretree.tools.scenario.driver import Driver
from coretree.tools.sim.checks.verdict import final_violations
from coretree.tools.sim.network import Simulation
from coretree.tools.topology.layout import lay_out
from coretree.tools.topology.load import load_blueprint
from coretree.wire.group_management import GroupRecord, RecordType, Report

ROOT = Path(__file__).parents[2]
CONFIGS = ROOT / "configs"
CORETREE = [sys.executable, "-m", "coretree"]


def simulate(topology="example", seed=1, noise=None, ip="4", **settings):
    """A converged simulation, behind the same commands as a lab."""
    blueprint = load_blueprint(str(topology), seed) if isinstance(topology, str | Path) else topology
    network = lay_out(blueprint, [(Section(settings, "test"), Path())])
    network.use_ip(ip)
    driver = Driver(Simulation(network, seed, noise))
    driver.converge()
    return driver


def in_mode(mode):
    return [{"range": "239.0.0.0/8", "mode": mode}]


def coretree(*arguments, timeout=180, **options):
    command = [*CORETREE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def eventually(condition, timeout=20):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition did not come to hold"
        time.sleep(0.05)
    return result


def names(driver, ids):
    return " ".join(map(driver.network.name_of, ids))


def ranking(driver, router):
    return " ".join(row["name"] for row in driver.show(router, "cores"))


def events(driver, kind, since=0):
    return [line for line in driver.network.timeline() if line.kind == kind and line.time >= since]


class Harm(NamedTuple):
    lost: int
    duplicated: int


def harm(driver):
    """Packets lost and duplicated over all streams, which must have delivered something."""
    deliveries = driver.deliveries()
    assert deliveries and all(delivery.received for delivery in deliveries)
    return Harm(lost=sum(d.lost for d in deliveries), duplicated=sum(d.duplicated for d in deliveries))


def assert_sound(sim):
    running = sim.network.traffic.running
    for stream in running:
        stream.end()
    assert final_violations(sim.network, running) == []


def write(directory, name, text):
    path = directory / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def documented_mode(directory, name="Nearest"):
    """An example of docs/research/adding-a-mode.md, saved as it says."""
    blocks = (ROOT / "docs/research/adding-a-mode.md").read_text().split("```python\n")[1:]
    source = next(block for block in blocks if f"class {name}(" in block).partition("```")[0]
    return f"{write(directory, f'{name.lower()}.py', source)}:{name}"


def shipped_scenarios():
    """Each example scenario, with the topology that its first line names."""
    paths = sorted((CONFIGS / "scenarios").iterdir())
    topologies = [path.read_text().partition("\n")[0].removeprefix("# On: ") for path in paths]
    return [(path, ROOT / name if "/" in name else name) for path, name in zip(paths, topologies, strict=True)]


def without_old_trees(lab):
    """On a busy machine a first plan may be made before all routers have met, and its trees linger."""

    def states():
        return {tree["state"] for router in lab.network.topology.routers for tree in lab.show(router.name, "trees")}

    eventually(lambda: states() <= {"in use", "standing by"})
    return lab


def flowing(lab, sender, receivers):
    """Starts a stream once the joins are in place, so that any loss after that is a fault."""
    lab.do(f"join {receivers}", f"stream {sender}")
    lab.expect(f"receives {receivers}")
    lab.do(f"silence {sender}")
    lab.network.traffic.streams.clear()
    lab.do(f"stream {sender}")
    lab.expect(f"receives {receivers}")
    return lab


def report_of_changes(sender, joined, left):
    """From a host that takes every source."""
    records = [GroupRecord(RecordType.TO_EX, group) for group in joined]
    return Report(sender, records + [GroupRecord(RecordType.TO_IN, group) for group in left])
