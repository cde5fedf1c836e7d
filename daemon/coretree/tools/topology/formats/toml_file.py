"""Coretree's own topology file. docs/learning/topologies.md describes it."""

import re
from collections import ChainMap
from pathlib import Path
from typing import Any

from coretree.config.edge import EDGE_KEYS, read_edge
from coretree.config.ranges import range_list
from coretree.config.reader import display_name, link_cost, router_id
from coretree.inputs import toml
from coretree.inputs.toml import Section
from coretree.inputs.words import folded, suggestion
from coretree.protocol.common.settings import BEST_EFFORT
from coretree.tools.topology.blueprint import (
    DEFAULT_MTU,
    Blueprint,
    HostSpec,
    LanSpec,
    LinkSpec,
    Quality,
    RouterSpec,
    bandwidth_mbps,
    check_size,
    coordinate,
    delay_ms,
    loss_percent,
    mtu_bytes,
)
from coretree.tools.topology.formats.source import TopologyFile
from coretree.wire.addresses import RouterId


class _Reader:
    def __init__(self, top: Section) -> None:
        self._top = top
        self._names: set[str] = set()
        self._ids: set[RouterId] = set()
        self.routers: dict[str, RouterSpec] = {}
        self._lans: dict[str, LanSpec] = {}
        # With no list of routers, the links name them. With one, a name that is not on it is a mistake.
        self._open = "routers" not in top and "router" not in top

    def read(self, path: Path) -> Blueprint:
        top = self._top
        check_size(top.source, max(_entries(top, "routers"), _entries(top, "router")), _entries(top, "link"))
        top.get("routers", toml.list_of(lambda name: self._add_router(self._new_name(name))), ())
        for table in top.tables("router"):
            self._router(table)
        links = [self._link(table) for table in top.tables("link")]
        lans = [self._lan(table) for table in top.tables("lan")]
        blueprint = Blueprint(
            top.get("name", toml.text, path.name),
            list(self.routers.values()),
            links,
            lans,
            [self._host(table) for table in top.tables("host")],
            top.get("auto_hosts", toml.flag, True),
            top.get("geographic", toml.flag, False),
            top.table("daemon"),
            path.parent,
        )
        top.finish()
        return blueprint

    def _new_name(self, value: Any) -> str:
        name = display_name(value)
        if folded(name) in self._names:
            raise ValueError(f"the name {name!r} is used twice: rename one")
        self._names.add(folded(name))
        return name

    def _add_router(self, name: str) -> RouterSpec:
        return self.routers.setdefault(folded(name), RouterSpec(name))

    def _known_router(self, value: Any) -> str:
        name = display_name(value)
        if folded(name) not in self.routers:
            if not self._open:
                known = (spec.name for spec in self.routers.values())
                raise ValueError(f"{name!r} is not among the routers.{suggestion(name, known)}")
            self._add_router(self._new_name(name))
        return self.routers[folded(name)].name

    def _router(self, table: Section) -> None:
        name = table.require("name", display_name)
        listed = self.routers.get(folded(name))
        if listed and listed.daemon:
            table.fail("name", f"the name {name!r} is used twice: rename one")
        spec = listed or self._add_router(table.require("name", self._new_name))
        spec.position = table.get("position", _position, None)
        spec.id = table.get("id", router_id, None)
        if spec.id in self._ids:
            table.fail("id", "another router has this id: give each its own")
        self._ids.update([spec.id] if spec.id else [])
        spec.service_class = table.get("service_class", toml.text, BEST_EFFORT)
        spec.unmanaged = table.get("unmanaged", toml.flag, False)
        if spec.unmanaged and "daemon" in table:
            table.fail("daemon", "an unmanaged router runs no Coretree to take these settings: remove them")
        spec.daemon = table.table("daemon")
        table.finish()

    def _link(self, table: Section) -> LinkSpec:
        ends = table.require("between", toml.list_of(self._known_router))
        if len(ends) != 2 or ends[0] == ends[1]:
            table.fail("between", 'a link joins two different routers, as in between = ["A", "B"]')
        quality = Quality(
            table.get("delay_ms", delay_ms, 0),
            table.get("loss_percent", loss_percent, 0),
            table.get("bandwidth_mbps", bandwidth_mbps, 0),
            table.get("jitter_ms", delay_ms, 0),
        )
        if quality.jitter_ms > quality.delay_ms:
            table.fail("jitter_ms", "a packet cannot arrive before it is sent: make delay_ms at least as large")
        costs = table.get("cost", _cost, 1), table.get("cost_back", _cost, None)
        mtus = table.get("mtu", mtu_bytes, DEFAULT_MTU), table.get("mtu_back", mtu_bytes, None)
        link = LinkSpec(*ends, *costs, quality, *mtus, table.get("boundary", range_list, ()))
        table.finish()
        return link

    def _lan(self, table: Section) -> LanSpec:
        lan = LanSpec(
            table.require("name", self._new_name),
            list(dict.fromkeys(table.require("routers", toml.list_of(self._known_router)))),
            table.get("cost", _cost, 1),
            table.get("service_class", toml.text, BEST_EFFORT),
            boundary := table.get("boundary", range_list, ()),
            table.get("mtu", mtu_bytes, DEFAULT_MTU),
            read_edge(table, boundary),
        )
        if not lan.routers:
            table.fail("routers", "a LAN needs at least one router")
        table.finish()
        return self._lans.setdefault(folded(lan.name), lan)

    def _host(self, table: Section) -> HostSpec:
        name, on = table.require("name", self._new_name), table.require("on", self._places)
        of_the_link = {"service_class": "class", "boundary": "boundary", "mtu": "MTU"}
        for key, shared in (of_the_link | dict.fromkeys(EDGE_KEYS, "routers' settings")).items():
            if key in table and all(folded(place) in self._lans for place in on):
                table.fail(key, f"hosts on a LAN share its {shared}: set it on the [[lan]]")
        service_class = table.get("service_class", toml.text, BEST_EFFORT)
        boundary, mtu = table.get("boundary", range_list, ()), table.get("mtu", mtu_bytes, DEFAULT_MTU)
        host = HostSpec(name, on, service_class, boundary, mtu, read_edge(table, boundary))
        table.finish()
        return host

    def _places(self, value: Any) -> list[str]:
        """One router or LAN, or a list of them."""
        known = ChainMap[str, Any](self.routers, self._lans)
        names = toml.list_of(toml.text)(value)
        for name in (name for name in names if folded(name) not in known):
            raise ValueError(
                f"{name!r} is neither a router nor a LAN.{suggestion(name, (spec.name for spec in known.values()))}"
            )
        if not names or len(set(map(folded, names))) < len(names):
            raise ValueError('name each of its routers and LANs once, as in on = ["A", "B"]')
        return [known[folded(name)].name for name in names]


def _entries(top: Section, key: str) -> int:
    return len(value) if isinstance(value := top.values.get(key), list) else 0


def _cost(value: Any) -> int:
    return 1 if value == 0 and value is not False else link_cost(value)


def _position(value: Any) -> tuple[float, float]:
    coordinates = toml.list_of(coordinate)(value)
    if len(coordinates) != 2:
        raise ValueError("a position is two numbers: [x, y], or [longitude, latitude]")
    return coordinates[0], coordinates[1]


def from_section(top: Section, path: Path) -> Blueprint:
    return _Reader(top).read(path)


def read(file: TopologyFile) -> Blueprint:
    bare = toml.skeleton(file.text).lower()
    routers, links, others = (
        len(re.findall(pattern, bare)) for pattern in (r"\[router\]", r"\bbetween\s*=", r"\[lan\]|\bon\s*=")
    )
    check_size(file.name, routers, links, others)
    return from_section(toml.parse_toml(file.text, file.name), file.path)
