"""What a router can do beyond release 1.0.0, and whether all the others can too.

Capabilities ride at the end of an advert's list of settings. A 1.0.0 router compares only the start of that list, but
relays all of it, whereas it would strip a new field. The primary writes into each plan the capabilities that all
routers have, so a feature comes on or goes off as any other planned change does: everywhere at once, without loss.
"""

import zlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Topic
from coretree.protocol.routing.adverts import Adverts
from coretree.wire.addresses import RouterId


class Capability(NamedTuple):
    name: str
    # What happens while some router lacks it, and how to mend that, for the log.
    meanwhile: str
    remedy: str

    @property
    def code(self) -> int:
        return zlib.crc32(self.name.encode())


class Capabilities:
    def __init__(self, context: Context, adverts: Adverts, own: Sequence[Capability]) -> None:
        self._context = context
        self._adverts = adverts
        # For each of ours, the routers that lack it.
        self.lacking: dict[Capability, list[RouterId]] = {capability: [] for capability in own}
        adverts.offer([capability.code for capability in own])

    @property
    def shared(self) -> tuple[int, ...]:
        """The codes of those that every router has."""
        return tuple(capability.code for capability, routers in self.lacking.items() if not routers)

    def review(self, routers: Iterable[RouterId]) -> None:
        offered = {router: self._adverts.capabilities_of(router) for router in routers} if self.lacking else {}
        for capability, before in self.lacking.items():
            lacking = sorted(router for router, codes in offered.items() if capability.code not in codes)
            self.lacking[capability] = lacking
            if set(lacking) - set(before):
                names = self._context.listed(lacking)
                text = f"{capability.name} is off, because {names} cannot do it: {capability.meanwhile}"
                self._context.journal.log(Topic.WARNING, f"{text}; {capability.remedy}")
            elif before and not lacking:
                self._context.journal.log(Topic.CAPABILITY, f"{capability.name} is on: every router can do it")
