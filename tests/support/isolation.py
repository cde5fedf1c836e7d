import subprocess
import sys
from pathlib import Path

from support import ROOT

# Mininet kills by name in places, so it is kept from seeing anything of the machine's.
ISOLATED = ["unshare", "--pid", "--fork", "--kill-child", "--mount", "--mount-proc", "--net", "sh", "-c"]


def isolated(*command, **options):
    """With its own /tmp, unless the checkout is there. Mininet's raising of sysctls is kept out by the mount."""
    private = [
        name
        for name in ("/tmp", "/root")
        if not any(p.is_relative_to(name) for p in (ROOT, Path(sys.executable).resolve()))
    ]
    mounts = "".join(f"mount -t tmpfs none {name} && " for name in private)
    guard = "".join(f"mount --bind -o ro /proc/sys/{name} /proc/sys/{name} && " for name in ("fs", "kernel"))
    whole = [*ISOLATED, f'{mounts}{guard}"$@"', "sh", *command]
    return subprocess.run(whole, capture_output=True, text=True, timeout=120, cwd=ROOT, **options)
