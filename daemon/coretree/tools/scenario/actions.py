"""The commands that act on a network: faults, their healing, additions, settings, joins and streams.

Parsing one checks it against the topology and gives the steps to take, so that a scenario is known to
be sound before anything is started.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import NamedTuple

from coretree.config.reader import link_cost
from coretree.inputs import toml
from coretree.inputs.words import choose
from coretree.protocol.common.settings import Settings
from coretree.tools.scenario.arguments import Arguments, packet_ttl, payload_size, seconds
from coretree.tools.scenario.assignments import Assignments
from coretree.tools.scenario.network import DaemonState, Delay, Loss, Network, PortState, healthy
from coretree.tools.scenario.traffic import Stream
from coretree.tools.topology.additions import new_host, new_link, new_router
from coretree.tools.topology.blueprint import bandwidth_mbps, delay_ms, loss_percent, mtu_bytes
from coretree.tools.topology.model import LEAST_IPV6_MTU, Addition, Port, RouterNode, Topology
from coretree.wire.addresses import IPV6

Effect = Callable[[Network], None]
RouterSettings = Mapping[RouterNode, Settings]
_MBPS = re.compile(r"m(bps|bit(/s)?)$", re.IGNORECASE)


class Step(NamedTuple):
    after: float
    effect: Effect


@dataclass
class Steps:
    """One round, and how often it comes. It is unrolled only when needed, since a flap may have thousands."""

    new_round: Callable[[], list[Step]]
    times: int = 1
    period: float = 0
    # Given all routers' settings, the new ones of those that it sets. Raises ValueError if they do not go together.
    new_settings: Callable[[RouterSettings], RouterSettings] | None = None
    # It fits only the topology as that was when the command was parsed.
    addition: Addition | None = None

    def __iter__(self) -> Iterator[Step]:
        starts, steps = (self.period * count for count in range(self.times)), self.new_round()
        return (Step(start + after, effect) for start in starts for after, effect in steps)

    @cached_property
    def round(self) -> list[Step]:
        return self.new_round()

    @property
    def duration(self) -> float:
        return self.period * (self.times - 1) + self.round[-1].after

    def deferred(self, parse: Callable[[Network], "Steps"]) -> "Steps":
        """With the same times, and the effects of what `parse` gives when the first is due."""

        def new_round() -> list[Step]:
            own_round = cache(lambda network: parse(network).new_round())

            def effect(index: int, network: Network) -> None:
                own_round(network)[index].effect(network)

            return [Step(step.after, partial(effect, index)) for index, step in enumerate(self.round)]

        return replace(self, new_round=new_round)

    def count_within(self, seconds: float) -> int:
        """Or one round more."""
        return len(self.round) * (min(self.times, int(seconds / self.period) + 1) if self.period > 1e-9 else self.times)


class Action(NamedTuple):
    parse: Callable[[Arguments], Steps]
    usage: str
    summary: str


def _both_ends(ports: Iterable[Port]) -> list[Port]:
    """A LAN has no far end to break: the fault is on the one node's cable."""
    return [end for port in ports for end in ([port] if port.segment.kind == "lan" else port.segment.ports)]


def _change(ports: Iterable[Port], change: Callable[[Port, PortState], PortState]) -> Effect:
    listed = list(ports)
    return lambda network: network.set_ports({port: change(port, network.ports[port]) for port in listed})


def _down(ports: list[Port], fault: object = "down") -> Effect:
    return _change(_both_ends(ports), lambda port, state: replace(state, downs=state.downs | {fault}))


def _drop(ports: list[Port], change: Callable[[Loss], Loss], inbound: bool = True, outbound: bool = True) -> Effect:
    """Only a port on a LAN drops on the way out."""

    def changed(port: Port, state: PortState) -> PortState:
        state = replace(state, inbound=change(state.inbound)) if inbound else state
        return replace(state, outbound=change(state.outbound)) if outbound and port.segment.kind == "lan" else state

    return _change(ports, changed)


def _cutting(fault: object = "cut") -> Callable[[Loss], Loss]:
    return lambda loss: replace(loss, cuts=loss.cuts | {fault})


