import json
from argparse import Namespace

from coretree.errors import CoretreeError
from coretree.inputs.words import folded, suggestion
from coretree.tools.display.table import table
from coretree.tools.topology.formats import topohub
from coretree.tools.topology.generators import GENERATORS


def run(arguments: Namespace) -> int:
    keys = topohub.every_key()
    built_in = ["example", *(f"{name}:N" for name in GENERATORS)]
    found = [
        {"name": name, **(topohub.size(name) if name in keys else {"routers": None, "links": None})}
        for name in (*built_in, *keys)
        if folded(arguments.search) in folded(name)
    ]
    if not found:
        hint = suggestion(arguments.search, (key.rpartition("/")[2] for key in keys))
        raise CoretreeError(f"no topology has {arguments.search!r} in its name.{hint}")
    rows = (list(row.values()) for row in found)
    print(json.dumps(found, indent=2) if arguments.json else table(("topology", "routers", "links"), rows))
    return 0
