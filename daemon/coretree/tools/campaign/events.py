"""What every part of a schedule is drawn as: commands, each with its time."""

from random import Random

from coretree.tools.topology.model import Port

Events = list[tuple[float, str]]


def some_time(rng: Random, drawn: Events) -> float:
    """Most often just after something else."""
    return rng.choice([rng.uniform(0, drawn[-1][0]), *(rng.choice(drawn)[0] + after for after in (0.002, 0.3))])


def link_name(port: Port) -> str:
    """As a command names the link or LAN that it is on."""
    return f"{port.node.name} {port.far_end.name}"
