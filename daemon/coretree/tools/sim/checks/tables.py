"""What must hold of the installed tables at every instant: no cycle."""

from collections.abc import Iterator, Mapping

from coretree.protocol.mfib.entries import Iif
from coretree.tools.sim.node import SimulatedRouter
from coretree.tools.sim.paths import far_end
from coretree.tools.topology.model import Node

# With whether the frame may have a number.
_Step = tuple[SimulatedRouter, Iif, bool]


def find_cycle(routers: Mapping[Node, SimulatedRouter], start: SimulatedRouter, iifs: list[Iif]) -> list[str]:
    """A new cycle passes through a changed entry. Groups are ignored, which makes the check stricter."""

    def onward(router: SimulatedRouter, iif: Iif, has_number: bool) -> Iterator[_Step]:
        for oif in router.kernel.entry(iif)[1]:
            for port in far_end(router, oif) if oif.label and (has_number or not oif.needs_number) else ():
                if port.node in routers:
                    yield routers[port.node], Iif(port.interface, oif.label), oif.numbered

    finished: set[_Step] = set()
    for first in iifs:
        path = {(start, first, True): onward(start, first, True)}
        while path:
            step = next(next(reversed(path.values())), None)
            if step is None:
                finished.add(path.popitem()[0])
            elif step in path:
                return [router.node.name for router, *_ in path]
            elif step not in finished:
                path[step] = onward(*step)
    return []
