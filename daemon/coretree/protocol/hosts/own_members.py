"""Programs on the router's own node. One that joins on an interface is a host on that link.

It hears the link's senders directly, and so too what another router delivers there. Only what this router would deliver
must be handed to it, since a node does not hear its own frames.

Linux gives a socket a group's packets from every interface on which anything has joined. So one copy is enough, and a
second would be heard as well, unless some socket is picky: it listens on one interface only.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from functools import partial
from typing import NamedTuple

from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Topic, abridged
from coretree.protocol.hosts.group_state import FilterMode
from coretree.protocol.hosts.members import GroupsChanged, SourceFilter
from coretree.protocol.hosts.membership import join_without_source
from coretree.protocol.hosts.policy import WirePolicy, join_refused
from coretree.protocol.mfib.entries import LOCAL, Oif
from coretree.protocol.mfib.group_set import GroupSet
from coretree.protocol.mfib.table import Mfib, Urgency
from coretree.wire.addresses import Group, Source
from coretree.wire.group_management import GroupRecord, RecordType


class OwnJoin(NamedTuple):
    group: Group
    # It need not be one that the router uses.
    interface: str
    ifindex: int
    is_picky: bool = False
    # Those that any socket asks for by name.
    sources: tuple[Source, ...] = ()


class _Inlet(NamedTuple):
    interface: str
    ifindex: int
    is_picky: bool


class OwnMembers:
    def __init__(self, context: Context, mfib: Mfib, policy_on: Callable[[str], WirePolicy]) -> None:
        self._context = context
        self._mfib = mfib
        self._policy_on = policy_on
        self._asked: list[OwnJoin] = []
        # Those that are not refused.
        self.joins: dict[Group, list[OwnJoin]] = {}
        # The groups that must come from this router's trees.
        self.served = mfib.new_set("members")
        self._inlets: dict[_Inlet, GroupSet] = {}
        # By the interface that serves a wire: the groups whose senders there are heard directly.
        self._heard_on: dict[str, GroupSet] = {}
        self._servers: Mapping[str, str] = {}
        self._ignored: set[object] = set()

    def sources_of(self, group: Group) -> Set[Source]:
        return (
            {source for join in self.joins[group] for source in join.sources} if group in self.served.groups else set()
        )

    def filter_of(self, group: Group) -> SourceFilter | None:
        if group not in self.served.groups:
            return None
        by_name = all(join.sources for join in self.joins[group])
        return SourceFilter(FilterMode.INCLUDE, self.sources_of(group)) if by_name else SourceFilter(FilterMode.EXCLUDE)

    def records_on(self, interface: str) -> Iterator[GroupRecord]:
        """What a host would report of them."""
        for group, joins in self.joins.items():
            for join in (join for join in joins if join.interface == interface):
                if join.sources:
                    yield GroupRecord(RecordType.IS_IN, group, frozenset(join.sources))
                if not self._context.settings.is_source_specific(group):
                    yield GroupRecord(RecordType.IS_EX, group)

    def set_joins(self, joins: Iterable[OwnJoin]) -> None:
        self._asked = sorted(joins)
        self.review_joins()

    def review_joins(self) -> None:
        before, self.joins, ignored = self.joins, {}, []
        policies = {name: self._policy_on(name) for name in {join.interface for join in self._asked}}
        for join in self._asked:
            if not policies[join.interface].may_join(join.group):
                ignored.append(join_refused(join.group, join.interface, None))
            elif self._context.settings.is_source_specific(join.group) and not join.sources:
                ignored.append(join_without_source(join.group, LOCAL, None))
            else:
                self.joins.setdefault(join.group, []).append(join)
        self._ignored, already = {problem.key for problem in ignored}, self._ignored
        for problem in (problem for problem in ignored if problem.key not in already):
            self._context.journal.warn(problem, partial(self._is_ignored, problem.key))
        if altered := {group for group, joins in self.joins.items() if joins != before.get(group)}:
            self._context.emit(GroupsChanged(altered))
        changes = (Topic.JOIN, "joined", self.joins.keys() - before), (Topic.LEAVE, "left", before.keys() - self.joins)
        for topic, verb, groups in changes:
            if listed := sorted(groups):
                text = f"a program on this node {verb} {abridged(listed)}"
                self._context.journal.log(topic, text, groups=listed)

    def place(self, servers: Mapping[str, str], others: Set[str]) -> None:
        """`servers` has the interface by which we serve each of our links, and `others` are those that we do not."""
        inlets: dict[_Inlet, set[Group]] = defaultdict(set)
        heard_on: dict[str, set[Group]] = defaultdict(set)
        for group, every_join in self.joins.items():
            joins = [join for join in every_join if not self._policy_on(join.interface).bars(join.group)]
            ours = [join for join in joins if join.interface not in others]
            picky = [join for join in ours if join.is_picky]
            for join in picky or (ours[:1] if ours == joins else []):
                inlets[_Inlet(join.interface, join.ifindex, join.is_picky)].add(group)
            for join in ours:
                heard_on[servers.get(join.interface, join.interface)].add(group)
        if inlets or self._inlets:
            self._servers = servers
            self._inlets = {key: self._refill(self._inlets.get(key), groups) for key, groups in inlets.items()}
            self._heard_on = {key: self._refill(self._heard_on.get(key), groups) for key, groups in heard_on.items()}
            self._mfib.invalidate(Urgency.NOW)
            self._context.emit(GroupsChanged(self.served.replace(set().union(*inlets.values()))))

    def oifs(self, arriving_on: str | None) -> Iterator[Oif]:
        for (interface, ifindex, is_picky), groups in self._inlets.items():
            if self._servers.get(interface, interface) != arriving_on:
                heard = None if is_picky or arriving_on is None else self._heard_on.get(arriving_on)
                yield Oif(interface, inside=(groups,), outside=heard, inward=ifindex)

    def _is_ignored(self, key: object) -> bool:
        return key in self._ignored

    def _refill(self, old: GroupSet | None, groups: set[Group]) -> GroupSet:
        group_set = old or self._mfib.new_set("own")
        group_set.replace(groups)
        return group_set
