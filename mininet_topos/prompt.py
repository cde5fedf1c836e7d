"""Mininet's prompt, with commands to break the network and look inside it."""

import sys
from typing import Any

from mininet.cli import CLI
from mininet.log import lg, setLogLevel

from coretree.inputs.words import quoted_words
from coretree.tools.prompt.base import BasePrompt
from coretree.tools.scenario.arguments import split_words
from mininet_topos.network import LabNetwork
from mininet_topos.node_console import attend, check_shell_command, terminal_kept
from mininet_topos.prompt_commands import lab_commands
from mininet_topos.windows import open_terminal, open_window

_NO_SWITCHES = "a lab has no switches"
# Mininet's commands that make no sense here, and what to use instead.
REFUSED = {
    "dpctl": f"{_NO_SWITCHES}; `NODE nft list ruleset` shows how a router forwards",
    "ports": f"{_NO_SWITCHES}; `network` lists the interfaces",
    "switch": f"{_NO_SWITCHES}; `stop` and `restart` act on a router",
    "gterm": "gnome-terminal can start its shell outside the node; use `xterm`",
}


class Prompt(BasePrompt, CLI):  # type: ignore[misc]
    epilogue = (
        "Start a line with a node's name to run a program on it:\n"
        "`hA ping -c1 hF`. Mininet's commands work too: pingall, nodes, net, py, sh, xterm, exit."
    )
    _network: LabNetwork

    def __init__(self, network: LabNetwork) -> None:
        """Returns when the user leaves."""
        super().__init__(network, lab_commands(network), REFUSED)
        setLogLevel("output")
        lg.handlers[0].setStream(sys.stdout)
        with terminal_kept(sys.stdin):
            CLI.__init__(self, network.mininet, stdin=sys.stdin)

    @classmethod
    def initReadline(cls) -> None:
        """Mininet's own would leave a history file in the user's home."""

    def is_for_shell(self, first_word: str) -> bool:
        return first_word in self.mn or first_word == "sh"

    def default(self, line: str) -> None:
        first = line.split()[0]
        if first in self.mn:
            check_shell_command(line.strip().removeprefix(first))
            CLI.default(self, line)
        else:
            super().default(line)

    def waitForNode(self, node: Any) -> None:
        if self.isatty():
            attend(node, sys.stdin)
        else:
            # Mininet would pass the rest of the piped commands to the node as keystrokes.
            print(node.waitOutput().replace("\r\n", "\n"), end="")

    def completenames(self, text: str, *ignored: Any) -> list[str]:
        return sorted({*super().completenames(text), *(name for name in self.mn if name.startswith(text))})

    def do_noecho(self, line: str) -> None:
        """noecho NODE COMMAND: runs an interactive program without echoing what is typed."""
        if not line:
            raise ValueError("Usage: noecho NODE COMMAND")
        with terminal_kept(sys.stdin):
            super().do_noecho(line)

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
