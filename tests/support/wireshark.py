"""Wireshark's tshark, with Coretree's dissector."""

import os
import pwd
import subprocess
import tempfile
from pathlib import Path


def _as_ordinary_user():
    """From 4.2 on, Wireshark runs no Lua script for root, and does not say so."""
    nobody = pwd.getpwnam("nobody")
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []} if os.geteuid() == 0 else {}


def tshark(dissector, capture, *arguments):
    """What it prints about a capture file. `dissector` is the text of the script."""
    with tempfile.TemporaryDirectory() as home, open(capture, "rb") as packets:
        script = Path(home, "coretree.lua")
        script.write_text(dissector)
        script.chmod(0o644)
        script.parent.chmod(0o755)
        done = subprocess.run(
            ["tshark", "-n", "-X", f"lua_script:{script}", "-r", "-", *arguments],
            stdin=packets,
            capture_output=True,
            text=True,
            env={"PATH": os.environ["PATH"], "HOME": home},
            timeout=120,
            **_as_ordinary_user(),
        )
    assert done.returncode == 0, done.stderr
    return done.stdout
