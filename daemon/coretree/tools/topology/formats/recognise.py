"""Tells a file's format by its content and then by its name, and has it read."""

import importlib
import re
from pathlib import Path

from coretree.errors import InputError, printable
from coretree.inputs.text import decode_text, read_bytes
from coretree.tools.topology.blueprint import Blueprint
from coretree.tools.topology.formats import FORMATS
from coretree.tools.topology.formats.source import Reading, TopologyFile

# As much of a file as tells its format.
HEAD = 20_000

_WORKBOOK = "a workbook or a zip archive", "save the sheet as CSV, or unpack the archive"
_PACKED = "a compressed file", "unpack it first"
_SNDLIB = "an SNDlib network", "those of SNDlib are built in, as sndlib/NAME; see `coretree topologies sndlib`"
_BINARY = {
    **dict.fromkeys((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), _WORKBOOK),
    **dict.fromkeys((b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"), _PACKED),
    **dict.fromkeys((b"\x89PNG", b"\xff\xd8\xff", b"%PDF-"), ("a picture or a PDF", "")),
    **dict.fromkeys((b"\xd4\xc3\xb2\xa1", b"\n\r\r\n\x1c\0\0\0"), ("a packet capture", "`coretree decode` reads it")),
    **dict.fromkeys((b"\x80\x04\x95", b"\x80\x05\x95"), ("a Python pickle", "")),
    b"\x93NUMPY": ("a numpy array", "write it with numpy.savetxt"),
}
# How a file starts, after any comments. A format that is not read has its name here, and perhaps a remedy.
_STARTS: dict[str, str | tuple[str, str]] = {
    r"(?s:(?=<).*?<(\w+:)?graphml\b)": "graphml",
    r"(?s:(?=<).*?<gexf\b)": ("GEXF", ""),
    r"\?SNDlib|(?s:<(?=.*?sndlib))|(META|NODES) \($": _SNDLIB,
    r"<mx(file|GraphModel)": ("a draw.io diagram", ""),
    r"<(\?xml|!DOCTYPE|html|svg)|<\w+( \w+=|>$|><)": ("XML or HTML, but not GraphML", ""),
    r"(?i:(strict\s+)?(di)?graph\b\s*(\"[^\"]*\"|\w+)?\s*\{(?!['}]))": "dot",
    r"((Creator|Version|comment) .*\s*){0,5}graph\s*\[": "gml",
    r"\{\s*[\"}]|\[\s*[\[{]\s*[\"\d]|\[$": "node-link",
    r"(graph|flowchart) (TD|TB|LR|RL|BT);?$": ("a Mermaid diagram", ""),
    r"Topology:\s*\(\s*\d+\s+Nodes|(Nodes|Edges):\s*\(\s*\d+\s*\)": ("a BRITE topology", ""),
    r"GRAPH\s+\(#nodes|VERTICES\s+\(index|EDGES\s+\(from": ("a GT-ITM topology", ""),
    r"(%.*+\s++)*+(?i:\*(vertices|network|edges|arcs|matrix))": ("a Pajek network", ""),
    r"LEDA\.GRAPH": ("a LEDA graph", ""),
    r"%%MatrixMarket": ("a Matrix Market file", ""),
    r"(c\b.*+\s++)*+p\s+(edges?|sp|col|max|min|asn|tw)\s+\d+\s+\d+\s*$": ("a DIMACS graph", ""),
    r"(c\b.*+\s++)*+(p\s|t #|[nv]\s+\d).*+\s++([cnv]\s.*+\s++)*+[ae]\s+\d+\s+\d": (
        "a DIMACS graph, or one like it",
        "",
    ),
    r"NODES \d+\nlabel x y": ("a REPETITA topology", ""),
    r"(\d++( ++[^\d\s#].*+)?\n){2,}+#\n\d+ +\d+": ("the Trivial Graph Format", ""),
    r"nodedef>": ("a GDF graph", ""),
    r"\(tlp ": ("a Tulip graph", ""),
    r">>(graph|sparse)6<<": ("graph6", ""),
    r"node n\d+ \{$": ("a CORE or IMUNES topology", ""),
    r"-?\d+ @\S+ .*->": ("a Rocketfuel map", "use its weights file"),
    r"set \w+ \[new Simulator": ("an ns-2 script", ""),
    r"package [\w.]+;$|network \w+\s*\{$": ("an OMNeT++ network", ""),
    r"import [\w.]+(, .*| as .*)?$|from [\w.]+ import |\"\"\"|class \w+\(": ("a Python program, such as Mininet's", ""),
    r"(LAB_\w+=.*\n|machines=.*\n|#.*\n|\n)*+[\w.-]+\[\w+\] *=": "kathara",
    r"\[\[? *[\w.]+ *\]\]? *(#.*)?$|(?!(?i:sep)=.$)[\w.\"]+ *= *[\[{\"'\w]": "toml",
    r"---$|%YAML|(?=(?s:.*?)^(topology|nodes|services|lab):( |$))[\w.-]+:( |$)": "containerlab",
    r"(?=(?s:.*?)^\S+,\+\S+ )[^\s,\"]+(,\+[^\s,]+)*\d[ \t]+[^\s,\"]+(,\+[^\s,]+)*\d[ \t]+[\d.]+ *$": "rocketfuel",
}
_COMMENTS = re.compile(r"(?:\s++|#.*+|//.*+|(?s:/\*.*?\*/))*+")
_BY_SUFFIX: dict[str, str | tuple[str, str]] = {
    ".toml": "toml",
    **dict.fromkeys((".graphml", ".xml"), "graphml"),
    ".gml": "gml",
    ".intra": "rocketfuel",
    **dict.fromkeys((".xlsx", ".xls", ".ods"), _WORKBOOK),
    ".adjlist": ("an adjacency list", "write it with networkx's write_edgelist"),
    **dict.fromkeys((".metis", ".tgf", ".lgl", ".g6", ".s6", ".dl"), ("a graph format of another kind", "")),
}
# What such a file should be, if it is no table.
_OR_BY_SUFFIX = {
    **dict.fromkeys((".dot", ".gv"), "dot"),
    **dict.fromkeys((".yml", ".yaml"), "containerlab"),
    ".weights": "rocketfuel",
    ".json": "node-link",
    ".conf": "kathara",
}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".edges", ".edgelist", ".el", ".ncol", ".dat", ".matrix")


def _by_content(text: str) -> str | tuple[str, str] | None:
    if re.match(r"#.*\n# GMT .*\n# ", text):  # as networkx heads one
        return _BY_SUFFIX[".adjlist"]
    comments = _COMMENTS.match(text)
    head = text[comments.end() if comments else 0 :][:HEAD]
    return next((found for start, found in _STARTS.items() if re.match(start, head, re.MULTILINE)), None)


def _read_as(name: str, file: TopologyFile) -> Blueprint:
    module = importlib.import_module(f"{__package__}.{FORMATS[name]}")
    try:
        blueprint: Blueprint = module.read(file)
    except RecursionError:
        file.fail("values are nested too deeply")
    blueprint.name, blueprint.warnings = printable(blueprint.name or file.path.name), file.warnings
    # A table says itself which of its two formats it has.
    blueprint.format = blueprint.format if blueprint.format in FORMATS else name
    return blueprint


def _read_table(file: TopologyFile) -> Blueprint:
    suffix = file.path.suffix.lower()
    try:
        return _read_as("edges", file)
    except InputError as error:
        if suffix in _TABLE_SUFFIXES:
            raise
        if suffix in _OR_BY_SUFFIX:
            return _read_as(_OR_BY_SUFFIX[suffix], TopologyFile(file.path, file.text, file.reading))
        cause = str(error).removeprefix(f"{printable(file.name)}: ")
        file.fail(f"neither its content nor its name is of a format that Coretree reads. As an edge list, {cause}")


def read_file(path: Path, reading: Reading) -> Blueprint:
    data = read_bytes(path)
    for name, remedy in (what for start, what in _BINARY.items() if data.startswith(start)):
        TopologyFile(path, "").refuse(name, remedy)
    declared = re.match(rb"\s*+<\?xml[^>]{0,200}encoding=[\"']([\w-]+)", data)
    file = TopologyFile(path, decode_text(data, path, declared[1].decode() if declared else None), reading)
    by_name = _BY_SUFFIX.get(path.suffix.lower())
    found = reading.format or (by_name if by_name == "toml" else None) or _by_content(file.text) or by_name
    if isinstance(found, tuple):
        file.refuse(*found)
    if found == "toml" and (reading.scale != 1 or reading.directed):
        file.fail("--scale and --directed are for other tools' files: here, write `cost` and `cost_back`")
    return _read_as(found, file) if found else _read_table(file)
