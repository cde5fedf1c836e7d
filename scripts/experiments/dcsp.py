"""DCSP against the optimum and the single-core schemes, on transit-stub networks."""

from collections import Counter
from random import Random
from statistics import fmean

from scipy.optimize import Bounds, LinearConstraint, milp

from coretree.protocol.common.settings import DEFAULT_CLASSES, UNBOUNDED
from coretree.protocol.modes.qos.selection import select
from coretree.tools.batch.sweep import Where
from coretree.tools.compare.estimates import estimate
from coretree.tools.display.table import table
from coretree.tools.topology.generators import transit_stub
from coretree.wire.addresses import RouterId
from coretree.wire.messages import MemberRow
from experiments.common import converged, counters_of, distances, each_of, graph_of, routers_of

ROUTERS, TRANSIT = 104, 4
SIZES = (5, 10, 15, 20, 25, 30)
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
    best_single = max(map(len, covers.values()))
    return {
        "DCSP cores": len(cores),
        "optimum": (fewest := fewest_cores(covers)),
        "excess": len(cores) - fewest,
        "DCSP rejects %": 100 - 100 * len(set().union(*(covers[core] for core in cores))) / size,
        "QCSA-e2e-cover %": 100 - 100 * best_single / size,
        "QCSA-e2e %": 0 if best_single == size else 100,
        "one core %": 100 * (len(cores) == 1),
    }


def _messages(size: int) -> Counter[str]:
    """The routed messages of one selection, with every member registering at once."""
    sim = converged(transit_stub(40, Random(size)), mode="qos")
    hosts = " ".join(routers_of(sim)[-size:])
    sim.do(f"stream {hosts} rate=1")
    sim.wait(1)
    before = counters_of(sim)
    sim.do(f"join {hosts}")
    sim.wait(1)
    counts = counters_of(sim) - before
    return Counter(
        {name[7:]: n for name, n in counts.items() if name.startswith("mailed_") and "Heartbeat" not in name}
    )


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
    counts = []
    for n in SIZES[:1] if quick else SIZES:
        routed, cores = _messages(n), fmean(group["DCSP cores"] for group in results[n])
        chain = routed["Covers"] + routed["CoversAck"]
        counts.append([n, routed.total(), chain, 6 * n - 3, round(4 * n + cores), n * (n - 1)])
    headings = ["members", "routed, measured", "of which the chain", "DCSP 6n-3", "CCSP 4n+cores", "QCSA n(n-1)"]
    print(table(headings, counts))
