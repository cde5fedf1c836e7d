"""Mininet's prompt, with commands to break the network and look inside it."""

import sys
from functools import partial
from typing import Any

from mininet.cli import CLI
from mininet.log import lg, setLogLevel

from coretree.errors import CoretreeError
from coretree.inputs.words import choose, suggestion
from coretree.tools.display.state import VIEWS
from coretree.tools.display.table import verdict
from coretree.tools.scenario.actions import ACTIONS
from coretree.tools.scenario.arguments import Arguments, split_words
from coretree.tools.scenario.driver import Driver
from coretree.tools.scenario.expectations import EXPECTATIONS
from mininet_topos.network import LabNetwork
from mininet_topos.prompt_commands import COMMANDS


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
        print(arguments.parse(partial(command.read, self._network), f"{name} {command.usage}")())
