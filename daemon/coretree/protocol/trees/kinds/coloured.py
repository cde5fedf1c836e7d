"""The blue or the red tree of mode redundant. Both carry every packet, with a number that tells its copies apart.

Fragments on one tree could not be matched with the packet on the other. So a numbered packet goes only to routers whose
path it fits. For a router that neither copy reaches, the first copy loses its number where that router's wider path
narrows, and goes on down that path alone, in fragments if need be. The lengths come from the plan and not from the
links, so that no repair can bring a router the same packet both with a number and without.
"""

from collections.abc import Callable, Iterable

from coretree.protocol.cores.path_mtus import NarrowPaths
from coretree.protocol.mfib.entries import ANY_LENGTH, Exposure, Oif
from coretree.protocol.trees.branch import Branch
from coretree.protocol.trees.kinds.spanning import SpanningTree
from coretree.protocol.trees.tree import Oifs
from coretree.wire.messages import Plan


def _up_to(mtu: int, oif: Oif) -> Oif:
    return oif._replace(lengths=range(oif.lengths.start, min(oif.lengths.stop, mtu + 1)))


class ColouredTree(SpanningTree):
    has_partner = True

    def pair_with(self, pair: "list[ColouredTree]", plan: Plan, window_ms: Callable[[], int]) -> None:
        """`pair` is blue and red. Their packets' numbers are remembered for `window_ms`."""
        self._pair, self._window_ms = pair, window_ms
        self._paths, self._widest = NarrowPaths(plan, self.id.kind), plan.mtu
        self._mtu, self._protected = self._paths.mtu_of(self._context.id), plan.protected_mtu(self._context.id)

    def draw(self, entries: Oifs, to_hosts: list[Oif]) -> list[Oif]:
        """Only a packet's first copy goes to hosts. The root sends only that one on, but by both trees."""
        onward = [each for tree in (self._pair if self.is_root else [self]) for each in tree.numbered_oifs()]
        exposed = (Exposure(self._protected + 1),) if self._protected < self._mtu else ()
        ending_here = [oif for tree in self._pair for oif in tree.narrowing_oifs()]
        ending_here += (oif._replace(unprotected=exposed) for oif in to_hosts)
        for branch in self.branches:
            to_routers = [oif for other, oif in onward if other is not branch]
            with_number = *(self._once(to_routers) if self.is_root else to_routers), *self._once(ending_here)
            entries[branch.iif] = (
                *(self._unnumbered_oifs(to_hosts) if branch is self.parent else ()),
                *(oif._replace(amid_unnumbered=self._is_on_narrow_path) for oif in with_number),
            )
        entering = (*(oif for _, oif in self.numbered_oifs()), *self.narrowing_oifs())
        fitting = (_up_to(self._mtu, oif) for oif in entering if oif.lengths.start <= self._mtu)
        return self._once(oif._replace(unprotected=exposed) for oif in fitting)

    def numbered_oifs(self) -> list[tuple[Branch, Oif]]:
        oifs = []
        for branch, oif in self.oifs().items() if self.forwards else ():
            mtu = self._paths.mtu_of(branch.neighbor.id)
            oifs.append((branch, (_up_to(mtu, oif) if mtu < self._widest else oif)._replace(numbered=True)))
        return oifs

    def narrowing_oifs(self) -> list[Oif]:
        """For the packets that fit this router's path and not a child's."""
        narrower = ((oif, mtu) for oif, mtu in self._toward_takers() if mtu < self._mtu)
        return [oif._replace(lengths=ANY_LENGTH[mtu + 1 : self._mtu + 1]) for oif, mtu in narrower]

    @property
    def _is_on_narrow_path(self) -> bool:
        """Only then does a neighbour send it packets with no number: by any branch, while a repair turns one round."""
        return self._mtu < self._widest

    def _unnumbered_oifs(self, to_hosts: list[Oif]) -> list[Oif]:
        """For the packets that were too long for this router's path."""
        if not self._is_on_narrow_path:
            return []
        own = to_hosts if self._context.id in self._paths.takers else ()
        onward = (oif for oif, mtu in self._toward_takers() if mtu <= self._mtu)
        return [*(oif._replace(unprotected=(Exposure(0),)) for oif in own), *onward]

    def _toward_takers(self) -> list[tuple[Oif, int]]:
        """Each with the MTU of that child's path."""
        return [
            (oif, self._paths.mtu_of(branch.neighbor.id))
            for branch, oif in (self.oifs().items() if self.forwards and self._paths.takers else ())
            if branch is not self.parent and branch.neighbor.id in self._paths.leading_to_takers
        ]

    def _once(self, oifs: Iterable[Oif]) -> list[Oif]:
        return [oif._replace(once_in_ms=self._window_ms()) for oif in oifs]
