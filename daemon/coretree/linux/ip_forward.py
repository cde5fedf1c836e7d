"""Turns unicast forwarding on for a while."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

from coretree.protocol.common.journal import Journal, Problem
from coretree.wire.addresses import IPV4, IPV6, Family

_NET = Path("/proc/sys/net")
_SWITCHES = {IPV4: "ipv4/ip_forward", IPV6: "ipv6/conf/all/forwarding"}
# Linux rewrites all of these whenever the switch changes.
_RESET_WITH_IT = {IPV4: ("ipv4/conf/*/forwarding", "ipv4/conf/all/accept_redirects"), IPV6: ("ipv6/conf/*/forwarding",)}
# Of an interface's own switch being off.
_HARM = {
    IPV4: "IPv4 unicast that arrives on {} is not forwarded",
    IPV6: "IPv6 hosts on {} are told that this is no router, and drop the routes that it has advertised",
}


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def _is_off(family: Family) -> bool:
    return _read(_NET / _SWITCHES[family]) == "0"


def _accepting_adverts_as_hosts() -> list[Path]:
    """Such an interface would forget its default route as forwarding came on. With accept_ra at 2, it does not."""
    settings = _NET.glob("ipv6/conf/*/accept_ra")
    return [path for path in settings if _read(path) == "1" and _read(path.with_name("forwarding")) == "0"]


class UnicastForwarding:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._wanted: list[Family] = []
        # In the order in which to put them back.
        self._before: dict[Path, str] = {}
        self._accept_ra_found: set[Path] = set()

    def turn_on(self, family: Family) -> None:
        if family in self._wanted:
            return
        self._wanted.append(family)
        if _is_off(family):
            switch, accepting = _NET / _SWITCHES[family], _accepting_adverts_as_hosts() if family is IPV6 else []
            self._accept_ra_found = set(_NET.glob("ipv6/conf/*/accept_ra"))
            others = (path for pattern in _RESET_WITH_IT[family] for path in _NET.glob(pattern))
            self._before |= {path: _read(path) for path in (switch, *others, *accepting)}
            self._write({**dict.fromkeys(accepting, "2"), switch: "1"})

    def review(self, interfaces: Iterable[tuple[str, Family]]) -> None:
        """`interfaces` are those that unicast should pass through."""
        off = " and ".join(f"net.{_SWITCHES[family].replace('/', '.')}" for family in filter(_is_off, self._wanted))
        text = f"unicast is not forwarded: set {off} to 1, from outside if this is a container"
        problems = [Problem("unicast_off", text)] if off else []
        on = [family for family in self._wanted if not _is_off(family)]
        for name, family in interfaces:
            switch = f"{str(family).lower()}/conf/{name}/forwarding"
            if family in on and _read(_NET / switch) == "0":
                text = f"{_HARM[family].format(name)}: run `sysctl net/{switch}=1`, or set unicast_routes = false"
                problems.append(Problem("unicast_off", text, name))
        self._journal.review("unicast_off", problems)

    def restore(self) -> None:
        # Interfaces that have been made meanwhile have taken our value for their default.
        if (default := self._before.get(_NET / "ipv6/conf/default/accept_ra")) is not None:
            new = (path for path in _NET.glob("ipv6/conf/*/accept_ra") if path not in self._accept_ra_found)
            self._before |= {path: default for path in new if _read(path) == "2"}
        self._write(self._before)
        self._wanted, self._before = [], {}

    @staticmethod
    def _write(values: dict[Path, str]) -> None:
        for path, value in values.items():
            # /proc/sys is read-only in a container, and an interface may be gone.
            with contextlib.suppress(OSError):
                path.write_text(value)
