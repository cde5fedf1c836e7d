"""Finds modes: built in, installed under an entry point, or in a user's file, written FILE.py:Class."""

import re
import sys
from collections import ChainMap
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from types import MappingProxyType, ModuleType
from typing import Any, NamedTuple

from coretree.config.mode_guard import describe_failure, guarded
from coretree.errors import InputError
from coretree.inputs.words import choose, keyword, suggestion
from coretree.protocol.common.settings import MODE_NAME, Settings
from coretree.protocol.modes import MODES, ModeTable
from coretree.protocol.modes.base import Mode
from coretree.protocol.modes.choosing.interface import GroupMode

# The router's own, and those that are written against the public interface. A user's file or package may take
# the name of one of the latter, since release 1.1.0 had none of them.
_ON_PUBLIC_NAMES = ModeTable(fitted="coretree.fitted:Fitted")
BUILT_IN = ChainMap[str, type[Mode]](_ON_PUBLIC_NAMES, MODES)
ENTRY_POINTS = "coretree.modes"
_SOURCES: dict[str, bytes] = {}
# A worker's threads may be running jobs with different versions of one file.
_SENT_SOURCES: ContextVar[Mapping[str, bytes]] = ContextVar("sent_sources", default=MappingProxyType({}))


class ModeChoice(NamedTuple):
    name: str
    # FILE.py:Class with an absolute path, if it was given that way.
    file: str | None = None


# `choose_mode` or `name_mode`.
ModeFinder = Callable[[str, Path], ModeChoice]


def mode_names() -> list[str]:
    """Every mode that can be asked for by name."""
    return list(dict.fromkeys([*BUILT_IN, *_installed()]))


def name_mode(text: str, directory: Path) -> ModeChoice:
    """Runs none of the mode's code, so one in a file goes by its path. Raises ValueError."""
    path, colon, class_name = text.strip().rpartition(":")
    if colon or class_name.endswith(".py"):
        path = str((directory / Path(path or class_name).expanduser()).resolve())
        source_of(path)
        file = f"{path}:{class_name if colon else ''}"
        return ModeChoice(file, file)
    # Looking for installed modes costs a daemon megabytes, so the built-in ones come first.
    return ModeChoice(choose(text, BUILT_IN if keyword(text) in BUILT_IN else mode_names(), "mode"))


def choose_mode(text: str, directory: Path) -> ModeChoice:
    """Loads the mode, which runs its code. A relative path starts at `directory`. Raises ValueError."""
    choice = name_mode(text, directory)
    return choice._replace(name=_load(choice).name)


def load_modes(settings: Settings) -> ModeTable:
    """The class of each mode that a router with these settings may use."""
    try:
        named = {each.mode: _load(ModeChoice(each.mode, each.mode_file)) for each in settings.groups}
    except ValueError as error:
        raise InputError(str(error)) from None
    return MODES | _ON_PUBLIC_NAMES | named


def source_of(path: str) -> bytes:
    """A mode's file is read once. Raises ValueError."""
    if (sent := _SENT_SOURCES.get().get(path)) is not None:
        return sent
    try:
        return _SOURCES[path] if path in _SOURCES else _SOURCES.setdefault(path, Path(path).read_bytes())
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None


def use_sources(sources: Mapping[str, bytes]) -> None:
    """By their paths, in this thread: a worker on another machine has no such files. Raises InputError."""
    _SENT_SOURCES.set(sources)
    try:
        for path, source in sources.items():
            _import_file(path, source)
    except ValueError as error:
        raise InputError(f"{error}; only the mode's own file is sent, so install what it imports") from None


def _load(choice: ModeChoice) -> type[Mode]:
    if choice.file:
        return _from_file(choice.file)
    is_ours = choice.name in MODES or (choice.name in BUILT_IN and choice.name not in _installed())
    return BUILT_IN[choice.name] if is_ours else _from_entry_point(choice.name)


@cache
def _installed() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in sorted(entry_points(group=ENTRY_POINTS), key=lambda entry: entry.name)}


@cache
def _from_entry_point(name: str) -> type[Mode]:
    entry = _installed()[choose(name, _installed(), "mode")]
    found = _run_users_code(entry.load, f"cannot load the installed mode {name} ({entry.value})")
    return _checked(found, name, entry.value)


def _from_file(file: str) -> type[Mode]:
    return _from_source(file, source_of(file.rpartition(":")[0]))


@cache
def _from_source(file: str, source: bytes) -> type[Mode]:
    path, _, class_name = file.rpartition(":")
    module = _import_file(path, source)
    if not hasattr(module, class_name):
        own = [name for name, value in vars(module).items() if _is_mode(value) and value.__module__ == module.__name__]
        problem = f"it has no class {class_name!r}" if class_name else "name its class too, as in FILE.py:Class"
        raise ValueError(f"{path}: {problem}.{suggestion(class_name, own)}")
    found = getattr(module, class_name)
    # A name that it merely inherits belongs to another mode.
    name = vars(found).get("name", class_name.lower()) if _is_mode(found) else class_name
    if _is_mode(found) and keyword(str(name)) in MODES:
        raise ValueError(f"{file}: {name!r} is the name of a built-in mode: give the class another `name`")
    return _checked(found, name, file)


@cache
def _import_file(path: str, source: bytes) -> ModuleType:
    module = ModuleType(f"coretree mode file {path}")
    module.__file__, sys.modules[module.__name__] = path, module
    # Not importlib, which would leave a cache that root owns in the user's directory.
    code = _run_users_code(partial(compile, source, path, "exec"), f"cannot load {path}")
    _run_users_code(partial(exec, code, vars(module)), f"cannot load {path}", path)
    return module


def _run_users_code(run: Callable[[], Any], failed: str, path: str | None = None) -> Any:
    try:
        return run()
    except (Exception, SystemExit) as error:
        raise ValueError(f"{failed}: {describe_failure(error, path)}") from None


def _is_mode(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Mode)


def _checked(found: Any, name: object, origin: str) -> type[Mode]:
    if not _is_mode(found):
        raise ValueError(f"{origin} is not a mode: it should be a class derived from coretree.modes.Mode")
    if not isinstance(name, str) or not re.fullmatch(MODE_NAME, name):
        raise ValueError(f"{origin}: {name!r} cannot name a mode: use up to 40 letters, digits and _ . -")
    if issubclass(found, GroupMode):
        if found.choose_core is GroupMode.choose_core:
            raise ValueError(f"{origin}: a GroupMode needs the method choose_core(self, audience, network)")
        if unasked := [key for key in ("roots", "cores", "send_to") if getattr(found, key) is not getattr(Mode, key)]:
            raise ValueError(f"{origin}: a GroupMode is asked only choose_core: rename or remove `{unasked[0]}`")
    return guarded(found, name)
