"""What the settings say that a wire's hosts get. What is set on any of a router's interfaces to it holds for all."""

from collections.abc import Sequence
from typing import NamedTuple

from coretree.protocol.common.journal import Problem
from coretree.protocol.common.settings import InterfaceSettings, StaticGroup, is_allowed
from coretree.wire.addresses import Address, Group, Prefix


class WirePolicy(NamedTuple):
    boundary: tuple[Prefix, ...]
    static_groups: tuple[StaticGroup, ...]
    # A join must pass each of these lists.
    allow_join: tuple[tuple[Prefix, ...], ...]

    @classmethod
    def of(cls, interfaces: Sequence[InterfaceSettings]) -> "WirePolicy":
        return cls(
            tuple({scope: None for how in interfaces for scope in how.boundary}),
            tuple(entry for how in interfaces for entry in how.static_groups),
            tuple(how.allow_join for how in interfaces if how.allow_join is not None),
        )

    def bars(self, group: Group) -> bool:
        return any(scope.holds(group) for scope in self.boundary)

    def may_join(self, group: Group) -> bool:
        return all(is_allowed(group, ranges) for ranges in self.allow_join)


def join_refused(group: Group, interface: str, host: Address | None) -> Problem:
    who = "a program on this node" if host is None else str(host)
    text = f"{who} has joined {group} on {interface}, which allow_join refuses: to serve it, add the group to that list"
    return Problem("joins_refused", text, interface, group, host)
