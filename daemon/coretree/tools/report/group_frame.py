"""One group's part of a frame: its members, its trees and its traffic."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from coretree.tools.report.branches import TreeShapes
from coretree.tools.report.drawing import Drawing
from coretree.tools.report.moment import Moment
from coretree.tools.report.narration import tree_title
from coretree.tools.report.roles import TreeFacts, TreeRoles
from coretree.tools.report.traffic import GroupTraffic
from coretree.tools.scenario.network import Network
from coretree.tools.topology.model import RouterNode
from coretree.wire.addresses import dotted

_OF_SELECTIONS = ("private", "chosen")


class GroupFrame:
    def __init__(
        self, network: Network, drawing: Drawing, moment: Moment, sides: list[list[RouterNode]], group: str
    ) -> None:
        self._network = network
        self._drawing = drawing
        self._moment = moment
        self._sides = sides
        self._group = group
        self._traffic = GroupTraffic(network, drawing, moment, group)
        states = moment.states.items()
        self._documents = {router: state["groups"][group] for router, state in states if group in state["groups"]}
        running = moment.running
        self._members = {
            router: each for router, each in self._documents.items() if each["members"] and router in running
        }
        self._cores = list(dict.fromkeys(core for side in sides for core in self._cores_of(side)))

    def _informed(self, routers: Iterable[RouterNode]) -> list[Any]:
        """Routers that only pass the group on may not know its cores."""
        knowing = [router for router in routers if router in self._documents]
        return [self._documents[router] for router in [each for each in knowing if each in self._members] or knowing]

    def _cores_of(self, side: list[RouterNode]) -> Iterator[str]:
        """Those that most of the side name. Whether a router of another side is a core is for that side to say."""
        elsewhere = {dotted(router.id) for other in self._sides if other is not side for router in other}
        for cores, _ in Counter(tuple(each["cores"]) for each in self._informed(side)).most_common(1):
            yield from (core for core in cores if core not in elsewhere)

    def as_json(self, shapes: TreeShapes, roles: TreeRoles) -> dict[str, Any]:
        return {
            "mode": next((each["mode"] for each in self._informed(self._documents)), ""),
            "cores": list(map(self._network.name_of, self._cores)),
            "members": sorted(self._drawing.index_of[router] for router in self._members),
            "listening": sorted(set(self._listeners())),
            "trees": list(self._trees(shapes, roles)),
            **self._traffic.as_json(),
        }

    def _listeners(self) -> Iterator[int]:
        index = self._drawing.host_index
        for router, document in self._members.items():
            for port in router.ports:
                if port.segment.kind == "access" and port.interface in document["members"]:
                    yield index[port.far_end.key]
        yield from (index[host.key] for host, group in self._moment.host_use.listening if group == self._group)

    def _pairs(self) -> dict[str, set[frozenset[RouterNode]]]:
        """By tree, the neighbours between which the group is joined or flows. Toward the root it needs no join."""
        by_id, pairs = self._network.topology.by_id, defaultdict[str, set[frozenset[RouterNode]]](set)
        for router, document in self._documents.items():
            for tree, asking in document["joined"].items():
                pairs[tree].update(frozenset((router, by_id[each])) for each in asking if each in by_id)
        for tree, passed in self._traffic.on_trees.items():
            pairs[tree].update(passed)
        return pairs

    def _trees(self, shapes: TreeShapes, roles: TreeRoles) -> Iterator[dict[str, Any]]:
        pairs, traffic = self._pairs(), self._traffic
        sending = {router for router in traffic.senders if self._documents.get(router, {}).get("sent_on")}
        quiet = {router for side in self._sides if sending.isdisjoint(side) for router in side}
        carrying = {tree for tree in pairs if self._carries(tree, shapes.rows[tree], quiet)}
        roles.update({tree: _facts(tree, shapes.rows[tree], carrying) for tree in sorted(pairs)})
        for tree, role in roles.roles.items():
            passed = traffic.on_trees.get(tree, {})
            # Until it notices, a router sends to a child that is dead.
            branches = {pair: edges for pair, edges in passed.items() if not pair <= self._moment.states.keys()}
            branches |= {each.ends: each.edges for each in shapes.branches(tree) if each.ends in pairs[tree]}
            edges, crossings = shapes.lines(branches.values())
            kind, root, *_ = tree.split("/")
            if edges:
                yield {
                    "key": tree,
                    "title": tree_title(kind, self._network.name_of(root)),
                    "root": self._drawing.index_of.get(self._network.topology.by_id.get(root)),
                    "role": role,
                    "colour": roles.colours.get(tree),
                    "edges": edges,
                    "crossings": crossings,
                    "flow": sorted(
                        {edge for pair in passed for edge in branches.get(pair, ()) if traffic.crosses(edge)}
                    ),
                }

    def _carries(self, tree: str, rows: dict[RouterNode, Any], quiet: set[RouterNode]) -> bool:
        """`quiet` has the routers of sides where nobody sends. There, any tree counts that a sender could use."""
        kind, root, *_ = tree.split("/")
        if tree in self._traffic.on_trees:
            return True
        is_backup = kind in _OF_SELECTIONS and root not in self._cores
        return not is_backup and any(
            rows[router]["state"] == "in use" and any(each["tree"] == tree for each in document["trees"])
            for router, document in self._documents.items()
            if router in quiet and router in rows
        )


def _facts(tree: str, rows: dict[RouterNode, Any], carrying: set[str]) -> TreeFacts:
    states = {row["state"] for row in rows.values()}
    kind, _, selection = tree.split("/", 2)
    if kind in _OF_SELECTIONS:
        # These forward from the start, so their states do not tell which are new.
        is_new = not any(each.endswith(f"/{selection}") for each in carrying)
    else:
        is_new = kind != "standby" and "building" in states
    return TreeFacts(tree in carrying, is_new, is_settled=states <= {"in use", "standing by"})
