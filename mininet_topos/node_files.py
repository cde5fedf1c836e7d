"""Gives a node the files that are its own: /run, /dev/shm, /sys and /etc/hosts, and with that its host name."""

import contextlib
import ctypes
import os
import socket
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from coretree.linux.namespaces import checked, enter_files
from mininet_topos.node_calls import call_in

PRIVATE = ("/run", "/dev/shm")
# Programs on a node inherit these, so the paths in them must lead where they did.
_PATH_VARIABLES = ("PATH", "HOME", "PYTHONPATH", "XAUTHORITY", "SSH_AUTH_SOCK")
_MS_BIND_RECURSIVE = 0x1000 | 0x4000
_MOST_LINKS = 40
_libc = ctypes.CDLL(None, use_errno=True)


def make_private(pid: int, shared: Iterable[str | Path]) -> None:
    """The `shared` paths stay the machine's, as do those that the environment needs."""
    needed = [*map(str, shared), tempfile.gettempdir(), sys.prefix, sys.base_prefix, __file__, "/etc/resolv.conf"]
    needed += (path for name in _PATH_VARIABLES for path in os.environ.get(name, "").split(os.pathsep))
    with contextlib.suppress(OSError):
        needed.append(os.getcwd())
    call_in(pid, _make_private, pid, list(filter(os.path.isabs, needed)), os.environ.get("XDG_RUNTIME_DIR", ""))


def set_name(pid: int, name: str, hosts_file: Path) -> None:
    call_in(pid, _set_name, pid, name, str(hosts_file))


def _among_files_of(pid: int, work: Callable[[], None]) -> None:
    """In a thread of its own, because there is no way back."""

    def enter_and_work() -> None:
        enter_files(pid)
        work()

    with ThreadPoolExecutor(1) as thread:
        thread.submit(enter_and_work).result()


def _mount(source: str, target: str | Path, kind: str = "", flags: int = 0, options: str = "") -> None:
    names = map(os.fsencode, (source, target, kind))
    checked(_libc.mount(*names, ctypes.c_ulong(flags), options.encode()), str(target))


def _set_name(pid: int, name: str, hosts_file: str) -> None:
    def work() -> None:
        socket.sethostname(name)
        with contextlib.suppress(FileNotFoundError):
            _mount(hosts_file, "/etc/hosts", flags=_MS_BIND_RECURSIVE)

    _among_files_of(pid, work)


def _make_private(pid: int, needed: list[str], runtime_directory: str) -> None:
    def work() -> None:
        # It lists the node's interfaces. A container that hides parts of its own is refused a new one.
        with contextlib.suppress(PermissionError):
            _mount("sysfs", "/sys", "sysfs")
        for top in sorted({Path(each).resolve() for each in PRIVATE if os.path.isdir(each)}):
            _cover(top, {way for path in needed for way in _ways_into(top, Path(path))}, Path(runtime_directory))

    _among_files_of(pid, work)


def _ways_into(top: Path, path: Path) -> set[Path]:
    """The names under `top` by which the path and its symbolic links are reached."""
    ways = set()
    with contextlib.suppress(OSError):
        for _ in range(_MOST_LINKS):
            path = Path(os.path.realpath(path.parent), path.name)
            ways.add(path)
            path = path.parent / path.readlink()
    return {way for way in ways if way.is_relative_to(top) and os.path.exists(way)}


def _cover(top: Path, shared: set[Path], runtime_directory: Path) -> None:
    if top in shared:
        return
    # Programs expect the directories that their packages made in /run, and its links.
    outline = [*top.iterdir()] if top.name == "run" else []
    if runtime_directory.is_relative_to(top):
        # The sockets of the user's display and sound are there. What a program adds is the node's own.
        with contextlib.suppress(OSError):
            shared = shared | {*runtime_directory.iterdir()}
        outline.append(runtime_directory)
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(os.close, covered := os.open(top, os.O_PATH))
        _mount("tmpfs", top, "tmpfs", options=f"mode={stat.S_IMODE(top.stat().st_mode):o}")
        # A descriptor still leads to what the mount has covered.
        machines = Path(f"/proc/self/fd/{covered}")
        for path in outline:
            _copy_outline(machines, top, path.relative_to(top))
        for path in shared:
            if not shared.intersection(path.parents):
                _share(machines, top, path.relative_to(top))


def _copy_outline(machines: Path, top: Path, name: Path) -> None:
    """Makes the directories and links along the name, empty, and with their modes and owners as far as is allowed."""
    for part in [*reversed(name.parents), name][1:]:
        with contextlib.suppress(OSError):
            found = (machines / part).lstat()
            if stat.S_ISLNK(found.st_mode):
                (top / part).symlink_to((machines / part).readlink())
            elif stat.S_ISDIR(found.st_mode):
                (top / part).mkdir()
                (top / part).chmod(stat.S_IMODE(found.st_mode))
                os.chown(top / part, found.st_uid, found.st_gid)


def _share(machines: Path, top: Path, name: Path) -> None:
    _copy_outline(machines, top, name)
    # It may have gone meanwhile, or be a file system that admits only its own user.
    with contextlib.suppress(OSError):
        if not os.path.lexists(top / name):
            (top / name).touch()
        if not (top / name).is_symlink():
            _mount(str(machines / name), top / name, flags=_MS_BIND_RECURSIVE)
