"""One link of one tree, as seen from this end, and the groups that cross it."""

from collections.abc import Set

from coretree.protocol.adjacency.interface import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.mfib.table import Output, Table
from coretree.protocol.routing.distance_vector import batches
from coretree.wire.addresses import FIRST_GROUP, LAST_GROUP
from coretree.wire.messages import Accept, Attach, Join, Prune, TreeId
from coretree.wire.packet import LABEL_PREFIX

GROUPS_PER_MESSAGE = 330


class Branch:
    def __init__(self, context: Context, neighbors: Neighbors, table: Table, tree: TreeId, neighbor: Neighbor) -> None:
        self._context = context
        self._neighbors = neighbors
        self._tree = tree
        self.neighbor = neighbor
        # We accept data under our label and send it under theirs. Handing over a label is consent.
        self.label = LABEL_PREFIX + context.rng.randbytes(5)
        self.their_label = b""
        # Joins cross a trunk in both directions. On any other branch they only go up, and so does all data.
        self.trunk = False
        self.wants = table.new_set("joined")
        self._unrefreshed: set[int] = set()
        self._told: set[int] = set()
        self.last_sent: Attach | Accept | None = None

    def say(self, message: Attach | Accept) -> None:
        if message != self.last_sent:
            self.last_sent = message
            self._neighbors.send(self.neighbor, message)

    def output(self, every_group: bool) -> Output | None:
        if not every_group and not self.wants.groups:
            return None
        inside = () if every_group else (self.wants,)
        return Output(self.neighbor.interface.name, self.neighbor.mac, self.their_label, inside)

    def receive(self, message: Join | Prune) -> set[int]:
        """Returns the groups whose state changed."""
        if isinstance(message, Prune):
            return self.wants.remove(message.groups)
        self._unrefreshed.difference_update(message.groups)
        new = sorted(set(message.groups) - self.wants.groups)
        if new and (new[0] < FIRST_GROUP or new[-1] > LAST_GROUP):
            self._context.warn("dropped_nonsense", "a neighbour joined an address that is not a routable group")
            return set()
        room = max(self._context.settings.limits.groups - len(self.wants.groups), 0)
        if len(new) > room:
            self._context.over_limit("groups", f"ignoring joins from {self._context.name(self.neighbor.id)}")
        return self.wants.add(new[:room])

    def tell(self, changed: Set[int] | None, sources: list[set[int]], may_prune: bool) -> None:
        """Joins what any source wants and prunes the rest, among the changed groups or, if None, all."""
        wanted: set[int] = set().union(*(source if changed is None else source & changed for source in sources))
        joins = wanted - self._told
        self._told |= joins
        self._send(Join, joins)
        if may_prune:
            prunes = (self._told if changed is None else self._told & changed) - wanted
            self._told -= prunes
            self._send(Prune, prunes)

    def forget_told(self) -> None:
        self._told = set()

    def refresh(self) -> None:
        self._send(Join, self._told)

    def expire(self) -> set[int]:
        """Drops the joins not repeated since the last call."""
        expired = self.wants.remove(self._unrefreshed)
        self._unrefreshed = set(self.wants.groups)
        self._context.counters["joins_expired"] += len(expired)
        return expired

    def _send(self, kind: type[Join] | type[Prune], groups: set[int]) -> None:
        for batch in batches(sorted(groups), GROUPS_PER_MESSAGE):
            self._neighbors.send(self.neighbor, kind(self._tree, self.their_label, batch))
