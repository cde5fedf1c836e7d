"""Makes links of a file's rows or edges, and warns of each choice that may change a path."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

from coretree.config.reader import MAX_COST
from coretree.inputs.words import counted
from coretree.tools.topology.blueprint import KM_PER_COST, LinkSpec, Quality, cost_from
from coretree.tools.topology.formats.quantities import STATED_COSTS, Meaning, amount, is_absent, is_amount, meaning_of
from coretree.tools.topology.formats.source import TopologyFile

# A distance is measured anyway, so rounding it by less than this share tells the user nothing.
ROUGH = 0.1
MOST_NAMED, MOST_SEARCHED = 8, 20
# Numbers that say how an edge is drawn, or which it is.
_DRAWING = ("lp", "penwidth", "fontsize", "arrowsize", "width", "minlen", "labelangle", "labeldistance")
_HARMLESS = frozenset((*_DRAWING, "id", "key", "source", "target", "directed", "tailport", "headport"))
# A price, or several numbers in one cell.
_FIGURES = re.compile(r"[$\u20ac\u00a3]? *\d[\d.,;|\s]*+[$\u20ac\u00a3]?")
# An attribute of any other name may hold anything, and is passed over if it makes no sense.
_EXACT = frozenset((*STATED_COSTS, "dist", "delay", "delay_ms", "loss", "loss_percent", "bw", "bandwidth_mbps"))


def _few(names: Iterable[str]) -> str:
    every = [repr(name[:40]) for name in names]
    return ", ".join(every[:MOST_NAMED]) + (f" and {len(every) - MOST_NAMED} more" if every[MOST_NAMED:] else "")


def _attribute_meaning(name: str, value: Any) -> Meaning | None:
    if name == "label" and is_amount(value) and (not isinstance(value, str) or value.strip()[-1].isdigit()):
        return Meaning("cost", 100)
    meaning = meaning_of(name)
    try:
        return meaning if not meaning or name in _EXACT or amount(value, meaning) >= 0 else None
    except ValueError:
        return None


def _inner_costs(attributes: Mapping[str, Any], depth: int = 2) -> Iterator[tuple[str, Any]]:
    """As in `properties: {cost: 10}`, or the text of a label in yEd's GML."""
    for name, inner in islice(attributes.items(), MOST_SEARCHED) if depth else ():
        if isinstance(inner, dict):
            yield from ((f"link_{key}", inner[key]) for key in STATED_COSTS if is_amount(inner.get(key)))
            yield from [("label", inner.get("text"))] if name == "LabelGraphics" else _inner_costs(inner, depth - 1)


def _given(attributes: Mapping[str, Any]) -> dict[str, Any]:
    every = (*_inner_costs(attributes), *attributes.items())
    return {str(name).lower(): value for name, value in every if not is_absent(value)}


def _best_for_each_quantity(given: Mapping[str, Any]) -> dict[str, tuple[Meaning, str]]:
    known = [(meaning, name) for name in given if (meaning := _attribute_meaning(name, given[name]))]
    return {meaning.quantity: (meaning, name) for meaning, name in sorted(known, reverse=True)}


def cost_among(attributes: Mapping[str, Any]) -> object:
    """As it is written, or None."""
    given = _given(attributes)
    best = _best_for_each_quantity(given).get("cost")
    return best and given[best[1]]


