"""The commands that only a lab's prompt has, since they run programs."""

from functools import partial
from pathlib import Path
from typing import Any

from coretree.inputs import toml
from coretree.tools.prompt.commands import COMMANDS, Command, TypedLine, Work
from coretree.tools.scenario.arguments import Arguments, seconds
from mininet_topos.iperf import udp_rate
from mininet_topos.network import LabNetwork


def _capture(network: LabNetwork, typed: TypedLine, arguments: Arguments) -> Work:
    captures = network.captures
    if len(arguments.words) == 1 and arguments.take_last_if("stop"):
        return lambda: "\n".join(f"Wrote {path}" for path in captures.stop()) or "No capture was running."
    segment = arguments.link()[0].segment
    path = Path(arguments.take("a file") if arguments.words else f"{segment.key}.pcap")

    def start() -> str:
        network.capture(segment, path)
        return f"Capturing {segment.name} to {path}; `capture stop` ends it."

    return start


def _iperf(network: LabNetwork, protocol: str, typed: TypedLine, arguments: Arguments) -> Work:
    options: dict[str, Any] = {
        "seconds": arguments.option("for", lambda text: toml.number(0.1, 3600)(seconds(text)), 5)
    }
    if protocol == "UDP" and len(arguments.words) % 2:
        options["udpBw"] = udp_rate(arguments.take("a rate"))
    ends = [arguments.take(end) for end in ("the client", "the server")] if arguments.words else []
    nodes = [network.node(network.topology.find(name)) for name in ends]

    def measure() -> str:
        *_, received, sent = network.mininet.iperf(nodes, protocol, **options)
        return f"{protocol}: sent {sent}, received {received}"

    return measure


def lab_commands(network: LabNetwork) -> dict[str, Command]:
    return COMMANDS | {
        "iperf": Command(partial(_iperf, network, "TCP"), "[A B] [for=5]", "measure TCP from A to B"),
        "iperfudp": Command(partial(_iperf, network, "UDP"), "[RATE] [A B] [for=5]", "send UDP at RATE, or at 10M"),
        "capture": Command(partial(_capture, network), "{A B [FILE] | stop}", "run tcpdump on a link"),
    }
