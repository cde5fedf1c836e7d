"""Which upstream link carries each group. One does, in both directions, so nothing comes twice or goes back out.

Every link claims the groups that it can carry, and the best claim wins. A link that comes later ranks lower, so a
working border is displaced only when it drains: any handover would either double or drop packets.
"""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

from coretree.protocol.border.spans import Spans, spans_of, union, within, without
from coretree.protocol.common.settings import InterfaceSettings
from coretree.wire.addresses import ROUTABLE, Family, Group, GroupSpan, RouterId
from coretree.wire.messages import ClaimRow


class Tier(IntEnum):
    # Only this link would send the group out.
    STATIC = 0
    STATIC_WHILE_DRAINING = 1
    ORDINARY = 2
    DRAINING = 3
    # Its querier has fallen silent, or it has neither an address nor a querier, so it may lead nowhere.
    DOUBTFUL = 4


class Precedence(NamedTuple):
    """The lowest wins."""

    tier: int
    rank: int
    router: RouterId


ClaimedSpans = dict[Precedence, Spans]


def claims_from(router: RouterId, rows: Iterable[ClaimRow]) -> ClaimedSpans:
    claims: ClaimedSpans = {}
    for tier, rank, first, last in rows:
        if first <= last:
            claims.setdefault(Precedence(tier, rank, router), []).append(GroupSpan(Group(first), Group(last)))
    return claims


def rows_of(claims: ClaimedSpans) -> Iterator[ClaimRow]:
    return (ClaimRow(tier, rank, *span) for (tier, rank, _), spans in claims.items() for span in spans)


def claims_of(how: InterfaceSettings, family: Family, rank: int, router: RouterId, tier: Tier) -> ClaimedSpans:
    routable = without([ROUTABLE[family]], spans_of(how.boundary))
    allowed = routable if how.allow_send is None else within(routable, spans_of(how.allow_send))
    static = within(union(GroupSpan(group, group) for group, _ in how.static_groups), routable)
    static_tier = Tier.STATIC if tier is Tier.ORDINARY else Tier.STATIC_WHILE_DRAINING
    tiers = {tier: union([*static, *allowed])} if tier is Tier.DOUBTFUL else {static_tier: static, tier: allowed}
    return {Precedence(each, rank, router): spans for each, spans in tiers.items() if spans}


def still_claimed(claims: ClaimedSpans, now: ClaimedSpans, kept: Spans) -> ClaimedSpans:
    """What is `kept` stays in force under its new claim."""
    return {precedence: within(union([*claims.get(precedence, ()), *kept]), spans) for precedence, spans in now.items()}


def won(claims: ClaimedSpans, rivals: list[ClaimedSpans]) -> Spans:
    def unbeaten(ours: Precedence) -> Spans:
        better = (span for rival in rivals for theirs, spans in rival.items() if theirs < ours for span in spans)
        return without(claims[ours], union(better))

    return union(span for precedence in claims for span in unbeaten(precedence))
