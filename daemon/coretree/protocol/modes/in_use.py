"""The modes that this router's settings call for, and which of them a group follows under a given plan."""

from coretree.protocol.border.spans import union
from coretree.protocol.common.settings import DEFAULT_MODE, Settings
from coretree.protocol.modes import RELEASE_1_0_MODES, ModeTable
from coretree.protocol.modes.base import Mode, Services
from coretree.protocol.modes.choosing.interface import GroupMode
from coretree.protocol.modes.on_trees import ModeOnTrees, on_trees
from coretree.protocol.modes.redundant import Redundant
from coretree.protocol.modes.stateful import StatefulMode
from coretree.protocol.modes.unrouted import Unrouted
from coretree.protocol.routing.capabilities import IPV6_GROUPS, RESERVATIONS, mode_capability
from coretree.wire.addresses import IPV4, Family, Group, GroupSpan, RouterId
from coretree.wire.codec import Message
from coretree.wire.messages import Plan, TreeRow


def _completed(mode: type[Mode]) -> type[ModeOnTrees]:
    if not issubclass(mode, GroupMode):
        return on_trees(mode)
    from coretree.protocol.modes.choosing.mode import ChoosingMode  # most routers never need it

    return type(mode.__name__, (mode, ChoosingMode), {})


class ModesInUse:
    def __init__(self, services: Services, classes: ModeTable) -> None:
        self._services = services
        self._context = services.context
        self._capabilities = services.capabilities
        self._classes = ModeTable() | classes
        # One that is no longer used stays, with no groups.
        self._modes: dict[str, ModeOnTrees] = {}
        self.stateful: list[StatefulMode] = []
        self._unrouted = on_trees(Unrouted)(services)
        self.follow_tables()

    def learn(self, classes: ModeTable) -> None:
        """A mode that has been made keeps its code."""
        self._classes |= classes

    def follow_tables(self) -> list[StatefulMode]:
        """Makes ready the modes of every table that a plan may follow. Returns the new ones that keep state."""
        wanted = {mode for table in self._context.known_settings.values() for mode in table.mode_names}
        # A neighbour's table may have a user's mode whose code this router lacks.
        self.configured = sorted(wanted & self._classes.keys())
        # A mode that not every release has is a capability. While a router lacks it, the default stands in.
        self._needs = {name: mode_capability(name) for name in self.configured if name not in RELEASE_1_0_MODES}
        has_rates = any(table.has_rates for table in self._context.known_settings.values())
        self._capabilities.offer(self._needs | ({RESERVATIONS.name: RESERVATIONS} if has_rates else {}))
        names = sorted({*self.configured, DEFAULT_MODE}) if wanted - RELEASE_1_0_MODES else self.configured
        made = {name: _completed(self._classes[name])(self._services) for name in names if name not in self._modes}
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
        return (plan and self._context.named_by(plan)) or self._context.settings

    def wants_priorities_under(self, table: Settings) -> bool:
        return any(self.named(name).wants_priorities for name in table.mode_names)

    def _find_noticed_spans(self) -> list[GroupSpan]:
        tables = self._context.known_settings.values()
        return union(span for table in tables for span, name in table.spans if self.named(name).per_group)

    @property
    def is_redundancy_on(self) -> bool:
        return Redundant.name in self._needs and self._capabilities.is_shared(self._needs[Redundant.name])

    @property
    def wants_routes(self) -> bool:
        """Whether a mode that every router has needs all their routes at the primary."""
        return any(self._modes[n].wants_routes and self._capabilities.is_shared(c) for n, c in self._needs.items())

    def named(self, name: str, plan: Plan | None = None) -> ModeOnTrees:
        """With a plan, the mode that stands for it under that plan."""
        is_off = plan is not None and name in self._needs and not self._capabilities.is_on(self._needs[name], plan)
        return self._modes[DEFAULT_MODE if is_off or name not in self._modes else name]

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
        names, code = () if group is None else self._context.modes_of(group), getattr(message, "mode", 0)
        for mode in self.stateful:
            if group is None or (mode.name in names and mode.code == code):
                mode.receive(sender, message)

    def trees_for(self, plan: Plan) -> list[TreeRow]:
        modes = [self.named(name, plan) for name in self.names_under(plan)]
        return list(dict.fromkeys(TreeRow(root, mode.kind) for mode in modes for root in mode.roots(plan)))