class LinkMaker:
    def __init__(self, file: TopologyFile, is_directed: bool = False, is_ordered: bool = True) -> None:
        """Unless `is_ordered`, it means nothing which end of a link comes first."""
        self._file = file
        self._is_directed = is_directed or file.reading.directed
        self._is_ordered = is_ordered
        self._links: list[LinkSpec] = []
        self._unanswered = defaultdict[tuple[str, str], list[LinkSpec]](list)
        self._ignored: dict[str, None] = {}
        self._costs_from = Counter[str]()
        self._first_place: dict[str, str] = {}
        self._rounded: list[float] = []
        self._greatest = 0.0

    def ignore(self, name: str, value: Any) -> None:
        """A column or an attribute that is not used. It is named later if it holds a number."""
        if isinstance(value, list | tuple) and value and meaning_of(name):
            value = value[0]
        if name in self._ignored or not isinstance(value, str | int | float):
            return
        has_figure = (name.endswith("label") or meaning_of(name)) and any(map(str.isdigit, str(value)[:100]))
        if has_figure or is_amount(value) or _FIGURES.fullmatch(str(value)):
            self._ignored[name] = None

    def note_unlike(self, place: str) -> None:
        """Its delay, loss or bandwidth gives way to its opposite's."""
        self._first_place.setdefault("unlike", place)

    def add_row(self, place: str, one: str, other: str, cells: Iterable[tuple[Meaning, Any]]) -> None:
        """Raises ValueError."""
        values = {meaning.quantity: amount(value, meaning) for meaning, value in cells if not is_absent(value)}
        self._add(place, one, other, values, "stated" if "cost" in values else "none")

    def add_edge(
        self,
        place: str,
        one: str,
        other: str,
        attributes: Mapping[str, Any],
        km_apart: Callable[[], float | None] = lambda: None,
    ) -> None:
        """Raises ValueError."""
        given = _given(attributes)
        chosen = _best_for_each_quantity(given)
        stated_as = chosen["cost"][1] if "cost" in chosen else None
        km = None if stated_as in (*STATED_COSTS, "dist") or (stated_as or "").endswith(STATED_COSTS) else km_apart()
        if km is not None:
            chosen.pop("cost", None)
        values = {quantity: amount(given[name], meaning) for quantity, (meaning, name) in chosen.items()}
        for name in sorted(given.keys() - _HARMLESS - {name for _, name in chosen.values()}):
            self.ignore(name, given[name])
        if km is not None or stated_as == "dist":
            values["cost"] = (values["cost"] if km is None else km) / KM_PER_COST
            self._add(place, one, other, values, "distance")
        else:
            self._add(place, one, other, values, "stated" if stated_as else "none")

    def _add(self, place: str, one: str, other: str, values: dict[str, float], cost_is: str) -> None:
        if one == other:
            return
        self._costs_from[cost_is] += 1
        self._first_place.setdefault(cost_is, place)
        cost = self._cost(place, values["cost"], cost_is == "distance") if "cost" in values else 1
        back = self._cost(place, values["cost_back"], False) if "cost_back" in values else None
        quality = Quality(*(values.get(key, 0) for key in ("delay", "loss", "bandwidth", "jitter")))
        quality.jitter_ms = min(quality.jitter_ms, quality.delay_ms)
        link = LinkSpec(one, other, cost, back, quality)
        opposite = self._unanswered[other, one].pop() if back is None and self._unanswered[other, one] else None
        if opposite and self._is_directed:
            opposite.cost_back = cost
            if quality != opposite.quality:
                self.note_unlike(place)
            return
        self._links.append(link)
        if opposite:
            self._first_place.setdefault("opposite", place)
        elif back is None:
            self._unanswered[one, other].append(link)

    def _cost(self, place: str, length: float, is_distance: bool) -> int:
        scaled = length * self._file.reading.scale
        cost = cost_from(scaled)
        if cost > MAX_COST:
            raise ValueError(f"cost: {scaled:.10g} is above the limit of {MAX_COST}: make all smaller with --scale")
        self._greatest = max(self._greatest, length)
        if not math.isclose(cost, scaled, rel_tol=ROUGH if is_distance else 1e-9) and (length or not is_distance):
            self._rounded.append(length)
            self._first_place.setdefault("rounded", place)
        return cost

    def finish(self) -> list[LinkSpec]:
        warn, places, total = self._file.warn, self._first_place, self._costs_from.total()
        if self._ignored:
            remedy = ": if they are the costs, name them `cost`" * (not self._costs_from["stated"])
            warn(f"the numbers under {_few(self._ignored)} are ignored{remedy}")
        if 0 < (without := self._costs_from["none"]) < total:
            warn(f"no cost is given for {without} of {total} links, which cost 1; the first is at {places['none']}")
        if self._costs_from["stated"] and (measured := self._costs_from["distance"]):
            warn(f"no cost is given for {measured} of {total} links, which cost their km / {KM_PER_COST}")
        if self._rounded:
            rounded = f"{counted(len(self._rounded), 'cost')} had to be rounded to a whole number from 1"
            warn(f"{rounded}, first at {places['rounded']}, which can change a path{self._how_to_scale()}")
        if "opposite" in places and self._is_ordered:
            warn(
                f"{places['opposite']} repeats a link the other way round, and is read as a parallel link. It looks "
                "like one link with a cost each way: for that, use --directed, or one row with a column cost_back"
            )
        if "unlike" in places:
            warn(
                f"{places['unlike']} differs from its opposite in delay, loss or bandwidth. Only a cost can differ by "
                "direction, so the link has its opposite's both ways"
            )
        if self._is_directed and (one_way := sum(map(len, self._unanswered.values()))):
            warn(f"only one direction is given for {one_way} of {len(self._links)} links, which work both ways")
        return self._links

    def _how_to_scale(self) -> str:
        """The least power of ten that leaves whole numbers, or else three digits of the smallest."""
        lengths = [length for length in self._rounded if length]
        scale = 1.0
        while lengths and 10 * scale * self._greatest <= MAX_COST and scale * min(lengths) < 100 and scale < 1e300:
            if all(math.isclose(scale * length, round(scale * length)) for length in lengths):
                break
            scale *= 10
        better = scale > self._file.reading.scale or (
            len(lengths) < len(self._rounded) and self._file.reading.scale == 1
        )
        return f": multiply them all first, with --scale {max(scale, 10):g}" if better else ""
