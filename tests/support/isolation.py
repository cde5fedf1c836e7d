import shlex
import subprocess
import sys
from pathlib import Path

from support import ROOT

# Mininet kills by name in places, so it is kept from seeing anything of the machine's.
ISOLATED = ["unshare", "--pid", "--fork", "--kill-child", "--mount", "--mount-proc", "--net", "sh", "-c"]


def _hide(directory):
    """Mininet's clean-up deletes files there. What the test needs from it is mounted back."""
    needed = (ROOT, Path(sys.prefix), Path(sys.executable).resolve())
    kept = sorted({directory / path.relative_to(directory).parts[0] for path in needed if directory in path.parents})
    steps = [f"exec 9<{directory}", f"mount -t tmpfs none {directory}"]
    for path in kept:
        source, target = shlex.quote(f"/proc/self/fd/9/{path.name}"), shlex.quote(str(path))
        steps += [f"mkdir {target}", f"mount --no-canonicalize --bind {source} {target}"]
    return "".join(f"{step} && " for step in steps)


def isolated(*command, **options):
    """With its own /tmp and /root. Mininet's raising of sysctls is kept out by the mount."""
    mounts = _hide(Path("/tmp")) + _hide(Path("/root"))
    guard = "".join(f"mount --bind -o ro /proc/sys/{name} /proc/sys/{name} && " for name in ("fs", "kernel"))
    whole = [*ISOLATED, f'{mounts}{guard}"$@"', "sh", *command]
    return subprocess.run(whole, capture_output=True, text=True, timeout=120, cwd=ROOT, **options)
