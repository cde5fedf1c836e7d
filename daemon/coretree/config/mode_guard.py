"""Keeps a user's mode at arm's length, and turns a mistake in it into one line that says where it is."""

import reprlib
import sys
import traceback
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar

from coretree.errors import InputError
from coretree.protocol.modes import MODES
from coretree.protocol.modes.base import Mode, Services
from coretree.protocol.modes.choosing.interface import Audience, GroupMode
from coretree.protocol.modes.choosing.network_map import NetworkMap
from coretree.protocol.modes.on_trees import ModeOnTrees, on_trees
from coretree.wire.addresses import IPV4, ROUTABLE, Group, RouterId, dotted
from coretree.wire.codec import MAX_U32
from coretree.wire.messages import Plan


def describe_failure(error: BaseException, path: str | None) -> str:
    """Names the last line of the user's file that was running."""
    if isinstance(error, SyntaxError):
        return f"line {error.lineno}: {error.msg}" if error.lineno else error.msg
    lines = [line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == path]
    return f"{f'line {lines[-1]}: ' if lines else ''}{type(error).__name__}: {' '.join(str(error).split())}"


def guarded(mode: type[Mode], name: str) -> type[Mode]:
    if issubclass(mode, GroupMode):
        return type(mode.__name__, (_GroupGuard,), {"name": name, "theirs": mode})
    built_in = next((base for base in mode.__mro__ if base in MODES.values()), ModeOnTrees)
    inherited = {key: getattr(on_trees(built_in), key) for key in ("kind", "wants_priorities")}
    return type(
        mode.__name__, (_PlanGuard,), {"name": name, "per_group": bool(mode.per_group), "theirs": mode, **inherited}
    )


def _is_router_id(value: object) -> bool:
    return isinstance(value, int) and not isinstance(value, bool) and 0 < value <= MAX_U32


class _Guard(Mode):
    """Asks the user's class only the public questions, so it may use any other name for its own ends."""

    theirs: ClassVar[type[Mode]]
    _mode: Mode

    def __init__(self, services: Services) -> None:
        super().__init__(services)
        self._path = getattr(sys.modules.get(self.theirs.__module__), "__file__", None)
        self._mode = self._call(self.theirs, services)
        if getattr(self._mode, "services", None) is not services:
            raise self._error("__init__ must call super().__init__(services)")

    def _call(self, function: Callable[..., Any], *arguments: object) -> Any:
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            raise self._error(describe_failure(error, self._path)) from None

    def _error(self, problem: str) -> InputError:
        return InputError(": ".join(filter(None, [f"mode {self.name}", self._path, problem])))


class _PlanGuard(_Guard):
    def roots(self, plan: Plan) -> Sequence[RouterId]:
        return self._ask("roots", plan)

    def cores(self, group: Group, plan: Plan) -> Sequence[RouterId]:
        cores = self._ask_among_roots("cores", group, plan)
        if self.per_group and len(cores) > 1:
            raise self._error(f"with per_group, cores must return one router, and for {group} it returned {len(cores)}")
        send_to = set(self.send_to(group, plan))
        if not self.per_group and send_to != set(self.send_to(ROUTABLE[IPV4].first, plan)):
            raise self._error("the trees that senders use depend on the group: set per_group = True")
        if len(shared := send_to.intersection(cores)) != 1:
            raise self._error(f"cores and send_to must have one router in common, and for {group} have {len(shared)}")
        return cores

    def send_to(self, group: Group, plan: Plan) -> Sequence[RouterId]:
        return self._ask_among_roots("send_to", group, plan)

    def _ask_among_roots(self, method: str, group: Group, plan: Plan) -> list[RouterId]:
        chosen = self._ask(method, group, plan)
        if strangers := set(chosen).difference(self.roots(plan)):
            raise self._error(f"{method} returned {dotted(min(strangers))}, which is not among the roots")
        return chosen

    def _ask(self, method: str, *arguments: object) -> list[RouterId]:
        answer = self._call(getattr(self._mode, method), *arguments)
        routers = self._call(list, answer) if isinstance(answer, Iterable) else None
        if routers is None or not all(map(_is_router_id, routers)):
            raise self._error(f"{method} should return a list of router ids, as plan.core_ids is, not {answer!r}")
        if not routers:
            raise self._error(f"{method} returned no router")
        return list(dict.fromkeys(routers))


class _GroupGuard(_Guard, GroupMode):
    _mode: GroupMode

    def choose_core(self, audience: Audience, network: NetworkMap) -> RouterId | None:
        core = self._call(self._mode.choose_core, audience, network)
        if core is None:
            return None
        if not _is_router_id(core):
            raise self._error(f"choose_core should return one router id or None, not {reprlib.repr(core)}")
        if core not in network.routers:
            raise self._error(f"choose_core returned {dotted(core)} for {audience.group}, and there is no such router")
        return RouterId(core)
