"""Reads commands from a terminal or a pipe, and runs them on a network of either world."""

import cmd
import io
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from coretree.errors import CoretreeError, InputError, printable
from coretree.inputs.text import read_text
from coretree.inputs.words import keyword, quoted_words, suggestion
from coretree.tools.display.outcome import problem_line
from coretree.tools.display.table import verdict
from coretree.tools.prompt.commands import Command, TypedLine
from coretree.tools.scenario.actions import ACTIONS, action_for_link_state
from coretree.tools.scenario.arguments import DEFAULT_GROUPS, Arguments, split_words
from coretree.tools.scenario.driver import Driver
from coretree.tools.scenario.expectations import EXPECTATIONS
from coretree.tools.scenario.network import Network
from coretree.tools.scenario.run import Outcome
from coretree.tools.scenario.views import VIEWS
from coretree.tools.topology.model import HostNode, RouterNode

# In a larger network only the routers that have logged something are asked for their problems at each prompt.
ALWAYS_ASKED_UP_TO = 20
USAGE_WIDTH = 44
# Other programs' words, for which the nearest spelling would mislead.
_MEANT = {
    **dict.fromkeys(("sleep", "run", "step"), "wait"),
    "disconnect": "down",
    "end": "exit",
    "ls": "network",
    "traceroute": "trace",
}


class BasePrompt(cmd.Cmd):
    prompt = "coretree> "
    # The end of `help`.
    epilogue: ClassVar[str]

    def __init__(self, network: Network, commands: Mapping[str, Command], refused: Mapping[str, str]) -> None:
        """`refused` has commands that make no sense in this world, and says why."""
        cmd.Cmd.__init__(self)
        self.outcome = Outcome(network, network.start)
        # The number of each line that could not be run, and the error.
        self.errors: list[tuple[int, Exception]] = []
        self._network, self._commands, self._refused = network, commands, refused
        self._lines_read = 0
        self._sourcing: list[Path] = []
        self._log_read = 0
        self._told: dict[str, list[str]] = {}
        for names, run in ((refused, self._refuse), (ACTIONS, self._act), (commands, self._command)):
            for name in names:
                setattr(self, f"do_{name}", partial(run, name))
        if isinstance(sys.stdin, io.TextIOWrapper) and not self.isatty():
            sys.stdin.reconfigure(encoding="utf-8-sig", errors="surrogateescape", newline=None)

    def isatty(self) -> bool:
        return self.stdin.isatty()

    def is_for_shell(self, first_word: str) -> bool:
        """Whether a line that starts so is a shell's, # and all."""
        return False

    def precmd(self, line: str) -> str:
        self._lines_read += not self._sourcing
        if "\0" in line:
            raise InputError(f"line {self._lines_read} of the input is not UTF-8 text: save the commands as UTF-8")
        if not self.isatty() and line != "EOF":
            print(printable(line.expandtabs()), flush=True)  # makes a piped session read like a typed one
        if self.is_for_shell("".join(line.split()[:1])):
            return line
        first, rest, _ = self.parseline(line.replace("\u00a0", " "))
        # These find a comment for themselves, since a name may hold a #.
        if (name := keyword(first or "")) in (*ACTIONS, *self._commands):
            return f"{name} {rest}"
        return line.partition("#")[0]

    def onecmd(self, line: str) -> Any:
        try:
            return super().onecmd(line)
        except BrokenPipeError:
            raise
        except (ValueError, OSError, CoretreeError) as error:
            self.errors.append((self._lines_read, error))
            print(verdict(False, "\n".join(map(printable, str(error).split("\n")))))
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

    def emptyline(self) -> bool:
        """Cmd's own would repeat the last command."""
        return False

    def default(self, line: str) -> None:
        first = line.split()[0]
        if first[0].isdigit():
            raise ValueError("a command here has no time before it: use `wait TIME`, or `scenario FILE`")
        meant = f" Did you mean {_MEANT[first]!r}?" if first in _MEANT else suggestion(first, self.completenames(""))
        raise ValueError(f"unknown command {first!r}.{meant} Try `help`.")

    def completenames(self, text: str, *ignored: Any) -> list[str]:
        names = {*super().completenames(text), *ACTIONS, *self._commands} - {"EOF", *self._refused}
        return sorted(name for name in names if name.startswith(text))

    def completedefault(self, *where: Any) -> list[str]:
        text, line, *_ = where
        topology = self._network.topology
        keys = (thing.key for things in (topology.routers, topology.hosts, topology.lans) for thing in things)
        extra = {"show": VIEWS, "expect": EXPECTATIONS, "help": [*ACTIONS, *self._commands]}.get(line.split()[0], ())
        return sorted(word for word in (*keys, *extra) if word.startswith(text))

    def complete_help(self, *where: Any) -> list[str]:
        return self.completedefault(*where)

    def do_help(self, line: str) -> None:
        """Lists the commands, or explains one."""
        rows = {name: (f"{name} {each.usage}", each.summary) for name, each in self._commands.items()}
        rows |= {name: (f"{name} {each.usage}", each.summary) for name, each in ACTIONS.items()}
        if (name := line.strip()) in rows:
            print(*rows[name], sep="\n  ")
            for what, each in EXPECTATIONS.items() if name == "expect" else ():
                print(f"expect {what} {each.usage}".rstrip())
        elif name in self._refused:
            self._refuse(name, "")
        elif name:
            super().do_help(line)
        else:
            for usage, summary in rows.values():
                before = usage if len(usage) <= USAGE_WIDTH else f"{usage}\n{'':{USAGE_WIDTH}}"
                print(f"{before:<{USAGE_WIDTH}}  {summary}")
            print(f"\nGROUP is {DEFAULT_GROUPS[self._network.topology.families[0]]} unless given. {self.epilogue}")

    def do_link(self, line: str) -> None:
        """link A B {up | down}: as `heal A B` and `down A B`."""
        if len(split_words(line, self._network.topology)) < 3:
            raise ValueError("Usage: link A B {up | down}")
        ends, _, state = line.strip().rpartition(" ")
        self._act(action_for_link_state(state), ends)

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

    def do_exit(self, line: str) -> bool:
        """Leaves the prompt."""
        return True

    do_quit = do_exit

    def do_EOF(self, line: str) -> bool:
        print()
        return True

    def _refuse(self, name: str, line: str) -> None:
        raise ValueError(f"{name} is not available: {self._refused[name]}")

    def _act(self, name: str, line: str) -> None:
        known = len(self._network.added_at)
        Driver(self._network).do(f"{name} {line}")
        for added in list(self._network.added_at)[known:]:
            if isinstance(added, RouterNode | HostNode):
                address = (added.loopbacks if isinstance(added, RouterNode) else added.port.prefixes)[0].address
                as_node = f" as the node {added.key}" * (added.key != added.name)
                print(f"Added {added.name}{as_node}, with the address {address}.")

    def _command(self, name: str, line: str) -> None:
        command, topology = self._commands[name], self._network.topology
        words = split_words(line, topology)
        typed = TypedLine(self.outcome, self._lines_read, printable(" ".join([name, *words])))
        print(Arguments(topology, words).parse(partial(command.read, typed), f"{name} {command.usage}")())
