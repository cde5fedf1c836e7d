"""Runs commands as a user with no privileges, on what looks like a machine with few packages."""

import os
import shlex
import shutil
import stat
import subprocess
import sys
from pathlib import Path

from support import CORETREE, ROOT

# A lab must do without these.
_ABSENT = ("mnexec", "ifconfig")


def _quoted(*words):
    return shlex.join(map(str, words))


def _opening_the_way_to(needed):
    """Mounts that cover each closed directory above these, such as /root, with an open one that holds only them."""
    children = {}
    for step in (step for path in needed for step in (path, *path.parents)):
        if not step.parent.stat().st_mode & stat.S_IXOTH:
            children.setdefault(step.parent, set()).add(step)
    for closed in sorted(children):
        yield f"exec 9<{_quoted(closed)}"
        yield _quoted("mount", "-t", "tmpfs", "-o", "mode=755", "none", closed)
        for child in children[closed]:
            yield _quoted("mkdir", child)
            yield _quoted("mount", "--no-canonicalize", "--rbind", f"/proc/self/fd/9/{child.name}", child)
    yield "exec 9<&-"


class OrdinaryUser:
    def __init__(self, home, number=0):
        """Each pytest process has users of its own, so that `exec` finds no other test's lab."""
        self.id, self.home = 20_000 + 2 * (os.getpid() % 20_000) + number, home.resolve()
        os.chown(home, self.id, self.id)
        self.environment = {"HOME": str(self.home), "PATH": "/usr/bin:/bin", "LANG": "C.UTF-8"}

    def command(self, *words, mounts=()):
        """`mounts` are shell commands that root runs first, in the same private mount namespace."""
        places = (ROOT, sys.prefix, sys.base_prefix, Path(sys.executable).resolve().parent, self.home)
        steps = [*_opening_the_way_to({Path(place).resolve() for place in places}), *mounts]
        steps += (_quoted("mount", "--bind", "/dev/null", path) for path in map(shutil.which, _ABSENT) if path)
        steps += [_quoted("cd", self.home), 'exec "$@"']
        user = ["setpriv", f"--reuid={self.id}", f"--regid={self.id}", "--clear-groups", "--no-new-privs"]
        environment = ["env", "-i", *(f"{name}={value}" for name, value in self.environment.items())]
        return ["unshare", "--mount", "sh", "-c", " && ".join(steps), "sh", *user, *environment, *map(str, words)]

    def run(self, *words, mounts=(), **options):
        command = self.command(*words, mounts=mounts)
        return subprocess.run(command, capture_output=True, text=True, timeout=180, **options)

    def coretree(self, *arguments, **options):
        return self.run(*CORETREE, *arguments, **options)
