"""Finds far senders whose addresses are also in use at this router, as those of two Docker hosts' containers are."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence

from coretree.linux.links import Links
from coretree.linux.router_id import is_internal_bridge
from coretree.protocol.common.journal import Problem
from coretree.protocol.hosts.traffic import Tally
from coretree.protocol.router import Router
from coretree.wire.addresses import Address, Flow, Prefix, Source, dotted


def shadowed_senders(tallies: Sequence[Tally], router: Router, links: Links) -> Iterator[Problem]:
    entered: dict[Flow, set[str]] = {}
    for flow, interface, ttl in (tally.passage for tally in tallies):
        if ttl is not None:
            entered.setdefault(flow, set()).add(interface)
    delivered = [tally.passage for tally in tallies if tally.passage.ttl is None]
    from_afar = {flow.source for flow, _, _ in delivered if flow not in entered}
    # Senders here and there may have one address and one group. Then the flow also leaves where it came in.
    returning = {flow.source for flow, interface, _ in delivered if interface in entered.get(flow, ())}
    if not (sources := sorted(from_afar | returning)):
        return
    # A sender on a link that another router shares may rightly come by way of that router.
    shared = {row["interface"] for row in router.show("neighbors")}
    used = {row["interface"] for row in router.show("interfaces")}
    for link in links.by_index.values():
        how = router.settings.interface(link.name)
        if link.name in shared or (how and how.upstream):
            continue
        addresses = {each.local: each.network.network for each in links.addresses(link.ifindex) if each.is_routable}
        has_no_other_way_in = link.name in used or is_internal_bridge(link, links)
        for source in from_afar & addresses.keys():
            yield _clash(source, link.name, f"is also this router's own, on {link.name}")
        for subnet in set(addresses.values()) if has_no_other_way_in else ():
            held = sources[bisect_left(sources, subnet.first) : bisect_right(sources, subnet.last)]
            inside = [each for each in held if not (each in from_afar and each in addresses)]
            if inside and (owner := _other_owner(router, subnet)):
                where = f"is behind router {owner}, but {subnet} is also on {link.name} here"
                yield from (_clash(source, link.name, where) for source in inside)


def _other_owner(router: Router, subnet: Prefix) -> str | None:
    for row in router.show("routes"):
        for first, _, length in (text.partition("/") for text in row["subnets"] if row["id"] != dotted(router.id)):
            theirs = Prefix(Address.parse(first), int(length))
            if theirs.holds(subnet.first) or subnet.holds(theirs.first):
                return str(row["name"])
    return None


def _clash(source: Source, interface: str, where: str) -> Problem:
    text = (
        f"the address of the sender {source} {where}, so receivers may drop its packets and cannot answer them: "
        "give each machine subnets of its own, as with Docker's `bip` and `default-address-pools`"
    )
    return Problem("sender_address_clash", text, interface, address=source)
