"""The blue or the red tree of mode redundant. Both carry every packet, with a number that tells its copies apart."""

from collections.abc import Callable, Iterable

from coretree.protocol.mfib.entries import ANY_LENGTH, Oif
from coretree.protocol.trees.branch import Branch
from coretree.protocol.trees.kinds.spanning import SpanningTree
from coretree.protocol.trees.tree import Oifs


class ColouredTree(SpanningTree):
    has_partner = True

    def pair_with(self, pair: "list[ColouredTree]", mtu: int, window_ms: Callable[[], int]) -> None:
        """`pair` is blue and red. They take packets up to `mtu`, whose numbers are remembered for `window_ms`."""
        self._pair, self._mtu, self._window_ms = pair, mtu, window_ms

    def draw(self, entries: Oifs, to_hosts: list[Oif]) -> list[Oif]:
        """Only a packet's first copy goes to hosts. The root sends only that one on, but by both trees."""
        onward = [each for tree in (self._pair if self.is_root else [self]) for each in tree.numbered_oifs()]
        for branch in self.branches:
            to_routers = [oif for other, oif in onward if other is not branch]
            entries[branch.iif] = (*(self._once(to_routers) if self.is_root else to_routers), *self._once(to_hosts))
        return self._once(oif._replace(lengths=ANY_LENGTH[: self._mtu + 1]) for _, oif in self.numbered_oifs())

    def numbered_oifs(self) -> list[tuple[Branch, Oif]]:
        return [(branch, oif._replace(numbered=True)) for branch, oif in self.oifs().items() if self.forwards]

    def _once(self, oifs: Iterable[Oif]) -> list[Oif]:
        return [oif._replace(once_in_ms=self._window_ms()) for oif in oifs]
