"""A comparison as text, JSON and CSV."""

import csv
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

from coretree.inputs.words import counted
from coretree.protocol.common.settings import QOS_MODE
from coretree.tools.compare.figures import CHURN_COLUMNS, COLUMNS, Figures
from coretree.tools.compare.study import PARAMETERS
from coretree.tools.compare.summary import Pooled, Row
from coretree.tools.display.table import table

_FIGURES = [field.name for field in fields(Figures)]
_LABELS = (
    *("topology", "routers", "hosts", "seed", "groups", "members", "senders", "cores"),
    *("placement", "error", "clusters", "churn"),
)
# Columns keep their places, so figures that came later follow the labels.
_FIRST_LATER = _FIGURES.index("link_load")
ROW_KEYS = (*_FIGURES[:_FIRST_LATER], *_LABELS, *_FIGURES[_FIRST_LATER:])
_LOADS = ("link_load", "router_load", "core_load", "copies_per_packet")
_DELAYS = ("mean_delay", "worst_delay", "mean_stretch")
_CROWDING = ("busiest_link", "most_branches")
_OVERHEADS = ("control_messages", "forwarding_state", "bounds_missed", "undelivered")
# With intervals, one table would be too wide for a terminal.
_TABLES = (
    ("tree_cost", "cost_ratio", *_DELAYS, "worst_stretch"),
    (*_LOADS, *_CROWDING),
    (*_OVERHEADS, "outage_ms"),
    CHURN_COLUMNS,
)
_TABLES_OF_ONE_WORKLOAD = (
    ("tree_cost", "steiner_cost", *_DELAYS, *_CROWDING, *_OVERHEADS, "failed_core", "outage_ms"),
    (*_LOADS, *CHURN_COLUMNS),
)
_SKEWED = "* The interval reaches below zero: the values are too few or too skewed for it, so read the median."


def _rounded(value: float | None) -> float | None:
    return value and round(value, 6)


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a name such as `=1+1`."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def row_of(result: Row, labels: Row) -> Row:
    """With every column of the CSV."""
    # Release 1.1.0 saw no fault in these. Only mode qos may refuse a member.
    if "error" not in result and result["undelivered"] and result["mode"] != QOS_MODE:
        result = result | {"error": f"it leaves {counted(result['undelivered'], 'pair')} undelivered"}
    return dict.fromkeys(ROW_KEYS) | result | labels


def networks_of(rows: list[Row]) -> str:
    names = {row["topology"] for row in rows}
    least, most = min(row["routers"] for row in rows), max(row["routers"] for row in rows)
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
    bounds_for: float | None
    # What the command took the links' delays from: "fibre" or "cost".
    delays_from: str | None

    @property
    def conditions(self) -> str:
        """The end of a heading."""
        delays = f"; delays from {self.delays_from}" if self.delays_from else ""
        return delays + (f"; bounds for {self.bounds_for:g} ms" if self.bounds_for else "")

    def values_of(self, parameter: str) -> list[Any]:
        return list(dict.fromkeys(pool.common(parameter) for pool in self.pools))

    def _one_or_all(self, parameter: str) -> Any:
        if len(self.pools) == 1:
            return self.pools[0].in_effect(parameter)
        values = self.values_of(parameter)
        return values[0] if len(values) == 1 else values

    def as_csv(self) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [ROW_KEYS, *([_as_text(row[key]) for key in ROW_KEYS] for row in self.rows)]
        )
        return text.getvalue()

    def as_json(self) -> dict[str, Any]:
        names, seeds = list(dict.fromkeys(row["topology"] for row in self.rows)), {row["seed"] for row in self.rows}
        workload = {key: self._one_or_all(key) for key in PARAMETERS} | {"seed": min(seeds), "seeds": len(seeds)}
        return {
            "topology": ", ".join(names),
            "topologies": names,
            "workload": workload | {"bounds_for": self.bounds_for, "delays_from": self.delays_from},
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
        spreads = {column: pool.distribution(contender, column) for column in COLUMNS}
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
            "median": {column: found and _rounded(found.median) for column, found in spreads.items()},
            "quartiles": {column: found and list(map(_rounded, found)) for column, found in spreads.items()},
        }

    def as_text(self) -> str:
        parts = []
        for pool in self.pools:
            parts += [
                _heading(pool, self.conditions),
                *(_several_workloads(pool) if pool.workloads > 1 else _one_workload(pool)),
            ]
        if any(pool.workloads == 1 and len(pool.runs) > 1 for pool in self.pools):
            parts.append("One workload cannot tell the modes apart: --seeds 10 gives means, intervals and tests.")
        return "\n\n".join(filter(None, parts))


def sizes_of(values: dict[str, Any]) -> list[str]:
    """Clusters and churn are named only where there are some."""
    unequal = {"cores": "as set"}
    return [f"{key} {value or unequal.get(key, 'varied')}" for key, value in values.items() if value != 0]


def _heading(pool: Pooled, conditions: str) -> str:
    rows = next(iter(pool.runs.values()))
    workload = ", ".join([*sizes_of({key: pool.in_effect(key) for key in PARAMETERS}), seeds_of(rows)])
    means = f"\nMeans of {pool.workloads} workloads, with 95% intervals" * (pool.workloads > 1)
    return f"{networks_of(rows)}; {workload}{conditions}{means}"


def _tables(pool: Pooled, layout: Iterable[Sequence[str]], cell: Callable[[str, str], object]) -> list[str]:
    """Without the figures of a trial that was not made."""
    absent = {column for column in (*_LOADS, *CHURN_COLUMNS) if not pool.has(column)}
    if not any(map(pool.failed_core, pool.runs)):
        absent |= {"failed_core", "outage_ms"}
    kept = ([column for column in columns if column not in absent] for columns in layout)
    return [
        table(
            ["mode", *(COLUMNS[column].heading if column in COLUMNS else "killed" for column in columns)],
            ([contender, *(cell(contender, column) for column in columns)] for contender in pool.runs),
        )
        for columns in kept
        if columns
    ]


def _one_workload(pool: Pooled) -> list[str]:
    def cell(contender: str, column: str) -> object:
        value = pool.runs[contender][0][column]
        return round(value, 2) if isinstance(value, float) else value

    return _tables(pool, _TABLES_OF_ONE_WORKLOAD, cell)


def _several_workloads(pool: Pooled) -> list[str]:
    def mean(contender: str, column: str) -> str | None:
        if not (found := pool.mean(contender, column)):
            return None
        count = f" (of {found.size})" if found.size < pool.workloads else ""
        return f"{found}{'*' * found.reaches_below_zero}{count}"

    means = (pool.mean(contender, column) for contender in pool.runs for columns in _TABLES for column in columns)
    return [
        *_tables(pool, _TABLES, mean),
        _SKEWED * any(each and each.reaches_below_zero for each in means),
        "Medians, with the least and the most",
        *_tables(pool, _TABLES, pool.distribution),
        _verdicts(pool),
    ]


def _verdicts(pool: Pooled) -> str:
    if len(pool.runs) < 2:
        return ""
    rows = []
    for column in (column for columns in _TABLES for column in columns):
        if lowest := pool.lowest(column):
            tied = "any other" if len(lowest) == len(pool.runs) > 2 else ", ".join(lowest[1:])
            verdict = f"not significant against {tied}" if tied else "significant against every other"
            rows.append((COLUMNS[column].title, lowest[0], verdict))
    return table(("paired, at 5%", "lowest", "its lead is"), rows)
