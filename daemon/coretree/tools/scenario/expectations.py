"""What a scenario can expect of a network. Each check says what it found wrong, or None."""

from bisect import bisect_left
from collections.abc import Callable
from typing import Any, NamedTuple

from coretree.inputs import toml
from coretree.inputs.words import choose, listed
from coretree.protocol.common.journal import abridged
from coretree.tools.scenario.arguments import Arguments, seconds
from coretree.tools.scenario.flows import Sending, is_built_in, is_delivered, sendings
from coretree.tools.scenario.network import Network
from coretree.tools.scenario.trace import names_along, trace
from coretree.tools.scenario.traffic import Delivery
from coretree.tools.topology.model import HostNode, RouterNode, Topology
from coretree.wire.addresses import Group, Source

# `receives` and `nothing` look at the packets sent in this long a window.
WINDOW = 0.25
# Any other program counts as sending for so long after its last packet.
SENT_LATELY = 3

Check = Callable[[Network], str | None]


class Expectation(NamedTuple):
    parse: Callable[[Arguments], Check]
    usage: str


def _is_told_the_cores(network: Network, router: RouterNode, answer: dict[str, Any]) -> bool:
    """Only the routers that take part in a group learn the cores that are selected for it."""
    is_chooser = "core" in answer and network.name_of(answer["bootstrap"]) == router.name
    return "bootstrap" not in answer or bool(answer["members"]) or is_chooser


def _cores(arguments: Arguments, first_only: bool) -> Check:
    group, expected = arguments.optional_group(), arguments.routers()
    names = [router.name for router in expected]

    def check(network: Network) -> str | None:
        part = next((part for part in network.partitions() if expected[0] in part), None)
        if part is None:
            return f"{names[0]} is not running"
        answers = {}
        for router in part:
            answers[router] = network.ask(router, "group", str(group)) if group else network.ask(router, "status")
            if answers[router] is None:
                return f"{router.name} does not answer"
        for router in [router for router in part if _is_told_the_cores(network, router, answers[router])] or part:
            found = [network.name_of(core) for core in answers[router]["cores"]]
            if (found[:1] != names) if first_only else (sorted(found) != sorted(names)):
                return f"{router.name} has the cores {abridged(found) or 'none'}"
        return None

    return check


def _recent(network: Network, host: HostNode, group: Group, sources: list[Source | None]) -> tuple[int, int]:
    """How many packets were sent to the group lately by these sources, and how many of those the host has had."""
    sent = received = 0
    until = network.now - network.traffic.in_flight
    for stream in network.traffic.streams:
        if stream.group == group and stream.sender is not host and (None in sources or stream.source in sources):
            since = until - max(WINDOW, 1.5 / stream.rate)
            numbers = range(bisect_left(stream.sent_at, since), bisect_left(stream.sent_at, until))
            sent += len(numbers)
            received += sum(map(stream.reception(host).arrived_at.__contains__, numbers))
    return sent, received


def _counted_senders(network: Network, host: HostNode, group: Group, sources: list[Source | None]) -> list[Sending]:
    own = {prefix.address for port in host.ports for prefix in port.prefixes}
    others = (each for each in sendings(network) if each.group == group and each.source not in own)
    return [each for each in others if each.idle < SENT_LATELY and (None in sources or each.source in sources)]


def _problem_by_counts(network: Network, host: HostNode, senders: list[Sending], wanted: bool) -> str | None:
    for sender in senders:
        if is_delivered(network, host, sender) != wanted:
            name = sender.host.name if sender.host else sender.source
            return f"{host.name} {'does not get' if wanted else 'gets'} what {name} sends to {sender.group}"
    return None


