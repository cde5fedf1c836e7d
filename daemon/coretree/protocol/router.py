"""One router. The caller gives it inputs and the time, calls `step`, and carries out what comes back."""

from collections.abc import Iterable, Sequence
from random import Random
from typing import NamedTuple

from coretree.protocol.adjacency.hello import DEAD_AFTER
from coretree.protocol.adjacency.interface import Device, Interface, Neighbor
from coretree.protocol.adjacency.neighbors import SHORTEST_INTERVAL, Datagram, Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.log import Event, Kind
from coretree.protocol.common.settings import Settings
from coretree.protocol.cores.election import Election, Rank
from coretree.protocol.cores.heartbeat import Heartbeats
from coretree.protocol.cores.survey import Survey
from coretree.protocol.delivery import Delivery
from coretree.protocol.hosts.hosts import Hosts
from coretree.protocol.intake import Intake
from coretree.protocol.mfib.group_map import GroupMap
from coretree.protocol.mfib.table import GroupSet, Table
from coretree.protocol.modes import MODES
from coretree.protocol.modes.base import Services
from coretree.protocol.planner import Planner
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.routing.routed import Mail
from coretree.protocol.routing.unicast import NextHop, wanted_routes
from coretree.protocol.trees.forest import Forest
from coretree.protocol.trees.plans import Plans
from coretree.wire import messages as wire
from coretree.wire.addresses import Prefix
from coretree.wire.codec import Message

TIDY_TABLE_AFTER = 0.2
# Every round of adverts costs the square of the number of routers, so larger networks wait for fewer.
UNPACED_UP_TO, MOST_PACE = 25, 4


class Actions(NamedTuple):
    # If set, the packets promise neighbours that the table is in place, and must not leave before it is.
    install_first: bool
    set_edits: dict[GroupSet, set[int]]
    control: list[Datagram]
    igmp: list[Datagram]
    events: list[Event]


