"""Checks that this machine can run a lab, and says in one line what it lacks."""

import os
import shutil
import subprocess
import sys

from coretree.errors import CoretreeError

_PACKAGES = {"mnexec": "mininet", "ifconfig": "net-tools", "ip": "iproute2", "tc": "iproute2", "unshare": "util-linux"}
_KERNEL_PROBE = """
import sys
from coretree.errors import CoretreeError
from coretree.linux.nftables import check_kernel
try:
    check_kernel()
except CoretreeError as error:
    sys.exit(str(error))
"""


def require_tool(tool: str, package: str) -> None:
    if not shutil.which(tool):
        raise CoretreeError(f"{tool} is missing: install it with `sudo apt install {package}`")


def check_machine() -> None:
    if os.geteuid() != 0:
        raise CoretreeError("a lab needs root: run it with sudo, or use `coretree sim`, which does not")
    for tool, package in _PACKAGES.items():
        require_tool(tool, package)
    probe = subprocess.run(
        ["unshare", "--net", sys.executable, "-P", "-c", _KERNEL_PROBE], capture_output=True, text=True
    )
    if probe.stderr.startswith("unshare"):
        raise CoretreeError("network namespaces are not allowed here: in a container, start it with --privileged")
    if probe.returncode:
        raise CoretreeError(probe.stderr.strip().rpartition("\n")[2])
