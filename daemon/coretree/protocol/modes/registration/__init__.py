"""Tells one router who wants and who sends each group, for any mode that chooses cores group by group.

That router is the bootstrap router, which the active plan names. Every router with members or senders of a group
keeps a `Registration` there. The bootstrap router keeps them in the group's `Registry`, and announces the mode's
choice to them all. A mode derives a class from each of the two, and from `RegisteringMode`, which looks after them.
"""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import islice
from typing import ClassVar, Generic, TypeVar

from coretree.protocol.common.slices import WORK_PER_MESSAGE, Backlog
from coretree.protocol.hosts.members import GroupsChanged
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.registration.registration import NO_BOOTSTRAP, Bootstrap, Registration, withdrawal
from coretree.protocol.modes.registration.registry import Registry
from coretree.protocol.modes.stateful import StatefulMode
from coretree.wire.addresses import Group, RouterId
from coretree.wire.codec import Message
from coretree.wire.messages import Activate, Plan, Register, Registered

TIDY_EVERY = 3.0

_Registration = TypeVar("_Registration", bound=Registration)
_Registry = TypeVar("_Registry", bound=Registry)
_Kept = TypeVar("_Kept")


class RegisteringMode(StatefulMode, Generic[_Registration, _Registry]):
    per_group = True
    # The one of the settings' limits that bounds a router's registrations.
    limit: ClassVar[str] = "trees"
    registration_class: type[_Registration]

    def __init__(self, services: Services) -> None:
        super().__init__(services)
        self._registrations: dict[Group, _Registration] = {}
        self._registries: dict[Group, _Registry] = {}
        self._bootstrap = NO_BOOTSTRAP._replace(mode=self.code)
        self._idle: set[Group] = set()
        # Those with members or senders here that are beyond the limit.
        self._unregistered: set[Group] = set()
        self._backlog = Backlog(services.context)
        self._tidy_timer = services.context.timer(self._tidy)
        self._tidy_timer.within(TIDY_EVERY)

    @property
    def settled(self) -> bool:
        are_registered = all(each.settled for each in self._registrations.values())
        return are_registered and not self._backlog.running and all(each.settled for each in self._registries.values())

    def groups_with_state(self) -> Collection[Group]:
        return self._registrations

    def hosts_changed(self, group: Group) -> None:
        senders, hosts = self.services.senders, self.services.hosts
        self._unregistered.discard(group)
        # Until its mode is in force, the bootstrap router may not know of it.
        is_in_force = self.services.context.settings.mode_of(group) == self.name
        is_new = is_in_force and group not in self._registrations
        if is_new and self.serves(group) and (group in senders.last_seen or hosts.bounds_ms(group)):
            self._register(group)
        if registration := self._registrations.get(group):
            self._idle.discard(group)
            registration.follow_settings(is_in_force, self._bootstrap.informed_at)
            registration.update(self.serves(group))

    def tables_changed(self) -> None:
        # For a group that has just been given this mode, every router starts to register at about this time.
        context = self.services.context
        self._bootstrap = self._bootstrap._replace(informed_at=context.clock.now + context.timing.switchover)
        for group in [group for group in self._registries if not self.serves(group)]:
            self._registries.pop(group).close()

    def routers_changed(self) -> None:
        # If there is a backlog, the next tidying will see to it.
        if not self._backlog.running:
            self._for_each(self._registries, lambda registry: registry.drop_the_gone())
        self._follow(self._bootstrap.router)

    def plan_switched(self, plan: Plan) -> None:
        self._follow(self._bootstrap_under(plan))
        if self._bootstrap.router != self.services.context.id:
            for group in list(self._registries):
                self._registries.pop(group).close()

    def receive(self, sender: RouterId, message: Message) -> None:
        if isinstance(message, Register):
            if registry := self._registry_for(message.group):
                registry.register(sender, message)
        elif isinstance(message, Registered):
            if message.group in self._registrations and (registration := self._addressed_by(sender, message.group)):
                registration.acknowledge(message.revision)
        elif isinstance(message, Activate) and (registration := self._addressed_by(sender, message.group)):
            registration.activate(message)

    def _bootstrap_under(self, plan: Plan) -> RouterId:
        return plan.cores[0].router

    @abstractmethod
    def _new_registry(self, group: Group) -> _Registry: ...

    def _for_each(
        self, kept: Mapping[Group, _Kept], act: Callable[[_Kept], None], groups: Iterable[Group] | None = None
    ) -> None:
        """A slice at a time, for all groups or for these."""

        def act_on(some: list[Group]) -> None:
            for group in filter(kept.__contains__, some):
                act(kept[group])

        self._backlog.for_each_slice(kept if groups is None else groups, act_on, WORK_PER_MESSAGE)

    @property
    def _room(self) -> int:
        return int(getattr(self.services.context.settings.limits, self.limit)) - len(self._registrations)

    def _register(self, group: Group) -> None:
        context = self.services.context
        if self._room > 0:
            self._registrations[group] = self.registration_class(self.services, group, self._bootstrap)
        else:
            self._unregistered.add(group)
            refused = f"further groups in mode {self.name} are not registered, and members here may get nothing"
            context.over_limit(self.limit, refused, lasts=lambda: self._unregistered)

    def _addressed_by(self, sender: RouterId, group: Group) -> _Registration | None:
        """For a message that only the bootstrap router may send."""
        if group not in self._registrations:
            # It has a registration from before this router restarted.
            self.services.routed.send(sender, withdrawal(group, self.code))
        elif sender != self._bootstrap.router:
            self.services.context.counters[f"{self.name}_from_other_bootstrap"] += 1
        else:
            return self._registrations[group]
        return None

    def _registry_for(self, group: Group) -> _Registry | None:
        context = self.services.context
        if self._bootstrap.router != context.id:
            return None  # the message crossed a change of plan, and will be sent again to the right router
        if group not in self._registries:
            if len(self._registries) >= context.settings.limits.groups:
                context.over_limit("groups", f"not selecting cores for {group}")
                return None
            self._registries[group] = self._new_registry(group)
        return self._registries[group]

    def _follow(self, router: RouterId) -> None:
        """Registers afresh with a new bootstrap router, or with one that has restarted."""
        context, advert = self.services.context, self.services.adverts.by_origin.get(router)
        session, old = advert.session if advert else 0, self._bootstrap
        if (router, session) != (old.router, old.session):
            informed_at = context.clock.now + context.timing.switchover if old.router else old.informed_at
            self._bootstrap = Bootstrap(router, session, informed_at, self._registrations, self.code)
            # If it has room for only some groups, those that have had a choice made for them must come first.
            groups = sorted(self._registrations, key=lambda group: not self._registrations[group].entry.active)
            self._for_each(self._registrations, lambda registration: registration.move_to(self._bootstrap), groups)

    def _tidy(self) -> None:
        self._tidy_timer.within(TIDY_EVERY)
        if self._backlog.running:
            return
        self._backlog.for_each_slice(self._registrations | self._registries, self._tidy_some, WORK_PER_MESSAGE)
        if self._unregistered and self._room > 0:
            self.services.context.emit(GroupsChanged(set(islice(self._unregistered, self._room))))

    def _tidy_some(self, groups: list[Group]) -> None:
        for group in groups:
            # A router that has just left stays a while, in case the others still count on it.
            if group in self._idle:
                self._idle.remove(group)
                self._registrations.pop(group).close()
            elif group in self._registrations and not self._registrations[group].is_needed:
                self._idle.add(group)
            if registry := self._registries.get(group):
                registry.drop_the_gone()
                if not registry.entries:
                    self._registries.pop(group).close()
