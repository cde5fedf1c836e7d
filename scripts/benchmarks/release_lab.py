"""A lab of `example` that does what its input says, and answers each line. It must run on the code of every release."""

import contextlib
import importlib
import json
import sys
from pathlib import Path

import coretree
from mininet_topos.network import LabNetwork

_TOOLS = "coretree" if coretree.__version__ == "1.0.0" else "coretree.tools"
# So that every run starts from the same ranking.
_SETTINGS = {"pd_hold_s": 3600}


def serve() -> None:
    settings = importlib.import_module("coretree.inputs.toml").Section(_SETTINGS, "settings")
    topology = importlib.import_module(f"{_TOOLS}.topology.load").load_topology("example", 1, [(settings, Path())])
    with contextlib.closing(LabNetwork(topology, lambda _: None)) as network:
        network.build()
        driver = importlib.import_module(f"{_TOOLS}.scenario.driver").Driver(network)
        print(json.dumps({node.name: node.pid for node in network.mininet.hosts}), flush=True)
        for command in map(str.strip, sys.stdin):
            if command == "start":
                network.start_daemons()
            elif command == "converge":
                driver.converge(60)
            else:
                driver.do(command)
            print("null", flush=True)


if __name__ == "__main__":
    serve()