class Router:
    def __init__(self, settings: Settings, router_id: int, rng: Random, now: float, epoch: float = 0) -> None:
        """Hellos go out at whole intervals from `epoch`, so routers on one machine wake once for all of them."""
        context = self.context = Context(settings, router_id, rng, now)
        self.table = Table()
        self.group_map = GroupMap(settings.groups)
        self.interfaces: dict[str, Interface] = {}
        self._subnets: list[wire.Subnet] = []
        self._news = False
        self._tidy_timer = context.timer(lambda: self.table.reshape(promised=False))
        self.neighbors = Neighbors(context, self, epoch)
        self.routing = Routing(context, self.neighbors)
        self._mail = mail = Mail(context, self.neighbors, self.routing)
        self.election = Election(context, self.neighbors, self.routing, self._ranking_changed)
        self._heartbeats = Heartbeats(context, self.neighbors, self.routing, self.election, mail)
        self.forest = Forest(context, self.neighbors, self.routing, self.table)
        self.hosts = Hosts(context, self.neighbors, self.table, self._groups_changed)
        self._intake = Intake(context, self.neighbors, self.hosts)
        self.plans = Plans(
            context,
            self.neighbors,
            self.election,
            self.forest,
            lambda held: self.delivery.plan_adopted(held),
            self._plan_switched,
        )
        services = Services(context, self.routing, self.election, mail, self.forest, self.hosts, self._groups_changed)
        self.modes = {name: MODES[name](services) for name in sorted({span.mode for span in self.group_map.spans})}
        self.delivery = Delivery(self.table, self.hosts, self.forest, self.plans, self.group_map, self.modes)
        wants_priorities = any(mode.wants_priorities for mode in self.modes.values())
        self._survey = Survey(
            context, self.neighbors, self.routing, self.election, mail, wants_priorities, self._survey_done
        )
        self._planner = Planner(context, self.election, self.plans, self._survey, mail, list(self.modes.values()))

    # Inputs. Each takes effect at the time last given to `set_time`.

    def set_time(self, now: float) -> None:
        clock = self.context.clock
        stall = now - max(clock.deadline, clock.now)
        clock.now = now
        hello = self.context.settings.hello_ms / 1000
        if stall > SHORTEST_INTERVAL:
            self.neighbors.forgive(stall)
            self._heartbeats.forgive(stall)
        if stall > (DEAD_AFTER - 1) * hello:
            self.context.warn("long_stalls", f"this router did not run for {stall * 1000:.0f} ms")
            self.hosts.stand_back()

    def set_devices(self, devices: Iterable[Device], loopback: Sequence[Prefix] = ()) -> None:
        """Every interface that could be used now. Those that the settings leave out are ignored."""
        self._news = True
        settings = self.context.settings
        usable = {device.name: (device, how) for device in devices if (how := settings.interface(device.name))}
        for name, interface in list(self.interfaces.items()):
            if name not in usable:
                self._remove_interface(interface, "it has lost its carrier or address")
            elif not usable[name][0].continues(interface.device):
                self._remove_interface(interface, "it has changed")
            elif usable[name][1].hosts_only != interface.settings.hosts_only:
                self._remove_interface(interface, "its settings have changed")
        for name, (device, how) in usable.items():
            if name not in self.interfaces:
                self.interfaces[name] = Interface(device, how)
                self.context.log(Kind.INTERFACE, f"interface {name} is up: {device.addresses[0]}, cost {how.cost}")
                self.neighbors.add_interface(self.interfaces[name])
                self.hosts.add_interface(self.interfaces[name])
            elif how != self.interfaces[name].settings:
                self.context.log(Kind.INTERFACE, f"interface {name} has cost {how.cost}, class {how.service_class}")
                self.routing.costs_changed()
                self._groups_changed(self.hosts.groups_with_members())
            self.interfaces[name].device, self.interfaces[name].settings = device, how
        addresses = [*loopback, *(address for device, _ in usable.values() for address in device.addresses)]
        self._subnets = sorted({wire.Subnet(*address.network) for address in addresses})
        self.election.set_subnets(self._subnets)

    def receive_control(self, interface: str, source: int, data: bytes) -> bool:
        """False means that the packet, like most hellos, calls for no step."""
        known = self.interfaces.get(interface)
        news = known is not None and self._intake.control(known, source, data)
        return news or bool(self.context.events)

    def receive_igmp(self, interface: str, packet: bytes) -> None:
        if interface in self.interfaces:
            self._intake.igmp(interface, packet)

    # Outputs

    @property
    def deadline(self) -> float:
        return self.context.clock.deadline

    @property
    def noticed_spans(self) -> list[tuple[int, int]]:
        """The groups whose senders the adapter must report to `hosts.notice_senders`."""
        return [(span.first, span.last) for span in self.group_map.spans if self.modes[span.mode].per_group]

    @property
    def routes_version(self) -> tuple[object, ...]:
        """Changes whenever `unicast_routes` may have."""
        return self.routing.version, self.election.adverts.version, self._subnets

    @property
    def settled(self) -> bool:
        """Whether this router has nothing left to do, short of the end of a Pd hold."""
        return (
            self.election.settled
            and self._planner.settled
            and self.hosts.settled
            and not (self.routing.busy or self._survey.busy or self._tidy_timer.running)
            and all(mode.settled for mode in self.modes.values())
        )

    def unicast_routes(self) -> dict[Prefix, NextHop]:
        return wanted_routes(self.routing, self.election.adverts, self._subnets)

    def step(self) -> Actions:
        clock = self.context.clock
        # Routes first: a timer must not judge a loss by tables that are already out of date.
        self._settle()
        while clock.deadline <= clock.now:
            clock.fire_due()
            self._settle()
        edits = self._publish_table()
        control = self.neighbors.drain()
        igmp, self.hosts.outbox = self.hosts.outbox, []
        events, self.context.events = self.context.events, []
        promised, self.table.promised = self.table.promised, False
        return Actions(promised, edits, control, igmp, events)

    # What the neighbour table reports

    def neighbor_up(self, neighbor: Neighbor) -> None:
        self.routing.neighbor_up(neighbor)
        self.election.adverts.neighbor_up(neighbor)
        self.plans.neighbor_up(neighbor)
        self._surroundings_changed()

    def neighbor_down(self, neighbor: Neighbor) -> None:
        self.routing.neighbor_down(neighbor)
        self.plans.neighbor_down(neighbor)
        self.forest.neighbor_down(neighbor)
        self.hosts.neighbor_down(neighbor)
        self._surroundings_changed()

    def company_changed(self, interface: Interface) -> None:
        self.hosts.company_changed(interface)

    def deliver(self, neighbor: Neighbor, message: Message) -> None:
        match message:
            case wire.Routed():
                self._mail.receive(message)
            case wire.Advert():
                self.election.adverts.receive(neighbor, message)
            case wire.Routes():
                self.routing.receive_routes(neighbor, message)
            case wire.SeqRequest():
                self.routing.receive_requests(message)
            case wire.Attach() | wire.Accept() | wire.Detach() | wire.Join() | wire.Prune():
                self.forest.receive(neighbor, message)
            case wire.Plan() | wire.PlanInForce() | wire.PlanDropped():
                self._news = True
                self.plans.receive(neighbor, message)
                self._planner.review_soon()
            case wire.Inventory():
                self.election.adverts.receive_inventory(neighbor, message)
            case wire.AdvertRequest():
                self.election.adverts.receive_request(neighbor, message)
            case wire.CoreDown():
                self._heartbeats.receive_notice(neighbor, message)
            case _:
                self.context.counters["skipped_unknown"] += 1

    def _publish_table(self) -> dict[GroupSet, set[int]]:
        table = self.table
        if not table.urgent:
            if table.needs_rebuild or table.edited:
                self._tidy_timer.within(TIDY_TABLE_AFTER)
            return {}
        table.urgent = False
        self._tidy_timer.cancel()
        if table.needs_rebuild:
            self.delivery.rebuild()
        return table.take_edits()

    def _remove_interface(self, interface: Interface, reason: str) -> None:
        self.context.log(Kind.INTERFACE, f"interface {interface.name} is down: {reason}")
        del self.interfaces[interface.name]
        self.hosts.remove_interface(interface)
        self.neighbors.remove_interface(interface, "its interface is down")

    def _surroundings_changed(self) -> None:
        self._news = True
        self._planner.review_soon()
        self._survey.review_soon()

    def _groups_changed(self, groups: set[int]) -> None:
        self.delivery.groups_changed(groups)

    def _ranking_changed(self, old: list[Rank]) -> None:
        self._news = True
        self._heartbeats.ranking_changed(old)
        self._survey.review_soon()
        self._planner.reconsider()
        for mode in self.modes.values():
            mode.routers_changed()

    def _survey_done(self) -> None:
        self._planner.reconsider()

    def _plan_switched(self, plan: wire.Plan) -> None:
        self.delivery.plan_switched()
        self._planner.review_soon()
        for mode in self.modes.values():
            mode.plan_switched(plan)

    def _settle(self) -> None:
        version = self.routing.version
        if changes := self.routing.settle():
            size = min(max(len(self.routing.reachable) / UNPACED_UP_TO, 1), MOST_PACE)
            self.context.clock.pace = min(size * self.neighbors.greeter.stretch, 2 * MOST_PACE)
            self.election.routes_changed(changes)
        if self.routing.version != version:
            self.forest.routes_changed()
            self.delivery.choose_range_trees()
            self._surroundings_changed()
            for mode in self.modes.values():
                mode.routes_changed()
        if self._news:
            self._news = False
            self.plans.consider_offers()
        while self.delivery.settle() | self.forest.settle():
            self.plans.switch_if_live()
            for mode in self.modes.values():
                mode.trees_changed()
