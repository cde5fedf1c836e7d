"""The limits that a large lab meets. It raises those of its own process, and only names the machine's."""

import contextlib
import os
import resource
from collections.abc import Callable
from pathlib import Path
from typing import ClassVar

from coretree.errors import CoretreeError
from coretree.tools.topology.model import Topology

SYSCTLS = Path("/proc/sys")
# Every member and stream takes a socket, and nobody knows beforehand how many there will be.
AMPLE_DESCRIPTORS = 16_384
SPARE_DESCRIPTORS = 64
# Besides its peers, an interface has an entry for the group that it sends to.
GROUP_ARP_ENTRIES = 1


def _node_count(topology: Topology) -> int:
    return len(topology.routers) + len(topology.hosts) + len(topology.lans)


def read_sysctl(key: str) -> int | None:
    """None where it is hidden, as some are in a container."""
    try:
        return int((SYSCTLS / key.replace(".", "/")).read_text())
    except OSError:
        return None


def check_sysctls(topology: Topology, notify: Callable[[str], None]) -> None:
    terminals = _node_count(topology) + (read_sysctl("kernel.pty.nr") or 0)
    if (most := read_sysctl("kernel.pty.max")) is not None and terminals >= most:
        raise CoretreeError(
            f"each node needs a terminal, and this machine allows {most}: "
            f"ask its administrator to run `sudo sysctl -w kernel.pty.max={2 * terminals}`"
        )
    # All namespaces share one ARP table.
    entries = sum(len(each.ports) * (len(each.ports) - 1 + GROUP_ARP_ENTRIES) for each in topology.segments)
    for key in (f"net.{str(family).lower()}.neigh.default.gc_thresh3" for family in topology.families):
        if (most := read_sysctl(key)) is not None and entries > most:
            notify(
                f"This lab may need {entries} ARP entries, and loses packets beyond this machine's {most}: "
                f"ask its administrator to run `sudo sysctl -w {key}={2 * entries}`."
            )


class DescriptorAllowance:
    """Raises this process's limit on open files, until the last lab in it has closed."""

    _holders: ClassVar[set["DescriptorAllowance"]] = set()
    _original: ClassVar[tuple[int, int]]

    def __init__(self, topology: Topology) -> None:
        # Both ends of each node's terminal, and a handle on each daemon.
        needed = len(os.listdir("/proc/self/fd")) + 2 * _node_count(topology) + len(topology.routers)
        needed += SPARE_DESCRIPTORS
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        most = hard
        # Going past the hard limit takes a capability that a container may lack.
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (soft, max(hard, needed + AMPLE_DESCRIPTORS)))
            most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        if most < needed:
            raise CoretreeError(
                f"this lab needs {needed} open files, and may have {most}: raise that with `ulimit -n`, "
                "or for a container with --ulimit nofile"
            )
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        if not self._holders:
            DescriptorAllowance._original = (soft, hard)
        self._holders.add(self)

    def close(self) -> None:
        self._holders.discard(self)
        if not self._holders:
            resource.setrlimit(resource.RLIMIT_NOFILE, self._original)
