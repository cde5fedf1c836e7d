"""libnftables, in this process. A context belongs to the network namespace that it was made in."""

import ctypes
import os
import re
import socket
from collections import Counter
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from coretree.errors import CoretreeError
from coretree.linux import netlink

# Before 5.19, `dup` and `fwd` in an egress hook corrupt the frame. libnftables 1.0.2 refuses our updates.
OLDEST_KERNEL, OLDEST_LIBRARY = "5.19", "1.0.6"
KERNEL_NEEDS = (
    f"Coretree needs Linux {OLDEST_KERNEL} or later with nftables' netdev and ip families and their dup and fwd "
    "expressions, as Debian 12 and Ubuntu 24.04 have, and real root rather than a user namespace"
)
_AS_JSON = 1 << 4
_NETFILTER, _GET_ELEMENTS, _GET_OBJECT = 12, 10 << 8 | 13, 10 << 8 | 19
_FAMILIES = {"ip": socket.AF_INET, "ip6": socket.AF_INET6, "netdev": 5}
_TABLE, _NAME, _DATA, _BYTES, _PACKETS = 1, 2, 4, 1, 2
_ELEMENTS, _KEY, _EXPIRATION, _EXPRESSION, _VALUE, _EXPRESSION_DATA = 3, 1, 5, 7, 1, 2


class CountedElement(NamedTuple):
    key: bytes
    packets: int
    size: int
    expires_in: float


class NftError(Exception):
    """The kernel or the library refused a batch; none of it took effect."""


@cache
def _library() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL("libnftables.so.1")
    except OSError:
        raise CoretreeError("libnftables is missing: install it with `sudo apt install nftables`") from None
    library.nft_ctx_new.restype = ctypes.c_void_p
    library.nft_ctx_get_output_buffer.restype = library.nft_ctx_get_error_buffer.restype = ctypes.c_char_p
    return library


class _Context:
    def __init__(self) -> None:
        self._library = _library()
        self._pointer = ctypes.c_void_p(self._library.nft_ctx_new(0))
        self._library.nft_ctx_buffer_output(self._pointer)
        self._library.nft_ctx_buffer_error(self._pointer)

    def run(self, commands: str, output_flags: int = 0) -> str:
        self._library.nft_ctx_output_set_flags(self._pointer, output_flags)
        status = self._library.nft_run_cmd_from_buffer(self._pointer, commands.encode())
        output: bytes = self._library.nft_ctx_get_output_buffer(self._pointer)
        errors: bytes = self._library.nft_ctx_get_error_buffer(self._pointer)
        if status:
            raise NftError(errors.decode(errors="replace").strip().partition("\n")[0].removeprefix("Error: "))
        return output.decode(errors="replace")

    def close(self) -> None:
        self._library.nft_ctx_free(self._pointer)


class Nftables:
    def __init__(self) -> None:
        # A listing would spoil the copy of the ruleset that the library keeps for the next change.
        self._writer, self._reader = _Context(), _Context()
        self._netlink = netlink.Netlink(family=_NETFILTER)

    def run(self, commands: str) -> str:
        """Runs the commands as one atomic batch, and returns what they print."""
        return self._writer.run(commands)

    def listing(self, what: str) -> str:
        """Empty for what has just been deleted."""
        try:
            return self._reader.run(f"list {what}")
        except NftError:
            return ""

    def counters(self, table: str) -> Counter[str]:
        """Asks the kernel directly. To list them, the library would first fetch every rule and every set's elements."""
        family, name = table.split()
        head = bytes([_FAMILIES[family], 0, 0, 0])
        counted = Counter[str]()
        for message in self._netlink.dump(_GET_OBJECT, head + netlink.attribute(_TABLE, f"{name}\0".encode())):
            found = netlink.attributes(message.body, len(head))
            counted[found[_NAME].rstrip(b"\0").decode()] = int.from_bytes(netlink.attributes(found[_DATA], 0)[_PACKETS])
        return counted

    def counted_elements(self, table: str, set_name: str) -> Iterator[CountedElement]:
        """Of a set whose elements have counters and time out. Raises OSError if there is none."""
        family, name = table.split()
        head = bytes([_FAMILIES[family], 0, 0, 0])
        where = netlink.attribute(_TABLE, f"{name}\0".encode()) + netlink.attribute(_NAME, f"{set_name}\0".encode())
        for message in self._netlink.dump(_GET_ELEMENTS, head + where):
            for _, element in netlink.attribute_list(netlink.attributes(message.body, len(head))[_ELEMENTS], 0):
                found = netlink.attributes(element, 0)
                counter = netlink.attributes(netlink.attributes(found[_EXPRESSION], 0)[_EXPRESSION_DATA], 0)
                packets, size, ms = map(int.from_bytes, (counter[_PACKETS], counter[_BYTES], found[_EXPIRATION]))
                yield CountedElement(netlink.attributes(found[_KEY], 0)[_VALUE], packets, size, ms / 1000)

    def version(self) -> str | None:
        """It is told only in JSON, which a build may lack."""
        try:
            # A listing that is empty: 1.0.6 aborts if it has to write an owned table as JSON.
            found = re.search(r'"version": "([^"]+)"', self._reader.run("list flowtables arp", _AS_JSON))
        except NftError:
            return None
        return found[1] if found else None

    def close(self) -> None:
        self._netlink.socket.close()
        self._writer.close()
        self._reader.close()


def release_memory() -> None:
    """The library takes megabytes to write or list a whole table, and glibc would keep them."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def _is_older(version: str, than: str) -> bool:
    one, other = ([int(number) for number in re.findall(r"\d+", text)[:3]] for text in (version, than))
    return one < other


def check_versions(nft: Nftables) -> None:
    release = os.uname().release
    if _is_older(release, OLDEST_KERNEL):
        raise CoretreeError(f"this is Linux {release}: {KERNEL_NEEDS}")
    if (version := nft.version()) and _is_older(version, OLDEST_LIBRARY):
        raise CoretreeError(f"this is libnftables {version}, and Coretree needs {OLDEST_LIBRARY} or later: upgrade it")


def check_kernel() -> None:
    """Also tries each feature, in tables that the same batch deletes. That takes the kernel a while."""
    nft = Nftables()
    check_versions(nft)
    probes = {
        "netdev coretree_probe": ('egress device "lo"', "ip ttl set 1 dup to lo fwd to lo"),
        "ip coretree_probe": ("prerouting", "dup to 224.0.0.1 device lo"),
    }
    try:
        for table, (hook, rule) in probes.items():
            nft.run(
                f"add table {table} {{ flags owner; }}\n"
                f"add chain {table} probe {{ type filter hook {hook} priority 0; }}\n"
                f"add rule {table} probe {rule}\n"
                f"delete table {table}"
            )
    except NftError as error:
        raise CoretreeError(f"nftables refused a test rule ({error}): {KERNEL_NEEDS}") from None
    finally:
        nft.close()
