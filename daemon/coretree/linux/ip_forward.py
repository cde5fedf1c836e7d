"""Turns unicast forwarding on for a while."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from coretree.protocol.common.journal import Journal, Problem

_IPV4 = Path("/proc/sys/net/ipv4")
_SWITCH = _IPV4 / "ip_forward"


def _reset_with_it() -> dict[Path, str]:
    """Linux rewrites all of these whenever the switch changes."""
    values = {}
    for path in (*_IPV4.glob("conf/*/forwarding"), _IPV4 / "conf/all/accept_redirects"):
        with contextlib.suppress(OSError):
            values[path] = path.read_text()
    return values


@contextlib.contextmanager
def forwarding_unicast(journal: Journal) -> Iterator[None]:
    before = {}
    try:
        if _SWITCH.read_text().strip() == "0":
            before = {_SWITCH: "0", **_reset_with_it()}
            _SWITCH.write_text("1")
    except OSError as error:
        text = f"unicast will not be forwarded: net.ipv4.ip_forward: {error.strerror}; set it to 1 from outside"
        journal.warn(Problem("unicast_off", text), lambda: _SWITCH.read_text().strip() == "0")
    try:
        yield
    finally:
        for path, value in before.items():
            with contextlib.suppress(OSError):  # its interface may be gone
                path.write_text(value)
