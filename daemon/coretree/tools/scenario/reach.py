"""Checks multicast between hosts, as `pingall` does for unicast."""

from dataclasses import dataclass

from coretree.tools.scenario.network import Network
from coretree.tools.scenario.traffic import Stream
from coretree.tools.topology.edges import is_join_heard
from coretree.tools.topology.model import HostNode
from coretree.wire.addresses import IPV4, IPV6, Group

TEST_GROUPS = {IPV4: Group.parse("239.255.77.77"), IPV6: Group.parse("ff05::77:77")}
PACKETS, RATE = 3, 20
JOIN_TIMEOUT, ARRIVAL_TIMEOUT = 5, 1.5
# Everyone still receives in a large network, but only this many hosts send.
MOST_SENDERS = 32


@dataclass
class Reach:
    # For each sender and receiver: "once", "lost" or "duplicated".
    outcomes: dict[HostNode, dict[HostNode, str]]
    # Pairs with no path between them that the settings allow, which cannot be expected to work.
    apart: set[tuple[HostNode, HostNode]]

    def count(self, outcome: str) -> int:
        return sum(found == outcome for row in self.outcomes.values() for found in row.values())

    @property
    def pairs(self) -> int:
        return sum(map(len, self.outcomes.values()))

    @property
    def failures(self) -> list[tuple[HostNode, HostNode]]:
        pairs = [(s, r) for s, row in self.outcomes.items() for r, found in row.items() if found != "once"]
        return [pair for pair in pairs if pair not in self.apart]

    @property
    def summary(self) -> str:
        text = f"{self.count('once')} of {self.pairs} pairs of hosts had every packet exactly once"
        return text + (f"; {len(self.apart)} pairs have no path" if self.apart else "")

    def as_json(self) -> dict[str, object]:
        return {
            "pairs": self.pairs,
            "exactly_once": self.count("once"),
            "without_path": len(self.apart),
            "failures": [
                {"sender": s.name, "receiver": r.name, "outcome": self.outcomes[s][r]} for s, r in self.failures
            ],
        }


def _outcome(stream: Stream, host: HostNode) -> str:
    numbers = [number for number, _ in stream.arrivals.get(host, ())]
    return "duplicated" if len(numbers) > len(set(numbers)) else "once" if len(numbers) == PACKETS else "lost"


def check_reach(network: Network, group: Group | None = None, size: int = 64) -> Reach:
    """With no group, one of each family is tried, and a pair must have had both."""
    groups = [group] if group else [TEST_GROUPS[family] for family in network.topology.families]
    reach, *others = [_reach_of(network, each, size) for each in groups]
    for other in others:
        for sender, row in other.outcomes.items():
            reach.outcomes[sender].update({host: found for host, found in row.items() if found != "once"})
    return reach


def _reach_of(network: Network, group: Group, size: int) -> Reach:
    hosts = network.topology.hosts
    connectivity = network.connectivity()
    senders = hosts[:: -(-len(hosts) // MOST_SENDERS) or 1]
    tune_out = network.tune_in(hosts, group, senders)
    unaware = [host for host in connectivity.parts if is_join_heard(host, group)]

    def all_noticed() -> bool:
        while unaware and any(
            (network.ask(router, "group", str(group)) or {}).get("members") for router in unaware[-1].routers
        ):
            unaware.pop()
        return not unaware

    network.wait_for(all_noticed, JOIN_TIMEOUT)
    # Joins are still on their way to the cores, and the packets must not overtake them.
    network.wait(0.2 + network.topology.longest_delay)
    if network.is_source_specific(group):
        network.converge(JOIN_TIMEOUT + 4 * network.topology.longest_delay)  # its trees are only now being built
    rate = network.probe_rate(RATE, len(senders), size)
    streams = [Stream(host, group, rate, size, 255, PACKETS) for host in senders]
    for stream in streams:
        network.start_stream(stream)
        if rate < RATE:
            network.wait(1 / rate / len(streams))  # or they would reach the slow link in bursts
    apart = {
        (s, r)
        for s in senders
        for r in hosts
        if s.port.segment is not r.port.segment and not network.is_owed(s, r, group, connectivity)
    }

    def measure() -> Reach:
        rows = {s.sender: {host: _outcome(s, host) for host in hosts if host is not s.sender} for s in streams}
        return Reach(rows, apart)

    patience = PACKETS / rate + ARRIVAL_TIMEOUT + 2 * network.topology.longest_delay
    network.wait_for(lambda: not measure().failures, patience)
    network.wait(0.1)  # for any second copies
    tune_out()
    return measure()
