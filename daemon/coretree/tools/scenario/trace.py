"""Follows a group from one host to another through the routers' own state, and says why nothing arrives."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from coretree.protocol.common.settings import SOURCE_MODE
from coretree.protocol.hosts.drops import DROP_LASTS
from coretree.protocol.mfib.entries import HIGHEST_RAISED, RAISED_TTL
from coretree.tools.scenario.arguments import DEFAULT_GROUPS
from coretree.tools.scenario.flows import is_delivered, sendings
from coretree.tools.scenario.network import Network
from coretree.tools.topology.edges import static_sources
from coretree.tools.topology.model import HostNode, Port, RouterNode
from coretree.wire.addresses import IPV4, Group, dotted

_MDNS = Group.parse("224.0.0.251"), Group.parse("ff02::fb")
# A router's `show group` document, or None if it does not answer.
Lookup = Callable[[RouterNode], Any]


class Hop(NamedTuple):
    router: RouterNode
    # The port that the packet came in by, and the tree that it is on.
    entry: Port
    tree: str
    previous: "Hop | None"
    # If the link to `entry` is bypassed: the two ports of each link that the packet crosses instead.
    bypass: tuple[tuple[Port, Port], ...] = ()

    @property
    def passed(self) -> list[str]:
        """The routers on that bypass."""
        return [entered.node.name for _, entered in self.bypass[:-1]]

    def path(self) -> list["Hop"]:
        hops = [self]
        while hops[-1].previous:
            hops.append(hops[-1].previous)
        return hops[::-1]


def names_along(hops: Iterable[Hop]) -> list[str]:
    return [name for hop in hops for name in (*hop.passed, hop.router.name)]


class Trace(NamedTuple):
    hops: list[Hop]
    # None if the packet arrives.
    cause: str | None
    # What the routers on the way list as wrong, or with no way found, what any does: its name, and the text.
    problems: tuple[tuple[str, str], ...] = ()
    # In mode redundant: the ways by which later copies arrive.
    other_ways: tuple[list[Hop], ...] = ()
    # Whether the first router raises the TTL.
    is_raised: bool = False

    @property
    def arrives(self) -> bool:
        return self.cause is None

    @property
    def routers(self) -> list[str]:
        return names_along(self.hops)

    @property
    def problem_lines(self) -> list[str]:
        return [f"problem at {router}: {text}" for router, text in self.problems]

    def as_json(self) -> dict[str, Any]:
        return {
            "arrives": self.arrives,
            "routers": self.routers,
            "cause": self.cause,
            "bypassed": [hop.entry.segment.name for hop in self.hops if hop.bypass],
            "other_ways": [names_along(way) for way in self.other_ways],
            "problems": [{"router": router, "text": text} for router, text in self.problems],
        }

    def __repr__(self) -> str:
        return f"<Trace: {'; '.join(str(self).splitlines())}>"

    def __str__(self) -> str:
        ending = f"nothing arrives: {self.cause}" if self.cause else f"arrives by {', '.join(self.routers)}"
        return "\n".join([ending, *self.problem_lines])


def onward(network: Network, router: RouterNode, tree: Any) -> Iterator[tuple[Port, Port]]:
    """The port that each copy leaves by, and the one that it enters."""
    for out in tree["out"]:
        port = router.port_on(out["interface"])
        neighbor = network.topology.by_id.get(out["id"])
        yield from ((port, peer) for peer in port.peers if peer.node is neighbor) if port else ()


def way_round(network: Network, router: RouterNode, row: Any, far_end: Port) -> tuple[tuple[Port, Port], ...]:
    """The links of the bypass that a row of `show` names, if any. Of parallel links further on it takes the best."""
    links: list[tuple[Port, Port]] = []
    leaving = [port for port in router.ports if port.interface == row.get("bypass_interface")]
    for node in (*map(network.topology.by_id.get, row.get("bypass", ())), far_end.node):
        choices = [(port, peer) for port in leaving for peer in port.peers if peer.node is node and peer is not far_end]
        if not (node and choices):
            return ()
        links.append(min(choices, key=lambda link: (not network.ports[link[0]].passes, network.ports[link[0]].cost)))
        leaving = node.ports
    return tuple(links)


def _next_hops(network: Network, hop: Hop, tree: Any) -> Iterator[Hop]:
    for out in tree["out"]:
        for _, peer in onward(network, hop.router, {"out": [out]}):
            if isinstance(peer.node, RouterNode):
                yield Hop(peer.node, peer, tree["tree"], hop, way_round(network, hop.router, out, peer))


def _leads_onto(hop: Hop, tree: str, first_tree: str) -> bool:
    """The root of a blue and a red tree passes packets from each to the other."""
    (kind, root, *plan), (other_kind, *same) = hop.tree.split("/"), tree.split("/")
    is_pair = {kind, other_kind} == {"blue", "red"} and same == [root, *plan]
    return tree == hop.tree or (is_pair and hop.tree == first_tree and root == dotted(hop.router.id))


def walk(network: Network, lookup: Lookup, entry: Port) -> list[Hop]:
    """Every router that the tables send a host's packet to, from the router port that it enters by."""
    assert isinstance(entry.node, RouterNode)
    hops = [Hop(entry.node, entry, tree, None) for tree in (lookup(entry.node) or {}).get("sent_on", ())]
    # Each copy is followed by itself, by the tree that it set out on.
    set_out_on = [hop.tree for hop in hops]
    seen = {(hop.router, hop.tree, hop.tree) for hop in hops}
    for hop, first_tree in zip(hops, set_out_on, strict=True):
        for tree in (lookup(hop.router) or {}).get("trees", ()):
            for reached in _next_hops(network, hop, tree) if _leads_onto(hop, tree["tree"], first_tree) else ():
                if (reached.router, reached.tree, first_tree) not in seen:
                    seen.add((reached.router, reached.tree, first_tree))
                    hops.append(reached)
                    set_out_on.append(first_tree)
    return hops


