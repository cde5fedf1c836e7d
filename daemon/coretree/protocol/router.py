"""One router. Its adapter gives it inputs and the time, calls `step`, and carries out what comes back."""

from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from functools import partial
from random import Random
from typing import TYPE_CHECKING, NamedTuple

from coretree.protocol import views
from coretree.protocol.adjacency.interface import Datagram, Device, Interface
from coretree.protocol.adjacency.transmitter import Listener
from coretree.protocol.changes import follow_settings, leaves_neighbors, review_keys, update_interface, why_restart
from coretree.protocol.common.context import Context
from coretree.protocol.common.errands import Runner
from coretree.protocol.common.journal import LogEntry, Problem, Topic
from coretree.protocol.common.settings import Settings
from coretree.protocol.common.slices import Work
from coretree.protocol.common.timing import DEAD_AFTER, NOTICEABLE_LATENESS, Timing
from coretree.protocol.cores.election import Rank
from coretree.protocol.dispatch import catch_up, handle_events
from coretree.protocol.forwarding import draw_entries
from coretree.protocol.hosts.drops import Drop
from coretree.protocol.hosts.link import HostLink
from coretree.protocol.hosts.own_members import OwnJoin
from coretree.protocol.hosts.traffic import Tally
from coretree.protocol.layers import Layers
from coretree.protocol.mfib.table import MfibUpdate, Urgency
from coretree.protocol.modes import MODES, ModeTable
from coretree.protocol.modes.redundant import Redundant
from coretree.protocol.routing.unicast import NextHop, advertised_tunnel_ends, wanted_routes, with_tunnel_ends
from coretree.wire.addresses import IPV6, Address, Group, GroupSpan, Prefix, RouterId, Source
from coretree.wire.messages import TreeId

if TYPE_CHECKING:
    from coretree.protocol.census import Census


class Actions(NamedTuple):
    mfib: MfibUpdate | None
    control: list[Datagram]
    # And MLD.
    igmp: list[Datagram]
    log: list[LogEntry]

    @property
    def install_first(self) -> bool:
        return self.mfib is not None and self.mfib.install_first


