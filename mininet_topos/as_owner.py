"""as_owner.py PID COMMAND...: runs the command in that process's user namespace, with every capability there.

A user who is not root in the namespace loses them at the next exec, unless they are ambient. `nsenter --keep-caps`
would do this, but Debian 12's lacks the option. Every program on a node starts here, so the imports are few.
"""

import _signal  # type: ignore[import-not-found]
import ctypes
import os
import sys

_CLONE_NEWUSER = 0x10000000
_CAPABILITY_VERSION = 0x20080522
_PR_CAP_AMBIENT, _RAISE = 47, 2


def _join(pid: str) -> None:
    libc = ctypes.CDLL(None, use_errno=True)
    # Two words each for the effective, permitted and inheritable sets. The kernel ignores bits that it does not know.
    header, everything = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION), b"\xff" * 24
    if libc.setns(os.open(f"/proc/{pid}/ns/user", os.O_RDONLY), _CLONE_NEWUSER) or libc.capset(header, everything):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    for capability in range(64):
        libc.prctl(_PR_CAP_AMBIENT, *map(ctypes.c_ulong, (_RAISE, capability, 0, 0)))


def main(pid: str, *command: str) -> None:
    # Python has ignored these signals, and may have added a locale to the environment.
    for number in (_signal.SIGPIPE, _signal.SIGXFSZ):
        _signal.signal(number, _signal.SIG_DFL)
    with open("/proc/self/environ", "rb") as original:
        entries = [entry.partition(b"=") for entry in original.read().split(b"\0")]
    try:
        _join(pid)
        os.execve(command[0], command, {name: value for name, _, value in entries if name})
    except OSError as error:
        sys.exit(f"coretree: cannot enter the lab: {error.strerror}")


if __name__ == "__main__":
    main(*sys.argv[1:])
