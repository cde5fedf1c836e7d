"""Puts the state of each port into effect: its carrier, and the share of packets that it drops."""

from collections.abc import Mapping

from coretree.errors import CoretreeError
from coretree.linux.nftables import Nftables, NftError
from coretree.tools.scenario.network import Loss, PortState
from coretree.tools.topology.model import Port, RouterNode
from coretree.wire.packet import PORT
from mininet_topos.namespaces import inside, set_link
from mininet_topos.topos import bridge_port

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


class Impairments:
    def __init__(self, pids: Mapping[str, int]) -> None:
        """`pids` has a process in each node's namespace, by the node's key."""
        self._pids = pids
        self._nftables: dict[str, Nftables] = {}

    def close(self) -> None:
        while self._nftables:
            self._nftables.popitem()[1].close()

    def apply(self, port: Port, before: PortState, after: PortState) -> None:
        try:
            if before.carrier != after.carrier:
                self._set_carrier(port, after.carrier)
            if before.inbound != after.inbound:
                self._drop_arriving(port.node.key, port.interface, after.inbound)
            if before.outbound != after.outbound:
                self._drop_arriving(port.segment.key, bridge_port(port), after.outbound)
        except (OSError, NftError) as error:
            raise CoretreeError(f"cannot change {port.interface} on {port.node.name}: {error}") from None

    def _set_carrier(self, port: Port, carrier: bool) -> None:
        """A host's own end stays up, because taking it down would lose its routes."""
        if isinstance(port.node, RouterNode):
            set_link(self._pids[port.node.key], port.interface, carrier)
        elif port.segment.kind == "lan":
            set_link(self._pids[port.segment.key], bridge_port(port), carrier)

    def _drop_arriving(self, node: str, interface: str, loss: Loss) -> None:
        if node not in self._nftables:
            with inside(self._pids[node]):
                self._nftables[node] = Nftables()
        chain = f"{_TABLE} {interface.replace('-', '.')}"
        hook = f'{{ type filter hook ingress device "{interface}" priority -500; }}'
        commands = [f"add table {_TABLE}", f"add chain {chain} {hook}", f"flush chain {chain}"]
        # nft looks interfaces up in the calling thread's namespace.
        with inside(self._pids[node]):
            self._nftables[node].run("\n".join(commands + [f"add rule {chain} {rule}" for rule in _drop_rules(loss)]))
