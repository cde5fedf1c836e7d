"""What a router can do beyond release 1.0.0, and whether all the others can too.

Capabilities ride at the end of an advert's list of settings. A 1.0.0 router compares only the start of that list, but
relays all of it, whereas it would strip a new field. The primary writes into each plan the capabilities that all
routers have, so a feature comes on or goes off as any other planned change does: everywhere at once, without loss.
A plan that a 1.0.0 router has issued or relayed says nothing of them, and under it each router goes by the adverts.

IPv6 and borders count only once some router has a use for them, so that other networks pay nothing for them.
"""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import Problem, Topic
from coretree.protocol.common.settings import DEFAULT_MODE, Settings
from coretree.protocol.routing.adverts import Adverts
from coretree.wire.addresses import RouterId
from coretree.wire.messages import Plan

# Heads a plan's list, which is thus never empty.
NEGOTIATED = 0


class Capability(NamedTuple):
    name: str
    # What happens while some router lacks it, and how to mend that, for the log.
    meanwhile: str
    remedy: str
    # A router that lists no capabilities has this one if it has the same value as ours for this shared setting.
    implied_by: str | None = None

    @property
    def code(self) -> int:
        return zlib.crc32(self.name.encode())


STANDBY = Capability("standby", "a core's death takes longer to mend", "upgrade Coretree there")
IPV6_GROUPS = Capability("ipv6", "IPv6 groups do not cross from router to router", "upgrade Coretree there")
BORDERS = Capability("border", "no border asks for what members there want", "upgrade Coretree there")
RESERVATIONS = Capability("reservations", "no rate is reserved", "upgrade Coretree there, and give it the same rates")
BYPASS = Capability("bypass", "a lost carrier takes longer to mend", "upgrade Coretree there, or turn `bypass` on")
WANTS_IPV6, IS_BORDER = zlib.crc32(b"wants ipv6"), zlib.crc32(b"is border")
# It can read SharedSettings and Wildcard, and readdresses its frames as soon as a neighbour's hellos give a new MAC.
FOLLOWS_CHANGES = zlib.crc32(b"follows changes")


def mode_capability(mode: str) -> Capability:
    # Release 1.0.0 took a user's mode too, in its own table of modes, but could not say so.
    return Capability(f"mode {mode}", f"its groups use {DEFAULT_MODE}", "give every router that mode", "group")


@dataclass(slots=True)
class CapabilitiesChanged(Event):
    """Every router now has one of ours, or no longer has."""


