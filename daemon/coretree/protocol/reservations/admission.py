"""What this router has promised on its own links. It is the only authority over what it sends there.

Each branch of a tree claims a rate, and gives it up when it goes. A claim that does not fit waits, while its branch
carries traffic as best effort. A sender uses one selection of its group at a time, so their claims share the room, as
in the shared explicit style of RFC 3209, 2.4.3.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from coretree.protocol.adjacency.interface import Interface
from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.settings import kbps
from coretree.protocol.mfib.table import Mfib, Urgency
from coretree.wire.addresses import Group
from coretree.wire.messages import TreeId

# Of a link with no capacity: as much as a report can say.
MOST_KBPS = (1 << 64) - 1


@dataclass(slots=True)
class PromisesChanged(Event):
    """A group has more or less of a link than before."""


class BranchRate(NamedTuple):
    tree: TreeId
    group: Group
    neighbor: Neighbor
    kbps: int


class AdmissionControl:
    def __init__(self, context: Context, mfib: Mfib) -> None:
        self._context = context
        self._mfib = mfib
        # Each interface's claims by their group, in the order in which the groups came.
        self._claims: dict[Interface, dict[Group, list[BranchRate]]] = {}
        self._granted: set[BranchRate] = set()
        # In kbit/s.
        self.promised: dict[Interface, Counter[Group]] = {}

    @property
    def totals(self) -> dict[str, int]:
        """In kbit/s, by the interface's name."""
        return {interface.name: groups.total() for interface, groups in self.promised.items()}

    def is_granted(self, claim: BranchRate) -> bool:
        return claim in self._granted

    def neighbors_of(self, interface: Interface, group: Group) -> set[Neighbor]:
        """Those toward which the group has its promise."""
        return {claim.neighbor for claim in self._claims[interface][group] if claim in self._granted}

    def replace(self, before: Mapping[Neighbor, BranchRate], now: Mapping[Neighbor, BranchRate]) -> None:
        """One tree's claims."""
        new = [claim for neighbor, claim in now.items() if before.get(neighbor) != claim]
        ended = [claim for neighbor, claim in before.items() if now.get(neighbor) != claim]
        for claim in new:
            self._claims.setdefault(claim.neighbor.interface, {}).setdefault(claim.group, []).append(claim)
        for claim in ended:
            self._claims[claim.neighbor.interface][claim.group].remove(claim)
            self._granted.discard(claim)
        for interface in dict.fromkeys(claim.neighbor.interface for claim in (*new, *ended)):
            self.review(interface)

    def review(self, interface: Interface) -> None:
        """What is granted stays ahead of what waits. If the capacity has fallen, the groups that came last lose."""
        groups = {group: claims for group, claims in self._claims.pop(interface, {}).items() if claims}
        claims = sorted((each for claims in groups.values() for each in claims), key=lambda c: c not in self._granted)
        room = kbps(interface.settings.capacity_mbps) or MOST_KBPS
        promised, by_selection = Counter[Group](), Counter[tuple[Group, int]]()
        self._granted.difference_update(claims)
        for claim in claims:
            selection = claim.group, claim.tree.generation
            more = max(by_selection[selection] + claim.kbps - promised[claim.group], 0)
            if more <= room:
                room -= more
                promised[claim.group] += more
                by_selection[selection] += claim.kbps
                self._granted.add(claim)
        before = self.promised.pop(interface, Counter())
        if groups:
            self._claims[interface], self.promised[interface] = groups, promised
        if groups or before:
            self._mfib.invalidate(Urgency.NOW)
        if promised != before:
            self._context.emit(PromisesChanged())
