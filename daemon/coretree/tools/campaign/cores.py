"""Draws the settings by which cores are placed, and by which mode spread ranks them."""

from random import Random
from typing import Any

from coretree.protocol.common.settings import MAX_SEED, SPREAD_COUNTS, SPREAD_WEIGHTS


def core_keys(rng: Random) -> dict[str, Any]:
    """Any but static placement."""
    return {
        "placement": rng.choice(["pd", "median", "degree", "random"]),
        "placement_seed": rng.randint(0, MAX_SEED),
        "spread_counts": rng.choice(SPREAD_COUNTS),
        "spread_weights": rng.choice(SPREAD_WEIGHTS),
    }


def vary_cores(rng: Random, network: dict[str, Any]) -> None:
    """Where only routers with hosts count, some may have none."""
    settings, keys = network["daemon"], core_keys(rng)
    settings |= keys | ({"placement": "static"} if settings["placement"] == "static" else {})
    if keys["spread_counts"] == "with_hosts" and rng.random() < 0.5:
        kept = rng.sample(network["router"], rng.randint(2, len(network["router"])))
        network["auto_hosts"] = False
        network["host"] += (
            {"name": f"h{router['name']}", "on": router["name"], "service_class": router["service_class"]}
            for router in kept
        )
