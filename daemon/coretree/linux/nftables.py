"""Writes to nftables with libnftables, in this process, and checks that the machine's will do."""

import ctypes
import json
import os
import re
import socket
from functools import cache

from coretree.errors import CoretreeError
from coretree.linux.netlink import NETFILTER

# Before 5.19, `dup` and `fwd` in an egress hook corrupt the frame. libnftables 1.0.2 refuses our updates.
OLDEST_KERNEL, OLDEST_LIBRARY = "5.19", "1.0.6"
KERNEL_NEEDS = (
    f"the nftables data plane needs Linux {OLDEST_KERNEL} or later with nftables' netdev and ip families and their dup "
    "and fwd expressions, as Debian 12 and Ubuntu 24.04 have, and real root rather than a user namespace"
)
_AS_JSON = 1 << 4


class NftError(Exception):
    """The kernel or the library refused a batch; none of it took effect."""


class NftablesUnfitError(CoretreeError):
    """This machine's nftables cannot forward for the daemon."""


@cache
def _library() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL("libnftables.so.1")
    except OSError:
        raise NftablesUnfitError(
            "libnftables is missing: ask the administrator to run `sudo apt install nftables`"
        ) from None
    library.nft_ctx_new.restype = ctypes.c_void_p
    library.nft_ctx_get_output_buffer.restype = library.nft_ctx_get_error_buffer.restype = ctypes.c_char_p
    return library


class Nftables:
    """It belongs to the network namespace that it was made in."""

    def __init__(self) -> None:
        self._library = _library()
        # The library would end the process.
        try:
            socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, NETFILTER).close()
        except OSError:
            raise NftablesUnfitError(f"this kernel has no nftables: {KERNEL_NEEDS}") from None
        self._context = ctypes.c_void_p(self._library.nft_ctx_new(0))
        self._library.nft_ctx_buffer_output(self._context)
        self._library.nft_ctx_buffer_error(self._context)

    def run(self, commands: str) -> str:
        """Runs the commands as one atomic batch, and returns what they print."""
        status = self._library.nft_run_cmd_from_buffer(self._context, commands.encode())
        output: bytes = self._library.nft_ctx_get_output_buffer(self._context)
        errors: bytes = self._library.nft_ctx_get_error_buffer(self._context)
        if status:
            raise NftError(errors.decode(errors="replace").strip().partition("\n")[0].removeprefix("Error: "))
        return output.decode(errors="replace")

    def version(self) -> str | None:
        """The library's. It is told only in JSON, which a build may lack."""
        self._library.nft_ctx_output_set_flags(self._context, _AS_JSON)
        try:
            # A listing that is empty: 1.0.6 aborts if it has to write an owned table as JSON.
            return str(json.loads(self.run("list flowtables arp"))["nftables"][0]["metainfo"]["version"])
        except (NftError, ValueError):
            return None
        finally:
            self._library.nft_ctx_output_set_flags(self._context, 0)

    def close(self) -> None:
        self._library.nft_ctx_free(self._context)


def release_memory() -> None:
    """The library takes megabytes to write a whole table, and glibc would keep them."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def _is_older(version: str, than: str) -> bool:
    one, other = ([int(number) for number in re.findall(r"\d+", text)[:3]] for text in (version, than))
    return one < other


def check_versions(nft: Nftables) -> None:
    release = os.uname().release
    if _is_older(release, OLDEST_KERNEL):
        raise NftablesUnfitError(f"this is Linux {release}: {KERNEL_NEEDS}")
    if (version := nft.version()) and _is_older(version, OLDEST_LIBRARY):
        raise NftablesUnfitError(
            f"this is libnftables {version}, and Coretree needs {OLDEST_LIBRARY} or later: upgrade it"
        )


def trial_tables(name: str) -> str:
    """Commands that make our tables, with each feature that a kernel may lack. No packet meets the rules."""
    frames, packets = f"netdev {name}", f"ip {name}"
    return "\n".join(
        [
            *(f"add table {table} {{ flags owner; }}\nadd chain {table} trial" for table in (frames, packets)),
            f'add chain {frames} trial_hook {{ type filter hook egress device "lo" priority 0; }}',
            f"add rule {frames} trial ip ttl set 1 dup to lo fwd to lo",
            f"add rule {packets} trial dup to 224.0.0.1 device lo",
        ]
    )


def check_kernel() -> None:
    """Also tries each feature, in tables that go again at once. That takes the kernel a while."""
    nft = Nftables()
    try:
        check_versions(nft)
        nft.run(trial_tables("coretree_probe"))
    except NftError as error:
        raise NftablesUnfitError(f"nftables refused a test rule ({error}): {KERNEL_NEEDS}") from None
    finally:
        nft.close()
