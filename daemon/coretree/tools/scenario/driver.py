"""Drives a network by names and commands. The Python API of both worlds builds on this."""

from collections.abc import Iterable
from typing import Any

from coretree.errors import CoretreeError
from coretree.inputs.words import choose
from coretree.tools.scenario.actions import parse_action, perform
from coretree.tools.scenario.arguments import DEFAULT_GROUP, DEFAULT_GROUPS, split_words
from coretree.tools.scenario.expectations import parse_expectation
from coretree.tools.scenario.network import Network
from coretree.tools.scenario.trace import Trace, trace
from coretree.tools.scenario.traffic import Delivery, Stream
from coretree.tools.scenario.views import VIEWS
from coretree.tools.topology.model import HostNode
from coretree.wire.addresses import Group

# The commands of a scenario that are calls of their own here.
_CALLS = {
    "wait": "wait(seconds)",
    "converge": "converge()",
    "expect": "expect(expectation)",
    "show": "show(router, what)",
    "problems": 'show(router, "problems")',
    "trace": "trace(sender, receiver)",
    "delivery": "deliveries()",
    "log": "save(directory), which writes the logs",
}
# No mistake's message offers these, but programs have been able to ask for them.
_TOOLS_VIEWS = "names", "state"


class Driver:
    def __init__(self, network: Network) -> None:
        self.network = network

    def do(self, *commands: str) -> None:
        """Runs commands as a scenario writes them: "cut C E", "join hF 239.1.1.1". Raises ValueError."""
        for command in commands:
            words = split_words(command, self.network.topology)
            if words and words[0] in _CALLS:
                raise ValueError(f"`do` only changes the network: call {_CALLS[words[0]]}")
            steps = parse_action(self.network.topology, words)
            if steps.new_settings:
                steps.new_settings(self.network.settings)  # a mistake leaves no note
            self.network.note(command)
            perform(self.network, steps)

    def wait(self, seconds: float) -> None:
        self.network.wait(seconds)

    def converge(self, timeout: float = 60) -> None:
        """Returns once all routers agree and have nothing left to do. Raises CoretreeError on a timeout."""
        if not self.network.converge(timeout):
            warnings = [f"; {line.router} says: {line.text}" for line in self.network.log() if line.kind == "warning"]
            cause = f"{self.network.unconverged()}{''.join(warnings[-1:])}"
            raise CoretreeError(f"the network did not converge in {timeout:g} s: {cause}")

    def expect(self, expectation: str, timeout: float = 15) -> None:
        """Waits until an expectation holds, such as "receives hF hG". Raises AssertionError on a timeout."""
        check = parse_expectation(self.network.topology, split_words(expectation, self.network.topology))
        if problem := self.network.problem_after(check, timeout):
            raise AssertionError(f"expected {expectation}, but {problem}")

    def show(self, router: str, what: str, group: str = "") -> Any:
        """What `coretree show WHAT --json` prints on that router. A source's address may follow the group."""
        node = self.network.topology.router(router).require_managed()
        what = what if what in _TOOLS_VIEWS else choose(what, VIEWS, "view")
        if what == "group" and not group:
            group = str(self._group(DEFAULT_GROUP))
        document = self.network.ask(node, what, group)
        if document is None:
            raise CoretreeError(f"the daemon on {router} does not answer")
        return document

    def trace(self, sender: str, receiver: str, group: str = DEFAULT_GROUP, ttl: int | None = None) -> Trace:
        """Follows what one host sends through the routers' state, as the prompt's `trace` does."""
        topology = self.network.topology
        return trace(self.network, topology.host(sender), topology.host(receiver), self._group(group), ttl)

    def deliveries(self) -> list[Delivery]:
        """What each member has had so far of each stream started with `do`."""
        return self.network.deliveries()

    def measure(
        self, sender: str, receivers: Iterable[str], group: str = DEFAULT_GROUP, seconds: float = 1, rate: float = 100
    ) -> dict[str, Delivery]:
        """Joins the receivers, sends numbered packets for a while, and returns what each one had."""
        network, topology, address = self.network, self.network.topology, self._group(group)
        hosts = self._hosts(receivers)
        if not rate > 0:
            raise ValueError(f"the rate is {rate}: it should be above 0")
        network.tune_in(hosts.values(), address, [topology.host(sender)])
        stream = Stream(network.topology.host(sender), address, rate, packets=max(1, round(seconds * rate)))
        network.allow_for_queues(stream)
        margin = network.traffic.in_flight + network.topology.longest_delay
        network.wait(2 * margin)
        network.start_stream(stream)
        network.wait_for(lambda: not stream.running, 10 * seconds + 10)
        network.wait(margin)
        found = {delivery.receiver: delivery for delivery in network.traffic.deliveries([stream])}
        return {name: found[host.name] for name, host in hosts.items() if host.name in found}

    def _hosts(self, names: Iterable[str]) -> dict[str, HostNode]:
        """A lone name is one host, and not a list of letters."""
        return {name: self.network.topology.host(name) for name in ([names] if isinstance(names, str) else names)}

    def _group(self, text: str) -> Group:
        topology = self.network.topology
        return DEFAULT_GROUPS[topology.families[0]] if text == DEFAULT_GROUP else topology.parse_group(text)