def _problem_at(network: Network, host: HostNode, group: Group, source: Source | None, wanted: bool) -> str | None:
    """Packets' numbers tell where `stream` sends and `join` listens. For any other program, the routers' counts do."""
    joins = network.traffic.sources(host, group)
    sources = joins if joins and wanted and not source else [source]
    is_own_program = not joins and any(group in network.joined_groups(port) for port in host.ports)
    sent, received = (0, 0) if is_own_program else _recent(network, host, group, sources)
    # On a lossy network some loss is no failure of routing.
    lossy = any(0 < state.inbound.everything < 1 for state in network.ports.values())
    if sent and ((received < (1 if lossy else sent)) if wanted else received):
        return f"{host.name} had {received} of the last {sent} packets"
    if sent and (wanted or not joins):
        return None
    senders = _counted_senders(network, host, group, sources)
    senders = [each for each in senders if is_own_program or not is_built_in(network, each)]
    if not sent and not senders:
        return f"no {'other host' if None in sources else 'such source'} is sending to {group}"
    return _problem_by_counts(network, host, senders, wanted)


def _reception(arguments: Arguments, wanted: bool) -> Check:
    group, hosts = arguments.group(), arguments.hosts()
    source = arguments.source(group)

    def check(network: Network) -> str | None:
        return next(filter(None, (_problem_at(network, host, group, source, wanted) for host in hosts)), None)

    return check


def _at_most(arguments: Arguments, limit: float, measure: Callable[[Delivery], float], unit: str) -> Check:
    group = arguments.optional_group()
    hosts = [host.name for host in arguments.hosts()] if arguments.words else []

    def check(network: Network) -> str | None:
        deliveries = [
            delivery
            for delivery in network.deliveries()
            if (not group or delivery.group == str(group)) and (not hosts or delivery.receiver in hosts)
        ]
        if not deliveries:
            return "no such member has been sent anything"
        worst = max(deliveries, key=measure)
        return f"{worst.receiver} had {measure(worst):g} {unit}" if measure(worst) > limit else None

    return check


def _path(arguments: Arguments) -> Check:
    group, sender, receiver = arguments.group(), arguments.host(), arguments.host()
    expected = [router.name for router in arguments.routers()]

    def check(network: Network) -> str | None:
        found = trace(network, sender, receiver, group)
        if found.cause:
            return f"nothing from {sender.name} arrives at {receiver.name}: {found.cause}"
        ways = [names_along(way) for way in (found.hops, *found.other_ways)]
        if expected in ways:
            return None
        crossed = ", and ".join(map(listed, ways)) or "no router, since they share a link"
        return f"the path from {sender.name} to {receiver.name} crosses {crossed}"

    return check


def _count(arguments: Arguments) -> int:
    return toml.integer(0, 10**9)(arguments.take("a number"))


EXPECTATIONS = {
    "core": Expectation(lambda a: _cores(a, first_only=True), "ROUTER [GROUP]"),
    "cores": Expectation(lambda a: _cores(a, first_only=False), "ROUTER... [GROUP]"),
    "receives": Expectation(lambda a: _reception(a, True), "HOST... [GROUP] [source=HOST]"),
    "nothing": Expectation(lambda a: _reception(a, False), "HOST... [GROUP] [source=HOST]"),
    "path": Expectation(_path, "HOST HOST ROUTER... [GROUP]"),
    "outage": Expectation(
        lambda a: _at_most(a, seconds(a.take("a time")) * 1000, lambda d: d.longest_outage_ms, "ms of outage"),
        "TIME [HOST...] [GROUP]",
    ),
    "lost": Expectation(lambda a: _at_most(a, _count(a), lambda d: d.lost, "lost"), "COUNT [HOST...] [GROUP]"),
    "duplicates": Expectation(
        lambda a: _at_most(a, _count(a), lambda d: d.duplicated, "duplicates"), "COUNT [HOST...] [GROUP]"
    ),
    "converged": Expectation(lambda a: Network.unconverged, ""),
}


def read_expectation(arguments: Arguments) -> Check:
    name = choose(arguments.take("an expectation"), EXPECTATIONS, "expectation")
    arguments.narrow_usage(f"expect {name} {EXPECTATIONS[name].usage}")
    return EXPECTATIONS[name].parse(arguments)


def parse_expectation(topology: Topology, words: list[str]) -> Check:
    """Raises ValueError."""
    return Arguments(topology, words).parse(read_expectation, "expect WHAT...")
