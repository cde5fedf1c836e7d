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


def _is_off() -> bool:
    try:
        return _SWITCH.read_text().strip() == "0"
    except OSError:
        return False


def review_forwarding(journal: Journal) -> None:
    text = "unicast is not forwarded: set net.ipv4.ip_forward to 1, from outside if this is a container"
    journal.review("unicast_off", [Problem("unicast_off", text)] if _is_off() else [])


@contextlib.contextmanager
def forwarding_unicast(journal: Journal) -> Iterator[None]:
    before = {}
    with contextlib.suppress(OSError):  # /proc/sys is read-only in a container
        if _is_off():
            before = {_SWITCH: "0", **_reset_with_it()}
            _SWITCH.write_text("1")
    review_forwarding(journal)
    try:
        yield
    finally:
        for path, value in before.items():
            with contextlib.suppress(OSError):  # its interface may be gone
                path.write_text(value)
