"""A comparison as text, JSON and CSV."""

import csv
import io
from dataclasses import dataclass, fields
from typing import Any

from coretree.inputs.words import counted
from coretree.tools.compare.measure import Figures
from coretree.tools.compare.study import PARAMETERS
from coretree.tools.compare.summary import COLUMNS, Pooled, Row
from coretree.tools.display.table import table

_LABELS = ("topology", "routers", "hosts", "seed", *PARAMETERS, "placement", "error")
# With intervals, one table would be too wide for a terminal.
_TABLES = (
    ("tree_cost", "cost_ratio", "mean_delay", "worst_delay", "mean_stretch", "worst_stretch"),
    (
        "busiest_link",
        "most_branches",
        "control_messages",
        "forwarding_state",
        "bounds_missed",
        "undelivered",
        "outage_ms",
    ),
)


def _rounded(value: float | None) -> float | None:
    return value and round(value, 6)


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a name such as `=1+1`."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def networks_of(rows: list[Row]) -> str:
    names, (least, *_, most) = {row["topology"] for row in rows}, sorted(row["routers"] for row in rows * 2)
    routers = f"{least} to {most} routers" if least < most else counted(least, "router")
    return f"{rows[0]['topology']}, {routers}" if len(names) == 1 else f"{len(names)} networks of {routers}"


def seeds_of(rows: list[Row]) -> str:
    first, last = min(row["seed"] for row in rows), max(row["seed"] for row in rows)
    return f"seeds {first} to {last}" if first < last else f"seed {first}"


@dataclass
class Comparison:
    rows: list[Row]
    pools: list[Pooled]
    by_topology: bool

    def values_of(self, parameter: str) -> list[Any]:
        return list(dict.fromkeys(pool.common(parameter) for pool in self.pools))

    def _one_or_all(self, parameter: str) -> Any:
        if len(self.pools) == 1:
            return self.pools[0].in_effect(parameter)
        values = self.values_of(parameter)
        return values[0] if len(values) == 1 else values

    def as_csv(self) -> str:
        keys, text = [*(field.name for field in fields(Figures)), *_LABELS], io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [keys, *([_as_text(row.get(key)) for key in keys] for row in self.rows)]
        )
        return text.getvalue()

    def as_json(self) -> dict[str, Any]:
        names, seeds = list(dict.fromkeys(row["topology"] for row in self.rows)), {row["seed"] for row in self.rows}
        workload = {key: self._one_or_all(key) for key in PARAMETERS}
        return {
            "topology": ", ".join(names),
            "topologies": names,
            "workload": {**workload, "seed": min(seeds), "seeds": len(seeds)},
            "modes": [self._means(pool, contender) for pool in self.pools for contender in pool.runs],
            "differences": [row for pool in self.pools for row in self._differences(pool)],
            "runs": self.rows,
        }

    def _setting(self, pool: Pooled) -> Row:
        return {key: pool.common(key) for key in ("topology",) * self.by_topology + PARAMETERS}

    def _differences(self, pool: Pooled) -> list[Row]:
        setting = self._setting(pool)
        return [
            {
                "column": column,
                "between": [each.one, each.other],
                **setting,
                "mean": _rounded(each.estimate.mean),
                "ci95": _rounded(each.estimate.ci95),
                "p_value": each.p_value,
                "significant": each.is_significant,
            }
            for column in COLUMNS
            for each in pool.differences(column)
        ]

    def _means(self, pool: Pooled, contender: str) -> Row:
        first, means = pool.runs[contender][0], {column: pool.mean(contender, column) for column in COLUMNS}
        placements = {row["placement"] for row in pool.runs[contender]}
        return {
            "mode": first["mode"],
            **{column: found and _rounded(found.mean) for column, found in means.items()},
            "failed_core": pool.failed_core(contender),
            "placement": placements.pop() if len(placements) == 1 else None,
            **self._setting(pool),
            "workloads": pool.workloads,
            "ci95": {column: found and _rounded(found.ci95) for column, found in means.items()},
            "counts": {column: found.size if found else 0 for column, found in means.items()},
        }

    def as_text(self) -> str:
        parts = [part for pool in self.pools for part in (_heading(pool), *_tables(pool), _verdicts(pool))]
        if any(pool.workloads == 1 and len(pool.runs) > 1 for pool in self.pools):
            parts.append("One workload cannot tell the modes apart: --seeds 10 gives means, intervals and tests.")
        return "\n\n".join(filter(None, parts))


def _heading(pool: Pooled) -> str:
    rows = next(iter(pool.runs.values()))
    workload = ", ".join([*(f"{key} {pool.in_effect(key) or 'as set'}" for key in PARAMETERS), seeds_of(rows)])
    means = f"\nMeans of {pool.workloads} workloads, with 95% intervals" * (pool.workloads > 1)
    return f"{networks_of(rows)}; {workload}{means}"


def _tables(pool: Pooled) -> list[str]:
    def cell(contender: str, column: str) -> object:
        if column == "failed_core":
            return pool.failed_core(contender)
        found = pool.mean(contender, column)
        if found and pool.workloads > 1:
            return f"{found}{f' (of {found.size})' * (found.size < pool.workloads)}"
        return found and round(found.mean, 2)

    alone = (("tree_cost", "steiner_cost", *_TABLES[0][2:5], *_TABLES[1][:-1], "failed_core", "outage_ms"),)
    return [
        table(
            ["mode", *(COLUMNS[column].heading if column in COLUMNS else "killed" for column in columns)],
            ([contender, *(cell(contender, column) for column in columns)] for contender in pool.runs),
        )
        for columns in (_TABLES if pool.workloads > 1 else alone)
    ]


def _verdicts(pool: Pooled) -> str:
    if pool.workloads < 2 or len(pool.runs) < 2:
        return ""
    rows = []
    for column in (column for columns in _TABLES for column in columns):
        if lowest := pool.lowest(column):
            tied = "any other" if len(lowest) == len(pool.runs) > 2 else ", ".join(lowest[1:])
            verdict = f"not significant against {tied}" if tied else "significant against every other"
            rows.append((COLUMNS[column].title, lowest[0], verdict))
    return table(("paired, at 5%", "lowest", "its lead is"), rows)
