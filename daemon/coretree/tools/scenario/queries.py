"""The commands that only look at a network, in a scenario or at a prompt."""

from collections.abc import Callable
from typing import Any, NamedTuple

from coretree.inputs.words import choose
from coretree.tools.scenario.arguments import Arguments, packet_ttl
from coretree.tools.scenario.network import LogLine, Network
from coretree.tools.scenario.trace import Trace, trace
from coretree.tools.scenario.traffic import Delivery
from coretree.tools.scenario.views import VIEWS
from coretree.tools.topology.model import RouterNode

MOST_LOG_LINES = 2000


class Shown(NamedTuple):
    what: str
    # By the routers' names. None if the daemon does not answer.
    documents: dict[str, Any]
    # What those routers call each id.
    names: dict[str, str]
    is_raw: bool

    def as_json(self) -> dict[str, Any]:
        return self.documents


class ListedProblems(NamedTuple):
    rows: dict[str, list[dict[str, Any]]]

    def as_json(self) -> dict[str, Any]:
        return self.rows


class Logged(NamedTuple):
    lines: list[LogLine]

    def as_json(self) -> list[dict[str, Any]]:
        return [
            {"time_s": round(time, 4), "router": router or None, "kind": kind, "text": text}
            for time, router, kind, text in self.lines
        ]


class Delivered(NamedTuple):
    deliveries: list[Delivery]

    def as_json(self) -> list[dict[str, Any]]:
        return [delivery.as_json() for delivery in self.deliveries]


Finding = Shown | ListedProblems | Logged | Delivered | Trace
Look = Callable[[Network], Finding]


class Question(NamedTuple):
    parse: Callable[[Arguments], Look]
    usage: str
    summary: str


def _first_running(network: Network) -> RouterNode:
    return min(network.topology.routers, key=lambda router: network.daemons[router] != "running")


def _show(arguments: Arguments) -> Look:
    is_raw, group = arguments.take_last_if("json"), arguments.group()
    flow = f"{group} {arguments.source(group) or ''}".strip()
    # Either order reads well, and with no router the first that runs will do.
    views = [word for word in arguments.words if word.lower() in VIEWS] or arguments.words[-1:]
    if not views or (views[0].lower() not in VIEWS and arguments.topology.has(views[0])):
        raise ValueError(f"say what to show: {', '.join(VIEWS)}")
    what = choose(views[0], VIEWS, "view")
    arguments.words.remove(views[0])
    if what == "problems" and not arguments.words and not is_raw:
        return _problems(arguments)
    routers = arguments.daemons() if arguments.words else []

    def look(network: Network) -> Shown:
        asked = routers or [_first_running(network)]
        documents = {router.name: network.ask(router, what, flow) for router in asked}
        names = {key: name for router in asked for key, name in (network.ask(router, "names") or {}).items()}
        return Shown(what, documents, names, is_raw)

    return look


def _problems(arguments: Arguments) -> Look:
    routers = arguments.daemons() if arguments.words else []
    return lambda network: ListedProblems(
        {router.name: network.problems(router) for router in routers or network.topology.managed}
    )


def _trace(arguments: Arguments) -> Look:
    group = arguments.group()
    # The sender is the source, and may be named as it is in a join.
    sender = arguments.option("source", arguments.topology.host, None)
    if sender is None or len(arguments.words) > 1:
        named, sender = sender, arguments.host()
        if named not in (None, sender):
            raise ValueError(f"the source is the first host, {sender.name}: name only one")
    receiver = arguments.host()
    ttl = arguments.option("ttl", packet_ttl, None)
    return lambda network: trace(network, sender, receiver, group, ttl)


def _delivery(network: Network) -> Delivered:
    return Delivered([each.counted_from(network.start) for each in network.deliveries()])


def _log(arguments: Arguments) -> Look:
    names = [router.name for router in arguments.daemons()] if arguments.words else []

    def look(network: Network) -> Logged:
        wanted = [line for line in network.timeline() if not names or line.router in ("", *names)]
        return Logged([line._replace(time=line.time - network.start) for line in wanted[-MOST_LOG_LINES:]])

    return look


QUERIES = {
    "show": Question(_show, "[ROUTER...] WHAT [GROUP] [source=HOST] [json]", ", ".join(VIEWS)),
    "trace": Question(_trace, "HOST HOST [GROUP] [ttl=N]", "follow a group hop by hop, or say why it stops"),
    "problems": Question(_problems, "[ROUTER...]", "what is wrong now, and what to do about it"),
    "delivery": Question(lambda arguments: _delivery, "", "what each member has had of each stream"),
    "log": Question(_log, "[ROUTER...]", "what changed lately, and why"),
}
