"""Finds the links that pass no source MAC but the interface's own, as a switch with port security does.

A station there is asked for its address, from a made-up MAC and from the real one. If it answers only the latter, hosts
there are served from the real one. Frames for routers cannot be, since their source MAC is the label.
"""

from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

from coretree.linux.solicitor import Solicitor, arp_table
from coretree.protocol.common.journal import Journal, Problem, Topic
from coretree.protocol.common.timers import Clock, Timer
from coretree.protocol.hosts.link import HostLink
from coretree.protocol.mfib.table import MfibUpdate
from coretree.protocol.router import Router
from coretree.wire.addresses import Address
from coretree.wire.packet import PROBE_PREFIX

# So long after the MFIB changes, any new member or neighbour is probed.
REVIEW_AFTER = 0.05
PROBE_EVERY = 15.0
# For answers. It doubles while probing tells nothing.
SHORTEST_WAIT, LONGEST_WAIT = 0.1, 1.6
# How many are sent: at first, to show that the station answers at all, and to rule out chance loss.
FIRST_PROBES, CONTROLS, LAST_PROBES = 2, 4, 10


class Witness(NamedTuple):
    link: HostLink
    # None stands for the hosts there.
    neighbor: Address | None


class Prober:
    """Finds out whether frames from a made-up MAC reach one witness."""

    def __init__(self, clock: Clock, solicitor: Solicitor, link: HostLink, decided: Callable[[], None]) -> None:
        self._clock = clock
        self._solicitor = solicitor
        self._interface = link.interface
        self._decided = decided
        self._wait = SHORTEST_WAIT
        self._next_at = clock.now
        self._steps: Iterator[None] = iter(())
        self._timer = Timer(clock, self._step)
        self._target = Address(0)
        self.is_filtered = False

    def probe_if_due(self, target: Address) -> None:
        if self.is_filtered:
            # Another station may be on this side of the filter.
            target = self._target
        is_fresh_chance = target != self._target and self._wait > SHORTEST_WAIT
        if not self._timer.running and (is_fresh_chance or self._clock.now >= self._next_at):
            self._wait = SHORTEST_WAIT if is_fresh_chance else self._wait
            self._target, self._steps = target, self._run()
            self._step()

    def _step(self) -> None:
        next(self._steps, None)

    def _run(self) -> Iterator[None]:
        verdict = yield from self._examine()
        self._next_at = self._clock.now + PROBE_EVERY
        if verdict is None and self._wait < LONGEST_WAIT:
            self._wait *= 2
            self._next_at = self._clock.now
        elif verdict is not None and verdict != self.is_filtered:
            self.is_filtered = verdict
            self._decided()

    def _examine(self) -> Generator[None, None, bool | None]:
        """An answer may be to the kernel's own question, so one alone changes nothing."""
        own = self._interface.device.mac
        made_up = PROBE_PREFIX + own[3:]
        answers = yield from self._ask(made_up, FIRST_PROBES)
        if answers or self.is_filtered:
            return self.is_filtered and answers < FIRST_PROBES
        if (yield from self._ask(own, CONTROLS)) < CONTROLS:
            return None
        return not (yield from self._ask(made_up, LAST_PROBES))

    def _ask(self, source_mac: bytes, times: int) -> Generator[None, None, int]:
        self._solicitor.ask(self._interface.device, self._target, source_mac, times)
        self._timer.restart(self._wait)
        yield
        return self._solicitor.answers(self._interface.device, self._target)


def _witnesses(link: HostLink) -> Iterator[Witness]:
    yield from (Witness(link, each.gateway(each.family)) for each in link.heard if each.is_up)
    if link.members.wanted.groups:
        yield Witness(link, None)


def _host_on(link: HostLink) -> Address | None:
    """One that never reports may still be known to the kernel. A router has a prober of its own."""

    def stations() -> Iterator[Address]:
        yield from filter(None, [link.reporter])
        yield from (entry.address for entry in arp_table() if entry.interface == link.name)

    return next((each for each in stations() if not any(router.is_at(each) for router in link.heard)), None)


class MacFilters:
    def __init__(
        self, router: Router, clock: Clock, journal: Journal, solicitor: Solicitor, step_soon: Callable[[], None]
    ) -> None:
        self._router = router
        self._clock = clock
        self._journal = journal
        self._solicitor = solicitor
        self._step_soon = step_soon
        self._probers: dict[Witness, Prober] = {}
        self._filtered: list[Witness] = []
        self._as_host: frozenset[str] = frozenset()
        self._review_timer = Timer(clock, self.review)

    def amend(self, update: MfibUpdate | None) -> MfibUpdate | None:
        """Called at every step."""
        if self._filtered:
            self._choose_macs()
        if update is None:
            return None
        self._review_timer.within(REVIEW_AFTER)
        links = update.entries.links._replace(mac_filtered=self._as_host)
        return update._replace(entries=update.entries._replace(links=links))

    def review(self) -> None:
        links, before = self._router.host_links, self._probers
        # What was found of a link's hosts still holds when the next one joins.
        self._probers = {
            witness: prober
            for witness, prober in before.items()
            if witness.neighbor is None and links.get(witness.link.name) is witness.link
        }
        for witness in (witness for link in links.values() for witness in _witnesses(link)):
            prober = before.get(witness) or Prober(self._clock, self._solicitor, witness.link, self._report)
            self._probers[witness] = prober
            if target := witness.neighbor or _host_on(witness.link):
                prober.probe_if_due(target)
        if self._filtered:
            self._report()

    def _report(self) -> None:
        self._filtered = [witness for witness, prober in self._probers.items() if prober.is_filtered]
        self._choose_macs()
        self._journal.review("source_mac_filtered", filter(None, map(self._problem, self._filtered)))

    def _problem(self, witness: Witness) -> Problem | None:
        name = witness.link.name
        if witness.neighbor:
            lost = f"no data reaches the router at {witness.neighbor}"
            remedy = f"make the routers each other's [[peer]], and give {name} a higher cost than that"
        elif name not in self._as_host:
            lost = "its hosts get nothing, since another router or interface there would route such frames again"
            remedy = "serve that link by one interface, or let its routers elect a forwarder"
        else:
            return None
        text = f"{name} passes only this router's own MAC, so {lost}: let its switch port pass any, or {remedy}"
        return Problem("source_mac_filtered", text, name, address=witness.neighbor)

    def _choose_macs(self) -> None:
        as_host = frozenset(link.name for link, _ in self._filtered if self._serves_alone(link))
        if as_host != self._as_host:
            for name in sorted(as_host - self._as_host):
                text = f"{name} passes only its own MAC, so its hosts are served from that"
                self._journal.log(Topic.INTERFACE, text, name)
            self._as_host = as_host
            self._router.republish_mfib()
            self._step_soon()

    def _serves_alone(self, link: HostLink) -> bool:
        """Only the delivery MAC stops a rival from routing our frames again, or the parent of an ipvlan."""
        device = link.interface.device
        others = (each.interface.device for each in self._router.host_links.values() if each is not link)
        is_shared = device.port is not None and any(
            (each.port, each.mac) == (device.port, device.mac) for each in others
        )
        return not (is_shared or link.foreign_routers.any_heard)
