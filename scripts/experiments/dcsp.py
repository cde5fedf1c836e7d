"""DCSP against the optimum and the single-core schemes, on transit-stub networks."""

from collections import Counter
from random import Random
from statistics import fmean

from scipy.optimize import Bounds, LinearConstraint, milp

from coretree.protocol.common.settings import DEFAULT_CLASSES, UNBOUNDED
from coretree.protocol.modes.qos.selection import select
from coretree.sim import Sim
from coretree.tools.batch.sweep import Where
from coretree.tools.compare.estimates import estimate
from coretree.tools.display.table import table
from coretree.tools.topology.generators import transit_stub
from coretree.wire.addresses import RouterId
from coretree.wire.messages import MemberRow
from experiments.common import converged, distances, each_of, graph_of, routers_of

ROUTERS, TRANSIT = 104, 4
SIZES = (5, 10, 15, 20, 25, 30)
# From 20% to 160% of the members.
SWEPT_SIZE, SENDERS = 15, range(3, 25, 3)
BOUNDS, SHARES = [*DEFAULT_CLASSES.values(), UNBOUNDED], (10, 40, 40, 10)


def fewest_cores(covers: dict[RouterId, set[RouterId]]) -> int:
    """The set cover as an integer program."""
    rows = [[int(member in covered) for covered in covers.values()] for member in set().union(*covers.values())]
    if not rows:
        return 1
    ones = [1] * len(covers)
    return round(float(milp(ones, constraints=LinearConstraint(rows, lb=1), integrality=ones, bounds=Bounds(0, 1)).fun))


def _one_group(cost: dict[int, dict[int, int]], size: int, rng: Random) -> dict[str, float]:
    """Every member also sends, as in the paper."""
    routers = sorted(map(RouterId, rng.sample(range(TRANSIT + 1, ROUTERS + 1), size)))
    members = [MemberRow(router, rng.choices(BOUNDS, SHARES)[0], 1) for router in routers]
    covers = {
        core: {m.router for m in members if max(cost[s][core] for s in routers) + cost[core][m.router] <= m.bound_ms}
        for core in routers
    }
    cores = select(members, covers).cores
    fewest, best_single = fewest_cores(covers), max(map(len, covers.values()))
    return {
        "DCSP cores": len(cores),
        "optimum": fewest,
        "excess": len(cores) - fewest,
        "DCSP rejects %": 100 - 100 * len(set().union(*(covers[core] for core in cores))) / size,
        "QCSA-e2e-cover %": 100 - 100 * best_single / size,
        "QCSA-e2e %": 0 if best_single == size else 100,
        "one core %": 100 * (len(cores) == 1),
    }


def _routed_after(sim: Sim, command: str) -> Counter[str]:
    before = sim.network.counters()
    sim.do(command)
    sim.wait(1)
    counts = sim.network.counters() - before
    routed = (name for name in counts if name.startswith("mailed_") and "Heartbeat" not in name)
    return Counter({name.removeprefix("mailed_"): counts[name] for name in routed})


def _messages(job: tuple[int, int]) -> tuple[Counter[str], Counter[str]]:
    """The routed messages as the senders start, and of the one selection when all members then join at once.

    Senders are members for as long as there are enough of those.
    """
    members, senders = job
    sim = converged(transit_stub(40, Random(members)), mode="qos")
    hosts = routers_of(sim)[::-1]
    return (
        _routed_after(sim, f"stream {' '.join(hosts[:senders])} rate=1"),
        _routed_after(sim, f"join {' '.join(hosts[:members])}"),
    )


def _overhead(jobs: list[tuple[int, int]], cores: dict[int, float], where: Where) -> str:
    """The schemes' counts follow from steps 1, 3a and 3d, and from IV.C. `cores` has the mean for each size."""
    rows = []
    for (n, senders), (start, selection) in zip(jobs, each_of(_messages, jobs, where), strict=True):
        others = max(senders - n, 0)
        # Each router registers with the bootstrap router, and is told of the rest.
        registering, chain = 2 * (n + others), 2 * (n - 1)
        dcsp, ccsp = registering + chain + 1 + others, registering + n + round(cores[n]) + senders
        measured = sum(start.values()), sum(selection.values()), selection["Covers"] + selection["CoversAck"]
        rows.append([n, senders, *measured, dcsp + chain, dcsp, ccsp, n * (n - 1)])
    measures = ["senders' start", "selection", "of which the chain"]
    return table(["members", "senders", *measures, "DCSP", "DCSP, no replies", "CCSP", "QCSA"], rows)


def _on_one_network(seed: int) -> list[dict[str, float]]:
    rng = Random(seed)
    cost = distances(graph_of(transit_stub(ROUTERS, rng)))
    return [_one_group(cost, size, rng) for size in SIZES]


def run(quick: bool, where: Where) -> None:
    networks = each_of(_on_one_network, range(2 if quick else 50), where)
    results = {size: [groups[index] for groups in networks] for index, size in enumerate(SIZES)}
    keys = list(networks[0][0])
    # Groups on one network are not independent, so each network counts once.
    overall = [{key: fmean(group[key] for group in groups) for key in keys} for groups in networks]
    rows = (
        [str(size), *(estimate([group[key] for group in found]) for key in keys)]
        for size, found in (*results.items(), ("all", overall))
    )
    print(table(["members", *keys], rows), "\n")
    cores = {size: fmean(group["DCSP cores"] for group in found) for size, found in results.items()}
    figures = {"Fig. 3(a)": [(n, n) for n in SIZES], "Fig. 3(b)": [(SWEPT_SIZE, senders) for senders in SENDERS]}
    for title, jobs in ({"Fig. 3(b)": [(5, 8)]} if quick else figures).items():
        print(f"{title}: Coretree's routed messages, measured, and the three schemes', counted\n")
        print(_overhead(jobs, cores, where), "\n")
