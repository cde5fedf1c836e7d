"""Draws a comparison. matplotlib is optional, so nothing else imports this at start."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from matplotlib import colormaps
from matplotlib.figure import Figure

from coretree.errors import CoretreeError
from coretree.tools.compare.output import Comparison, networks_of, seeds_of
from coretree.tools.compare.study import PARAMETERS
from coretree.tools.compare.summary import COLUMNS, Pooled

FORMATS = (".png", ".svg", ".pdf")
_ON_ONE_NETWORK = ("tree_cost", "mean_delay", "mean_stretch")
# Networks differ in their costs by orders of magnitude, and ratios do not.
_ACROSS_NETWORKS = ("cost_ratio", "mean_stretch", "worst_stretch")
_ALWAYS = ("busiest_link", "most_branches", "control_messages", "forwarding_state", "bounds_missed", "outage_ms")
_MARKERS, _LINES = "osD^vP*X", ("-", "--", ":", "-.")


def _plain(text: str) -> str:
    return text.replace("$", r"\$")


def _bars(axes: Any, pools: list[Pooled], column: str, by_topology: bool) -> None:
    every = [(pool, contender) for pool in pools for contender in pool.runs]
    names = [f"{pool.common('topology')}: " * by_topology + contender for pool, contender in every]
    found = [pool.mean(contender, column) for pool, contender in every]
    means, errors = [each.mean if each else 0 for each in found], [(each and each.ci95) or 0 for each in found]
    bars = axes.barh(range(len(every)), means, xerr=errors if any(errors) else None, color="#6aa5e8", capsize=2)
    axes.set_yticks(range(len(every)), list(map(_plain, names)))
    axes.bar_label(
        bars, [f"{each.mean:.{'3g' if each.mean < 100 else '0f'}}" if each else "-" for each in found], padding=3
    )
    axes.set_xlabel(COLUMNS[column].unit)
    axes.margins(x=0.18)
    axes.invert_yaxis()
    if column == "tree_cost" and len(pools) == 1 and (steiner := pools[0].mean(every[0][1], "steiner_cost")):
        axes.axvline(steiner.mean, color="#c77c00")
        axes.set_xlabel("cost; the line is the Steiner approximation's")


def _curves(axes: Any, pools: list[Pooled], column: str, swept: list[str]) -> None:
    """Against the first parameter. Any others make more curves."""
    along, *others = swept
    families = defaultdict(list)
    for pool in sorted(pools, key=lambda pool: pool.common(along)):
        families["".join(f", {key} {pool.common(key)}".replace(" topology", "") for key in others)].append(pool)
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
                [each.ci95 or 0 for _, each in found],
                label=_plain(contender + family),
                color=colormaps["tab10"](number % 10),
                marker=_MARKERS[number % len(_MARKERS)],
                linestyle=_LINES[style % len(_LINES)],
                markersize=4,
                capsize=2,
            )
    if len(ticks) <= 10:
        axes.set_xticks(ticks)
    axes.set(xlabel=along, ylabel=COLUMNS[column].unit)


def _swept(comparison: Comparison) -> list[str]:
    """What the curves run along, and then what tells them apart. With nothing, there are bars."""
    counts = {key: len(comparison.values_of(key)) for key in PARAMETERS if None not in comparison.values_of(key)}
    swept = sorted((key for key in counts if counts[key] > 1), key=lambda key: -counts[key])
    networks = len(comparison.values_of("topology")) if comparison.by_topology else 1
    if networks > 1 and swept:
        return [*swept, "topology"]
    return ["routers"] if networks > 1 and len(comparison.values_of("routers")) == networks else swept


def plot(comparison: Comparison, path: Path) -> None:
    rows, pools = comparison.rows, comparison.pools
    swept = _swept(comparison)
    fixed = [
        f"{key} {max(pool.in_effect(key) or 0 for pool in pools) or 'as set'}" for key in PARAMETERS if key not in swept
    ]
    workloads = max(pool.workloads for pool in pools)
    spread = f"Means of {workloads} workloads, with 95% intervals" if workloads > 1 else "One workload"
    figure = Figure(
        figsize=(12, max(8.5, 0 if swept else 0.55 * len(pools) * len(pools[0].runs) + 2)), layout="constrained"
    )
    figure.suptitle(_plain(f"{networks_of(rows)}; {', '.join([*fixed, seeds_of(rows)])}\n{spread}. Lower is better."))
    columns = (_ON_ONE_NETWORK if len({row["topology"] for row in rows}) == 1 else _ACROSS_NETWORKS) + _ALWAYS
    for axes, column in zip(figure.subplots(3, 3).flat, columns, strict=True):
        if swept:
            _curves(axes, pools, column, swept)
        else:
            _bars(axes, pools, column, len(pools) > 1 and comparison.by_topology)
        axes.set_title(COLUMNS[column].title, fontsize=10, wrap=True)
        axes.spines[["top", "right"]].set_visible(False)
    if swept:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    try:
        figure.savefig(path)
    except OSError as error:
        raise CoretreeError(f"{path}: cannot write it: {error.strerror}") from None
