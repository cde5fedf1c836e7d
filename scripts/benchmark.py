"""Measures speed and memory. Each figure is a median, with the least and the greatest of its runs.

Run it as root, on an otherwise idle machine. docs/research/benchmarks.md gives the methods and the last results.
"""

import argparse
import sys

from benchmarks import (
    border,
    chosen_cores,
    delays,
    failover,
    footprint,
    forwarding,
    guest,
    load,
    overload,
    peers,
    release,
    scale,
    sources,
    sweeps,
    unicast,
    user_plane,
    vlans,
    zoo_failures,
)
from benchmarks.common import processor_ticks
from coretree.errors import CoretreeError

NATIVE = {
    "forwarding": forwarding.run,
    "redundant": forwarding.redundant,
    "ipv6": forwarding.ipv6,
    "tunnel": forwarding.tunnel,
    "fragments": forwarding.fragments,
    "join": failover.join,
    "leave": failover.leave,
    "carrier": failover.carrier,
    "core-death": failover.core_death,
    "repair-work": failover.repair_work,
    "user-rate": user_plane.rate,
    "user-flood": user_plane.flood,
    "user-core-death": user_plane.core_death,
    "groups": scale.many_groups,
    "turns": load.turns,
    "flood": load.flood,
    "sources": sources.run,
    "cold-start": footprint.cold_start,
    "delays": delays.run,
    "overload": overload.run,
    "idle": footprint.idle,
    "sim": scale.simulator,
    "sweep": sweeps.run,
}
# These take long or download other daemons, so they run only when named.
ON_REQUEST = {
    "release": release.run,
    "every-failure": failover.every_failure,
    "zoo-failures": zoo_failures.run,
    "fitted": chosen_cores.in_a_lab,
    "fitted-sim": chosen_cores.simulated,
    "capacity": load.capacity,
    "large-lab": scale.large_lab,
    "unicast": unicast.run,
    "stock-kernel": guest.stock_kernel,
    "vlans": vlans.run,
    "peers": peers.run,
    "peers-forwarding": peers.forwarding,
    "border": border.run,
}


def main() -> int:
    everything = NATIVE | ON_REQUEST
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"{', '.join(everything)} (default: the first {len(NATIVE)})"
    )
    parser.add_argument("--runs", type=int, default=7, help="repetitions of each measurement (default 7)")
    parser.add_argument("--routers", type=int, nargs="+", help="sizes for large-lab (100) and sim (30 300 1000)")
    parser.add_argument("--watch", type=float, default=600, help="seconds for which large-lab watches (default 600)")
    parser.add_argument("--only", nargs="+", choices=peers.CONTENDERS, help="which of the peers to measure")
    parser.add_argument("--faults", nargs="+", choices=peers.FAULTS, default=list(peers.FAULTS), help="for peers")
    parser.add_argument("--busy", type=int, default=0, help="for peers: processes that compete with the guest (0)")
    parser.add_argument("--modes", nargs="+", choices=load.CAPACITY, default=list(load.CAPACITY), help="for capacity")
    parser.add_argument("--rates", type=int, nargs="+", default=[10_000], help="packets a second for user-rate (10000)")
    parser.add_argument("--release", default="1.0.0", help="for release: a version, or a checkout's directory (1.0.0)")
    parser.add_argument("--parts", nargs="+", choices=release.PARTS, default=release.PARTS, help="for release")
    parser.add_argument("--groups", type=int, default=10_000, help="how many, for groups and release (10000)")
    parser.add_argument("--in-guest", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.names) - everything.keys():
        parser.error(f"unknown benchmark {min(unknown)!r}: the choices are {', '.join(everything)}")
    try:
        for name in options.names or NATIVE:
            before = processor_ticks()
            everything[name](options)
            used, stolen = (now - then for now, then in zip(processor_ticks(), before, strict=True))
            if stolen > used / 50:
                print(
                    f"  ({stolen / (used + stolen):.0%} of the processor time asked for went to other virtual machines)"
                )
    except CoretreeError as error:
        print(f"benchmark: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