def _cut(ports: list[Port], fault: object = "cut") -> Effect:
    return _drop(_both_ends(ports), _cutting(fault))


def _undo(ports: list[Port], fault: object) -> Effect:
    def without(port: Port, state: PortState) -> PortState:
        inbound, outbound = (replace(loss, cuts=loss.cuts - {fault}) for loss in (state.inbound, state.outbound))
        return replace(state, downs=state.downs - {fault}, inbound=inbound, outbound=outbound)

    return _change(_both_ends(ports), without)


def _mend(ports: list[Port]) -> Effect:
    return _change(_both_ends(ports), lambda port, state: healthy(port))


def _daemons(routers: list[RouterNode], *states: DaemonState) -> Effect:
    def effect(network: Network) -> None:
        for state in states:
            for router in routers:
                network.set_daemon(router, state)

    return effect


def _now(*effects: Effect) -> Steps:
    return Steps(lambda: [Step(0, effect) for effect in effects])


def _oneway(arguments: Arguments) -> Steps:
    from_lan = bool(arguments.words) and arguments.topology.find(arguments.words[0]) in arguments.topology.lans
    ports = arguments.link()
    if ports[0].segment.kind == "lan" and not from_lan:
        return _now(_drop(ports, _cutting(), inbound=False))
    receivers = ports if from_lan else [port.peers[0] for port in ports]
    return _now(_drop(receivers, _cutting(), outbound=False))


def _loss(arguments: Arguments) -> Steps:
    control_only = arguments.take_last_if("control")
    if len(arguments.words) == 2 and arguments.is_keyword(arguments.words[0], "all"):
        arguments.take("all")
        # Dropping only on the way in gives a packet the same chance on a LAN as on a link.
        ports, everywhere = arguments.topology.router_ports, True
    else:
        ports, everywhere = _both_ends(arguments.link()), False
    share = loss_percent(arguments.take("a percentage").removesuffix("%")) / 100

    def lossy(loss: Loss) -> Loss:
        return replace(loss, control=share) if control_only else replace(loss, share=share)

    return _now(_drop(ports, lossy, outbound=not everywhere))


def _flap(arguments: Arguments) -> Steps:
    silent = arguments.take_last_if("silent")
    ports = arguments.link()
    down = arguments.option("down", seconds, 0.5)
    period = down + arguments.option("up", seconds, 0.5)

    def new_round() -> list[Step]:
        """Flaps that overlap must not heal each other."""
        this_flap = object()
        return [Step(0, (_cut if silent else _down)(ports, this_flap)), Step(down, _undo(ports, this_flap))]

    return Steps(new_round, arguments.option("times", toml.integer(1, 10_000), 5), period)


def _cost(arguments: Arguments) -> Steps:
    one_way = arguments.take_last_if("oneway")
    ports, cost = arguments.link(), link_cost(arguments.take("a cost"))
    return _now(_change(ports if one_way else _both_ends(ports), lambda port, state: replace(state, cost=cost)))


def _milliseconds(text: str) -> float:
    return delay_ms(text.lower().removesuffix("ms"))


def _delay(arguments: Arguments) -> Steps:
    ports = arguments.link()
    delay = Delay(_milliseconds(arguments.take("a delay in ms")), arguments.option("jitter", _milliseconds, 0))
    arguments.take_last_if("ms")
    if delay.jitter_ms > delay.ms:
        raise ValueError("jitter: a packet cannot arrive before it is sent: make the delay at least as large")
    return _now(_change(_both_ends(ports), lambda port, state: replace(state, delay=delay)))


def _bandwidth(arguments: Arguments) -> Steps:
    ports, mbps = arguments.link(), bandwidth_mbps(_MBPS.sub("", arguments.take("a bandwidth in Mbit/s")))
    if arguments.words and _MBPS.fullmatch(arguments.words[-1]):
        arguments.words.pop()
    return _now(_change(_both_ends(ports), lambda port, state: replace(state, mbps=mbps)))


