"""Mininet, kept from touching anything outside the lab, and from changing the lab behind its back."""

from collections.abc import Callable, Sequence
from functools import wraps
from types import FunctionType
from typing import Any

from mininet.net import Mininet

from coretree.errors import CoretreeError
from coretree.inputs import toml
from coretree.inputs.words import choose
from coretree.tools.display.progress import progress
from coretree.tools.scenario.actions import action_for_link_state
from coretree.tools.scenario.driver import Driver
from coretree.tools.scenario.network import Network
from mininet_topos.iperf import run_iperf
from mininet_topos.system_tools import require_tools
from mininet_topos.topos import CoretreeTopo
from mininet_topos.windows import open_terminal

_FIXED = "a lab's nodes and links are those of its topology"
_ENDING = "a lab and its windows end with `exit`, or `close()`"


def _refused(method: Callable[..., Any], reason: str) -> Callable[..., Any]:
    """Once the lab is built."""

    @wraps(method)
    def guarded(self: Any, *arguments: Any, **options: Any) -> Any:
        if self.built:
            raise CoretreeError(f"{method.__name__} is not available: {reason}")
        return method(self, *arguments, **options)

    return guarded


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

    addHost = _refused(Mininet.addHost, _FIXED)
    addLink = _refused(Mininet.addLink, _FIXED)
    addSwitch = _refused(Mininet.addSwitch, _FIXED)
    addController = _refused(Mininet.addController, _FIXED)
    addNAT = _refused(Mininet.addNAT, _FIXED)
    delNode = _refused(Mininet.delNode, _FIXED)
    delLink = _refused(Mininet.delLink, _FIXED)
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