def forwarder_port(network: Network, host: HostNode) -> Port | None:
    for port in host.port.peers:
        if isinstance(port.node, RouterNode):
            rows = network.ask(port.node, "interfaces") or ()
            if any(row["interface"] == port.interface and row["forwarder"] for row in rows):
                return port
    return None


def _border_port(host: HostNode, lookup: Lookup) -> Port | None:
    """The one that carries the group on a link of another network."""
    ports = (port for port in host.port.peers if isinstance(port.node, RouterNode))
    return next((p for p in ports if p.interface in _shown(lookup, p, "upstream")), None)


def _shown(lookup: Lookup, port: Port, key: str) -> list[str]:
    """The interfaces that the port's router lists under this key of `show group`."""
    return (lookup(port.node) or {}).get(key, []) if isinstance(port.node, RouterNode) else []


def _uncarried(network: Network, host: HostNode, lookup: Lookup) -> str:
    for port in (port for link in network.topology.outsides for port in link.ports):
        if port.interface in _shown(lookup, port, "upstream"):
            return (
                f"the border {port.node.name} carries the group on {port.interface}, which does not lead to "
                f"{host.name}: give each upstream link its own groups, with allow_send"
            )
    return _refused(lookup, host.port.peers) or _at_boundary(lookup, host.port.peers) or _unserved(network, host)


def _only_static(port: Port) -> str:
    return f"only its static_groups go out by {port.interface} of {port.node.name}, which is upstream"


def _refused(lookup: Lookup, ports: Iterable[Port], key: str = "send") -> str | None:
    for port in ports:
        if port.interface in _shown(lookup, port, f"{key}_refused"):
            return f"allow_{key} on {port.interface} of {port.node.name} does not list the group"
    return None


def _unserved(network: Network, host: HostNode) -> str:
    for router in host.managed_routers or host.routers:
        if network.ask(router, "status") is None:
            if (state := network.daemons[router]) == "unmanaged":
                return f"{router.name} is unmanaged: it runs no Coretree that the lab can ask"
            return f"the daemon on {router.name} is dead ({'crashed' if state == 'running' else state})"
    return f"no router serves the link of {host.name}: it is down, or has only just come up"


def _at_boundary(lookup: Lookup, ports: Iterable[Port]) -> str | None:
    for port in ports:
        if port.interface in _shown(lookup, port, "boundary"):
            return f"the group stops at the boundary on {port.interface} of {port.node.name}"
    return None


def _filtered(network: Network, exit_: Port, sender: HostNode, group: Group) -> str | None:
    assert isinstance(exit_.node, RouterNode)
    source, place = str(sender.source_for(group)), (str(group), exit_.interface)
    rows = [row for row in network.ask(exit_.node, "members") or () if (row["group"], row["interface"]) == place]
    if rows and all((source in row.get("sources", ())) != (row.get("filter") == "include") for row in rows):
        return f"no member on {exit_.interface} of {exit_.node.name} wants {sender.name} as a source"
    return None


def _blocked(network: Network, lookup: Lookup, hop: Hop) -> str | None:
    for entry in [entered for _, entered in hop.bypass] or [hop.entry]:
        if isinstance(entry.node, RouterNode) and lookup(entry.node) is None:
            return f"the daemon on {entry.node.name} is dead, and its neighbours have yet to notice"
        if not network.ports[entry].carrier or network.ports[entry].inbound.everything >= 1:
            return _at_boundary(lookup, [entry]) or f"the link {entry.segment.name} is cut"
    return _at_boundary(lookup, [hop.entry, *(port for link in hop.bypass for port in link)])


