"""The modes that this router's settings call for, and which of them a group follows under a given plan."""

from collections.abc import Mapping

from coretree.protocol.border.spans import union
from coretree.protocol.common.settings import DEFAULT_MODE, Settings
from coretree.protocol.modes import RELEASE_1_0_MODES
from coretree.protocol.modes.base import Mode, Services
from coretree.protocol.modes.on_trees import ModeOnTrees, on_trees
from coretree.protocol.modes.redundant import Redundant
from coretree.protocol.modes.stateful import StatefulMode
from coretree.protocol.modes.unrouted import Unrouted
from coretree.protocol.routing.capabilities import IPV6_GROUPS, mode_capability
from coretree.wire.addresses import IPV4, Family, Group, GroupSpan, RouterId
from coretree.wire.codec import Message
from coretree.wire.messages import Plan, TreeRow


class ModesInUse:
    def __init__(self, services: Services, classes: Mapping[str, type[Mode]]) -> None:
        self._services = services
        self._context = services.context
        self._capabilities = services.capabilities
        self._classes = dict(classes)
        # One that is no longer used stays, with no groups.
        self._modes: dict[str, ModeOnTrees] = {}
        self.stateful: list[StatefulMode] = []
        self._unrouted = on_trees(Unrouted)(services)
        self.follow_tables()

    def learn(self, classes: Mapping[str, type[Mode]]) -> None:
        self._classes = {**classes, **self._classes}

    def follow_tables(self) -> list[StatefulMode]:
        """Makes ready the modes of every table that a plan may follow. Returns the new ones that keep state."""
        self.configured = sorted({mode for table in self._context.mode_tables.values() for _, mode in table.spans})
        # A mode that not every release has is a capability. While a router lacks it, the default stands in.
        self._needs = {name: mode_capability(name) for name in self.configured if name not in RELEASE_1_0_MODES}
        self._capabilities.offer(list(self._needs.values()))
        names = sorted({*self.configured, DEFAULT_MODE}) if self._needs else self.configured
        made = {name: on_trees(self._classes[name])(self._services) for name in names if name not in self._modes}
        self._modes |= made
        self.wants_priorities = any(self._modes[name].wants_priorities for name in names)
        self.per_group = any(self._modes[name].per_group for name in names)
        # The groups whose senders choose their trees one by one.
        self.noticed_spans = self._find_noticed_spans()
        stateful = [mode for mode in made.values() if isinstance(mode, StatefulMode)]
        self.stateful += stateful
        return stateful

    def table_under(self, plan: Plan | None) -> Settings:
        """That in force, unless the plan names another that this router knows."""
        tables = self._context.mode_tables
        named = (tables[code] for code in plan.capabilities if code in tables) if plan and len(tables) > 1 else ()
        return next(iter(named), self._context.settings)

    def _find_noticed_spans(self) -> list[GroupSpan]:
        tables = self._context.mode_tables.values()
        return union(span for table in tables for span, name in table.spans if self._modes[name].per_group)

    @property
    def is_redundancy_on(self) -> bool:
        return Redundant.name in self._needs and self._capabilities.is_shared(self._needs[Redundant.name])

    def named(self, name: str, plan: Plan | None = None) -> ModeOnTrees:
        """With a plan, the mode that stands for it under that plan."""
        is_off = plan is not None and name in self._needs and not self._capabilities.is_on(self._needs[name], plan)
        return self._modes[DEFAULT_MODE if is_off else name]

    def routes(self, family: Family, plan: Plan | None) -> bool:
        if family is IPV4:
            return True
        return self._capabilities.is_on(IPV6_GROUPS, plan) if plan else self._capabilities.is_shared(IPV6_GROUPS)

    def spans_under(self, plan: Plan) -> list[tuple[GroupSpan, str]]:
        return [(span, name) for span, name in self.table_under(plan).spans if self.routes(span.family, plan)]

    def names_under(self, plan: Plan) -> list[str]:
        return sorted({name for _, name in self.spans_under(plan)})

    def of(self, group: Group, plan: Plan | None = None) -> ModeOnTrees:
        name = self.table_under(plan).mode_of(group)
        return self.named(name, plan) if self.routes(group.family, plan) else self._unrouted

    def stateful_for(self, group: Group) -> list[StatefulMode]:
        """Those of the group in any table, and those that it has left but that still hold something for it."""
        if not self.stateful or not self.routes(group.family, None):
            return []
        names = self._context.modes_of(group)
        return [mode for mode in self.stateful if mode.name in names or group in mode.groups_with_state()]

    def receive(self, sender: RouterId, message: Message) -> None:
        group = getattr(message, "group", None)
        names = () if group is None else self._context.modes_of(group)
        for mode in (mode for mode in self.stateful if mode.name in names):
            mode.receive(sender, message)

    def trees_for(self, plan: Plan) -> list[TreeRow]:
        modes = [self.named(name, plan) for name in self.names_under(plan)]
        return list(dict.fromkeys(TreeRow(root, mode.kind) for mode in modes for root in mode.roots(plan)))
