"""Pools a comparison's runs: each contender's means, and which differences between them are significant."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

from coretree.tools.compare.estimates import ALPHA, Estimate, estimate, holm
from coretree.tools.compare.study import PARAMETERS, Planned


class Column(NamedTuple):
    heading: str
    title: str
    unit: str


# In all of them, less is better.
COLUMNS = {
    "tree_cost": Column("tree cost", "Tree cost", "cost"),
    "steiner_cost": Column("Steiner", "Steiner approximation", "cost"),
    "cost_ratio": Column("cost ratio", "Tree cost against Steiner's", "ratio"),
    "mean_delay": Column("mean delay", "Mean delay", "cost"),
    "worst_delay": Column("worst", "Worst delay", "cost"),
    "mean_stretch": Column("stretch", "Mean delay against shortest paths", "ratio"),
    "worst_stretch": Column("worst stretch", "Worst delay against shortest paths", "ratio"),
    "busiest_link": Column("busiest link", "Load on the busiest link", "copies"),
    "most_branches": Column("branches", "Most branches at a router", "links"),
    "control_messages": Column("messages", "Control traffic", "messages"),
    "forwarding_state": Column("state", "Forwarding state", "entries"),
    "bounds_missed": Column("missed", "Delay bounds missed", "members"),
    "undelivered": Column("undelivered", "Not delivered exactly once", "pairs"),
    "outage_ms": Column("outage ms", "Outage when a core dies", "ms"),
}

Row = dict[str, Any]


class Difference(NamedTuple):
    one: str
    other: str
    # The first less the second, workload by workload.
    estimate: Estimate
    # Adjusted for all the pairs in its column.
    p_value: float

    @property
    def is_significant(self) -> bool:
        return self.p_value < ALPHA


@dataclass
class Pooled:
    """The runs that share their parameters. Every contender has one for each workload, in the same order."""

    runs: dict[str, list[Row]]

    def common(self, key: str) -> Any:
        """None if the runs differ in it, as networks with settings of their own may."""
        values = {row[key] for rows in self.runs.values() for row in rows}
        return values.pop() if len(values) == 1 else None

    def in_effect(self, parameter: str) -> Any:
        """As far as the largest network has the hosts for it."""
        hosts = max(row["hosts"] for rows in self.runs.values() for row in rows)
        return min(self.common(parameter), hosts) if parameter in ("members", "senders") else self.common(parameter)

    def values(self, contender: str, column: str) -> list[float]:
        """Of several workloads, only those on which every contender has this figure."""
        peers = list(self.runs.values()) if self.workloads > 1 else [self.runs[contender]]
        rows = enumerate(self.runs[contender])
        return [row[column] for index, row in rows if all(each[index][column] is not None for each in peers)]

    @property
    def workloads(self) -> int:
        return len(next(iter(self.runs.values())))

    def mean(self, contender: str, column: str) -> Estimate | None:
        return estimate(values) if (values := self.values(contender, column)) else None

    def failed_core(self, contender: str) -> str:
        return str(Counter(row["failed_core"] for row in self.runs[contender]).most_common(1)[0][0])

    def differences(self, column: str) -> list[Difference]:
        found, values = [], {contender: self.values(contender, column) for contender in self.runs}
        for one, other in combinations(self.runs, 2):
            gaps = [round(a - b, 9) for a, b in zip(values[one], values[other], strict=False)]
            if len(gaps) > 1:
                found.append((one, other, estimate(gaps)))
        p_values = holm([gap.p_value for *_, gap in found])
        return [Difference(*each, p_value) for each, p_value in zip(found, p_values, strict=True)]

    def lowest(self, column: str) -> list[str]:
        """The contender with the lowest mean, and then those that cannot be told from it."""
        means = {contender: found.mean for contender in self.runs if (found := self.mean(contender, column))}
        ranked = sorted(means, key=means.__getitem__)
        apart = [{each.one, each.other} for each in self.differences(column) if each.is_significant]
        return [contender for contender in ranked if {ranked[0], contender} not in apart]


def pool_runs(planned: list[Planned], rows: list[Row], by_topology: bool) -> Iterator[Pooled]:
    """A workload on which any contender failed is left out for all, so that they stay paired."""
    has_placements = len({each.asked["placement"] for each in planned}) > 1
    settings = defaultdict[object, dict[object, dict[str, Row]]](lambda: defaultdict(dict))
    for each, row in zip(planned, rows, strict=True):
        setting = row["topology"] * by_topology, *(each.asked[key] for key in PARAMETERS)
        contender = f"{row['mode']} ({row['placement']})" if has_placements else row["mode"]
        settings[setting][row["topology"], row["seed"]][contender] = row
    for workloads in settings.values():
        if whole := [runs for runs in workloads.values() if not any("error" in row for row in runs.values())]:
            yield Pooled({contender: [runs[contender] for runs in whole] for contender in whole[0]})
