"""What hosts do in a run: the groups with their members and senders, how those change, and the routers' classes."""

from dataclasses import replace
from typing import Literal, NamedTuple

from coretree.tools.topology.model import HostNode, Topology
from coretree.wire.addresses import IPV6, Group

Action = Literal["join", "leave", "start", "stop"]


class Session(NamedTuple):
    address: Group
    members: list[HostNode]
    senders: list[HostNode]


class HostChange(NamedTuple):
    # Seconds after the network has settled with the first members and senders.
    at: float
    action: Action
    host: str


class GroupUse(NamedTuple):
    address: Group
    members: list[str]
    senders: list[str]
    # In order of time.
    changes: list[HostChange]

    def at_start(self, topology: Topology) -> Session:
        return Session(self.address, *(list(map(topology.host, names)) for names in (self.members, self.senders)))

    def at_end(self, topology: Topology) -> Session:
        members, senders = list(self.members), list(self.senders)
        steps = {"join": members.append, "leave": members.remove, "start": senders.append, "stop": senders.remove}
        for change in self.changes:
            steps[change.action](change.host)
        return self._replace(members=members, senders=senders).at_start(topology)

    def every_sender(self, topology: Topology) -> list[HostNode]:
        later = (change.host for change in self.changes if change.action == "start")
        return list(map(topology.host, dict.fromkeys([*self.senders, *later])))


class Workload(NamedTuple):
    """It names hosts and routers, so that it can be sent to a worker and written to a file."""

    groups: list[GroupUse]
    # By router. One that is not here keeps the classes that the topology gives it.
    classes: dict[str, str]

    def prepare(self, topology: Topology) -> None:
        if any(group.address.family is IPV6 for group in self.groups):
            topology.use_ip("dual")
        for name, service_class in self.classes.items():
            router = topology.router(name)
            interfaces = tuple(replace(each, service_class=service_class) for each in router.settings.interfaces)
            router.configure(replace(router.settings, interfaces=interfaces))