def _mtu(arguments: Arguments) -> Steps:
    ports, mtu = arguments.link(), mtu_bytes(arguments.take("an MTU in bytes"))
    if IPV6 in arguments.topology.families and mtu < LEAST_IPV6_MTU:
        raise ValueError(f"an MTU of {mtu} is too small for IPv6, which needs {LEAST_IPV6_MTU}")
    return _now(_change(_both_ends(ports), lambda port, state: replace(state, mtu=mtu)))


def _growing_by(addition: Addition) -> Steps:
    return replace(_now(lambda network: network.grow(addition)), addition=addition)


def _add(arguments: Arguments) -> Steps:
    topology = arguments.topology
    if arguments.is_keyword(kind := arguments.take("`router` or `host`"), "link"):
        raise ValueError("`connect A B` adds a link")
    if choose(kind, ("router", "host"), "kind of node") == "router":
        unmanaged = len(arguments.words) > 1 and arguments.take_last_if("unmanaged")
        return _growing_by(new_router(topology, arguments.new_name(), unmanaged))
    place = arguments.option("on", lambda text: topology.find(text, "router or LAN"), None)
    if place is None:
        raise ValueError("on=NODE is missing: name the host's router or LAN")
    return _growing_by(new_host(topology, arguments.new_name(), place))


def _connect(arguments: Arguments) -> Steps:
    one, other = (arguments.topology.find(arguments.take(f"a link's {each} end")) for each in ("first", "second"))
    return _growing_by(new_link(arguments.topology, one, other, arguments.option("cost", link_cost, None)))


def _partition(arguments: Arguments) -> Steps:
    side = arguments.routers()
    crossing = [
        port
        for port in arguments.topology.router_ports
        if port.node in side and not set(port.segment.routers) <= set(side)
    ]
    if not crossing:
        raise ValueError("no link leads from these routers to the others")
    return _now(_cut(crossing))


def _fail(arguments: Arguments) -> Steps:
    return ACTIONS["kill" if len(arguments.words) == 1 else "down"].parse(arguments)


def _assign(routers: list[RouterNode], assignments: Assignments) -> Steps:
    def new_settings(before: RouterSettings) -> RouterSettings:
        return {router: assignments.applied_to(before[router]) for router in routers}

    def effect(network: Network) -> None:
        for router, settings in new_settings(network.settings).items():
            network.set_settings(router, settings)

    return replace(_now(effect), new_settings=new_settings)


def _set(arguments: Arguments) -> Steps:
    assignments = Assignments(arguments.take_assignments(), arguments.topology)
    return _assign(arguments.routers_or_all(), assignments)


def _drain(arguments: Arguments) -> Steps:
    return _assign(arguments.routers_or_all(), Assignments(["drain=true"], arguments.topology))


def _revive(routers: list[RouterNode]) -> Effect:
    def effect(network: Network) -> None:
        for router in (router for router in routers if not router.unmanaged):
            network.set_settings(router, replace(network.settings[router], drain=router.settings.drain))
            network.set_daemon(router, "running")

    return effect


def _heal(arguments: Arguments) -> Steps:
    topology = arguments.topology
    if len(arguments.words) > 1:
        return _now(_mend(arguments.link()))
    if not arguments.words or arguments.take_last_if("all"):
        ports = [port for segment in topology.segments for port in segment.ports]
        return _now(_mend(ports), _revive(topology.routers))
    found = topology.find(arguments.take("a name"))
    return _now(_mend(found.ports), _revive([found] if isinstance(found, RouterNode) else []))


def _membership(arguments: Arguments, joined: bool) -> Steps:
    group, hosts = arguments.group(), arguments.hosts()
    source = arguments.source(group)

    def effect(network: Network) -> None:
        for host in hosts:
            for each in [source] if joined or source else network.traffic.sources(host, group):
                network.set_membership(host, group, joined, each)

    return _now(effect)


def _stream(arguments: Arguments) -> Steps:
    group, hosts = arguments.group(), arguments.hosts()
    rate = arguments.option("rate", toml.number(0.1, 10_000), 100)
    size = arguments.option("size", payload_size, 64)
    ttl = arguments.option("ttl", packet_ttl, 64)
    duration = arguments.option("for", seconds, None)
    df = arguments.option("df", lambda word: choose(word, ("yes", "no"), "value"), "yes") == "yes"

    def start(network: Network) -> None:
        for host in hosts:
            packets = math.inf if duration is None else round(duration * rate)
            network.add_stream(Stream(host, group, rate, size, ttl, packets, df))

    return _now(start)


