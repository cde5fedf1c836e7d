"""Sets of groups, as sorted lists of spans that do not overlap."""

from bisect import bisect_right
from collections.abc import Iterable

from coretree.wire.addresses import Group, GroupSpan, Prefix

Spans = list[GroupSpan]


def spans_of(prefixes: Iterable[Prefix]) -> Spans:
    return union(GroupSpan(Group(prefix.first), Group(prefix.last)) for prefix in prefixes)


def union(spans: Iterable[GroupSpan]) -> Spans:
    joined: Spans = []
    for first, last in sorted(spans):
        if joined and first <= joined[-1].last + 1:
            joined[-1] = GroupSpan(joined[-1].first, max(joined[-1].last, last))
        else:
            joined.append(GroupSpan(first, last))
    return joined


def without(spans: Spans, others: Spans) -> Spans:
    left: Spans = []
    for first, last in spans:
        at = bisect_right(others, first - 1, key=lambda span: span.last)
        while at < len(others) and others[at].first <= last:
            if others[at].first > first:
                left.append(GroupSpan(first, Group(others[at].first - 1)))
            first, at = Group(others[at].last + 1), at + 1
        if first <= last:
            left.append(GroupSpan(first, last))
    return left


def within(spans: Spans, others: Spans) -> Spans:
    return without(spans, without(spans, others))


def holds(spans: Spans, group: Group) -> bool:
    at = bisect_right(spans, group, key=lambda span: span.first)
    return at > 0 and group <= spans[at - 1].last
