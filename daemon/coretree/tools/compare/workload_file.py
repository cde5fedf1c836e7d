"""Reads and writes files of workloads. docs/research/workloads.md has the format."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, get_args

from coretree.config.writer import literal
from coretree.inputs import toml
from coretree.inputs.toml import Section
from coretree.inputs.words import choose
from coretree.protocol.common.settings import BEST_EFFORT
from coretree.tools.compare.workload import Action, GroupUse, HostChange, Workload
from coretree.tools.topology.model import Topology
from coretree.wire.addresses import Group

DRAWN_BY = ("groups", "members", "senders", "clusters", "churn")
LATEST_CHANGE = 86_400
_ACTIONS: tuple[Action, ...] = get_args(Action)


class WorkloadEntry(NamedTuple):
    """Its names mean something only on a network, so `read` takes one."""

    section: Section
    # None stands for every network, and for every seed.
    topology: str | None
    seed: int | None
    # The options that it was drawn with.
    drawn: dict[str, int] | None

    def read(self, topology: Topology) -> Workload:
        groups: dict[Group, GroupUse] = {}
        for table in self.section.tables("group"):
            group = _group(table, topology)
            if groups.setdefault(group.address, group) is not group:
                table.fail("address", f"{group.address} is listed twice")
        classes = _classes(self.section.table("classes"), topology)
        self.section.finish()
        if not groups:
            self.section.fail("", "a workload needs a [[group]], with its address, members and senders")
        return Workload(list(groups.values()), classes)


def _hosts(topology: Topology) -> Callable[[Any], list[str]]:
    def served_host(value: Any) -> str:
        if not (host := topology.host(toml.text(value))).managed_routers:
            raise ValueError(f"{host.name} has no router that runs Coretree")
        return host.name

    def distinct(value: Any) -> list[str]:
        names = list(toml.list_of(served_host)(value))
        if len(set(names)) < len(names):
            raise ValueError(f"{max(names, key=names.count)} is listed twice")
        return names

    return distinct


def _changes(group: Section, topology: Topology, members: set[str], senders: set[str]) -> Iterator[HostChange]:
    timed = [(table.require("at", toml.number(0, LATEST_CHANGE)), table) for table in group.tables("changes")]
    for at, table in sorted(timed, key=lambda each: each[0]):
        hosts = {action: table.get(action, _hosts(topology), list[str]()) for action in _ACTIONS}
        table.finish()
        if not any(hosts.values()):
            table.fail("", f"say which host is to {', '.join(_ACTIONS[:-1])} or {_ACTIONS[-1]}")
        for action, host in ((key, name) for key, names in hosts.items() for name in names):
            present, role = (members, "a member") if action in ("join", "leave") else (senders, "a sender")
            if (host in present) == (action in ("join", "start")):
                table.fail(action, f"at {at:g} s, {host} is {'already' if host in present else 'not'} {role}")
            present ^= {host}
            yield HostChange(at, action, host)


def _group(table: Section, topology: Topology) -> GroupUse:
    address = table.require("address", lambda value: Group.parse_routable(toml.text(value)))
    members, senders = (table.require(key, _hosts(topology)) for key in ("members", "senders"))
    changes = list(_changes(table, topology, set(members), set(senders)))
    table.finish()
    return GroupUse(address, members, senders, changes)


def _classes(table: Section, topology: Topology) -> dict[str, str]:
    classes: dict[str, str] = {}
    for word in table.values:
        for router in table.require(word, toml.list_of(lambda value: topology.router(toml.text(value)))):
            if router.name in classes:
                table.fail(word, f"{router.name} is listed twice")
            try:
                classes[router.name] = choose(word, [*router.settings.service_classes, BEST_EFFORT], "service class")
            except ValueError as error:
                table.fail(word, str(error))
    return classes


def _entry(section: Section) -> WorkloadEntry:
    table, drawn = section.table("drawn"), None
    if table.values:
        drawn = {key: table.require(key, toml.integer(0, 100_000)) for key in DRAWN_BY}
        table.finish()
    seed = section.get("seed", toml.integer(-(2**53), 2**53), None)
    return WorkloadEntry(section, section.get("topology", toml.text, None), seed, drawn)


def load_workloads(path: Path) -> list[WorkloadEntry]:
    """A file with one workload needs no heading for it."""
    document = toml.load_toml(path)
    if sections := document.tables("workload"):
        document.finish()
    return list(map(_entry, sections or [document]))


def workload_text(workload: Workload, labels: dict[str, Any], is_drawn: bool) -> str:
    lines = ["[[workload]]", *(f"{key} = {literal(labels[key])}" for key in ("topology", "seed"))]
    if is_drawn:
        lines.append(f"drawn = {{ {', '.join(f'{key} = {labels[key]}' for key in DRAWN_BY)} }}")
    if workload.classes:
        lines += ["", "[workload.classes]"]
    for name in sorted(set(workload.classes.values())):
        lines.append(f"{literal(name)} = {literal([key for key, each in workload.classes.items() if each == name])}")
    for group in workload.groups:
        lines += ["", "[[workload.group]]"]
        lines += (f"{key} = {literal(getattr(group, key))}" for key in ("address", "members", "senders"))
        if changes := [f"  {{ at = {at}, {action} = {literal(host)} }}," for at, action, host in group.changes]:
            lines += ["changes = [", *changes, "]"]
    return "\n".join(lines) + "\n"
