"""Debian's packages of the other daemons, and its kernel.

They are unpacked into a cache rather than installed: installing would start daemons on the real network,
pimd conflicts with frr, and a kernel would rewrite /boot. Only the libraries that they need are installed.
"""

import os
import re
import subprocess
import tempfile
from pathlib import Path

from coretree.errors import CoretreeError

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "coretree"


def output_of(*command: str | Path, cwd: Path | None = None, given: bytes = b"") -> bytes:
    environment = {**os.environ, "DEBIAN_FRONTEND": "noninteractive", "LC_ALL": "C"}
    done = subprocess.run(command, cwd=cwd, input=given, capture_output=True, env=environment)
    if done.returncode:
        raise CoretreeError(f"{command[0]} failed: {done.stderr.decode(errors='replace').strip()}")
    return done.stdout


def install(*packages: str) -> None:
    output_of("apt-get", "install", "-y", "--no-install-recommends", *packages)


def dependencies(package: str) -> list[str]:
    return re.findall(r"(?m)^ +Depends: ([^<\s]+)", output_of("apt-cache", "depends", package).decode())


def unpacked(package: str) -> Path:
    place = CACHE / package
    if not place.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        if libraries := [name for name in dependencies(package) if name.startswith("lib")]:
            install(*libraries)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            output_of("apt-get", "download", package, cwd=Path(scratch))
            output_of("dpkg", "-x", *Path(scratch).glob("*.deb"), Path(scratch, "files"))
            Path(scratch, "files").rename(place)
    return place
