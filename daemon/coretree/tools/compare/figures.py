"""What is measured of a run. docs/research/compare.md defines each figure."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass
class Figures:
    """In the order of the CSV's columns, so a new one comes last."""

    mode: str
    tree_cost: float
    steiner_cost: float
    mean_delay: float | None
    worst_delay: int | None
    busiest_link: int
    most_branches: int
    control_messages: int
    forwarding_state: int
    bounds_missed: int
    undelivered: int
    failed_core: str | None = None
    outage_ms: float | None = None
    cost_ratio: float | None = None
    mean_stretch: float | None = None
    worst_stretch: float | None = None
    link_load: float | None = None
    router_load: float | None = None
    core_load: float | None = None
    copies_per_packet: float | None = None
    bounds_asked: int | None = None
    bounds_unmeetable: int | None = None
    churn_messages: float | None = None
    churn_moves: float | None = None
    churn_lost: int | None = None
    churn_duplicated: int | None = None
    churn_cost_ratio: float | None = None
    churn_stretch: float | None = None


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
    "link_load": Column("link load", "Busiest direction of a link", "copies for each packet sent"),
    "router_load": Column("router load", "Busiest router", "copies for each packet sent"),
    "core_load": Column("core load", "Busiest core", "share of all flows"),
    "copies_per_packet": Column("copies", "Load on all links", "copies for each packet sent"),
    "bounds_unmeetable": Column("unmeetable", "Bounds that no path meets", "members"),
    "churn_messages": Column("messages/change", "Control traffic under churn", "messages for each change"),
    "churn_moves": Column("moves/change", "Moves to other trees", "moves for each change"),
    "churn_lost": Column("lost", "Lost under churn", "packets"),
    "churn_duplicated": Column("duplicated", "Duplicated under churn", "packets"),
    "churn_cost_ratio": Column("cost ratio after", "Cost ratio after churn", "ratio"),
    "churn_stretch": Column("stretch after", "Stretch after churn", "ratio"),
}
CHURN_COLUMNS = tuple(column for column in COLUMNS if column.startswith("churn_"))
