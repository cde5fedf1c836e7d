import json
from argparse import Namespace

from coretree.client import ask
from coretree.errors import InputError
from coretree.tools.display.state import render


def run(arguments: Namespace) -> int:
    if (arguments.what == "group") != bool(arguments.address):
        raise InputError("`show group` takes an address, as in `show group 239.1.1.1`, and the other views take none")
    document = ask(arguments.socket, arguments.what, f"{arguments.address} {arguments.source}".strip())
    if arguments.json:
        print(json.dumps(document, indent=2))
    else:
        print(render(arguments.what, document, ask(arguments.socket, "names")))
    return 0
