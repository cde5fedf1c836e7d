"""Checks that this machine can run a lab, and says in one line what to ask for if it cannot."""

import subprocess

from coretree.errors import CoretreeError
from coretree.linux.privileges import process_status
from mininet_topos.limits import read_sysctl
from mininet_topos.system_tools import require_tools, tool_path
from mininet_topos.user_namespace import in_new_user_namespace, needs_user_namespace

_KINDS = ("user", "net", "mnt", "uts")
# Each sysctl that can forbid a lab, the value that does, and one that does not.
_FORBIDDING = (
    *((f"user.max_{kind}_namespaces", 0, 15000) for kind in _KINDS),
    ("kernel.unprivileged_userns_clone", 0, 1),
    ("kernel.apparmor_restrict_unprivileged_userns", 1, 0),
)
_SECCOMP_FILTER = "2"


def check_machine() -> None:
    require_tools("ip", "nsenter", "unshare", "bash")
    # AppArmor lets a user namespace be made, and then denies what is tried in it.
    node = [tool_path("unshare"), "--net", "--mount", "--uts", tool_path("ip"), "link", "add", "type", "veth"]
    command = [*(in_new_user_namespace() if needs_user_namespace() else []), *node]
    probe = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    if probe.returncode:
        raise CoretreeError(explain_refusal(probe.stderr))


def explain_refusal(complaint: str) -> str:
    """`complaint` is that of the program that could not make a node."""
    return f"this machine refuses the lab's namespaces ({' '.join(complaint.split())}): {_remedy(complaint)}"


def _remedy(complaint: str) -> str:
    if "Unknown device type" in complaint:
        return "ask its administrator to run `sudo modprobe veth`"
    for key, forbidding, allowing in _FORBIDDING:
        if read_sysctl(key) == forbidding and (key.startswith("user.") or needs_user_namespace()):
            return f"ask its administrator to run `sudo sysctl -w {key}={allowing}`, or use `coretree sim`"
    if "No space left" in complaint:
        return "ask its administrator to raise the sysctls user.max_*_namespaces, or use `coretree sim`"
    if process_status("Seccomp") == _SECCOMP_FILTER:
        return "a seccomp filter is in force; in a container, ask for it to be started with --privileged"
    return "ask its administrator to allow user namespaces, or to start the container with --privileged"
