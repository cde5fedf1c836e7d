"""Clears up after a lab, even one that was killed outright.

It runs as a process of its own. It makes the lab's directory, so that there is none without a janitor. Then it is told
one process id for each namespace that the lab makes. When its input closes, it kills whatever still runs in those
namespaces and deletes the directory.
If the lab has a user namespace, the janitor is the first process in it.
"""

import contextlib
import os
import shutil
import signal
import sys
import time

ROUNDS = 200


def _inhabitants(namespaces: set[int], spared: int) -> list[int]:
    found = []
    for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
        with contextlib.suppress(OSError):
            if pid != spared and os.stat(f"/proc/{pid}/ns/net").st_ino in namespaces:
                found.append(pid)
    return found


def main(directory: str) -> None:
    lab, namespaces = os.getppid(), set()
    try:
        os.mkdir(directory, 0o700)
    except OSError as error:
        sys.exit(f"cannot make the lab's directory {directory}: {error.strerror}")
    with contextlib.suppress(BrokenPipeError):
        os.write(1, b"ready\n")
    for line in sys.stdin:
        with contextlib.suppress(OSError):
            # Held open, so that the kernel cannot give its number to somebody else's namespace.
            namespaces.add(os.fstat(os.open(f"/proc/{int(line)}/ns/net", os.O_RDONLY)).st_ino)
    namespaces.discard(os.stat("/proc/self/ns/net").st_ino)
    for _ in range(ROUNDS):
        if not (remaining := _inhabitants(namespaces, lab)):
            break
        for pid in remaining:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        time.sleep(0.02)
    shutil.rmtree(directory, ignore_errors=True)


if __name__ == "__main__":
    main(sys.argv[1])
