"""Runs commands as a user with no privileges, on what looks like a machine with few packages.

The clone and Python may be closed to other users. Each command gets a mount namespace in which they are open.
"""

import fcntl
import os
import shlex
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from support import CORETREE, ROOT

# A lab must do without these.
_ABSENT = ("mnexec", "ifconfig")
# The directories that the user needs, each with a file that shows whether others may read what is in it.
_NEEDED = {
    Path(sys.base_prefix).resolve(): Path(os.__file__),
    Path(sys.prefix).resolve(): Path(pytest.__file__),
    ROOT / "daemon": ROOT / "daemon/coretree/__init__.py",
    ROOT / "mininet_topos": ROOT / "mininet_topos/__init__.py",
    ROOT / "configs": ROOT / "configs/coretree.service",
}


def _quoted(*words):
    return shlex.join(map(str, words))


def _is_open(path):
    wanted = stat.S_IROTH | (stat.S_IXOTH if path.is_dir() else 0)
    return path.stat().st_mode & wanted == wanted


def open_copies(store):
    """A copy that all may read of each needed directory that they may not. The processes of one run share them."""
    copies = {}
    with open(store / "copies.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for number, (place, sample) in enumerate(_NEEDED.items()):
            if not (_is_open(place) and _is_open(sample)):
                copy = copies[place] = store / f"copy-{number}"
                if not copy.exists():
                    subprocess.run(["cp", "--archive", "--reflink=auto", place, copy], check=True)
                    subprocess.run(["chmod", "--recursive", "o+rX", copy], check=True)
    return copies


def _opening_the_way_to(needed):
    """Mounts that cover each closed directory above these, such as /root, with an open one that holds only them."""
    children = {}
    for step in (step for path in needed for step in (path, *path.parents)):
        if step.parent not in needed and not _is_open(step.parent):
            children.setdefault(step.parent, set()).add(step)
    for closed in sorted(children):
        yield f"exec 9<{_quoted(closed)}"
        yield _quoted("mount", "-t", "tmpfs", "-o", "mode=755", "none", closed)
        for child in children[closed]:
            yield _quoted("mkdir", child)
            yield _quoted("mount", "--no-canonicalize", "--rbind", f"/proc/self/fd/9/{child.name}", child)
    yield "exec 9<&-"


class OrdinaryUser:
    def __init__(self, home, copies, number=0):
        """Each pytest process has users of its own, so that `exec` finds no other test's lab."""
        self.id, self.home, self.copies = 20_000 + 2 * (os.getpid() % 20_000) + number, home.resolve(), copies
        os.chown(home, self.id, self.id)
        self.environment = {"HOME": str(self.home), "PATH": "/usr/bin:/bin", "LANG": "C.UTF-8"}

    def command(self, *words, mounts=()):
        """`mounts` are shell commands that root runs first, in the same private mount namespace."""
        steps = [_quoted("mount", "--bind", copy, place) for place, copy in self.copies.items()]
        # The interpreter may be reached by a link from elsewhere.
        steps += [*_opening_the_way_to({*_NEEDED, Path(sys._base_executable).parent.resolve(), self.home}), *mounts]
        steps += (_quoted("mount", "--bind", "/dev/null", path) for path in map(shutil.which, _ABSENT) if path)
        steps += [_quoted("cd", self.home), 'exec "$@"']
        user = ["setpriv", f"--reuid={self.id}", f"--regid={self.id}", "--clear-groups", "--no-new-privs"]
        environment = ["env", "-i", *(f"{name}={value}" for name, value in self.environment.items())]
        script = " && ".join(["umask 022", *steps])
        return ["unshare", "--mount", "sh", "-c", script, "sh", *user, *environment, *map(str, words)]

    def run(self, *words, mounts=(), **options):
        command = self.command(*words, mounts=mounts)
        return subprocess.run(command, capture_output=True, text=True, timeout=180, **options)

    def coretree(self, *arguments, **options):
        return self.run(*CORETREE, *arguments, **options)

    def temporary_directory(self):
        """Makes an empty one, for the commands that follow."""
        (path := self.home / "t").mkdir()
        os.chown(path, self.id, self.id)
        self.environment["TMPDIR"] = str(path)
        return path

    def write(self, name, text):
        """A file in the user's home, whatever root's umask."""
        (path := self.home / name).write_text(text)
        os.chown(path, self.id, self.id)
        return path