class Capabilities:
    def __init__(self, context: Context, adverts: Adverts) -> None:
        self._context = context
        self._adverts = adverts
        # By their names.
        self._modes: Mapping[str, Capability] = {}
        self._codes = [STANDBY.code, IPV6_GROUPS.code, BORDERS.code, FOLLOWS_CHANGES]
        # For each of ours that counts, the routers that lack it.
        self._lacking: dict[Capability, list[RouterId]] = {STANDBY: []}
        self._logged: dict[Capability, list[RouterId]] = {}
        if context.settings.bypass:
            self._codes.append(BYPASS.code)
            self._lacking[BYPASS] = []

    @property
    def lacking(self) -> dict[Capability, list[RouterId]]:
        """For each that the settings in force have a use for, the routers that lack it."""
        return self._lacking_under(self._context.settings)

    def shared_under(self, settings: Settings) -> tuple[int, ...]:
        """For a plan that follows them: the codes of those that every router has."""
        return NEGOTIATED, *(each.code for each, routers in self._lacking_under(settings).items() if not routers)

    def _lacking_under(self, settings: Settings) -> dict[Capability, list[RouterId]]:
        in_use = settings.mode_names | {RESERVATIONS.name} if settings.has_rates else settings.mode_names
        unused = [each for name, each in self._modes.items() if name not in in_use]
        return {each: routers for each, routers in self._lacking.items() if each not in unused}

    def offer(self, by_name: Mapping[str, Capability]) -> None:
        """In place of those offered before: the modes, and the reservations, that some known settings call for."""
        before, modes, self._modes = self._modes.values(), by_name.values(), by_name
        first, *others = (code for code in self._codes if code not in [each.code for each in before])
        self._codes = [first, *(each.code for each in modes), *others]
        kept = {each: routers for each, routers in self._lacking.items() if each in modes or each not in before}
        self._lacking = kept | {each: [] for each in modes if each not in kept}
        self._adverts.offer(self._codes)

    @property
    def is_ipv6_in_use(self) -> bool:
        return IPV6_GROUPS in self._lacking

    def want_ipv6(self) -> None:
        """For as long as the router runs."""
        if WANTS_IPV6 not in self._codes:
            self._codes.append(WANTS_IPV6)
            self._adverts.offer(self._codes)
            self._adverts.repeat()
            self._count_ipv6()

    @property
    def borders(self) -> set[RouterId]:
        """The routers whose adverts say that they have an upstream link, reachable or not."""
        adverts = self._adverts
        candidates = adverts.by_origin if IS_BORDER in self._codes else adverts.unlike_ours
        return {router for router in candidates if IS_BORDER in adverts.capabilities_of(router)}

    def be_border(self, is_border: bool) -> None:
        self.announce(IS_BORDER if IS_BORDER in self._codes else 0, IS_BORDER if is_border else 0)

    def settings_changed(self) -> None:
        if self._context.settings.bypass:
            self.announce(BYPASS.code if BYPASS in self._lacking else 0, BYPASS.code)
            self._lacking.setdefault(BYPASS, [])
        elif self._lacking.pop(BYPASS, None) is not None:
            self.announce(BYPASS.code, 0)

    def announce(self, before: int, now: int) -> None:
        """Replaces a fact about this router in its adverts. 0 stands for none."""
        if now != before:
            self._codes = [code for code in (*self._codes, now) if code not in (0, before)]
            self._adverts.offer(self._codes)
            self._adverts.repeat()

    def has(self, router: RouterId, capability: Capability) -> bool:
        if listed := self._adverts.capabilities_of(router):
            return capability.code in listed
        return capability.implied_by is not None and self._adverts.agrees_on(router, capability.implied_by)

    def is_shared(self, capability: Capability) -> bool:
        return self._lacking.get(capability) == []

    def all_know_wildcards(self) -> bool:
        """Plans need not say so: the routers that see it differently only repair at different speeds."""
        return all(FOLLOWS_CHANGES in self._adverts.capabilities_of(router) for router in self._adverts.unlike_ours)

    def is_on(self, capability: Capability, plan: Plan) -> bool:
        return capability.code in plan.capabilities if plan.capabilities else self.is_shared(capability)

    def review(self, routers: Iterable[RouterId]) -> None:
        unlike = self._adverts.unlike_ours
        listed = unlike.intersection(routers) if unlike else unlike
        if not self.is_ipv6_in_use and any(WANTS_IPV6 in self._adverts.capabilities_of(router) for router in listed):
            self._count_ipv6()
        if self.borders:
            self._lacking.setdefault(BORDERS, [])
        else:
            self._lacking.pop(BORDERS, None)
        for capability, before in self._lacking.items():
            self._lacking[capability] = sorted(r for r in listed if not self.has(r, capability))
            if bool(before) != bool(self._lacking[capability]):
                self._context.emit(CapabilitiesChanged())
        self._report()

    def _report(self) -> None:
        logged, self._logged = self._logged, self.lacking
        for capability, lacking in self._logged.items():
            before = logged.get(capability, [])
            if set(lacking) - set(before):
                self._context.journal.log(Topic.WARNING, self._describe_lack(capability))
            elif before and not lacking:
                self._context.journal.log(Topic.CAPABILITY, f"{capability.name} is on: every router can do it")
                if capability is IPV6_GROUPS:
                    self._adverts.repeat()  # a 1.0.0 router strips IPv6 subnets from what it relays
        texts = [self._describe_lack(capability) for capability, lacking in self._logged.items() if lacking]
        found = [Problem("capability_off", ". ".join(texts))] if texts else []
        self._context.journal.review("capability_off", found, unlogged=found)

    def _count_ipv6(self) -> None:
        if not self.is_ipv6_in_use:
            self._lacking[IPV6_GROUPS] = []
            self._context.emit(CapabilitiesChanged())

    def _describe_lack(self, capability: Capability) -> str:
        text = f"{capability.name} is off, because {self._context.listed(self._lacking[capability])} cannot do it"
        return f"{text}: {capability.meanwhile}; {capability.remedy}"
