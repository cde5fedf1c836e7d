"""All that a frame is made from: the network's own condition, and what each router's chronicle last said."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from coretree.tools.report.drawing import Drawing
from coretree.tools.scenario.network import DaemonState, Network, PortState
from coretree.tools.topology.blueprint import DEFAULT_MTU
from coretree.tools.topology.model import HostNode, Port, RouterNode

# A router's `state` view, with its senders and problems.
RouterState = dict[str, Any]
_PASS_NOTHING = ("down", "cut")


class Conditions(NamedTuple):
    """What is so, whether or not a router has noticed."""

    size: dict[str, int]
    daemons: Mapping[RouterNode, DaemonState]
    partitions: list[list[RouterNode]]
    # By edge, and then by host. Only links with something to tell are listed.
    links: Mapping[int, dict[str, str]]
    host_links: Mapping[int, dict[str, str]]

    @classmethod
    def of(cls, network: Network, drawing: Drawing) -> "Conditions":
        cables = ([port, *port.peers] if port.segment.kind == "access" else [port] for port in _host_ports(drawing))
        links, host_links = (dict(_remarkable(network, each)) for each in (drawing.edges, cables))
        return cls(drawing.size, dict(network.daemons), network.partitions(), links, host_links)

    def orphans(self, drawing: Drawing) -> Iterator[HostNode]:
        for index, host in enumerate(drawing.hosts):
            if has_no_router(host, self.daemons) or "fault" in self.host_links.get(index, {}):
                yield host


class HostUse(NamedTuple):
    """Hosts with their groups, where no router knows of them: on a LAN, or behind a router that is away."""

    listening: frozenset[tuple[HostNode, str]] = frozenset()
    sending: frozenset[tuple[HostNode, str]] = frozenset()


def has_no_router(host: HostNode, daemons: Mapping[RouterNode, DaemonState]) -> bool:
    routers = (peer.node for peer in host.port.peers if isinstance(peer.node, RouterNode))
    return all(daemons.get(router) != "running" for router in routers)


def _host_ports(drawing: Drawing) -> Iterator[Port]:
    return (host.port for host in drawing.hosts)


def costs(values: Iterable[int]) -> str:
    """Both ends', where they differ."""
    return "/".join(map(str, dict.fromkeys(values)))


def _remarkable(network: Network, links: Iterable[list[Port]]) -> Iterator[tuple[int, dict[str, str]]]:
    for index, ports in enumerate(links):
        states = [network.ports[port] for port in ports]
        cost, conditions = costs(state.cost for state in states), {state.condition for state in states}
        remarks = {
            "fault": next((each for each in ("down", "cut", "lossy") if each in conditions), ""),
            "cost": "" if cost == costs(port.cost for port in ports) else cost,
            "limits": ", ".join(_limits(states[0])),
        }
        if any(remarks.values()):
            yield index, {key: text for key, text in remarks.items() if text}


def _limits(state: PortState) -> Iterator[str]:
    if state.mbps:
        yield f"{state.mbps:g} Mbit/s"
    if state.mtu != DEFAULT_MTU:
        yield f"MTU {state.mtu}"


@dataclass
class Moment:
    conditions: Conditions
    # A frozen router's is kept, since its rules are.
    states: dict[RouterNode, RouterState] = field(default_factory=dict)
    host_use: HostUse = field(default_factory=HostUse)

    @property
    def running(self) -> dict[RouterNode, RouterState]:
        return {router: state for router, state in self.states.items() if self.conditions.daemons[router] == "running"}

    def is_broken(self, edge: int) -> bool:
        return self.conditions.links.get(edge, {}).get("fault") in _PASS_NOTHING

    def is_cut_off(self, host: int | None) -> bool:
        return host is not None and self.conditions.host_links.get(host, {}).get("fault") in _PASS_NOTHING
