"""Mininet's prompt, with commands to break the network and look inside it."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

from mininet.cli import CLI
from mininet.log import lg, setLogLevel

from coretree.errors import CoretreeError
from coretree.inputs.text import read_text
from coretree.inputs.words import quoted_words, suggestion
from coretree.tools.display.outcome import problem_line
from coretree.tools.display.state import VIEWS
from coretree.tools.display.table import verdict
from coretree.tools.scenario.actions import ACTIONS
from coretree.tools.scenario.arguments import DEFAULT_GROUPS, Arguments, split_words
from coretree.tools.scenario.driver import Driver
from coretree.tools.scenario.expectations import EXPECTATIONS
from mininet_topos.lab_mininet import action_for_link_state
from mininet_topos.network import LabNetwork
from mininet_topos.node_console import attend, check_shell_command, terminal_kept
from mininet_topos.prompt_commands import COMMANDS
from mininet_topos.windows import open_terminal, open_window

# In a larger lab only the routers that have logged something are asked for their problems at each prompt.
ALWAYS_ASKED_UP_TO = 20
_NO_SWITCHES = "a lab has no switches"
# Mininet's commands that make no sense here, and what to use instead.
REFUSED = {
    "dpctl": f"{_NO_SWITCHES}; `NODE nft list ruleset` shows how a router forwards",
    "ports": f"{_NO_SWITCHES}; `network` lists the interfaces",
    "switch": f"{_NO_SWITCHES}; `stop` and `restart` act on a router",
    "wait": f"{_NO_SWITCHES}; `converge` waits for the routers",
    "gterm": "gnome-terminal can start its shell outside the node; use `xterm`",
}


class Prompt(CLI):  # type: ignore[misc]
    prompt = "coretree> "

    def __init__(self, network: LabNetwork) -> None:
        """Returns when the user leaves."""
        self._network = network
        self._driver = Driver(network)
        self._sourcing: list[Path] = []
        self._log_read = 0
        self._told: dict[str, list[str]] = {}
        for name in REFUSED:
            setattr(self, f"do_{name}", partial(self._refuse, name))
        for name in ACTIONS:
            setattr(self, f"do_{name}", partial(self._act, name))
        for name in COMMANDS:
            setattr(self, f"do_{name}", partial(self._command, name))
        setLogLevel("output")
        lg.handlers[0].setStream(sys.stdout)
        with terminal_kept(sys.stdin):
            super().__init__(network.mininet, stdin=sys.stdin)

    @classmethod
    def initReadline(cls) -> None:
        """Mininet's own would leave a history file in root's home."""

    def precmd(self, line: str) -> str:
        if not self.isatty() and line != "EOF":
            print(line)  # makes a piped session read like a typed one
        first = line.split()[0] if line.split() else ""
        # A command that starts with `sh` or a node's name is the shell's, # and all.
        return line if first in self.mn or first in (*ACTIONS, *COMMANDS, "sh") else str(super().precmd(line))

    def onecmd(self, line: str) -> Any:
        try:
            return super().onecmd(line)
        except (ValueError, OSError, CoretreeError) as error:
            print(verdict(False, str(error)))
            return None
        finally:
            sys.stdout.flush()

    def postcmd(self, stop: Any, line: str) -> Any:
        """Tells of the problems that have begun since the last prompt, and still last."""
        network = self._network
        log, routers = network.log(), network.topology.routers
        active, self._log_read = {each.router for each in log[self._log_read :]}, len(log)
        has_listed_all = line.split() in (["problems"], ["show", "problems"])
        for router in () if stop else routers:
            if len(routers) <= ALWAYS_ASKED_UP_TO or router.name in active or self._told.get(router.name):
                told = self._told.get(router.name, [])
                self._told[router.name] = texts = [row["text"] for row in network.problems(router)]
                for text in texts:
                    if text not in told and not has_listed_all:
                        print(problem_line(router.name, text), flush=True)
        return stop

    def default(self, line: str) -> None:
        first = line.split()[0]
        if first not in self.mn:
            raise ValueError(f"unknown command {first!r}.{suggestion(first, self.completenames(''))} Try `help`.")
        check_shell_command(line.strip().removeprefix(first))
        super().default(line)

    def waitForNode(self, node: Any) -> None:
        if self.isatty():
            attend(node, self.stdin)
        else:
            # Mininet would pass the rest of the piped commands to the node as keystrokes.
            print(node.waitOutput().replace("\r\n", "\n"), end="")

    def completenames(self, text: str, *ignored: Any) -> list[str]:
        names = {*super().completenames(text), *ACTIONS, *COMMANDS, *self.mn.keys()} - {"EOF", *REFUSED}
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
        elif line.strip() in REFUSED:
            self._refuse(line.strip(), "")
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
            group = DEFAULT_GROUPS[self._network.topology.families[0]]
            print(f"\nGROUP is {group} unless given. Start a line with a node's name to run a program on it:")
            print("`hA ping -c1 hF`. Mininet's commands work too: pingall, nodes, net, py, sh, xterm, exit.")

    def do_link(self, line: str) -> None:
        """link A B {up | down}: as `heal A B` and `down A B`."""
        if len(split_words(line, self._network.topology)) < 3:
            raise ValueError("Usage: link A B {up | down}")
        ends, _, state = line.strip().rpartition(" ")
        self._act(action_for_link_state(state), ends)

    def do_noecho(self, line: str) -> None:
        """noecho NODE COMMAND: runs an interactive program without echoing what is typed."""
        if not line:
            raise ValueError("Usage: noecho NODE COMMAND")
        with terminal_kept(self.stdin):
            super().do_noecho(line)

    def do_source(self, line: str) -> Any:
        """source FILE: runs the file's lines as if they were typed."""
        words = quoted_words(line)
        if len(words) != 1:
            raise ValueError("Usage: source FILE")
        commands, path = read_text(Path(words[0])).splitlines(), Path(words[0]).resolve()
        if path in self._sourcing:
            raise ValueError(f"{words[0]} sources itself")
        self._sourcing.append(path)
        try:
            return any(self.onecmd(self.precmd(command)) for command in commands)
        finally:
            self._sourcing.pop()

    def do_x(self, line: str) -> None:
        """x NODE COMMAND: starts an X program on the node."""
        words = quoted_words(line)
        if len(words) < 2:
            raise ValueError("Usage: x NODE COMMAND")
        open_window(self._node(words[0]), words[1:])

    def do_xterm(self, line: str) -> None:
        """xterm NODE...: opens a terminal on each node."""
        nodes = [self._node(name) for name in split_words(line, self._network.topology)]
        if not nodes:
            raise ValueError("Usage: xterm NODE...")
        for node in nodes:
            open_terminal(node)

    def _node(self, name: str) -> Any:
        return self._network.node(self._network.topology.find(name, "node"))

    def _refuse(self, name: str, line: str) -> None:
        raise ValueError(f"{name} is not available: {REFUSED[name]}")

    def _act(self, name: str, line: str) -> None:
        self._driver.do(f"{name} {line}")

    def _command(self, name: str, line: str) -> None:
        command = COMMANDS[name]
        arguments = Arguments(self._network.topology, split_words(line, self._network.topology))
        print(arguments.parse(partial(command.read, self._network), f"{name} {command.usage}")())
