"""Finds senders here whom members in mode source cannot find, since they look for a source by its subnet."""

from collections.abc import Iterable, Iterator

from coretree.protocol.common.journal import Problem
from coretree.protocol.hosts.traffic import Tally
from coretree.protocol.router import Router


def unadvertised_senders(tallies: Iterable[Tally], router: Router) -> Iterator[Problem]:
    # On a link with another router, that one may advertise the subnet.
    own = router.host_links.keys() - {row["interface"] for row in router.show("neighbors")}
    for (source, group), interface, ttl in (tally.passage for tally in tallies):
        needs_subnet = ttl is not None and interface in own and router.settings.is_source_specific(group)
        if needs_subnet and not any(subnet.holds(source) for subnet in router.subnets):
            text = (
                f"{source} on {interface} is in no subnet of this router, so members in mode source cannot find it: "
                f"run `ip address add ADDRESS peer {source} dev {interface}`"
            )
            yield Problem("source_not_advertised", text, interface, address=source)