def trace(network: Network, sender: HostNode, receiver: HostNode, group: Group, ttl: int | None = None) -> Trace:
    """A host on several links is taken by the one that it sends on, or has joined on."""
    routers = [router for port in sender.ports for router in port.segment.routers]
    flows = (each for each in sendings(network, routers) if each.group == group and each.idle < DROP_LASTS)
    sending = next((each for each in flows if each.host and each.host.key == sender.key), None)
    if sending and sending.host:
        sender, ttl = sending.host, ttl or sending.ttl
    joined_on = (port for port in receiver.ports if group in network.joined_groups(port))
    receiver = receiver.by_port(next(joined_on, receiver.port))
    hops, cause, _, other_ways, is_raised = _follow(network, sender, receiver, group, ttl)
    source, problems = str(sender.source_for(group)), []
    for router in [hop.router for hop in hops] or (network.topology.routers if cause else ()):
        for row in network.problems(router):
            is_of_a_flow = row["kind"].endswith("_flows")
            if row["group"] not in (None, str(group)) or (is_of_a_flow and row["address"] != source):
                continue
            # Of a flow with packets that are too big, the smaller ones may still arrive.
            is_suspect = row["kind"] == "too_big_flows" and not cause
            if is_suspect and sending and not is_delivered(network, receiver, sending):
                cause = f"at {router.name}, {row['text']}"
            # The TTL has been judged already, and may be one that the user only asks about.
            elif row["kind"] != "ttl_expired_flows":
                problems.append((router.name, row["text"]))
    return Trace(hops, cause, tuple(problems), other_ways, is_raised)


def _follow(network: Network, sender: HostNode, receiver: HostNode, group: Group, ttl: int | None) -> Trace:
    documents: dict[RouterNode, Any] = {}

    def lookup(router: RouterNode) -> Any:
        if router not in documents:
            documents[router] = network.ask(router, "group", f"{group} {sender.source_for(group)}")
        return documents[router]

    for host in (sender, receiver):
        if not network.ports[host.port].passes:
            return Trace([], f"the link of {host.name} is down or cut")
    if sender.is_outside and receiver.is_outside:
        is_direct = sender.port.segment is receiver.port.segment
        return Trace([], None if is_direct else "what comes from another network is never sent out to one")
    ends = sender, receiver
    entry, exit_ = (_border_port(host, lookup) if host.is_outside else forwarder_port(network, host) for host in ends)
    if not entry or not exit_:
        host = receiver if entry else sender
        if entry and host.is_outside and not static_sources(network.topology, host.port.segment, group):
            return Trace([], _only_static(host.port.segment.ports[0]))
        return Trace([], _uncarried(network, host, lookup) if host.is_outside else _unserved(network, host))
    first, last = entry.node, exit_.node
    assert isinstance(first, RouterNode) and isinstance(last, RouterNode)
    has_route = dotted(last.id) in [route["id"] for route in network.ask(first, "routes") or ()]
    # A bypass carries traffic while the routes are still moving.
    if not has_route and not any(hop.bypass for hop in walk(network, lookup, entry)):
        dead = [router.name for router in network.topology.managed if network.ask(router, "status") is None]
        unmanaged = [router.name for router in network.topology.routers if router.unmanaged]
        blame = f"; the daemon is dead on {', '.join(dead)}" if dead else ""
        blame += f"; unmanaged: {', '.join(unmanaged)}" if unmanaged else ""
        return Trace([], f"the network is partitioned: {first.name} has no route to {last.name}{blame}")
    if entry is not exit_ and (
        cause := _at_boundary(lookup, (entry, exit_))
        or _refused(lookup, [entry])
        or _filtered(network, exit_, sender, group)
    ):
        return Trace([], cause)
    at_last = lookup(last) or {}
    if exit_.interface not in at_last.get("members", ()):
        if receiver.is_outside:
            return Trace([], _only_static(exit_))
        by_source = f" that names {sender.name}" if at_last.get("mode") == SOURCE_MODE else ""
        unheard = f"no member: {last.name} has heard no join of {group}{by_source} from {receiver.name}'s link"
        return Trace([], _refused(lookup, [exit_], "join") or unheard)
    if entry is exit_:
        return Trace([], None)
    if sender.is_outside and not any(
        row["group"] == str(group) and row["taken"] for row in network.ask(first, "upstream") or ()
    ):
        return Trace([], f"the border {first.name} has not been told that members at {last.name} want {group}")
    is_raised = entry.interface in _shown(lookup, entry, "raise_ttl")
    if is_raised and ttl and ttl <= HIGHEST_RAISED:
        ttl = RAISED_TTL
    delivering = {tree["tree"] for tree in at_last["trees"] if tree["delivers"]}
    ways = _distinct(
        hop.path() for hop in walk(network, lookup, entry) if hop.router is last and hop.tree in delivering
    )
    if first is last:
        ways = [[Hop(first, entry, "", None)]]
    if not ways:
        if at_last.get("refused"):
            is_full = at_last.get("unmet") == "no_room"
            why = "no path has room for the group's rate" if is_full else "no core meets their delay bound"
            return Trace([], f"{last.name} refuses its members: {why}")
        if (at_first := lookup(first) or {}).get("sender_refused"):
            is_full = at_first["sender_unmet"] == "no_room"
            why = "there is no room for their rate" if is_full else "they are too far for a member's delay bound"
            return Trace([], f"{first.name} refuses its senders: {why}")
        barred = _at_boundary(lookup, _ports_on_route(network, first, last))
        unseen = _into_unmanaged(lookup, walk(network, lookup, entry))
        return Trace([], barred or unseen or f"no tree joins {first.name} to {last.name} yet")
    best, *others = sorted((_along(network, lookup, way, sender, ttl) for way in ways), key=lambda t: bool(t.cause))
    return best._replace(other_ways=tuple(other.hops for other in others if not other.cause), is_raised=is_raised)


