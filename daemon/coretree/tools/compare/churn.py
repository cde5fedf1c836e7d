"""Plays a workload's changes under traffic, and counts what they cost."""

from collections import Counter
from typing import NamedTuple

from coretree.protocol.hosts.senders import SENDER_LIFETIME
from coretree.tools.compare.settling import settle, trees_of
from coretree.tools.compare.workload import GroupUse, HostChange
from coretree.tools.scenario.traffic import Stream
from coretree.tools.sim.network import Simulation
from coretree.tools.topology.model import HostNode
from coretree.wire.addresses import Group

# Packets a second. With the lower, a host only goes on counting as a sender.
CHURN_RATE, IDLE_RATE = 20, 0.5
# A new sender's first trees are no move.
NOTICED_WITHIN = 1.0

Senders = dict[tuple[HostNode, Group], Stream]


class ChurnCost(NamedTuple):
    moves: int
    lost: int
    duplicated: int


def start_sending(simulation: Simulation, senders: Senders, host: HostNode, group: Group, rate: float) -> Stream:
    """In place of any stream that it has."""
    if (host, group) in senders:
        senders[host, group].end()
    senders[host, group] = stream = Stream(host, group, rate, ttl=255)
    simulation.start_stream(stream)
    return stream


class Churn:
    def __init__(self, simulation: Simulation, groups: list[GroupUse], senders: Senders) -> None:
        self._simulation, self._groups, self._senders = simulation, groups, senders
        flows = sum(len(group.every_sender(simulation.topology)) for group in groups)
        self._rate = max(simulation.probe_rate(CHURN_RATE, flows), IDLE_RATE)
        self._streams = [start_sending(simulation, senders, *flow, self._rate) for flow in list(senders)]
        self._trees = {stream: trees_of(simulation, stream) for stream in self._streams}
        self._moves: Counter[Stream] = Counter()

    def play(self) -> ChurnCost:
        """Returns once the network has settled again."""
        simulation = self._simulation
        start = simulation.now + simulation.traffic.in_flight
        simulation.every(1 / CHURN_RATE, self._watch)
        changes = [(change, group) for group in self._groups for change in group.changes]
        for change, group in sorted(changes, key=lambda each: each[0].at):
            simulation.run_until(start + change.at)
            self._make(change, group)
        # Until then a mode may still count a host that has stopped as a sender.
        stops = (start + change.at + SENDER_LIFETIME for change, _ in changes if change.action == "stop")
        simulation.run_until(max(stops, default=start))
        settle(simulation, list(self._senders.values()))
        deliveries = simulation.traffic.deliveries(self._streams, simulation.now - simulation.traffic.in_flight)
        for flow in list(self._senders):
            start_sending(simulation, self._senders, *flow, IDLE_RATE)
        # A group's senders all follow one move, though not at one moment.
        moves: Counter[Group] = Counter()
        for stream, count in self._moves.items():
            moves |= {stream.group: count}
        lost, duplicated = sum(each.lost for each in deliveries), sum(each.duplicated for each in deliveries)
        return ChurnCost(moves.total(), lost, duplicated)

    def _make(self, change: HostChange, group: GroupUse) -> None:
        simulation, address = self._simulation, group.address
        host = simulation.topology.host(change.host)
        if change.action == "join":
            simulation.tune_in([host], address, group.every_sender(simulation.topology))
        elif change.action == "leave":
            for source in simulation.traffic.sources(host, address):
                simulation.set_membership(host, address, False, source)
        elif change.action == "start":
            self._streams.append(start_sending(simulation, self._senders, host, address, self._rate))
        else:
            self._senders.pop((host, address)).end()

    def _watch(self) -> None:
        for stream in (stream for stream in self._streams if stream.running):
            if trees := trees_of(self._simulation, stream):
                before = self._trees.get(stream)
                self._moves[stream] += bool(before) and trees != before
                if before or self._simulation.now > stream.sent_at[0] + NOTICED_WITHIN:
                    self._trees[stream] = trees
