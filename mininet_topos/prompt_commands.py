"""The prompt's commands for looking at a lab. Those that act on it are a scenario's."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from coretree.inputs import toml
from coretree.inputs.words import choose
from coretree.tools.display import outcome
from coretree.tools.display.progress import warn
from coretree.tools.display.state import VIEWS, render
from coretree.tools.display.table import table, verdict
from coretree.tools.scenario.arguments import Arguments, packet_ttl, payload_size, seconds
from coretree.tools.scenario.driver import Driver
from coretree.tools.scenario.expectations import EXPECTATIONS
from coretree.tools.scenario.reach import check_reach
from coretree.tools.scenario.run import play
from coretree.tools.scenario.script import load_script
from coretree.tools.scenario.trace import trace
from coretree.tools.topology.model import RouterNode
from coretree.wire.addresses import IPV6
from mininet_topos.iperf import udp_rate
from mininet_topos.network import LabNetwork

LOG_LINES = 40
EXPECT_TIMEOUT = 10
# Reading a command's words gives the work to do, so that a mistake in them starts nothing.
Work = Callable[[], str]


class Command(NamedTuple):
    read: Callable[[LabNetwork, Arguments], Work]
    usage: str
    summary: str


def _show(network: LabNetwork, arguments: Arguments) -> Work:
    as_json, group = arguments.take_last_if("json"), arguments.group()
    flow = f"{group} {arguments.source(group) or ''}".strip()
    # Either order reads well, and with no router the first that runs will do.
    views = [word for word in arguments.words if word.lower() in VIEWS] or arguments.words[-1:]
    what = choose(views[0] if views else "", VIEWS, "view")
    arguments.words.remove(views[0])
    running = [router for router, state in network.daemons.items() if state == "running"]
    if what == "problems" and not arguments.words and not as_json:
        return _problems(network, arguments)
    routers = arguments.routers() if arguments.words else running[:1]

    def one(router: RouterNode) -> str:
        document = Driver(network).show(router.name, what, flow)
        names = Driver(network).show(router.name, "names")
        return json.dumps(document, indent=2) if as_json else f"On {router.name}:\n{render(what, document, names)}"

    return lambda: "\n\n".join(map(one, routers))


def _problems(network: LabNetwork, arguments: Arguments) -> Work:
    routers = arguments.routers() if arguments.words else network.topology.routers
    lines = (outcome.problem_line(router.name, row["text"]) for router in routers for row in network.problems(router))
    return lambda: "\n".join(lines) or "No problems."


def _mcastall(network: LabNetwork, arguments: Arguments) -> Work:
    group = arguments.optional_group()
    size = arguments.option("size", payload_size, 64)
    return lambda: outcome.reach_text(check_reach(network, group, size), each_sender=True)


def _trace(network: LabNetwork, arguments: Arguments) -> Work:
    group = arguments.group()
    # The sender is the source, and may be named as it is in a join.
    sender = arguments.option("source", arguments.topology.host, None)
    if sender is None or len(arguments.words) > 1:
        named, sender = sender, arguments.host()
        if named not in (None, sender):
            raise ValueError(f"the source is the first host, {sender.name}: name only one")
    receiver = arguments.host()
    ttl = arguments.option("ttl", packet_ttl, None)
    return lambda: outcome.trace_text(network, trace(network, sender, receiver, group, ttl))


def _delivery(network: LabNetwork, arguments: Arguments) -> Work:
    deliveries = [each.counted_from(network.start) for each in network.deliveries()]
    return lambda: outcome.deliveries_table(deliveries) if deliveries else "No member has been sent a stream yet."


def _log(network: LabNetwork, arguments: Arguments) -> Work:
    names = [router.name for router in arguments.routers()] if arguments.words else []
    wanted = (line for line in network.timeline() if not names or line.router in ("", *names))
    lines = [line._replace(time=line.time - network.start) for line in wanted]
    rows = outcome.timeline_table(lines[-50 * LOG_LINES :], everything=True).split("\n")
    return lambda: "\n".join([rows[0], *rows[1:][-LOG_LINES:]])


def _network(network: LabNetwork, arguments: Arguments) -> Work:
    rows = [
        (
            node.name,
            node.key,
            network.daemons[node] if isinstance(node, RouterNode) else None,
            port.interface,
            " ".join(map(str, port.prefixes)) or str(port.speaks_from(IPV6)),
            network.ports[port].cost,
            network.ports[port].condition,
        )
        for node in (*network.topology.routers, *network.topology.hosts)
        for port in node.ports
    ]
    return lambda: table(("name", "node", "daemon", "interface", "address", "cost", "link"), rows)


def _capture(network: LabNetwork, arguments: Arguments) -> Work:
    captures = network.captures
    if len(arguments.words) == 1 and arguments.take_last_if("stop"):
        return lambda: "\n".join(f"Wrote {path}" for path in captures.stop()) or "No capture was running."
    segment = arguments.link()[0].segment
    path = Path(arguments.take("a file") if arguments.words else f"{segment.key}.pcap")

    def start() -> str:
        network.capture(segment, path)
        return f"Capturing {segment.name} to {path}; `capture stop` ends it."

    return start


def _converge(network: LabNetwork, arguments: Arguments) -> Work:
    def wait() -> str:
        Driver(network).converge()
        return "Converged."

    return wait


def _expect(network: LabNetwork, arguments: Arguments) -> Work:
    name = choose(arguments.take("an expectation"), EXPECTATIONS, "expectation")
    check = EXPECTATIONS[name].parse(arguments)

    def wait() -> str:
        problem = network.problem_after(check, EXPECT_TIMEOUT)
        return verdict(not problem, f"FAILED: {problem}" if problem else "held")

    return wait


def _scenario(network: LabNetwork, arguments: Arguments) -> Work:
    cues = load_script(Path(arguments.take("a file")), network.topology, warn)
    return lambda: outcome.verdict_lines(play(network, cues)) or "Done."


def _iperf(network: LabNetwork, arguments: Arguments, protocol: str) -> Work:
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


COMMANDS = {
    "show": Command(_show, "[ROUTER...] WHAT [GROUP] [source=HOST] [json]", ", ".join(VIEWS)),
    "mcastall": Command(_mcastall, "[GROUP] [size=64]", "check multicast between all hosts"),
    "iperf": Command(partial(_iperf, protocol="TCP"), "[A B] [for=5]", "measure TCP from A to B"),
    "iperfudp": Command(partial(_iperf, protocol="UDP"), "[RATE] [A B] [for=5]", "send UDP at RATE, or at 10M"),
    "trace": Command(_trace, "HOST HOST [GROUP] [ttl=N]", "follow a group hop by hop, or say why it stops"),
    "problems": Command(_problems, "[ROUTER...]", "what is wrong now, and what to do about it"),
    "delivery": Command(_delivery, "", "what each member has had of each stream"),
    "log": Command(_log, "[ROUTER...]", "what changed lately, and why"),
    "network": Command(_network, "", "names, addresses, costs and faults"),
    "capture": Command(_capture, "{A B [FILE] | stop}", "run tcpdump on a link"),
    "converge": Command(_converge, "", "wait until the routers agree"),
    "expect": Command(_expect, "WHAT...", "wait for one of: " + ", ".join(EXPECTATIONS)),
    "scenario": Command(_scenario, "FILE", "run a scenario from now"),
}
