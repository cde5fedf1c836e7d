"""Mininet's prompt, with commands to break the network and look inside it."""

import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mininet.cli import CLI
from mininet.log import lg, setLogLevel

from coretree.display import outcome
from coretree.display.state import VIEWS, render
from coretree.display.table import table, verdict
from coretree.errors import CoretreeError
from coretree.inputs import toml
from coretree.inputs.words import choose, suggestion
from coretree.scenario.actions import ACTIONS
from coretree.scenario.arguments import Arguments, split_words
from coretree.scenario.driver import Driver
from coretree.scenario.expectations import EXPECTATIONS
from coretree.scenario.reach import TEST_GROUP, check_reach
from coretree.scenario.run import play
from coretree.scenario.script import load_script
from coretree.scenario.trace import trace
from coretree.topology.model import RouterNode
from coretree.wire.addresses import dotted
from mininet_topos.network import LabNetwork

LOG_LINES = 40
EXPECT_TIMEOUT = 10
# Reading a command's words gives the work to do, so that a mistake in them starts nothing.
Work = Callable[[], str]


class Command(NamedTuple):
    read: Callable[["Prompt", Arguments], Work]
    usage: str
    summary: str


class Prompt(CLI):  # type: ignore[misc]
    prompt = "coretree> "

    def __init__(self, network: LabNetwork) -> None:
        """Returns when the user leaves."""
        self._network = network
        self._driver = Driver(network)
        for name in ACTIONS:
            setattr(self, f"do_{name}", partial(self._act, name))
        for name in COMMANDS:
            setattr(self, f"do_{name}", partial(self._command, name))
        setLogLevel("output")
        lg.handlers[0].setStream(sys.stdout)
        super().__init__(network.mininet, stdin=sys.stdin)

    @classmethod
    def initReadline(cls) -> None:
        """Mininet's own would leave a history file in root's home."""

    def precmd(self, line: str) -> str:
        if not self.isatty() and line != "EOF":
            print(line)  # makes a piped session read like a typed one
        first = line.split()[0] if line.split() else ""
        # A command that starts with a node's name is the shell's, # and all.
        return line if first in self.mn or first in ACTIONS or first in COMMANDS else str(super().precmd(line))

    def onecmd(self, line: str) -> Any:
        try:
            return super().onecmd(line)
        except (ValueError, CoretreeError) as error:
            print(verdict(False, str(error)))
            return None
        finally:
            sys.stdout.flush()

    def default(self, line: str) -> None:
        first = line.split()[0]
        if first not in self.mn:
            raise ValueError(f"unknown command {first!r}.{suggestion(first, self.completenames(''))} Try `help`.")
        super().default(line)

    def waitForNode(self, node: Any) -> None:
        if self.isatty():
            super().waitForNode(node)
        else:
            # Mininet would pass the rest of the piped commands to the node as keystrokes.
            print(node.waitOutput().replace("\r\n", "\n"), end="")

    def completenames(self, text: str, *ignored: Any) -> list[str]:
        names = {*super().completenames(text), *ACTIONS, *COMMANDS, *self.mn.keys()} - {"EOF"}
        return sorted(name for name in names if name.startswith(text))

    def completedefault(self, text: str, line: str, *ignored: Any) -> list[str]:
        extra = {"show": VIEWS, "expect": EXPECTATIONS, "help": [*ACTIONS, *COMMANDS]}.get(line.split()[0], ())
        return sorted(word for word in (*self.mn.keys(), *extra) if word.startswith(text))

    complete_help = completedefault

    def do_help(self, line: str) -> None:
        """Lists the commands, or explains one."""
        rows = [(f"{name} {each.usage}", each.summary) for kind in (COMMANDS, ACTIONS) for name, each in kind.items()]
        if line.strip() in (*COMMANDS, *ACTIONS):
            print(*next(row for row in rows if row[0].split()[0] == line.strip()), sep="\n  ")
        elif line.strip():
            super().do_help(line)
        else:
            print(
                *(
                    f"{usage:<44}  {summary}" if len(usage) <= 44 else f"{usage}\n{'':46}{summary}"
                    for usage, summary in rows
                ),
                sep="\n",
            )
            print("\nGROUP is 239.1.1.1 unless given. Start a line with a node's name to run a program on it:")
            print("`hA ping -c1 hF`. Mininet's commands work too: pingall, nodes, net, py, sh, xterm, exit.")

    def do_link(self, line: str) -> None:
        """link A B {up | down}: as `heal A B` and `down A B`."""
        ends, _, state = line.strip().rpartition(" ")
        self._act({"up": "heal", "down": "down"}[choose(state, ("up", "down"), "state")], ends)

    def do_pingall(self, line: str) -> None:
        """Pings between all hosts."""
        self.mn.ping([self._network.node(host) for host in self._network.topology.hosts], timeout=line.strip() or "1")

    def _act(self, name: str, line: str) -> None:
        self._driver.do(f"{name} {line}")

    def _command(self, name: str, line: str) -> None:
        command = COMMANDS[name]
        arguments = Arguments(self._network.topology, split_words(line))
        print(arguments.parse(partial(command.read, self), f"{name} {command.usage}")())

    def read_show(self, arguments: Arguments) -> Work:
        as_json, group = arguments.take_last_if("json"), arguments.group()
        # Either order reads well, and with no router the first that runs will do.
        views = [word for word in arguments.words if word.lower() in VIEWS] or arguments.words[-1:]
        what = choose(views[0] if views else "", VIEWS, "view")
        arguments.words.remove(views[0])
        running = [router for router, state in self._network.daemons.items() if state == "running"]
        routers = arguments.routers() if arguments.words else running[:1]

        def one(router: RouterNode) -> str:
            document = self._driver.show(router.name, what, dotted(group))
            names = self._driver.show(router.name, "names")
            return json.dumps(document, indent=2) if as_json else f"On {router.name}:\n{render(what, document, names)}"

        return lambda: "\n\n".join(map(one, routers))

    def read_mcastall(self, arguments: Arguments) -> Work:
        group = arguments.optional_group() or TEST_GROUP
        size = arguments.option("size", toml.integer(16, 60_000), 64)
        return lambda: outcome.reach_text(check_reach(self._network, group, size), each_sender=True)

    def read_trace(self, arguments: Arguments) -> Work:
        group, sender, receiver = arguments.group(), arguments.host(), arguments.host()
        ttl = arguments.option("ttl", toml.integer(1, 255), None)
        return lambda: outcome.trace_text(self._network, trace(self._network, sender, receiver, group, ttl))

    def read_delivery(self, arguments: Arguments) -> Work:
        deliveries = self._driver.deliveries()
        return lambda: outcome.deliveries_table(deliveries) if deliveries else "No member has been sent a stream yet."

    def read_log(self, arguments: Arguments) -> Work:
        names = [router.name for router in arguments.routers()] if arguments.words else []
        lines = [line for line in self._network.timeline() if not names or line.router in ("", *names)]
        rows = outcome.timeline_table(lines[-50 * LOG_LINES :], everything=True).split("\n")
        return lambda: "\n".join([rows[0], *rows[1:][-LOG_LINES:]])

    def read_network(self, arguments: Arguments) -> Work:
        network = self._network

        def state(port: Any) -> str:
            now = network.ports[port]
            lossy = "lossy" if now.inbound.everything or now.inbound.control else "up"
            return "down" if not now.carrier else "cut" if not now.passes else lossy

        rows = [
            (
                node.name,
                node.key,
                network.daemons[node] if isinstance(node, RouterNode) else None,
                port.interface,
                str(port.address),
                network.ports[port].cost,
                state(port),
            )
            for node in (*network.topology.routers, *network.topology.hosts)
            for port in node.ports
        ]
        return lambda: table(("name", "node", "daemon", "interface", "address", "cost", "link"), rows)

    def read_capture(self, arguments: Arguments) -> Work:
        captures = self._network.captures
        if len(arguments.words) == 1 and arguments.take_last_if("stop"):
            return lambda: "\n".join(f"Wrote {path}" for path in captures.stop()) or "No capture was running."
        segment = arguments.link()[0].segment
        path = Path(arguments.take("a file") if arguments.words else f"{segment.key}.pcap")

        def start() -> str:
            self._network.capture(segment, path)
            return f"Capturing {segment.name} to {path}; `capture stop` ends it."

        return start

    def read_converge(self, arguments: Arguments) -> Work:
        def wait() -> str:
            self._driver.converge()
            return "Converged."

        return wait

    def read_expect(self, arguments: Arguments) -> Work:
        name = choose(arguments.take("an expectation"), EXPECTATIONS, "expectation")
        check, network = EXPECTATIONS[name].parse(arguments), self._network

        def wait() -> str:
            problem = network.problem_after(check, EXPECT_TIMEOUT)
            return verdict(not problem, f"FAILED: {problem}" if problem else "held")

        return wait

    def read_scenario(self, arguments: Arguments) -> Work:
        cues = load_script(Path(arguments.take("a file")), self._network.topology)
        return lambda: outcome.verdict_lines(play(self._network, cues)) or "Done."


COMMANDS = {
    "show": Command(Prompt.read_show, "[ROUTER...] WHAT [GROUP] [json]", ", ".join(VIEWS)),
    "mcastall": Command(Prompt.read_mcastall, "[GROUP] [size=64]", "check multicast between all hosts"),
    "trace": Command(Prompt.read_trace, "HOST HOST [GROUP] [ttl=N]", "follow a group hop by hop, or say why it stops"),
    "delivery": Command(Prompt.read_delivery, "", "what each member has had of each stream"),
    "log": Command(Prompt.read_log, "[ROUTER...]", "what changed lately, and why"),
    "network": Command(Prompt.read_network, "", "names, addresses, costs and faults"),
    "capture": Command(Prompt.read_capture, "{A B [FILE] | stop}", "run tcpdump on a link"),
    "converge": Command(Prompt.read_converge, "", "wait until the routers agree"),
    "expect": Command(Prompt.read_expect, "WHAT...", "wait for one of: " + ", ".join(EXPECTATIONS)),
    "scenario": Command(Prompt.read_scenario, "FILE", "run a scenario from now"),
}
