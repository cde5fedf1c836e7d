"""The modes that this router's settings call for, and which of them a group follows under a given plan."""

from collections.abc import Mapping

from coretree.protocol.common.settings import DEFAULT_MODE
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
        self._context = services.context
        self.configured = sorted({mode for _, mode in self._context.settings.spans})
        # A mode that not every release has is a capability. While a router lacks it, the default stands in.
        self._needs = {name: mode_capability(name) for name in self.configured if name not in RELEASE_1_0_MODES}
        self._capabilities = services.capabilities
        self._capabilities.offer(list(self._needs.values()))
        names = sorted({*self.configured, DEFAULT_MODE}) if self._needs else self.configured
        self._modes = {name: on_trees(classes[name])(services) for name in names}
        self.stateful = [mode for mode in self._modes.values() if isinstance(mode, StatefulMode)]
        self.wants_priorities = any(mode.wants_priorities for mode in self._modes.values())
        self.per_group = any(mode.per_group for mode in self._modes.values())
        self._unrouted = on_trees(Unrouted)(services)

    @property
    def noticed_spans(self) -> list[GroupSpan]:
        """The groups whose senders choose their trees one by one."""
        return [span for span, name in self._context.settings.spans if self._modes[name].per_group]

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
        return [(span, name) for span, name in self._context.settings.spans if self.routes(span.family, plan)]

    def names_under(self, plan: Plan) -> list[str]:
        return sorted({name for _, name in self.spans_under(plan)})

    def of(self, group: Group, plan: Plan | None = None) -> ModeOnTrees:
        name = self._context.settings.mode_of(group)
        return self.named(name, plan) if self.routes(group.family, plan) else self._unrouted

    def receive(self, sender: RouterId, message: Message) -> None:
        group = getattr(message, "group", None)
        if group is not None and isinstance(mode := self.named(self._context.settings.mode_of(group)), StatefulMode):
            mode.receive(sender, message)

    def trees_for(self, plan: Plan) -> list[TreeRow]:
        modes = [self.named(name, plan) for name in self.names_under(plan)]
        return list(dict.fromkeys(TreeRow(root, mode.kind) for mode in modes for root in mode.roots(plan)))
