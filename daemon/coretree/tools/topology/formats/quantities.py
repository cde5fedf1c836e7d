"""What other tools call a link's cost, delay, loss and bandwidth, and the units that they write."""

import math
import re
from functools import lru_cache
from typing import Any, NamedTuple

from coretree.config.reader import MAX_COST
from coretree.inputs import toml
from coretree.inputs.words import folded, parse_number
from coretree.tools.topology.blueprint import bandwidth_mbps, delay_ms, loss_percent

_TIMES = {"ms": 1, "msec": 1, "s": 1000, "sec": 1000, "us": 0.001, "\u03bcs": 0.001}
_RATES = {
    prefix + unit: factor
    for prefix, factor in (("", 1e-6), ("k", 1e-3), ("m", 1), ("g", 1000))
    for unit in ("bps", "bit", "bits", "bit/s", "b/s", "")
    if prefix or unit
}
# Each unit, in ours.
UNITS: dict[str, dict[str, float]] = {
    "cost": {"km": 1, "m": 0.001, "mi": 1.609344, "miles": 1.609344},
    "cost_back": {},
    "delay": _TIMES,
    "jitter": _TIMES,
    "loss": {"%": 1, "percent": 1, "pct": 1},
    "bandwidth": _RATES,
}
_RANGES = {"delay": delay_ms, "jitter": delay_ms, "loss": loss_percent, "bandwidth": bandwidth_mbps}
_length = toml.number(0, 1000 * MAX_COST)

# Best first. A stated cost comes before anything that is known of a link's length.
STATED_COSTS = ("cost", "weight", "metric")
_NAMES = {
    "cost": (*STATED_COSTS, "dist", "length", "distance", "km", "miles", "len", "value", "costs", "weights"),
    "cost_back": ("costback", "weightback", "metricback", "reversecost"),
    "delay": ("delay", "latency"),
    "jitter": ("jitter",),
    "loss": ("loss", "packetloss"),
    "bandwidth": ("bandwidth", "bw"),
}
_QUALIFIER = re.compile(r"^(link|edge|igp|ospf|isis)")
_AMOUNT = re.compile(r"([+-]?[\d.,]+(?:e[+-]?\d+)?) *([^\W\d_]*(?:/s)?|%)")
_NO_LINK = re.compile(r"|[+-]?0*[.,]?0*(e[+-]?\d+)?|-1(\.0*)?|inf|infinity|\u221e|nan|na|n/a|x|\u2013", re.IGNORECASE)


class Meaning(NamedTuple):
    quantity: str
    # Of several columns or attributes for one quantity, the lowest counts.
    rank: int = 0
    unit: float = 1
    # A cost has no unit of ours, and lengths are taken in their heading's.
    heading_km: float = 1


def squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", folded(name))


@lru_cache(1000)
def meaning_of(name: str) -> Meaning | None:
    """Of a heading or an attribute, such as `Delay (us)` or `igp_metric`."""
    whole = squeezed(name)
    bare = _QUALIFIER.sub("", whole)
    for quantity, words in _NAMES.items():
        for rank, word in enumerate(words):
            unit = bare.removeprefix(word).removeprefix("in")
            if bare.startswith(word) and (not unit or unit in UNITS[quantity]):
                rank += len(words) * (bare != whole or (bool(unit) and quantity == "cost"))
                factor = UNITS[quantity].get(unit or word, 1)
                if quantity == "cost":
                    return Meaning(quantity, rank, heading_km=factor)
                return Meaning(quantity, rank, factor)
    return None


def is_absent(value: Any) -> bool:
    """As spreadsheets, R and igraph write it."""
    if isinstance(value, str):
        return value.strip().lower() in ("", "nan", "na", "n/a")
    return value is None or (isinstance(value, float) and math.isnan(value))


def is_amount(value: Any) -> bool:
    """A number, perhaps with a unit."""
    if isinstance(value, str):
        return len(value) < 40 and bool(_AMOUNT.fullmatch(folded(value))) and any(map(str.isdigit, value))
    return isinstance(value, int | float) and not isinstance(value, bool) and not is_absent(value)


@lru_cache(1000)
def is_no_link(cell: str) -> bool:
    return len(cell) < 40 and bool(_NO_LINK.fullmatch(folded(cell)))


def is_entry(cell: str) -> bool:
    """Of a matrix. An address is not one."""
    return is_no_link(cell) or (is_amount(cell) and cell.count(".") < 2)


def amount(value: Any, meaning: Meaning) -> float:
    """In our unit. A value's own unit overrides its heading's. Raises ValueError."""
    units, factor = UNITS[meaning.quantity], meaning.unit
    try:
        if isinstance(value, str):
            found = _AMOUNT.fullmatch(folded(value))
            if found and found[2] in units:
                value, factor = found[1], units[found[2]] / meaning.heading_km
            value = parse_number(value)
        return _RANGES.get(meaning.quantity, _length)(value * factor if is_amount(value) and factor != 1 else value)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{meaning.quantity}: {error}") from None
