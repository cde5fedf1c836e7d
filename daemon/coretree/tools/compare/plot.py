"""Draws a comparison. matplotlib is optional, so nothing else imports this at start."""

from pathlib import Path

from matplotlib.figure import Figure

from coretree.tools.compare.measure import Figures

FORMATS = (".png", ".svg", ".pdf")
_PANELS = {
    "tree_cost": "Tree cost (line: Steiner approximation)",
    "mean_delay": "Mean delay",
    "worst_delay": "Worst delay",
    "busiest_link": "Flows on the busiest link",
    "most_branches": "Most branches at a router",
    "control_messages": "Control messages",
    "forwarding_state": "Forwarding entries",
    "bounds_missed": "Members whose bound is missed",
    "outage_ms": "Outage when a core dies (ms)",
}


def plot(rows: list[Figures], title: str, path: Path) -> None:
    figure = Figure(figsize=(12, 8), layout="constrained")
    figure.suptitle(title.replace("$", r"\$") + ": lower is better")
    for axes, (key, heading) in zip(figure.subplots(3, 3).flat, _PANELS.items(), strict=True):
        bars = axes.barh([row.mode for row in rows], [getattr(row, key) or 0 for row in rows], color="#1f6fd0")
        axes.bar_label(bars, fmt="%g", padding=2)
        axes.set_title(heading, fontsize=10)
        axes.margins(x=0.18)
        axes.invert_yaxis()
        axes.spines[["top", "right"]].set_visible(False)
        if key == "tree_cost":
            axes.axvline(rows[0].steiner_cost, color="#f0a81c")
    figure.savefig(path)
