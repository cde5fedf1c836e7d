"""The sequence diagrams of docs/internals/protocol.md show messages that are really sent, in that order."""

import re

from coretree.wire import packet
from coretree.wire.codec import decode
from coretree.wire.messages import Join, TreeKind
from support import ROOT, simulate

DIAGRAMS = re.findall(r"```mermaid(.*?)```", (ROOT / "docs/internals/protocol.md").read_text(), re.DOTALL)


def sent_after(sim, command):
    sent, send = [], sim.network.send_control

    def tap(port, family, data):
        sent.extend((port.node.name, port.peers[0].node.name, message) for message in decode(packet.split(data)[1]))
        send(port, family, data)

    sim.network.send_control = tap
    sim.do(command)
    sim.wait(1.5)
    return sent


def arrows_not_in(sent, diagram):
    arrows = re.findall(r"(\w+)->>(\w+): (\w+)(?: \((\w+)\))?", diagram)
    assert arrows
    rest = iter(sent)
    return [
        (one, other, kind)
        for one, other, kind, flag in arrows
        if not any(
            (a, b, type(m).__name__) == (one, other, kind) and (not flag or getattr(m, flag)) for a, b, m in rest
        )
    ]


def test_the_join_and_the_failover():
    sim = simulate()
    joining = sent_after(sim, "join hF")
    assert arrows_not_in(joining, DIAGRAMS[0]) == []
    assert sum(isinstance(m, Join) and m.tree.kind == TreeKind.BACKBONE for *_, m in joining) == 3
    assert arrows_not_in(sent_after(sim, "kill E"), DIAGRAMS[1]) == []
