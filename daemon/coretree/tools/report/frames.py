"""One moment of the network, as the page draws it. Routers, hosts and edges go by their index in the drawing."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from coretree.protocol.cores.candidacy import DRAINING_PD
from coretree.protocol.views import GROUPS_IN_STATE
from coretree.tools.report.branches import TreeShapes
from coretree.tools.report.drawing import Drawing
from coretree.tools.report.group_frame import GroupFrame
from coretree.tools.report.moment import Moment
from coretree.tools.report.roles import TreeRoles
from coretree.tools.report.sides import leader_of, sides_of
from coretree.tools.scenario.network import Network
from coretree.tools.topology.model import RouterNode
from coretree.wire.addresses import Group, dotted

MOST_RANKINGS = 6


class Framer:
    def __init__(self, network: Network, drawing: Drawing, moment: Moment) -> None:
        self._network = network
        self._drawing = drawing
        self._moment = moment
        self._roles: dict[str, TreeRoles] = {}

    def frame(self) -> dict[str, Any]:
        moment, conditions = self._moment, self._moment.conditions
        sides, shapes = sides_of(moment), TreeShapes(self._network, self._drawing, moment)
        known = {group for state in moment.states.values() for group in state["groups"]}
        named = sorted(known.union(group for uses in moment.host_use for _, group in uses), key=Group.parse)
        self._roles = {group: self._roles.get(group) or TreeRoles() for group in named[:GROUPS_IN_STATE]}
        things = self._drawing.things[: conditions.size["nodes"]]
        return {
            "size": conditions.size,
            "routers": [self._router(thing) if isinstance(thing, RouterNode) else {} for thing in things],
            "links": conditions.links,
            "host_links": conditions.host_links,
            "backbone": sorted({edge for side in sides for edge in _backbone(side, shapes)}),
            "bypasses": sorted(set(shapes.bypasses())),
            "rankings": list(map(self._ranking, sides[:MOST_RANKINGS])),
            "groups": {
                group: GroupFrame(self._network, self._drawing, moment, sides, group).as_json(shapes, roles)
                for group, roles in self._roles.items()
            },
        }

    def _router(self, router: RouterNode) -> dict[str, Any]:
        daemon, state = self._moment.conditions.daemons[router], self._moment.states.get(router)
        if daemon == "unmanaged":
            return {"unmanaged": True}
        if daemon != "running":
            return {"dead": daemon}
        if state is None:
            return {"starting": True}
        own_id = dotted(router.id)
        places = [(rank, pd) for rank, (other, pd) in enumerate(state["ranking"], 1) if other == own_id]
        rank, pd = places[0] if places else (None, None)
        found = {"rank": rank, "pd": _pd(pd), "core": own_id in state["cores"], "problems": state["problems"]}
        is_stale = pd not in (None, DRAINING_PD, max((cost for _, cost, _ in state["routes"]), default=0))
        return found | ({"holds_pd": True} if state["holding_pd"] and is_stale else {})

    def _ranking(self, side: list[RouterNode]) -> dict[str, Any]:
        by_id, index_of = self._network.topology.by_id, self._drawing.index_of
        state = self._moment.states[leader := leader_of(side, self._moment)]
        rows = [
            # The user's own daemon may have an id that the topology does not know.
            [index_of.get(by_id.get(each), each), _pd(pd), each in state["cores"]]
            for each, pd in state["ranking"]
        ]
        return {"held_by": sorted(index_of[router] for router in side), "seen_by": index_of[leader], "rows": rows}


def _pd(advertised: int | None) -> int | str | None:
    return "draining" if advertised == DRAINING_PD else advertised


def _backbone(side: list[RouterNode], shapes: TreeShapes) -> Iterator[int]:
    """That of the one tree which most of the side uses. Two plans' backbones together could make a loop."""
    routers, users = set(side), Counter[str]()
    for tree, rows in shapes.rows.items():
        if not tree.startswith("standby/") and any(row["trunk"] for row in rows.values()):
            users[tree] = sum(row["state"] == "in use" for router, row in rows.items() if router in routers)
    for tree, _ in (+users).most_common(1):
        within = (each for each in shapes.branches(tree) if each.ends <= routers)
        yield from shapes.lines(each.edges for each in within if each.on_backbone)[0]
