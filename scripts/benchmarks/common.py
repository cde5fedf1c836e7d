import contextlib
import os
import random
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

from coretree.linux.namespaces import inside
from coretree.tools.scenario.driver import Driver
from coretree.wire.addresses import IPV4, Family
from mininet_topos import Lab
from mininet_topos.network import LabNetwork

FIRST_BULK_GROUP = 0xEF400000
GROUPS_PER_SOCKET = 200
SWEEP_PORT = 5010
# So that every run starts from the same ranking.
HOLD = {"pd_hold_s": 3600}


def in_mode(mode: str, groups: str = "239.0.0.0/8") -> dict[str, Any]:
    return {"group": [{"range": groups, "mode": mode}]}


def quiet_lab(topology: str | Path, settings: dict[str, Any] | None = None, ip: str = "4") -> Lab:
    """Its routers do only what they would outside a lab."""
    return Lab(topology, settings, ip=ip, record=False)


@contextlib.contextmanager
def metered_turns(shortest: float) -> Iterator[Path]:
    """Daemons that start meanwhile note each turn of their loops there: its start, length and processor time."""
    with tempfile.NamedTemporaryFile() as turns:
        path = os.pathsep.join(filter(None, [str(Path(__file__).with_name("turn_meter")), os.getenv("PYTHONPATH")]))
        with patch.dict(os.environ, PYTHONPATH=path, CORETREE_TURNS=turns.name, CORETREE_SHORTEST_TURN=str(shortest)):
            yield Path(turns.name)


def report(what: str, values: Sequence[float], unit: str, digits: int = 0) -> None:
    middle, least, most = (f"{value:.{digits}f}" for value in (median(values), min(values), max(values)))
    print(f"{what:<66} {middle:>8} {unit:<7} ({least} to {most}, n = {len(values)})", flush=True)


def daemon_pids(network: LabNetwork) -> list[int]:
    daemons = (network.router(router).daemon for router in network.topology.routers)
    return [daemon.pid for daemon in daemons if daemon]


def cpu_seconds(pid: int) -> float:
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


def daemons_cpu_seconds(network: LabNetwork) -> float:
    return sum(map(cpu_seconds, daemon_pids(network)))


def seconds_to_run(*command: str) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def processor_ticks() -> tuple[int, int]:
    """The time that this machine has used, and that a hypervisor has taken from it."""
    user, nice, system, _, _, irq, softirq, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return user + nice + system + irq + softirq, stolen


def megabytes_in(status: str, field: str) -> float:
    return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e6


def megabytes(pid: int) -> float:
    return megabytes_in(Path(f"/proc/{pid}/status").read_text(), "VmRSS")


def pid_of(network: LabNetwork, name: str) -> int:
    return int(network.node(network.topology.find(name)).pid)


def udp_socket(network: LabNetwork, name: str, family: Family = IPV4) -> socket.socket:
    with inside(pid_of(network, name)):
        made = socket.socket(family.domain, socket.SOCK_DGRAM)
    if family is IPV4:
        made.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 64)
    else:
        made.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 64)
    return made


def packets_received(network: LabNetwork, node: str, interface: str = "eth0") -> int:
    return int(Path(f"/proc/{pid_of(network, node)}/net/dev").read_text().partition(f"{interface}:")[2].split()[1])


def join_in_bulk(lab: Lab, hosts: Iterable[str], count: int) -> list[socket.socket]:
    """The groups stay joined for as long as the sockets are kept."""
    holders = []
    for host in hosts:
        for number in range(count):
            if number % GROUPS_PER_SOCKET == 0:
                holders.append(udp_socket(lab.network, host))
            request = (FIRST_BULK_GROUP + number).to_bytes(4) + bytes(4)
            holders[-1].setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        router = lab.network.topology.host(host).routers[0].name
        lab.network.wait_for(lambda router=router: len(lab.show(router, "members")) >= count, 60)  # type: ignore[misc]
    lab.wait(3)
    return holders


def join_and_leave(
    network: LabNetwork, sender: str, member: str, group: str, options: str = "", watched: tuple[str, str] | None = None
) -> tuple[float, float]:
    """In ms, while the sender is already sending. `options` are the join's.

    The leave lasts until the member's link, or the node's interface that is `watched`, is quiet.
    """
    driver, watched = Driver(network), watched or (member, "eth0")
    driver.do(f"stream {sender} {group} rate=100")
    stream = network.traffic.streams.pop()
    # To a random point between two hellos.
    driver.wait(random.uniform(1, 1.2))
    joined = network.now
    driver.do(f"join {member} {group} {options}")
    network.wait_for(lambda: stream.arrivals, 60)
    join = min((arrivals[0][1] for arrivals in list(stream.arrivals.values())), default=float("inf")) - joined
    driver.wait(1)
    left = last_busy = network.now
    driver.do(f"leave {member} {group} {options}")
    while network.now < min(last_busy + 1, left + 60):
        before = packets_received(network, *watched)
        driver.wait(0.1)
        last_busy = network.now if packets_received(network, *watched) - before > 4 else last_busy
    stream.end()
    return join * 1000, (last_busy - left) * 1000


def outage(driver: Driver, fault: str, watch: float, limit: float = 0) -> tuple[float, float]:
    """The longest outage at any receiver, in ms, and when the last ended.

    The fault strikes at a random point between two hellos. Past `watch`, it waits up to `limit` for recovery.
    """
    network = driver.network
    network.wait(0.3 + random.uniform(0, 0.2))
    start = network.now
    driver.do(fault)
    network.wait(watch)
    while network.now < start + limit and not all(delivery.recovered for delivery in driver.deliveries()):
        network.wait(2)
    outages = [each for delivery in driver.deliveries() for each in delivery.outages if each.start_s > start - 0.02]
    ends = (each.start_s + each.duration_ms / 1000 for each in outages)
    longest = max((each.duration_ms if each.recovered else float("inf") for each in outages), default=0)
    return longest, max(ends, default=start)


def core_outage(driver: Driver, core: str, watch: float, limit: float = 0) -> tuple[float, float]:
    """In ms: the outage when it dies silently, and the part of that after the first neighbour gave up on it."""
    start = driver.network.now
    # Cutting its links is instant. A killed daemon's rules would forward on while its process exits.
    longest, ended = outage(driver, f"partition {core}", watch, limit)
    return longest, (ended - first_noticed(driver, start, core)) * 1000


def first_noticed(driver: Driver, since: float, dead: str = "") -> float:
    losses = (line for line in driver.network.log() if line.kind == "neighbor_down" and line.time > since)
    return min(line.time for line in losses if line.router != dead)


def wait_for_old_trees(lab: Lab) -> None:
    """To go. Until they have, a repair has twice the work."""

    def states() -> set[str]:
        return {tree["state"] for router in lab.network.topology.routers for tree in lab.show(router.name, "trees")}

    lab.wait(1)
    lab.network.wait_for(lambda: states() <= {"in use", "standing by"}, 30)


def heal(driver: Driver, timeout: float = 60) -> None:
    driver.do("heal")
    driver.converge(timeout)
