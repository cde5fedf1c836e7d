"""What the MFIB holds, in terms that the kernel and the simulator both follow.

An entry maps an incoming interface (iif) to its outgoing ones (oifs), as in RFC 7761, 4.2. Here each is an interface
together with a label, which names one branch of one tree; with no label it stands for the hosts there.
"""

from collections.abc import Callable, Mapping, Set
from operator import attrgetter
from typing import NamedTuple

from coretree.protocol.mfib.group_set import GroupSet
from coretree.wire.addresses import ROUTABLE, Group, GroupSpan

# Programs on the router's own node count as hosts on this interface.
LOCAL = "lo"
# In hello intervals: just short of the time after which neighbours give a router up.
LEASE = 3


class Iif(NamedTuple):
    interface: str
    label: bytes | None


class Oif(NamedTuple):
    """To a neighbour, with its MAC and the label that it gave us; or, with neither, to the hosts there."""

    interface: str
    mac: bytes | None = None
    label: bytes | None = None
    # A packet's group must be in all of these, not in that, and within the span.
    inside: tuple[GroupSet, ...] = ()
    outside: GroupSet | None = None
    span: GroupSpan = ROUTABLE

    def carries(self, group: Group, contents: Callable[[GroupSet], Set[Group]] = attrgetter("groups")) -> bool:
        """`contents` says what is in a set: by default what the router wants, which may not be installed yet."""
        for group_set in self.inside:
            if group not in contents(group_set):
                return False
        return self.span.holds(group) and not (self.outside and group in contents(self.outside))


class Entries(NamedTuple):
    oifs: Mapping[Iif, tuple[Oif, ...]]
    # Interfaces that other routers may share. Their hosts are served only while this router's control packets keep
    # leaving there, so that a frozen daemon does not double its successor's traffic.
    leased: frozenset[str]


NO_ENTRIES = Entries({}, frozenset())
