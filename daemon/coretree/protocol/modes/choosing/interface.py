"""What a mode must say if it chooses a core for each group. All of it is public: docs/research/adding-a-mode.md."""

from typing import NamedTuple

from coretree.protocol.modes.base import Mode
from coretree.protocol.modes.choosing.network_map import NetworkMap
from coretree.wire.addresses import Group, RouterId


class Audience(NamedTuple):
    group: Group
    # The routers that have some, in order of id. Neither is empty.
    members: tuple[RouterId, ...]
    senders: tuple[RouterId, ...]
    # None while the group is on the backbone, or its core is no longer a candidate.
    core: RouterId | None


class GroupMode(Mode):
    def choose_core(self, audience: Audience, network: NetworkMap) -> RouterId | None:
        """One of `network.candidates`, or None for the backbone. Return `audience.core` to stay."""
        raise NotImplementedError
