"""Puts the state of each port into effect: its carrier, and the share of packets that it drops."""

from collections.abc import Mapping

from coretree.errors import CoretreeError
from coretree.tools.scenario.network import Loss, PortState
from coretree.tools.topology.model import Port, RouterNode
from coretree.wire.packet import PORT
from mininet_topos.namespaces import set_link
from mininet_topos.topos import bridge_port
from mininet_topos.workspace import Workspace

_TABLE = "netdev lab_faults"
_SCALE = 1_000_000


def _drop_rules(loss: Loss) -> list[str]:
    # Later fragments of a control packet carry no port, but without the first they are lost as well.
    shares = (("", loss.everything), (f"udp dport {PORT} ", loss.control))
    return [
        f"{match}drop" if share >= 1 else f"{match}numgen random mod {_SCALE} < {round(share * _SCALE)} drop"
        for match, share in shares
        if share
    ]


def _drop_arriving(interface: str, loss: Loss) -> str:
    chain = f"{_TABLE} {interface.replace('-', '.')}"
    hook = f'{{ type filter hook ingress device "{interface}" priority -500; }}'
    commands = [f"add table {_TABLE}", f"add chain {chain} {hook}", f"flush chain {chain}"]
    return "\n".join(commands + [f"add rule {chain} {rule}" for rule in _drop_rules(loss)])


def _failure(port: Port, cause: object) -> CoretreeError:
    return CoretreeError(f"cannot change {port.interface} on {port.node.name}: {cause}")


class Impairments:
    def __init__(self, pids: Mapping[str, int], workspace: Workspace) -> None:
        """`pids` has a process in each node's namespace, by the node's key."""
        self._pids = pids
        self._nft = workspace.helper("mininet_topos.nftserver", "applies the lab's faults")

    def prepare(self) -> None:
        """So that the first fault is as quick as the rest."""
        self._nft.start_early()

    def apply(self, before: Mapping[Port, PortState], after: Mapping[Port, PortState]) -> None:
        """Changes the ports in `before`."""
        drops: list[tuple[Port, str, str]] = []
        for port, old in before.items():
            new = after[port]
            if old.carrier != new.carrier:
                try:
                    self._set_carrier(port, new.carrier)
                except OSError as error:
                    raise _failure(port, error) from None
            if old.inbound != new.inbound:
                drops.append((port, port.node.key, _drop_arriving(port.interface, new.inbound)))
            if old.outbound != new.outbound:
                drops.append((port, port.segment.key, _drop_arriving(bridge_port(port), new.outbound)))
        errors = self._nft.ask([(self._pids[node], commands) for _, node, commands in drops]) if drops else []
        for (port, _, _), refusal in zip(drops, errors, strict=True):
            if refusal is not None:
                raise _failure(port, refusal)

    def _set_carrier(self, port: Port, carrier: bool) -> None:
        """A host's own end stays up, because taking it down would lose its routes."""
        if isinstance(port.node, RouterNode):
            set_link(self._pids[port.node.key], port.interface, carrier)
        elif port.segment.kind == "lan":
            set_link(self._pids[port.segment.key], bridge_port(port), carrier)
