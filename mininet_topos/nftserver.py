"""Runs the lab's nftables commands, as a process of its own.

libnftables waits with select(), which aborts on a descriptor past 1,023, and a large lab's process holds more
than that. Each line of input is a list of [process id, commands], to run in that process's namespace. It is
answered with a list that has an error, or null, for each.
"""

import contextlib
import json
import sys

from coretree.errors import CoretreeError
from coretree.linux.namespaces import inside
from coretree.linux.nftables import Nftables, NftError
from coretree.linux.privileges import take_highest_priority

# Each holds a socket. They are kept because closing one waits milliseconds for the kernel.
MOST_CONTEXTS = 900


def _run(contexts: dict[int, Nftables], pid: int, commands: str) -> str | None:
    try:
        # nft looks interfaces up in the calling thread's namespace.
        with inside(pid):
            if pid not in contexts:
                if len(contexts) >= MOST_CONTEXTS:
                    contexts.popitem()[1].close()
                contexts[pid] = Nftables()
            contexts[pid].run(commands)
    except (OSError, NftError, CoretreeError) as error:
        return str(error)
    return None


def serve() -> None:
    # Ahead of the daemons, so that a fault is not late on a busy machine.
    take_highest_priority()
    # Loads the library before the first fault. If it is missing, only the faults that need it fail.
    with contextlib.suppress(CoretreeError):
        Nftables().close()
    contexts: dict[int, Nftables] = {}
    for line in sys.stdin:
        if line.endswith("\n"):  # or the lab died as it wrote
            print(json.dumps([_run(contexts, pid, commands) for pid, commands in json.loads(line)]), flush=True)


if __name__ == "__main__":
    serve()
