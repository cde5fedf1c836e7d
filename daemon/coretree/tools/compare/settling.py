"""Waits until a mode has made up its mind, and tells when it changes it."""

from coretree.errors import CoretreeError
from coretree.tools.compare.trees import shown_at
from coretree.tools.scenario.traffic import Stream
from coretree.tools.sim.network import Simulation
from coretree.tools.sim.run import converge
from coretree.wire.messages import TreeId

# Long enough for senders to be noticed, and for replaced trees to be taken down.
SETTLE = 3.0
MOST_ROUNDS = 50


def trees_of(simulation: Simulation, stream: Stream) -> frozenset[TreeId]:
    """Those that its packets are sent on."""
    routers = (simulation.routers[router] for router in stream.sender.managed_routers)
    return frozenset(tree for router in routers for tree in router.send_trees(stream.flow, stream.length))


def _is_choice_due(simulation: Simulation, stream: Stream) -> bool:
    """A group that rests after a move counts as settled, though its core may yet be chosen again."""
    bootstrap = simulation.topology.by_id.get(shown_at(simulation, stream.sender, stream.group).get("bootstrap", ""))
    return bool(bootstrap and (simulation.ask(bootstrap, "group", str(stream.group)) or {}).get("choice_due"))


def settle(simulation: Simulation, streams: list[Stream]) -> None:
    """Until the routers have nothing left to do, and no sender has changed trees for a while."""
    simulation.wait(SETTLE)
    for _ in range(MOST_ROUNDS):
        converge(simulation)
        before = [trees_of(simulation, stream) for stream in streams]
        simulation.wait(SETTLE)
        has_moved = before != [trees_of(simulation, stream) for stream in streams]
        if not (has_moved or simulation.unconverged() or any(_is_choice_due(simulation, each) for each in streams)):
            return
    raise CoretreeError(f"the mode is still changing its trees after {simulation.now:.0f} s")
