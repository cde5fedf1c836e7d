import json
import statistics
from argparse import Namespace
from dataclasses import asdict
from typing import Any

from coretree.cli.common import topology_from, where_from
from coretree.errors import InputError
from coretree.inputs.words import choose
from coretree.tools.batch.parcel import Parcel
from coretree.tools.batch.sweep import sweep
from coretree.tools.campaign.single_failures import FAULTS, FailureCost, Trial, cost_as_json, single_failures
from coretree.tools.display.table import table, verdict

WORST_SHOWN = 3


def _distribution(fault: str, costs: list[FailureCost]) -> dict[str, Any]:
    outages = sorted(cost.outage_ms for cost in costs if cost.outage_ms)
    return {
        "fault": fault,
        "failures": len(costs),
        "with_outage": len(outages),
        "median_ms": round(statistics.median(outages), 1) if outages else None,
        "p90_ms": outages[(9 * len(outages) - 1) // 10] if outages else None,
        "worst_ms": max(outages, default=None),
        "with_duplicates": sum(cost.duplicates > 0 for cost in costs),
        "with_bystanders_hit": sum(cost.bystanders_lost > 0 for cost in costs),
    }


def _text(by_fault: dict[str, list[FailureCost]], summary: list[dict[str, Any]]) -> str:
    worst = [
        (cost.failure, cost.outage_ms, cost.round_trip_ms, cost.sender, cost.receiver)
        for costs in by_fault.values()
        for cost in sorted(costs, key=lambda cost: -(cost.outage_ms or 0))[:WORST_SHOWN]
        if cost.outage_ms
    ]
    violations = [
        f"VIOLATION {c.failure}: {text}" for costs in by_fault.values() for c in costs for text in c.violations[:1]
    ]
    headings = ("fault", "tried", "with an outage", "median ms", "90%", "worst", "with duplicates", "hit bystanders")
    parts = [
        table(headings, (list(row.values()) for row in summary)),
        table(("worst cases", "outage ms", "network's round trip", "from", "to"), worst) if worst else "",
        "\n".join(verdict(False, line) for line in violations) or verdict(True, "Every guarantee held."),
    ]
    return "\n\n".join(filter(None, parts))


def run(arguments: Namespace) -> int:
    try:
        faults = list(dict.fromkeys(choose(word, FAULTS, "fault") for word in arguments.faults.split(",")))
    except ValueError as error:
        raise InputError(f"--faults: {error}") from None
    topology = topology_from(arguments)
    if len(topology.served_hosts) < 2:
        raise InputError(f"{topology.name}: outages are measured between hosts, and its routers serve fewer than two")
    network = Parcel.of(topology)
    trials = [Trial(network, arguments.seed, arguments.senders, each) for each in single_failures(topology, faults)]
    with sweep(cost_as_json, trials, where_from(arguments), "failures") as results:
        costs = [FailureCost(**result) for result in results]
    by_fault = {fault: [cost for cost in costs if cost.fault == fault] for fault in faults}
    summary = [_distribution(fault, each) for fault, each in by_fault.items()]
    ok = not any(cost.violations for cost in costs)
    if arguments.json:
        failures = list(map(asdict, costs))
        print(json.dumps({"ok": ok, "topology": topology.name, "faults": summary, "failures": failures}, indent=2))
    else:
        print(f"{topology.name}, {len(topology.routers)} routers: each failure alone\n\n{_text(by_fault, summary)}")
    return 0 if ok else 1
