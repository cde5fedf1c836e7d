"""Watches a simulated network as it runs, and gathers what it finds wrong."""

from collections.abc import Iterator, Mapping
from itertools import islice, pairwise

from coretree.protocol.common.journal import LogEntry
from coretree.protocol.mfib.installed import Delta
from coretree.tools.scenario.network import Network, PortState
from coretree.tools.sim.checks.history import History
from coretree.tools.sim.checks.packets import Ledger
from coretree.tools.sim.checks.tables import find_cycle
from coretree.tools.sim.node import SimulatedRouter
from coretree.tools.sim.paths import follow
from coretree.tools.topology.edges import reaches_outside
from coretree.tools.topology.model import HostNode, Node, Port, RouterNode
from coretree.wire.addresses import Group

MOST_VIOLATIONS = 20
# Each change is checked against this many streams.
MOST_FLOWS = 16
# Routers on a LAN that could not hear each other need a hello or two to find out that both forward.
LAN_GRACE_HELLOS = 5


class Checker:
    def __init__(self, network: Network, routers: Mapping[Node, SimulatedRouter]) -> None:
        self._network = network
        self._routers = routers
        self.history = History(network, routers)
        self.ledger = Ledger(network, self.history)
        # Those found on the way. `final_violations` finds the rest.
        self.violations: list[str] = []
        self.changes_checked = 0

    @property
    def flows(self) -> list[tuple[HostNode, Group]]:
        running = ((stream.sender, stream.group) for stream in self._network.traffic.streams if stream.running)
        return list(dict.fromkeys(islice(running, MOST_FLOWS)))

    def begin(self, noisy: bool) -> None:
        """All routers have started. Call it again when the noise on control packets changes."""
        self.history.set_noisy(noisy)

    def ports_changed(self, before: Mapping[Port, PortState]) -> None:
        if before:
            self.history.ports_changed(before)

    def daemon_changed(self, router: RouterNode) -> None:
        if self.history.epochs:
            self.history.daemon_changed(router)

    def read_log(self, router: RouterNode, entries: list[LogEntry]) -> None:
        for entry in entries if self.history.epochs else ():
            if problem := self.history.read_log(router, entry):
                self._report(problem)
            # A topology gives each router an id of its own.
            if "(duplicate_id: " in entry.text:
                self._report(f"{router.name} takes its own last run for another router")

    def after_change(self, router: SimulatedRouter, delta: Delta) -> None:
        self.changes_checked += 1
        iifs = [*delta.new_iifs, *delta.changed_iifs]
        if len(self.violations) >= MOST_VIOLATIONS or not (iifs or delta.added or delta.removed):
            return
        if cycle := find_cycle(self._routers, router, iifs):
            self._report("the tables hold a cycle: " + " ".join(cycle))
        else:
            for problem in self._doubles():
                self._report(problem)

    def check_promises(self, router: SimulatedRouter, kbps: dict[str, int]) -> None:
        """After each of its steps, against the capacities that it has been told."""
        for interface, promised in kbps.items():
            how = router.router.settings.interface(interface)
            if how and 0 < how.capacity_mbps < promised / 1000 - 0.001 and len(self.violations) < MOST_VIOLATIONS:
                link = f"{interface}, which has {how.capacity_mbps:g}"
                self._report(f"{router.node.name} has promised {promised / 1000:g} Mbit/s on {link}")

    def _report(self, problem: str) -> None:
        self.violations.append(f"at {self.history.clock(self._network.now)}: {problem}")

    def _doubles(self) -> Iterator[str]:
        for sender, group in self.flows:
            for host, copies in follow(self._routers, self._network.ports, sender, group).copies.items():
                if (
                    copies + (host is sender) > 1
                    and not self._is_on_split_lan(sender)
                    and not self._is_on_split_lan(host)
                    and not (reaches_outside(self._network.topology, sender, group) and self._have_borders_just_met())
                ):
                    yield f"{host.name} gets {copies + (host is sender)} copies from {sender.name} of {group}"

    def _have_borders_just_met(self) -> bool:
        """While apart, each has rightly carried the group. No time can be promised while links lose packets."""
        history = self.history
        since = self._network.now - history.detection - history.bounds.failover
        lossy_until = (after.start for epoch, after in pairwise(history.epochs) if epoch.lossy)
        is_lossy = history.epochs[-1].lossy or any(time > since for time in lossy_until)
        return any(time > since for time in history.borders_met) or (len(history.epochs[-1].borders) > 1 and is_lossy)

    def _is_on_split_lan(self, host: HostNode) -> bool:
        """Whether a fault has left its LAN with two forwarders, which no protocol can prevent."""
        lan, history = host.port.segment, self.history
        if lan.is_outside:
            return False
        if (
            sum(p.node in self._routers and self._routers[p.node].kernel.serves_hosts(p.interface) for p in lan.ports)
            < 2
        ):
            return False
        grace = LAN_GRACE_HELLOS * max(router.settings.hello_ms for router in lan.routers) / 1000
        return (
            history.noisy
            or any(self._network.ports[port].condition in ("cut", "lossy") for port in lan.ports)
            or any(self._network.now < time + grace for time in history.rejoined_at.get(lan, ()))
        )
