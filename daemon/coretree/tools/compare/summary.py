"""Pools a comparison's runs: each contender's means, and which differences between them are significant."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

from coretree.tools.compare.estimates import ALPHA, Distribution, Estimate, distribution, estimate, holm
from coretree.tools.compare.study import PARAMETERS, Planned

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
        value = self.common(parameter)
        return min(value, hosts) if value and parameter in ("members", "senders") else value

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

    def distribution(self, contender: str, column: str) -> Distribution | None:
        return distribution(values) if (values := self.values(contender, column)) else None

    def has(self, column: str) -> bool:
        return any(self.values(contender, column) for contender in self.runs)

    def failed_core(self, contender: str) -> str | None:
        return Counter[str | None](row["failed_core"] for row in self.runs[contender]).most_common(1)[0][0]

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


def is_mode_at_fault(row: Row) -> bool:
    """A run that did not settle has an error too, but no figures."""
    return bool(row["error"] and row["tree_cost"] is not None)


def pool_runs(planned: list[Planned], rows: list[Row], by_topology: bool) -> Iterator[Pooled]:
    """A mode at fault is left out. So is a workload on which any other failed, so that they stay paired."""
    has_placements = len({each.asked["placement"] for each in planned}) > 1
    at_fault = {row["mode"] for row in rows if is_mode_at_fault(row)}
    settings = defaultdict[object, dict[object, dict[str, Row]]](lambda: defaultdict(dict))
    for each, row in zip(planned, rows, strict=True):
        if row["mode"] not in at_fault:
            setting = row["topology"] * by_topology, *(each.asked[key] for key in PARAMETERS)
            contender = f"{row['mode']} ({row['placement']})" if has_placements else row["mode"]
            settings[setting][each.workload][contender] = row
    for workloads in settings.values():
        if whole := [runs for runs in workloads.values() if not any(row["error"] for row in runs.values())]:
            yield Pooled({contender: [runs[contender] for runs in whole] for contender in whole[0]})
