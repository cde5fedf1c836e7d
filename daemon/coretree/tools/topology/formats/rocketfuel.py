"""Rocketfuel's weights and latencies: a row for each direction of each link."""

from coretree.config.reader import display_name
from coretree.inputs.words import folded
from coretree.tools.topology.blueprint import Blueprint, check_size
from coretree.tools.topology.formats.links import LinkMaker
from coretree.tools.topology.formats.quantities import Meaning
from coretree.tools.topology.formats.source import TopologyFile
from coretree.tools.topology.formats.tables.edge_list import in_order


def read(file: TopologyFile) -> Blueprint:
    rows = [(number, line) for number, line in enumerate(file.lines, 1) if line.lstrip()[:1] not in "#"]
    check_size(file.name, links=len(rows) // 2)
    names, links = dict[str, str](), LinkMaker(file, is_directed=True)
    for number, line in rows:
        with file.at(place := f"line {number}"):
            if len(words := line.split()) != 3:
                raise ValueError("a row of Rocketfuel's has two routers and a weight")
            one, other = (names.setdefault(folded(word), display_name(word)) for word in words[:2])
            links.add_row(place, one, other, [(Meaning("cost"), words[2])])
    return Blueprint("", in_order(names.values()), links.finish())
