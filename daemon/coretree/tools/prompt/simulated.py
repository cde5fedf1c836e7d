"""The prompt on the virtual clock."""

from typing import Any

from coretree.tools.display.outcome import violation_lines
from coretree.tools.display.progress import say
from coretree.tools.prompt.base import BasePrompt
from coretree.tools.prompt.commands import COMMANDS
from coretree.tools.scenario.queries import QUERIES
from coretree.tools.sim.interrupts import interrupted_between_events
from coretree.tools.sim.network import Simulation

_NO_PROGRAMS = "only a lab runs programs"
_NO_MININET = "only a lab has Mininet"
# The lab's commands that the simulator lacks, and what to use instead.
LAB_ONLY = {
    **dict.fromkeys(("iperf", "iperfudp"), f"{_NO_PROGRAMS}; `stream` and `delivery` count packets"),
    **dict.fromkeys(
        ("pingall", "pingallfull", "pingpair", "pingpairfull"), f"{_NO_PROGRAMS}; `mcastall` checks multicast"
    ),
    **dict.fromkeys(("noecho", "x", "xterm"), _NO_PROGRAMS),
    "sh": f"{_NO_PROGRAMS}; `wait TIME` lets time pass",
    "capture": "only a lab runs tcpdump; `log` and the page of --report show what the routers do",
    **dict.fromkeys(("nodes", "net", "links", "intfs", "dump"), f"{_NO_MININET}; `network` lists nodes and links"),
    **dict.fromkeys(("py", "px"), f"{_NO_MININET}; in Python, use coretree.sim.Sim"),
    "time": f"{_NO_MININET}; `wait 0` tells the time",
}


class SimPrompt(BasePrompt):
    epilogue = (
        "Time passes only in wait, converge, expect, mcastall, flap and scenario.\n"
        "`source FILE` runs a file of commands, and `exit` leaves. Only a lab runs programs on its nodes."
    )

    def __init__(self, simulation: Simulation) -> None:
        super().__init__(simulation, COMMANDS, LAB_ONLY)
        self._simulation = simulation
        self.violations_told = 0
        # The time of the last action, until the user has been told that its effects take time.
        self._acted_at: float | None = None
        self._has_hinted = False

    def converse(self) -> None:
        """Returns when the user leaves. On a terminal, Ctrl-C ends only the command."""
        while True:
            try:
                self.postcmd(False, "")
                return self.cmdloop()
            except KeyboardInterrupt:
                if not self.isatty():
                    raise
                print("\nInterrupt")

    def onecmd(self, line: str) -> Any:
        with interrupted_between_events(self._simulation.scheduler):
            return super().onecmd(line)

    def postcmd(self, stop: Any, line: str) -> Any:
        if found := self._simulation.checker.violations[self.violations_told :]:
            self.violations_told += len(found)
            print(violation_lines(found), flush=True)
        if self.parseline(line)[0] in QUERIES and self._acted_at == self._simulation.now and not self._has_hinted:
            self._has_hinted = True
            say("No time has passed since the last change. To see its effect, first type `converge` or `wait 1`.")
        return super().postcmd(stop, line)

    def default(self, line: str) -> None:
        if self._simulation.topology.has(first := line.split()[0]):
            raise ValueError(f"{first} cannot run that: {_NO_PROGRAMS}; `join` and `stream` make traffic here")
        super().default(line)

    def _act(self, name: str, line: str) -> None:
        super()._act(name, line)
        self._acted_at = self._simulation.now