def _silence(arguments: Arguments) -> Steps:
    group, hosts = arguments.optional_group(), arguments.hosts()

    def end(network: Network) -> None:
        for stream in network.traffic.streams:
            if stream.sender in hosts and group in (None, stream.group):
                stream.end()

    return _now(end)


_JOIN_USAGE = "HOST... [GROUP] [source=HOST]"
ACTIONS: dict[str, Action] = {
    "join": Action(
        lambda a: _membership(a, True), _JOIN_USAGE, "the hosts join the group, or only one source's packets to it"
    ),
    "leave": Action(lambda a: _membership(a, False), _JOIN_USAGE, "the hosts leave the group, or only that source"),
    "stream": Action(
        _stream, "HOST... [GROUP] [rate=100] [size=64] [ttl=64] [df=yes] [for=TIME]", "send numbered packets"
    ),
    "silence": Action(_silence, "HOST... [GROUP]", "end the hosts' streams"),
    "down": Action(lambda a: _now(_down(a.link())), "A B", "the link loses its carrier"),
    "cut": Action(lambda a: _now(_cut(a.link())), "A B", "the link silently drops everything"),
    "oneway": Action(_oneway, "A B", "the link silently drops what A sends to B"),
    "loss": Action(_loss, "{A B | all} PERCENT [control]", "links drop a share of packets, or of control packets"),
    "flap": Action(_flap, "A B [times=5] [down=0.5] [up=0.5] [silent]", "the link fails and heals, over and over"),
    "cost": Action(_cost, "A B COST [oneway]", "the link's cost changes, at both ends or only at A"),
    "delay": Action(_delay, "A B MS [jitter=MS]", "the link's delay changes, in each direction"),
    "bandwidth": Action(_bandwidth, "A B MBPS", "the link's bandwidth changes; 0 is no limit"),
    "mtu": Action(_mtu, "A B BYTES", "the link's MTU changes, at both ends"),
    "add": Action(_add, "{router NAME [unmanaged] | host NAME on=NODE}", "a new router with its host, or a new host"),
    "connect": Action(_connect, "A B [cost=N]", "a new link between two routers, or a router and a LAN"),
    "kill": Action(lambda a: _now(_daemons(a.daemons(), "killed")), "ROUTER...", "the daemon dies without a word"),
    "freeze": Action(lambda a: _now(_daemons(a.daemons(), "frozen")), "ROUTER...", "the daemon hangs; its rules stay"),
    "stop": Action(lambda a: _now(_daemons(a.daemons(), "stopped")), "ROUTER...", "the daemon says goodbye and exits"),
    "restart": Action(
        lambda a: _now(_daemons(a.daemons(), "killed", "running")), "ROUTER...", "the daemon starts with no memory"
    ),
    "set": Action(_set, "{ROUTER... | all} KEY=VALUE...", "the daemon's settings change while it runs"),
    "drain": Action(_drain, "ROUTER...", "the router hands over all that another can take, until `heal`"),
    "partition": Action(_partition, "ROUTER...", "silently cut every link between these routers and the rest"),
    "fail": Action(_fail, "{A B | ROUTER}", "short for `down A B` or `kill ROUTER`"),
    "heal": Action(_heal, "[A B | NODE]", "undo the faults of a link, of a node and its links, or of everything"),
}
GROWING = "add", "connect"


def action_for_link_state(state: str) -> str:
    """Mininet's word for it."""
    return {"up": "heal", "down": "down"}[choose(state, ("up", "down"), "state")]


def parse_action(topology: Topology, words: list[str]) -> Steps:
    """Raises ValueError."""
    name = choose(words[0] if words else "", ACTIONS, "command")
    return Arguments(topology, words[1:]).parse(ACTIONS[name].parse, f"{name} {ACTIONS[name].usage}")


def perform(network: Network, steps: Steps) -> None:
    start = network.now
    for step in steps:
        if step.after:
            network.run_until(start + step.after)
        step.effect(network)
