"""Turns a mistake in a user's mode into one line that says where it is."""

import sys
import traceback
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar

from coretree.errors import InputError
from coretree.protocol.modes.base import Mode, Services
from coretree.wire.addresses import Group, RouterId, dotted
from coretree.wire.codec import MAX_U32
from coretree.wire.messages import Plan


def describe_failure(error: BaseException, path: str | None) -> str:
    """Names the last line of the user's file that was running."""
    if isinstance(error, SyntaxError):
        return f"line {error.lineno}: {error.msg}" if error.lineno else error.msg
    lines = [line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == path]
    return f"{f'line {lines[-1]}: ' if lines else ''}{type(error).__name__}: {' '.join(str(error).split())}"


def guarded(mode: type[Mode], name: str) -> type[Mode]:
    path = getattr(sys.modules.get(mode.__module__), "__file__", None)
    return type(mode.__name__, (_Guard, mode), {"name": name, "_guarded_path": path})


def _is_router_id(value: object) -> bool:
    return isinstance(value, int) and not isinstance(value, bool) and 0 < value <= MAX_U32


class _Guard(Mode):
    """Comes before the user's class, so `super()` is their code."""

    _guarded_path: ClassVar[str | None]

    def __init__(self, services: Services) -> None:
        self._guard_call(super().__init__, services)
        if getattr(self, "services", None) is not services:
            raise self._guard_error("__init__ must call super().__init__(services)")

    def roots(self, plan: Plan) -> Sequence[RouterId]:
        roots = self._guard_routers("roots", super().roots, plan)
        if not roots:
            raise self._guard_error("roots returned no router: at least one must get a tree")
        return roots

    def cores(self, group: Group, plan: Plan) -> Sequence[RouterId]:
        return self._guard_among_roots("cores", super().cores, group, plan)

    def send_to(self, group: Group, plan: Plan) -> Sequence[RouterId]:
        return self._guard_among_roots("send_to", super().send_to, group, plan)

    def _guard_among_roots(self, name: str, method: Callable[..., Any], group: Group, plan: Plan) -> list[RouterId]:
        chosen = self._guard_routers(name, method, group, plan)
        if strangers := set(chosen).difference(self.roots(plan)):
            raise self._guard_error(f"{name} returned {dotted(min(strangers))}, which is not among the roots")
        return chosen

    def _guard_routers(self, name: str, method: Callable[..., Any], *arguments: object) -> list[RouterId]:
        answer = self._guard_call(method, *arguments)
        routers = self._guard_call(list, answer) if isinstance(answer, Iterable) else None
        if routers is None or not all(map(_is_router_id, routers)):
            raise self._guard_error(f"{name} should return a list of router ids, as plan.core_ids is, not {answer!r}")
        return list(dict.fromkeys(routers))

    def _guard_call(self, method: Callable[..., Any], *arguments: object) -> Any:
        try:
            return method(*arguments)
        except InputError:
            raise
        except Exception as error:
            raise self._guard_error(describe_failure(error, self._guarded_path)) from None

    def _guard_error(self, problem: str) -> InputError:
        return InputError(": ".join(filter(None, [f"mode {self.name}", self._guarded_path, problem])))
