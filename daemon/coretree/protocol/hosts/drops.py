"""Flows that are dropped or at risk, for a reason that their sender could mend. The adapter looks, and reports them."""

from collections.abc import Callable, Iterable
from enum import StrEnum
from typing import NamedTuple

from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Problem
from coretree.protocol.mfib.entries import LOCAL
from coretree.wire.addresses import IPV6, Flow, Group, Source
from coretree.wire.packet import UDP_HEADER_SIZE

# How long after its last packet a flow is still reported.
DROP_LASTS = 5
# One that comes back sooner, as a beacon does, is not logged again.
REMEMBERED_FOR = 600
MOST_REMEMBERED = 1024
# SSDP, SLP and PTP. Most LANs have them, and their low TTL is meant, unless it keeps them from members.
KEPT_NEAR = {
    Group.parse(group) for group in ("239.255.255.250", "239.255.255.253", "224.0.1.129", "ff05::c", "ff0e::181")
}


class DropReason(StrEnum):
    TTL_EXPIRED = "ttl_expired"
    BAD_SOURCE = "bad_source"
    TOO_BIG = "too_big"
    NOT_ALLOWED = "not_allowed"
    # A packet whose TTL is raised has come in again, or far from its sender.
    RETURNED = "returned"
    # These two are of mode redundant. The packet goes on, but with one path alone; or for the second time.
    UNPROTECTED = "unprotected"
    DOUBLED = "doubled"


class Drop(NamedTuple):
    reason: DropReason
    # The one that it came in by, or that it is too big to leave by.
    interface: str
    mtu: int
    flow: Flow


def _describe(drop: Drop) -> str:
    packets = f"packets from {drop.flow.source} to {drop.flow.group}"
    family = drop.flow.group.family
    ttl, most = "hop limit" if family is IPV6 else "TTL", drop.mtu - family.header_size - UDP_HEADER_SIZE
    alone = f'"{drop.flow.group}/{family.bits}"'
    match drop.reason:
        case DropReason.TTL_EXPIRED:
            remedy = (
                f"to go further, the sender must raise its multicast {ttl}, or its first router must have "
                f"`raise_ttl = [{alone}]` on the sender's interface"
            )
            return f"{packets} run out of {ttl} here: they come in by {drop.interface}; {remedy}"
        case DropReason.BAD_SOURCE:
            remedy = "give the sender a routable one, and have it send by the interface that has that"
            return f"{packets} on {drop.interface} are not routed from such an address: {remedy}"
        case DropReason.NOT_ALLOWED:
            return f"{packets} are refused by allow_send on {drop.interface}: to route them, add {alone} to it"
        case DropReason.RETURNED:
            return (
                f"{packets}, whose {ttl} is raised, have come back by {drop.interface}, and are dropped: find the "
                "router or relay that sends them back, or give their sender an address of that link"
            )
        case DropReason.UNPROTECTED:
            return (
                f"{packets} are too long for one of the two trees, so a failure can lose them: keep them within the "
                "`protected_bytes` that `show group` gives here and at the sender's router, or raise the smallest MTU"
            )
        case DropReason.DOUBLED:
            return (
                f"second copies of {packets} come after the `window_ms` that `show group` gives, so members get them "
                "twice: shorten the queues between the routers"
            )
        case DropReason.TOO_BIG if drop.interface == LOCAL:
            return f"{packets} are too big to be routed: give this node's route for groups, by lo, `mtu {drop.mtu}`"
        case DropReason.TOO_BIG:
            or_else = "have the sender fragment to that MTU" if family is IPV6 else "clear DF"
            return (
                f"{packets} are too big for {drop.interface}, whose MTU is {drop.mtu}, and may not be fragmented, so "
                "they may be lost (a tunnel may carry them in fragments of its own, which firewalls often stop): send "
                f"at most {most} bytes of UDP payload, {or_else}, or raise the MTU"
            )


def _as_problem(kind: str, drop: Drop) -> Problem:
    interface = None if drop.reason in (DropReason.UNPROTECTED, DropReason.DOUBLED) else drop.interface
    return Problem(kind, _describe(drop), interface, drop.flow.group, drop.flow.source)


class Drops:
    def __init__(self, context: Context, has_members_beyond: Callable[[str, Group], bool]) -> None:
        """`has_members_beyond` is given an interface, and one of the groups that are `KEPT_NEAR`."""
        self._context = context
        self._has_members_beyond = has_members_beyond
        self._current: list[Drop] = []
        self._seen_at: dict[Drop, float] = {}

    def sources(self, reason: DropReason, group: Group) -> list[Source]:
        flows = (drop.flow for drop in self._current if drop.reason is reason)
        return sorted({flow.source for flow in flows if flow.group == group})

    def notice(self, drops: Iterable[Drop]) -> None:
        """All that there have lately been."""
        self._current = sorted(drops)
        unmeant = [drop for drop in self._current if not self._is_meant(drop)]
        now = self._context.clock.now
        self._seen_at = {drop: time for drop, time in self._seen_at.items() if time > now - REMEMBERED_FOR}
        for reason in DropReason:
            kind = f"{reason}_flows"
            found = {_as_problem(kind, drop): drop for drop in unmeant if drop.reason is reason}
            self._context.journal.review(kind, found, {each for each in found if found[each] in self._seen_at})
        if len(self._seen_at) < MOST_REMEMBERED:
            self._seen_at.update(dict.fromkeys(unmeant, now))

    def _is_meant(self, drop: Drop) -> bool:
        if drop.flow.group not in KEPT_NEAR:
            return False
        if drop.reason is DropReason.TTL_EXPIRED:
            return not self._has_members_beyond(drop.interface, drop.flow.group)
        return drop.reason is DropReason.BAD_SOURCE
