"""Draws a network at random, as the content of a topology file."""

from functools import cache
from random import Random
from typing import Any

from coretree.protocol.common.settings import BEST_EFFORT, DEFAULT_CLASSES
from coretree.tools.topology import generators
from coretree.tools.topology.blueprint import FIBRE_MS_PER_COST, Blueprint
from coretree.tools.topology.formats import topohub

LONGEST_DELAY_MS = 300


@cache
def _real_networks() -> dict[str, int]:
    return {key: topohub.size(key)["routers"] for key in topohub.every_key() if key.startswith("topozoo/")}


def _graph(rng: Random, size: int) -> Blueprint:
    kind = rng.choice(["random", "random", "waxman", "ring", "grid", "transit-stub", "real", "real"])
    if kind == "real" and (keys := [key for key, routers in _real_networks().items() if abs(routers - size) <= 1]):
        return topohub.load(rng.choice(keys))
    if kind == "grid" and size >= 6:
        return generators.grid(rows := rng.randint(2, 3), size // rows)
    if kind in ("waxman", "ring", "transit-stub"):
        return generators.GENERATORS[kind].make(size, rng)
    return generators.random_graph(size, rng, degree=rng.uniform(2, 3.2))


def _links(rng: Random, graph: Blueprint, names: dict[str, str], has_ipv6: bool) -> list[dict[str, Any]]:
    links: list[dict[str, Any]] = [
        {"between": [names[link.one], names[link.other]], "cost": link.cost} for link in graph.links
    ]
    if rng.random() < 0.2:
        links.append({"between": rng.sample(sorted(names.values()), 2), "cost": rng.choice(links)["cost"]})
    delays = rng.choice(["none", "none", "fibre", "fibre", "fibre", "short", "short", "satellites", "long"])
    recosted, uneven, narrow = not graph.geographic and rng.random() < 0.6, rng.random() < 0.25, rng.random() < 0.2
    least_mtus = (1280, 1280) if has_ipv6 else (576, 1000)
    for link in links:
        if recosted:
            link["cost"] = rng.choice([10, 10, 20, 30, 50])
        if uneven and rng.random() < 0.5:
            link["cost_back"] = rng.randint(1, 4 * link["cost"])
        if narrow and rng.random() < 0.5:
            link["mtu"], link["mtu_back"] = (rng.choice([*least_mtus, 1400, 1500, 9000]) for _ in range(2))
        delay = {
            "none": 0,
            "fibre": link["cost"] * (FIBRE_MS_PER_COST if graph.geographic else 0.2),
            "short": rng.uniform(0.1, 15),
            "satellites": rng.choice([1, 1, 5, 10, rng.uniform(120, LONGEST_DELAY_MS)]),
            "long": rng.uniform(20, LONGEST_DELAY_MS),
        }[delays]
        if delay:
            link["delay_ms"] = round(min(delay, LONGEST_DELAY_MS), 2)
    return links


def _settings(rng: Random, routers: list[str], ranges: dict[str, str]) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "pd_hold_s": rng.choice([0.5, 1, 3, 30]),
        "igmp_query_s": 2,
        "placement": rng.choice(["pd", "median", "static"]),
        "cores": rng.randint(1, 4),
        "group": [{"range": groups, "mode": mode} for groups, mode in ranges.items()],
    }
    if settings["placement"] == "static":
        cores = settings["cores"] = rng.sample(routers, rng.randint(1, min(4, len(routers))))
        settings["backbone"] = [[rng.choice(cores[:index]), cores[index]] for index in range(1, len(cores))]
    return settings


def random_network(rng: Random, size: int, ranges: dict[str, str], has_ipv6: bool) -> dict[str, Any]:
    """`ranges` has the mode for each range of groups."""
    graph = _graph(rng, size)
    names = {router.name: f"R{number}" for number, router in enumerate(graph.routers, 1)}
    routers, classes = list(names.values()), [*DEFAULT_CLASSES, BEST_EFFORT]
    lans = [
        {"name": f"lan{number}", "routers": rng.sample(routers, rng.randint(2, min(4, len(routers)))), "cost": 10}
        for number in range(rng.choice([0, 0, 0, 1, 1, 2, 3]))
    ]
    # A LAN without hosts is only for transit.
    hosts = [{"name": f"h{n}{lan['name']}", "on": lan["name"]} for lan in lans for n in range(rng.choice([0, 1, 1, 2]))]
    return {
        "name": graph.name or "generated",
        "daemon": _settings(rng, routers, ranges),
        "router": [{"name": name, "service_class": rng.choice(classes)} for name in routers],
        "link": _links(rng, graph, names, has_ipv6),
        "lan": lans,
        "host": hosts,
    }
