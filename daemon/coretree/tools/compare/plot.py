"""Draws a comparison. matplotlib is optional, so nothing else imports this at start."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from coretree.errors import CoretreeError
from coretree.tools.compare.estimates import Estimate, short
from coretree.tools.compare.figures import CHURN_COLUMNS, COLUMNS
from coretree.tools.compare.output import Comparison, networks_of, seeds_of, sizes_of
from coretree.tools.compare.study import PARAMETERS
from coretree.tools.compare.summary import Pooled, is_mode_at_fault

FORMATS = (".png", ".svg", ".pdf")
_ON_ONE_NETWORK = ("tree_cost", "mean_delay", "mean_stretch")
# Networks differ in their costs by orders of magnitude, and ratios do not.
_ACROSS_NETWORKS = ("cost_ratio", "mean_stretch", "worst_stretch")
_ALWAYS = ("link_load", "core_load", "control_messages", "forwarding_state", "bounds_missed", "outage_ms")
_MARKERS, _LINES = "osD^vP*Xh", ("-", "--", ":", "-.")
_FILL, _ACCENT = "#9cc3f0", "#c0392b"
_PANELS_ACROSS = 3
# An axis is logarithmic if its largest value is this many times its least.
_WIDE = 4
_LOG_TICKS = ((8, (1, 1.5, 2, 3, 5, 7)), (200, (1, 2, 5)), (math.inf, (1,)))
# Of so few workloads, the 5th percentile lies between the first two, and a whisker to it would end at the second.
_FEW = 20
_MARKS_ON_A_CURVE = 3
_READINGS = {
    "bars": "Bars are means of {workloads}, with 95% intervals; red marks are medians",
    "curves": "Means of {workloads}, with 95% intervals",
    "box": "Quartiles of {workloads}; whiskers reach {whiskers}, and diamonds are means",
    "cdf": "Cumulative distributions of {workloads}",
}


class _Series(NamedTuple):
    name: str
    pool: Pooled
    contender: str


def _plain(text: str) -> str:
    return text.replace("$", r"\$")


def _series(comparison: Comparison) -> list[_Series]:
    """Each is named by whatever tells its pool from the others."""
    keys = [key for key in ("topology",) * comparison.by_topology + PARAMETERS if len(comparison.values_of(key)) > 1]
    return [
        _Series(_plain(contender + _family(pool, keys)), pool, contender)
        for pool in comparison.pools
        for contender in pool.runs
    ]


def _family(pool: Pooled, keys: list[str]) -> str:
    return "".join(f", {key} {pool.common(key)}".replace(" topology", "") for key in keys)


def _errors(estimates: list[Estimate]) -> list[list[float]]:
    """Below and above. No figure is negative."""
    return [[min(each.ci95 or 0, each.mean) for each in estimates], [each.ci95 or 0 for each in estimates]]


def _name_rows(axes: Any, series: list[_Series]) -> None:
    axes.set_yticks(range(len(series)), [each.name for each in series])
    axes.set_ylim(len(series) - 0.4, -0.6)


def _bars(axes: Any, series: list[_Series], column: str) -> None:
    axes.set_xlabel(COLUMNS[column].unit)
    means = [each.pool.mean(each.contender, column) for each in series]
    largest = max(each.mean for each in means if each)
    decimals = 2 if largest < 10 else 1 if largest < 100 else 0
    for place, ((_, pool, contender), mean) in enumerate(zip(series, means, strict=True)):
        spread, text = pool.distribution(contender, column), f"{mean.mean:.{decimals}f}" if mean else "-"
        end = max(mean.mean + (mean.ci95 or 0), spread.median) if mean and spread else 0
        axes.annotate(text, (end, place), (5, 0), textcoords="offset points", va="center")
        if mean and spread:
            axes.barh(place, mean.mean, xerr=_errors([mean]) if mean.ci95 else None, color=_FILL, capsize=2)
            if mean.size > 1:
                axes.vlines(spread.median, place - 0.4, place + 0.4, color=_ACCENT, linewidth=2, zorder=3)
    axes.margins(x=0.18)
    axes.set_xlim(left=0)
    _name_rows(axes, series)
    _, pool, contender = series[0]
    is_alone = all(each.pool is pool for each in series)
    if column == "tree_cost" and is_alone and (steiner := pool.mean(contender, "steiner_cost")):
        axes.axvline(steiner.mean, color="grey", linestyle="--")
        axes.set_xlabel("cost; the line is the Steiner approximation's")


def _scale(axes: Any, values: list[list[float]], column: str) -> None:
    """One far value must not squeeze all the others into a corner."""
    every = [value for each in values for value in each]
    is_wide = bool(every) and 0 < min(every) < max(every) / _WIDE
    axes.set_xlabel(COLUMNS[column].unit + " (log)" * is_wide)
    axes.grid(axis="x", color="#e5e5e5")
    axes.set_axisbelow(True)
    if not any(every):
        axes.set(xlim=(-0.05, 1), xticks=[0, 1])
    elif is_wide:
        axes.set_xscale("log")
        ticks = next(ticks for span, ticks in _LOG_TICKS if max(every) < span * min(every))
        axes.xaxis.set_major_locator(LogLocator(subs=ticks))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: short(value)))
        axes.xaxis.set_minor_formatter(NullFormatter())


def _has_few(series: list[_Series]) -> bool:
    return any(each.pool.workloads <= _FEW for each in series)


def _boxes(axes: Any, series: list[_Series], column: str) -> None:
    values = [each.pool.values(each.contender, column) for each in series]
    axes.boxplot(
        values,
        positions=range(len(series)),
        orientation="horizontal",
        whis=(0, 100) if _has_few(series) else (5, 95),
        widths=0.6,
        patch_artist=True,
        showmeans=True,
        boxprops={"facecolor": _FILL, "linewidth": 0.8},
        medianprops={"color": _ACCENT, "linewidth": 2},
        meanprops={"marker": "D", "markersize": 3.5, "markerfacecolor": "white", "markeredgecolor": "black"},
        flierprops={"marker": ".", "markersize": 3, "markeredgecolor": "grey"},
    )
    _name_rows(axes, series)
    _scale(axes, values, column)


def _style(number: int) -> dict[str, Any]:
    return {"color": colormaps["tab10"](number % 10), "marker": _MARKERS[number % len(_MARKERS)]}


def _cumulative(axes: Any, series: list[_Series], column: str) -> None:
    values = [each.pool.values(each.contender, column) for each in series]
    for number, (each, found) in enumerate(zip(series, values, strict=True)):
        if found:
            style = _style(number) | {"markersize": 5}
            axes.ecdf(found, label=each.name, linestyle=_LINES[number % 3], markevery=[], **style)
            # At heights of its own, so that a curve shows even where another lies over it.
            shares = [(mark + (number + 0.5) / len(series)) / _MARKS_ON_A_CURVE for mark in range(_MARKS_ON_A_CURVE)]
            places = [sorted(found)[int(share * len(found))] for share in shares]
            axes.plot(places, shares, linestyle="none", zorder=3, **style)
    axes.set(ylabel="share of workloads", ylim=(0, 1.02))
    _scale(axes, values, column)


def _curves(axes: Any, pools: list[Pooled], column: str, swept: list[str]) -> None:
    """Against the first parameter. Any others make more curves."""
    along, *others = swept
    families = defaultdict(list)
    for pool in sorted(pools, key=lambda pool: pool.common(along)):
        families[_family(pool, others)].append(pool)
    ticks = sorted({pool.in_effect(along) for pool in pools})
    # Side by side, so that the intervals do not hide each other.
    count = len(families) * len(pools[0].runs)
    step = (ticks[-1] - ticks[0]) * min(0.012, 0.15 / count)
    for style, (family, points) in enumerate(families.items()):
        for number, contender in enumerate(pools[0].runs):
            found = [(pool.in_effect(along), mean) for pool in points if (mean := pool.mean(contender, column))]
            axes.errorbar(
                [x + (style * len(pools[0].runs) + number - (count - 1) / 2) * step for x, _ in found],
                [each.mean for _, each in found],
                _errors([each for _, each in found]),
                label=_plain(contender + family),
                linestyle=_LINES[style % len(_LINES)],
                markersize=4,
                capsize=2,
                **_style(number),
            )
    if len(ticks) <= 10:
        axes.set_xticks(ticks)
    axes.set(xlabel=along, ylabel=COLUMNS[column].unit)
    if not any(any(pool.values(contender, column)) for pool in pools for contender in pool.runs):
        axes.set(ylim=(-0.05, 1), yticks=[0, 1])


def _swept(comparison: Comparison) -> list[str]:
    """What the curves run along, and then what tells them apart. With nothing, there are bars."""
    counts = {key: len(comparison.values_of(key)) for key in PARAMETERS if None not in comparison.values_of(key)}
    swept = sorted((key for key in counts if counts[key] > 1), key=lambda key: -counts[key])
    networks = len(comparison.values_of("topology")) if comparison.by_topology else 1
    if networks > 1 and swept:
        return [*swept, "topology"]
    return ["routers"] if networks > 1 and len(comparison.values_of("routers")) == networks else swept


def _usual_columns(comparison: Comparison) -> list[str]:
    rows = comparison.rows
    columns: tuple[str, ...] = _ON_ONE_NETWORK if len({row["topology"] for row in rows}) == 1 else _ACROSS_NETWORKS
    # The others are measured before the churn, and would suggest that it changes nothing.
    columns = CHURN_COLUMNS if any(row["churn"] for row in rows) else columns + _ALWAYS
    # A mode that refuses members must not look the better for it.
    columns += ("undelivered",) * any(row["undelivered"] and not row["error"] for row in rows)
    return [column for column in columns if any(pool.has(column) for pool in comparison.pools)]


def _title(comparison: Comparison, series: list[_Series], kind: str) -> str:
    rows, pools = comparison.rows, comparison.pools
    fixed = {
        key: values[0] and max(pool.in_effect(key) for pool in pools)
        for key in PARAMETERS
        if len(values := comparison.values_of(key)) == 1
    }
    workloads = max(pool.workloads for pool in pools)
    whiskers = "the extremes" if _has_few(series) else "the 5th and 95th percentiles"
    reading = _READINGS[kind].format(workloads=f"{workloads} workloads", whiskers=whiskers)
    lines = [
        f"{networks_of(rows)}; {', '.join([*sizes_of(fixed), seeds_of(rows)])}{comparison.conditions}",
        f"{reading if workloads > 1 else 'One workload'}. Lower is better.",
    ]
    if at_fault := dict.fromkeys(row["mode"] for row in rows if is_mode_at_fault(row)):
        lines.append(f"Left out for failing to deliver: {', '.join(at_fault)}")
    return _plain("\n".join(lines))


def plot(comparison: Comparison, path: Path, columns: list[str] | None, kind: str) -> None:
    """`kind` is means, box or cdf."""
    columns, series, swept = columns or _usual_columns(comparison), _series(comparison), _swept(comparison)
    if kind == "means":
        kind = "curves" if swept else "bars"
    has_legend = kind in ("curves", "cdf")
    across = 2 if len(columns) == 4 else min(len(columns), _PANELS_ACROSS)
    down, height = math.ceil(len(columns) / across), 2.8 if has_legend else max(1.8, 0.9 + 0.22 * len(series))
    figure = Figure(figsize=(max(4 * across, 7), down * height + 0.7 + 0.6 * has_legend), layout="constrained")
    figure.suptitle(_title(comparison, series, kind), fontsize=11, wrap=True)
    for place, column in enumerate(columns, 1):
        axes = figure.add_subplot(down, across, place)
        if not any(pool.has(column) for pool in comparison.pools):
            axes.text(0.5, 0.5, "not measured", ha="center")
            axes.set_axis_off()
        elif kind == "curves":
            _curves(axes, comparison.pools, column, swept)
        else:
            {"bars": _bars, "box": _boxes, "cdf": _cumulative}[kind](axes, series, column)
        axes.set_title(COLUMNS[column].title, fontsize=10, wrap=True)
        axes.spines[["top", "right"]].set_visible(False)
    if has_legend:
        handles, names = max((axes.get_legend_handles_labels() for axes in figure.axes), key=lambda each: len(each[0]))
        figure.legend(handles, names, loc="outside lower center", ncols=across + 2, frameon=False)
    try:
        figure.savefig(path)
    except OSError as error:
        raise CoretreeError(f"{path}: cannot write it: {error.strerror}") from None