class Router:
    def __init__(
        self,
        settings: Settings,
        router_id: RouterId,
        rng: Random,
        now: float,
        epoch: float = 0,
        modes: ModeTable = MODES,
    ) -> None:
        """Hellos go out at whole intervals from `epoch`, so routers on one machine wake once for all of them."""
        self.id = router_id
        self._log: list[LogEntry] = []
        self._context = Context(settings, router_id, rng, now, self._log.append)
        self._layers = Layers(self._context, modes, epoch)
        self._draw_entries = partial(draw_entries, self._layers)
        self._interfaces: dict[str, Interface] = {}
        self.subnets: list[Prefix] = []
        self._tunnel_ends: Sequence[Address] = ()
        self._is_behind = False
        self._logged = 0
        review_keys(self._context)

    # Inputs. Each takes effect at the time last given to `set_time`.

    def set_time(self, now: float) -> None:
        lateness = self._context.clock.move_to(now)
        if lateness > NOTICEABLE_LATENESS:
            self._context.timing.note_lateness(lateness)
            if lateness > (DEAD_AFTER - 1) * self.settings.hello_interval:
                text = f"this router did not run for {lateness * 1000:.0f} ms"
                self._context.journal.warn(Problem("long_stalls", f"{text}: free a processor, or raise hello_ms"))
            # With the time since our last hello, that is long enough for another router to have taken over.
            if lateness > (DEAD_AFTER - 1) * self._layers.hellos.least_announced:
                self._resign("it was not running")

    def configure(self, settings: Settings, modes: ModeTable = MODES) -> None:
        """Shared settings apply once all routers have them, and those of interfaces from the next `set_devices`.

        The next step says goodbye on any interface that is no longer for routers, so its sockets must last till then.
        """
        before = self.settings
        self._context.configure(settings)
        self._layers.modes.learn(modes)
        for interface in [each for each in self._interfaces.values() if leaves_neighbors(self._layers, each)]:
            self._layers.hellos.say_goodbye(interface)
            self._remove_interface(interface, "its settings have changed")
            # Another router may serve its hosts as soon as it has the goodbye.
            self.republish_mfib()
        follow_settings(self._layers, before)
        handle_events(self._layers)

    def lose_carriers(self, without_carrier: Set[str]) -> bool:
        """Ahead of `set_devices`. Returns whether traffic has moved to a bypass, which the next step only installs."""
        self._layers.bypasses.stand_in_for(without_carrier)
        return self._layers.mfib.is_failing_over

    def set_devices(
        self,
        devices: Iterable[Device],
        loopback: Sequence[Prefix] = (),
        unfit: Set[str] = frozenset(),
        without_carrier: Set[str] = frozenset(),
    ) -> None:
        """Every interface that could be used now. Those that the settings leave out are ignored.

        Any other that they list is taken to be down, unless it is among those `unfit`, which the caller reports.
        Those `without_carrier` are still there, so their links can stay bypassed.
        """
        usable = {device.name: (device, how) for device in devices if (how := self.settings.interface(device.name))}
        self._layers.bypasses.keep_only_on({*usable, *without_carrier})
        for name, interface in list(self._interfaces.items()):
            if name not in usable:
                self._remove_interface(interface, "it has lost its carrier or address")
            elif reason := why_restart(self._layers, interface, *usable[name]):
                self._remove_interface(interface, reason)
        for name, (device, how) in usable.items():
            if name in self._interfaces:
                update_interface(self._layers, self._interfaces[name], device, how)
            else:
                self._add_interface(Interface(device, how))
        self._layers.borders.set_interfaces(each for each in self._interfaces.values() if each.settings.upstream)
        self._report_down([name for name in self.settings.named_interfaces if name not in {*usable, *unfit}])
        subnets = [*loopback, *(subnet for device, _ in usable.values() for subnet in device.advertised)]
        self.subnets = sorted({subnet.network for subnet in subnets if not subnet.address.is_link_local})
        self._layers.candidacy.set_subnets(with_tunnel_ends(self.subnets, self._tunnel_ends))
        spoken_from = (device.address for device, _ in usable.values() if not device.is_mute)
        if IPV6 in {address.family for address in (*spoken_from, *(subnet.address for subnet in self.subnets))}:
            self._layers.capabilities.want_ipv6()
        self._layers.link_locals.review(self._layers.capabilities.is_ipv6_in_use)
        handle_events(self._layers)

    def set_tunnel_ends(self, ends: Sequence[Address]) -> None:
        """Addresses in the underlay of its tunnels, which no router's unicast routes may capture."""
        self._tunnel_ends = ends
        self._layers.candidacy.set_subnets(with_tunnel_ends(self.subnets, ends))

    def receive_control(self, interface: str, sender: Address, data: bytes) -> bool:
        """False means that the packet, like most hellos and acks, calls for no step. It may put off the deadline."""
        known = self._interfaces.get(interface)
        news = known is not None and not known.settings.upstream and self._layers.receiver.receive(known, sender, data)
        if news:
            handle_events(self._layers)
        return news or bool(self._log)

    def receive_igmp(self, interface: str, packet: bytes) -> None:
        """Or MLD."""
        if upstream := self._layers.borders.upstreams.get(interface):
            upstream.receive(packet)
        elif interface in self._interfaces:
            self._layers.hosts.receive_igmp(interface, packet)
        handle_events(self._layers)

    def set_own_joins(self, joins: Iterable[OwnJoin]) -> None:
        """The routable groups that programs on the router's own node have joined."""
        self._layers.hosts.set_own_joins(joins)
        for upstream in self._layers.borders.upstreams.values():
            upstream.set_own_joins(self._layers.hosts.own.joins)
        handle_events(self._layers)

    def notice_senders(self, groups: Iterable[Group]) -> None:
        """The groups within `noticed_spans` that hosts here have lately sent to."""
        self._layers.senders.notice(groups)
        handle_events(self._layers)

    def notice_drops(self, drops: Iterable[Drop]) -> None:
        """All that there have lately been."""
        self._layers.drops.notice(drops)

    def notice_traffic(self, tallies: Iterable[Tally]) -> None:
        """While it `follows_traffic`."""
        self._layers.drain.notice_traffic(flows := list(tallies))
        self._layers.senders.count(flows)
        handle_events(self._layers)

    def republish_mfib(self) -> None:
        """Has the next step give the entries as they are now, with no change left to wait."""
        self._layers.mfib.invalidate(Urgency.BEFORE_SENDING)

    def advertise_again(self) -> None:
        self._layers.adverts.repeat()
        handle_events(self._layers)

    # Outputs

    def step(self) -> Actions:
        layers = self._layers
        self._is_behind = not catch_up(layers)
        actions = Actions(
            layers.mfib.publish(self._draw_entries), layers.transmitter.drain(), self._group_packets(), self._log.copy()
        )
        self._logged += len(self._log)
        self._log.clear()
        return actions

    def shut_down(self) -> Actions:
        """The last step. A goodbye lets another router serve our hosts at once, so our rules must go before it."""
        self._resign("it is stopping")
        layers = self._layers
        layers.hosts.say_goodbye()
        for upstream in layers.borders.upstreams.values():
            upstream.say_goodbye()
        return Actions(
            layers.mfib.publish(self._draw_entries), layers.transmitter.goodbyes(), self._group_packets(), []
        )

    @property
    def deadline(self) -> float:
        """When to step again, if no input comes first."""
        clock = self._context.clock
        return clock.now if self._is_behind else clock.deadline

    @property
    def has_a_slice_to_do(self) -> bool:
        """Further input should then wait for the next step."""
        return self._layers.mfib.has_a_slice_to_install

    @property
    def timing(self) -> Timing:
        return self._context.timing

    @property
    def settings(self) -> Settings:
        return self._context.settings

    @property
    def host_links(self) -> Mapping[str, HostLink]:
        """A live view."""
        return self._layers.hosts.links

    @property
    def noticed_spans(self) -> list[GroupSpan]:
        return self._layers.modes.noticed_spans

    @property
    def follows_traffic(self) -> bool:
        """A draining router must know whether any sender depends on it. A rate is reserved for each sender."""
        senders = self._layers.senders
        return self.settings.drain or bool(senders.sources or (senders.last_seen and self.settings.has_rates))

    @property
    def is_ipv6_in_use(self) -> bool:
        """Whether any router has been seen to have a use for it."""
        return self._layers.capabilities.is_ipv6_in_use

    @property
    def numbers_packets(self) -> bool:
        """Whether neighbours may send it frames with a number in place of its MAC."""
        return Redundant.name in self._layers.modes.configured

    @property
    def routes_version(self) -> tuple[object, ...]:
        """Changes whenever `unicast_routes` may have."""
        layers = self._layers
        return layers.routing.version, layers.adverts.version, layers.link_locals.version, self.subnets

    @property
    def state_version(self) -> tuple[int, ...]:
        """Changes whenever its routes, ranking, trees or members may have."""
        return self._layers.routing.version, self._layers.mfib.version, self._logged

    def overhear(self, listener: Listener) -> None:
        self._layers.transmitter.overhear(listener)

    def leave_errands_to(self, runner: Runner) -> None:
        self._context.errands.leave_to(runner)

    def unicast_routes(self) -> dict[Prefix, NextHop]:
        return wanted_routes(self._context, self._layers.routing, self._layers.adverts, self.subnets)

    def tunnel_ends(self) -> set[Address]:
        """Those that any router has advertised."""
        return advertised_tunnel_ends(self._layers.adverts)

    def costs(self) -> dict[RouterId, int]:
        """To every router that it reaches."""
        routing = self._layers.routing
        return {router: routing.cost(router) for router in routing.reachable}

    def send_trees(self, group: Group, length: int = 0, source: Source | None = None) -> list[TreeId]:
        """Those that its hosts' packets to the group take."""
        return self._layers.group_trees.send_trees(group, length, source)

    def promised_kbps(self) -> dict[str, int]:
        """By interface."""
        return self._layers.admission.totals

    def protected_mtu(self) -> int:
        """The longest packet that fits both its paths in mode redundant. With no such paths, 0."""
        plan = self._layers.plans.active_plan
        return plan.protected_mtu(self._context.id) if plan else 0

    @property
    def has_own_members(self) -> bool:
        """Whether a program on its own node has joined a routable group."""
        return bool(self._layers.hosts.own.joins)

    def ranking(self) -> Sequence[Rank]:
        return self._layers.election.ranking

    def show(self, what: str, argument: str = "") -> views.Document:
        """Raises ValueError for an unknown view or a bad group."""
        return views.show(self._layers, what, argument)

    def census(self) -> "Work[Census]":
        from coretree.protocol.census import take_census  # only metrics need it

        return take_census(self._layers)

    def long_view(self, what: str) -> Iterator[views.Document] | None:
        """Its rows, for a view that may take many slices; None for any other."""
        return views.long_view(self._layers, what)

    def _group_packets(self) -> list[Datagram]:
        border = self._layers.borders.own
        return self._layers.hosts.drain() + (border.drain() if border else [])

    def _resign(self, reason: str) -> None:
        self._layers.hosts.resign(reason)
        if border := self._layers.borders.own:
            border.resign()
        handle_events(self._layers)

    def _add_interface(self, interface: Interface) -> None:
        address, cost = interface.device.addresses[0], interface.settings.cost
        text = f"interface {interface.name} is up: {address}, cost {cost}"
        self._context.journal.log(Topic.INTERFACE, text, interface.name)
        self._interfaces[interface.name] = interface
        if not interface.settings.upstream:
            self._layers.neighbors.add_interface(interface)
            self._layers.hosts.add_interface(interface)

    def _report_down(self, names: list[str]) -> None:
        text = "interface {} is down, or has no carrier or no address: bring it up, or take it out of the configuration"
        problems = [Problem("interface_down", text.format(name), name) for name in names]
        self._context.journal.review("interface_down", problems, unlogged=problems)

    def _remove_interface(self, interface: Interface, reason: str) -> None:
        self._context.journal.log(Topic.INTERFACE, f"interface {interface.name} is down: {reason}", interface.name)
        del self._interfaces[interface.name]
        if not interface.settings.upstream:
            self._layers.hosts.remove_interface(interface)
            self._layers.neighbors.remove_interface(interface)
            handle_events(self._layers)
