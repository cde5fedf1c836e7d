"""Mininet, kept from touching anything outside the lab, and from changing the lab behind its back."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import wraps
from types import FunctionType
from typing import Any

from coretree.errors import CoretreeError
from coretree.inputs import toml
from coretree.inputs.words import choose
from coretree.tools.display.progress import progress
from coretree.tools.scenario.actions import action_for_link_state
from coretree.tools.scenario.driver import Driver
from coretree.tools.scenario.network import Network
from coretree.tools.topology.model import Addition
from mininet_topos.iperf import run_iperf
from mininet_topos.namespaces import run_batch
from mininet_topos.plain_mininet import Link, Mininet
from mininet_topos.system_tools import require_tools
from mininet_topos.topos import CoretreeTopo, bridge_port_setup, link_options, node_setup, port_setup
from mininet_topos.windows import open_terminal

_NEW_NODE = "use the command `add router NAME` or `add host NAME on=NODE`, at the prompt or with `do`"
_NEW_LINK = "use the command `connect A B`, at the prompt or with `do`"
_ONLY_GROWS = "a lab keeps its nodes and links; `down A B` takes a link out of use, and `stop` a router"
_FIXED = "a lab is made of routers, hosts and LANs, and grows only by the commands `add` and `connect`"
_ENDING = "a lab and its windows end with `exit`, or `close()`"


def _refused(method: Callable[..., Any], reason: str) -> Callable[..., Any]:
    """Once the lab is built."""

    @wraps(method)
    def guarded(self: Any, *arguments: Any, **options: Any) -> Any:
        if self.built:
            raise CoretreeError(f"{method.__name__} is not available: {reason}")
        return method(self, *arguments, **options)

    return guarded


class _LateLink(Link):  # type: ignore[misc]
    """Mininet's own types into a node's shell, which the user's programs may by now be using."""

    @classmethod
    def makeIntfPair(
        cls, name1: str, name2: str, mac1: str, mac2: str | None, node1: Any, node2: Any, deleteIntfs: bool
    ) -> None:
        peer = f"name {name2} {f'address {mac2}' if mac2 else ''} netns {node2.pid}"
        run_batch(node1.pid, "ip", [f"link add name {name1} address {mac1} type veth peer {peer}"])


class LabMininet(Mininet):  # type: ignore[misc]
    def __init__(self, topo: CoretreeTopo, network: Network) -> None:
        self._network = network
        # Mininet's constructor calls `Mininet.init()` by name, which no override hears. So it is run with that
        # name meaning this class, and plain Mininet is left as it was.
        plain = Mininet.__init__
        names = {**plain.__globals__, "Mininet": LabMininet}
        construct = FunctionType(plain.__code__, names, argdefs=plain.__defaults__, closure=plain.__closure__)
        construct(self, topo=topo, controller=None, build=False)

    @classmethod
    def init(cls) -> None:
        """Mininet's own would raise this machine's sysctls, and leave them raised."""

    def buildFromTopo(self, topo: Any) -> None:
        for name in progress(topo.hosts(), "nodes"):
            self.addHost(name, **topo.nodeInfo(name))
        for _, _, options in progress(topo.links(sort=True, withInfo=True), "links"):
            self.addLink(**options)

    def configHosts(self) -> None:
        for node in progress(self.hosts, "addresses"):
            node.configDefault()

    @contextlib.contextmanager
    def extending(self, addition: Addition) -> Iterator[None]:
        """Makes its nodes and links. If that fails, or the block does, they are all removed again."""
        links = [link_options(*segment.ports) for segment in addition.segments]
        links += (link_options(port) for port in addition.ports if port.segment.kind == "lan")
        with contextlib.ExitStack() as undo:
            for node in addition.nodes:
                made = super().addHost(node.key, setup=node_setup(node), **self.topo.node_options(node))
                undo.callback(super().delNode, made)
            for options in links:
                undo.callback(self._remove_late_link, super().addLink(cls=_LateLink, **options))
            for port in addition.ports:
                if port.segment.kind == "lan":
                    run_batch(self[port.segment.key].pid, "ip", [bridge_port_setup(port)])
                if port.node not in addition.nodes:
                    run_batch(self[port.node.key].pid, "ip", port_setup(port))
            for node in addition.nodes:
                self[node.key].configDefault()
            yield
            undo.pop_all()

    def _remove_late_link(self, link: _LateLink) -> None:
        run_batch(link.intf1.node.pid, "ip", [f"link delete dev {link.intf1.name}"])
        for end in (link.intf1, link.intf2):
            end.node.delIntf(end)
        self.links.remove(link)

    def configLinkStatus(self, src: str, dst: str, status: str) -> None:
        topology = self._network.topology
        ends = (topology.word_for(topology.find(end)) for end in (src, dst))
        Driver(self._network).do(" ".join([action_for_link_state(status), *ends]))

    def ping(self, hosts: Sequence[Any] | None = None, timeout: str | float | None = None) -> Any:
        return super().ping(hosts or self._end_hosts(), _ping_timeout(timeout))

    def pingFull(self, hosts: Sequence[Any] | None = None, timeout: str | float | None = None) -> Any:
        return super().pingFull(hosts or self._end_hosts(), _ping_timeout(timeout))

    def pingPair(self) -> Any:
        return self.ping(self._end_hosts()[:2])

    def pingPairFull(self) -> Any:
        return self.pingFull(self._end_hosts()[:2])

    def iperf(
        self,
        hosts: Sequence[Any] | None = None,
        l4Type: str = "TCP",
        udpBw: str = "10M",
        fmt: str | None = None,
        seconds: float = 5,
        port: int | None = None,
    ) -> list[str]:
        """Returns what Mininet's own does, which starts by killing every iperf on the machine."""
        client, server = hosts or (self._end_hosts()[0], self._end_hosts()[-1])
        rate = udpBw if choose(l4Type, ("TCP", "UDP"), "protocol") == "UDP" else None
        rates = run_iperf(client, server, seconds, rate, fmt, port)
        return [rate, *rates] if rate else [*rates]

    def startTerms(self) -> None:
        for node in self.hosts:
            open_terminal(node)

    addHost = _refused(Mininet.addHost, _NEW_NODE)
    addLink = _refused(Mininet.addLink, _NEW_LINK)
    addSwitch = _refused(Mininet.addSwitch, _FIXED)
    addController = _refused(Mininet.addController, _FIXED)
    addNAT = _refused(Mininet.addNAT, _FIXED)
    delNode = _refused(Mininet.delNode, _ONLY_GROWS)
    delLink = _refused(Mininet.delLink, _ONLY_GROWS)
    build = _refused(Mininet.build, _FIXED)
    stop = _refused(Mininet.stop, _ENDING)
    stopXterms = _refused(Mininet.stopXterms, _ENDING)
    run = _refused(Mininet.run, _ENDING)
    interact = _refused(Mininet.interact, "`coretree lab` gives the prompt")
    runCpuLimitTest = _refused(Mininet.runCpuLimitTest, "a lab's nodes have no limits on their CPU")

    def _end_hosts(self) -> list[Any]:
        """To Mininet, routers and LANs are hosts too."""
        if len(self._network.topology.hosts) < 2:
            raise CoretreeError("this lab has fewer than two hosts")
        return [self[host.key] for host in self._network.topology.hosts]


def _ping_timeout(timeout: str | float | None) -> str:
    """Mininet puts it into a shell command as it comes, and takes a missing `ping` for lost packets."""
    require_tools("ping")
    return f"{toml.number(0.001, 3600)(timeout or 1):g}"
