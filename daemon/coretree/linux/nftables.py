"""libnftables, in this process. A context belongs to the network namespace that it was made in."""

import ctypes
from functools import cache

from coretree.errors import CoretreeError

KERNEL_NEEDS = (
    "Coretree needs Linux 5.16 or later with the nftables netdev family and its dup and fwd expressions, "
    "as Debian 12 and Ubuntu 24.04 have, and real root rather than a user namespace"
)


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


class Nftables:
    def __init__(self) -> None:
        self._library = _library()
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

    def close(self) -> None:
        self._library.nft_ctx_free(self._context)


def check_kernel() -> None:
    """Tries each feature in a table that the same batch deletes."""
    probe = "netdev coretree_probe"
    try:
        Nftables().run(
            f"add table {probe} {{ flags owner; }}\n"
            f'add chain {probe} out {{ type filter hook egress device "lo" priority 0; }}\n'
            f"add rule {probe} out ip ttl set 1 dup to 1 fwd to 1\n"
            f"delete table {probe}"
        )
    except NftError as error:
        raise CoretreeError(f"nftables refused a test rule ({error}): {KERNEL_NEEDS}") from None