def _into_unmanaged(lookup: Lookup, hops: list[Hop]) -> str | None:
    for hop in hops:
        outs = {out["interface"] for tree in (lookup(hop.router) or {}).get("trees", ()) for out in tree["out"]}
        beyond = (router for port in hop.router.ports if port.interface in outs for router in port.segment.routers)
        if unmanaged := next((router for router in beyond if router.unmanaged), None):
            return f"the trace ends at {unmanaged.name}, which is unmanaged; `expect receives` tells what gets past it"
    return None


def _distinct(ways: Iterable[list[Hop]]) -> list[list[Hop]]:
    """Leaves out those that repeat another's links, or pass a router twice."""
    by_links: dict[tuple[Port, ...], list[Hop]] = {}
    for way in ways:
        if len({hop.router for hop in way}) == len(way):
            by_links.setdefault(tuple(hop.entry for hop in way), way)
    return list(by_links.values())


def _ports_on_route(network: Network, router: RouterNode, last: RouterNode) -> Iterator[Port]:
    for _ in network.topology.routers:
        route = next((row for row in network.ask(router, "routes") or () if row["id"] == dotted(last.id)), None)
        out = [{"id": route["via"], "interface": route["interface"]}] if route else []
        ends = next(onward(network, router, {"out": out}), None)
        if ends is None or not isinstance(ends[1].node, RouterNode):
            return
        yield from ends
        router = ends[1].node


def _never_routed(group: Group) -> str:
    why = "224.0.0.0/24 is" if group.family is IPV4 else "groups of scope 0 to 2, as in ff02::/16, are"
    instead = f"use a group such as {DEFAULT_GROUPS[group.family]}"
    if group in _MDNS:
        instead = "to find services by mDNS across routers, run a reflector such as Avahi's on them"
    return f"has joined {group}, but {why} link-local and never routed: {instead}"


def diagnose(network: Network, receiver: HostNode, link_local: Iterable[Group] = ()) -> list[str]:
    """For each group that it has joined and each sender of that: whether packets arrive, or why not."""
    groups = sorted({group for port in receiver.ports for group in network.joined_groups(port)})
    senders, lines = sendings(network), [f"{receiver.name} {_never_routed(each)}" for each in sorted(link_local)]
    for group in groups:
        hosts = [(each.host, each.ttl) for each in senders if each.group == group and each.host]
        for host, ttl in hosts:
            found = trace(network, host, receiver, group, ttl)
            fate = f"nothing arrives: {found.cause}" if found.cause else "packets arrive"
            lines += [f"from {host.name} to {group}, {fate}", *found.problem_lines]
        if not hosts:
            lines.append(f"no host has sent to {group} lately")
    return lines or [f"{receiver.name} has joined no group"]


def _along(network: Network, lookup: Lookup, path: list[Hop], sender: HostNode, ttl: int | None) -> Trace:
    for count, hop in enumerate(path, 1):
        if cause := _blocked(network, lookup, hop):
            return Trace(path[: count - 1], cause)
        if ttl is not None and ttl <= count:
            needed = f"{sender.name} must send with a TTL of at least {len(path) + 1}"
            return Trace(path[:count], f"TTL too small: it runs out at {hop.router.name}; {needed}")
    return Trace(path, None)
