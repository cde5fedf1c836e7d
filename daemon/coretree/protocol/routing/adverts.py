"""Spreads each router's advert, with its Pd, name and subnets, by Pd-scoped broadcast (the pseudo-diameter paper, II).

A copy is accepted only from the next hop toward its origin, and passed on only over links that fit in
what is left of the origin's Pd. That misses routers while tables are changing, so neighbours also tell
each other which adverts they have newly stored, and a router that lacks one asks for it.

A large network spaces its adverts as it does its routes. Those that leave together skip each neighbour that will have
them from another, which at a cold start is two in three.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.batches import batches
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import Problem, Topic
from coretree.protocol.common.settings import MAX_NAME_BYTES, Limits
from coretree.protocol.common.timers import Pacer
from coretree.protocol.routing.destination import LONGEST_DELAY_US
from coretree.protocol.routing.distance_vector import FORGET_AFTER, Routing
from coretree.wire.addresses import IPV4, IPV6, Address, Prefix, RouterId, dotted
from coretree.wire.codec import MAX_U32
from coretree.wire.messages import Advert, AdvertRequest, AdvertRow, Inventory, Subnet, Subnet6

MAX_SUBNETS = 240
MAX_SETTINGS = 32
LIST_AFTER, LIST_BY = 0.08, 1.0
ASK_AGAIN_AFTER = 1.0
RECLAIM_AFTER = 0.05
# Adverts in our name are left over from before a restart. But a session that outbids ours this often is alive.
DUPLICATE_AFTER = 3


@dataclass(slots=True)
class AdvertStored(Event):
    pd_changed: bool
    pd: int


class _Onward(NamedTuple):
    advert: Advert
    # None for a repair, which goes anywhere.
    scope: int | None
    came_from: Neighbor | None


# The routers of one simulation hold equal adverts, and so can share them.
_shared_advert = lru_cache(maxsize=Limits.routers)(Advert)


def _age(advert: Advert) -> tuple[int, int]:
    return advert.version, advert.session


def _copy(advert: Advert, scope: int, repair: bool, make: Callable[..., Advert] = Advert) -> Advert:
    return make(
        advert.origin,
        advert.version,
        advert.session,
        advert.pd,
        scope,
        repair,
        advert.settings,
        advert.subnets,
        advert.router_name,
        advert.round_trip_us,
        advert.subnets6,
    )


class Adverts:
    def __init__(self, context: Context, neighbors: Neighbors, routing: Routing) -> None:
        self._context = context
        self._neighbors = neighbors
        self._routing = routing
        self._capabilities: tuple[int, ...] = ()
        self.by_origin: dict[RouterId, Advert] = {}
        # The routers whose settings or capabilities are not the same as this one's.
        self.unlike_ours: set[RouterId] = set()
        # Counts stored adverts.
        self.version = 0
        self._own_version = 0
        self._longest_us = 0
        # How often each other session has had the last word under our id.
        self._outbid_by: Counter[int] = Counter()
        self._claimant = 0
        self._unlisted: set[RouterId] = set()
        self._onward: dict[RouterId, _Onward] = {}
        self._relay = Pacer(context.clock, routing.update_gap, self._send_onward)
        self._inventory = context.debounce(LIST_AFTER, LIST_BY, self._send_inventory)
        self._ask_timer = context.timer(self._ask_for_missing)
        self._reclaim_timer = context.timer(self._reclaim_id)
        self._sweep_timer = context.timer(self._sweep)
        self._sweep_timer.within(FORGET_AFTER)

    @property
    def own(self) -> Advert | None:
        return self.by_origin.get(self._context.id)

    @property
    def settled(self) -> bool:
        return not self._onward

    def conflicts(self) -> dict[RouterId, list[str]]:
        """The reachable routers whose shared settings differ from ours, and in which keys."""
        return {o: self._differing_keys(self.by_origin[o]) for o in sorted(self.unlike_ours) if self._is_in_conflict(o)}

    def offer(self, capabilities: Sequence[int]) -> None:
        """Our adverts will list these."""
        self._capabilities = tuple(capabilities)
        self.unlike_ours = {origin for origin, advert in self.by_origin.items() if advert.settings != self._settings}

    def capabilities_of(self, router: RouterId) -> tuple[int, ...]:
        advert = self.by_origin.get(router)
        return advert.settings[len(self._context.configured.fingerprints) :] if advert else ()

    def agrees_on(self, router: RouterId, setting: str) -> bool:
        return router in self.by_origin and setting not in self._differing_keys(self.by_origin[router])

    def agrees_on_all(self, router: RouterId) -> bool:
        return router in self.by_origin and not self._differing_keys(self.by_origin[router])

    def originate(self, pd: int, prefixes: Sequence[Prefix]) -> None:
        context = self._context
        self._own_version = min(self._own_version + 1, MAX_U32)
        name, round_trip_us = context.name(context.id), round(context.timing.round_trip * 1e6)
        subnets = tuple(Subnet(*prefix) for prefix in prefixes if prefix.family is IPV4)
        subnets6 = tuple(Subnet6(*prefix) for prefix in prefixes if prefix.family is IPV6)
        described = self._settings, subnets, name, round_trip_us, subnets6
        advert = Advert(context.id, self._own_version, context.session, pd, 0, False, *described)
        context.journal.log(Topic.ADVERT, f"advertising Pd {pd} and {len(prefixes)} subnets")
        self._store(advert)
        # The advertised Pd may be a held one; the scope must reach today's farthest router.
        self._pass_on(advert, self._routing.pseudo_diameter, None)

    def repeat(self) -> None:
        if self.own:
            self.originate(self.own.pd, self.own.prefixes)

    def neighbor_up(self, neighbor: Neighbor) -> None:
        self._list([neighbor], self.by_origin)

    def routers_gained(self) -> None:
        self._ask_timer.restart(ASK_AGAIN_AFTER + 4 * self._context.timing.reply)

    def receive(self, neighbor: Neighbor, advert: Advert) -> None:
        if not advert.repair and self._routing.next_hop(advert.origin) is not neighbor:
            self._context.counters["dropped_reverse_path"] += 1
        elif advert.origin == self._context.id:
            self._heard_own_id(advert.version, advert.session)
        elif self._is_new(advert.origin, _age(advert)) and self._has_room_for(advert):
            self._store(advert)
            self._pass_on(advert, None if advert.repair else advert.scope, neighbor)

    def receive_inventory(self, neighbor: Neighbor, inventory: Inventory) -> None:
        missing = []
        for origin, version, session in inventory.adverts:
            if origin == self._context.id:
                self._heard_own_id(version, session)
            elif self._is_new(origin, (version, session)):
                missing.append(origin)
        if missing:
            self._neighbors.send(neighbor, AdvertRequest(tuple(missing)))

    def receive_request(self, neighbor: Neighbor, request: AdvertRequest) -> None:
        for origin in sorted(self.by_origin.keys() & request.origins):
            self._context.counters["adverts_repaired"] += 1
            self._neighbors.send(neighbor, _copy(self.by_origin[origin], 0, repair=True))

    @property
    def _settings(self) -> tuple[int, ...]:
        return *self._context.configured.fingerprints.values(), *self._capabilities

    def _is_new(self, origin: RouterId, age: tuple[int, int]) -> bool:
        known = self.by_origin.get(origin)
        return known is None or age > _age(known)

    def _has_room_for(self, advert: Advert) -> bool:
        if (
            len(advert.subnets) + len(advert.subnets6) > MAX_SUBNETS
            or len(advert.settings) > MAX_SETTINGS
            or len(advert.router_name.encode()) > MAX_NAME_BYTES
        ):
            self._context.nonsense(f"the advert of {dotted(advert.origin)} is too large")
            return False
        if advert.origin in self.by_origin or len(self.by_origin) < self._context.settings.limits.routers:
            return True
        self._context.over_limit("routers", f"ignoring the advert of {dotted(advert.origin)}")
        return False

    def _pass_on(self, advert: Advert, scope: int | None, came_from: Neighbor | None) -> None:
        self._onward[advert.origin] = _Onward(self.by_origin[advert.origin], scope, came_from)
        self._relay.poke_after_inputs()

    def _send_onward(self) -> None:
        onward, self._onward = self._onward.values(), {}
        for neighbor in self._neighbors.up:
            cost = neighbor.cost
            for advert, scope, came_from in onward:
                if neighbor is came_from or (
                    len(onward) > 1 and self._routing.has_another_way(neighbor, advert.origin)
                ):
                    continue
                if scope is None:
                    self._neighbors.send(neighbor, _copy(advert, 0, repair=True))
                elif cost <= scope:
                    self._neighbors.send(neighbor, _copy(advert, scope - cost, repair=False))

    def _store(self, advert: Advert) -> None:
        advert = _copy(advert, 0, False, _shared_advert)
        old = self.by_origin.get(advert.origin)
        self.by_origin[advert.origin] = advert
        is_unlike = advert.settings != self._settings
        (self.unlike_ours.add if is_unlike else self.unlike_ours.discard)(advert.origin)
        self._context.learn_name(advert.origin, advert.router_name)
        self.version += 1
        if advert.round_trip_us > self._longest_us or (old and old.round_trip_us == self._longest_us):
            self._find_longest_round_trip()
        self._unlisted.add(advert.origin)
        self._inventory.poke()
        if is_unlike and (keys := self._differing_keys(advert)):
            text = (
                f"router {self._context.name(advert.origin)} differs from this one in "
                f"{', '.join(keys)}: these settings must be the same on every router"
            )
            problem = Problem("settings_conflict", text, address=Address(advert.origin))
            self._context.journal.warn(problem, lambda: self._is_in_conflict(advert.origin))
        self._context.emit(AdvertStored(pd_changed=old is None or old.pd != advert.pd, pd=advert.pd))

    def _find_longest_round_trip(self) -> None:
        self._longest_us = max((advert.round_trip_us for advert in self.by_origin.values()), default=0)
        self._context.timing.learn_longest(min(self._longest_us, 2 * LONGEST_DELAY_US) / 1e6)

    def _is_in_conflict(self, origin: RouterId) -> bool:
        advert = self.by_origin.get(origin)
        return bool(advert and origin in self._routing.reachable and self._differing_keys(advert))

    def _differing_keys(self, advert: Advert) -> list[str]:
        return self._context.configured.keys_unlike(advert.settings)

    def _heard_own_id(self, version: int, session: int) -> None:
        if session == self._context.session or version < self._own_version:
            return
        self._own_version = version
        # Until we have advertised, there is nothing to outbid: our first advert will be above it.
        if self.own:
            self._claimant = session
            self._reclaim_timer.within(ASK_AGAIN_AFTER if self._outbid_by else RECLAIM_AFTER)

    def _reclaim_id(self) -> None:
        self._outbid_by[self._claimant] += 1
        if self._outbid_by[self._claimant] >= DUPLICATE_AFTER:
            text = f"another router also has the id {dotted(self._context.id)}: give each router its own router_id"
            self._context.journal.warn(Problem("duplicate_id", text))
        self.repeat()

    def _send_inventory(self) -> None:
        self._list(self._neighbors.up, self._unlisted & self.by_origin.keys())
        self._unlisted.clear()

    def _list(self, neighbors: list[Neighbor], origins: Iterable[RouterId]) -> None:
        rows = [AdvertRow(origin, *_age(self.by_origin[origin])) for origin in origins]
        for batch in batches(rows):
            self._neighbors.send_all(neighbors, Inventory(batch))

    def _ask_for_missing(self) -> None:
        missing: dict[Neighbor, list[RouterId]] = {}
        for router in self._routing.reachable - self.by_origin.keys():
            if neighbor := self._routing.next_hop(router):
                missing.setdefault(neighbor, []).append(router)
        for neighbor, origins in missing.items():
            self._ask_timer.within(ASK_AGAIN_AFTER + self._context.timing.reply)
            for batch in batches(origins):
                self._neighbors.send(neighbor, AdvertRequest(batch))

    def _sweep(self) -> None:
        self._sweep_timer.within(FORGET_AFTER)
        self._outbid_by.clear()
        for origin in [origin for origin in self.by_origin if not self._routing.knows(origin)]:
            del self.by_origin[origin]
            self.unlike_ours.discard(origin)
            self._context.forget_name(origin)
        self._find_longest_round_trip()
