import json
from argparse import Namespace
from dataclasses import asdict
from typing import Any

from coretree.cli.common import reading_from
from coretree.inputs.words import counted, listed
from coretree.tools.display.table import table
from coretree.tools.topology.load import preview_topology

_HEADINGS = {"delay_ms": "delay ms", "jitter_ms": "jitter ms", "loss_percent": "loss %", "bandwidth_mbps": "Mbit/s"}


def run(arguments: Namespace) -> int:
    topology = preview_topology(arguments.topology, arguments.seed, reading_from(arguments))
    blueprint = topology.blueprint
    links: list[dict[str, Any]] = [
        {
            "between": [link.one, link.other],
            "cost": link.cost,
            "cost_back": link.cost_back or link.cost,
            **asdict(link.quality),
        }
        for link in blueprint.links
    ]
    unmanaged = [router.name for router in topology.routers if router.unmanaged]
    if arguments.json:
        described = {
            "name": blueprint.name,
            "format": blueprint.format,
            "routers": [router.name for router in topology.routers],
            "unmanaged": unmanaged,
            "links": links,
            "lans": [{"name": lan.name, "routers": lan.routers, "cost": lan.cost} for lan in blueprint.lans],
            "hosts": [host.name for host in topology.hosts],
            "upstream": [link.name for link in topology.outsides],
            "warnings": blueprint.warnings,
        }
        print(json.dumps(described, indent=2))
        return 0
    sizes = {
        "router": len(topology.routers),
        "link": len(links),
        "LAN": len(blueprint.lans),
        "host": len(topology.hosts),
    }
    used = [key for key in _HEADINGS if any(link[key] for link in links)]
    rows = [[*link["between"], link["cost"], link["cost_back"], *(link[key] for key in used)] for link in links]
    parts = [
        f"{blueprint.name}, read as {blueprint.format}: "
        + ", ".join(counted(each, noun) for noun, each in sizes.items() if each),
        f"Routers: {listed(router.name for router in topology.routers)}",
        f"Unmanaged, with no Coretree: {listed(unmanaged)}" if unmanaged else "",
        table(["from", "to", "cost", "back", *map(_HEADINGS.__getitem__, used)], rows) if rows else "",
        table(("LAN", "cost", "routers"), ((lan.name, lan.cost, lan.routers) for lan in blueprint.lans))
        if blueprint.lans
        else "",
        f"Links of other networks: {listed(link.name for link in topology.outsides)}" if topology.outsides else "",
        "\n".join(f"Warning: {warning}" for warning in blueprint.warnings),
    ]
    print("\n\n".join(filter(None, parts)))
    return 0
