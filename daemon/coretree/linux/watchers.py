"""The sockets through which a daemon is watched. They follow the settings."""

import asyncio
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coretree.config.watching import group_id
from coretree.errors import CoretreeError, InputError
from coretree.linux.control import ControlServer, bind_path
from coretree.linux.dataplane import DataPlane
from coretree.protocol.common.journal import Journal
from coretree.protocol.common.settings import Settings
from coretree.protocol.router import Router

if TYPE_CHECKING:
    from coretree.linux.metrics import MetricsServer


def _place(path: Path | None) -> str | None:
    """The same for /var/run and /run."""
    return os.path.realpath(path) if path else None


class Watchers:
    def __init__(
        self, router: Router, dataplane: DataPlane, journal: Journal, answer: Callable[[str, str], Any]
    ) -> None:
        self._router = router
        self._dataplane = dataplane
        self._journal = journal
        self._control = ControlServer(answer)
        self._metrics: MetricsServer | None = None

    def start(self, reload: Callable[[], None]) -> None:
        self._control.start(partial(self._reload_and_report, reload))
        self.follow(self._router.settings)

    def follow(self, settings: Settings) -> None:
        """Raises CoretreeError, and has then changed nothing."""
        try:
            group = None if settings.control_group is None else group_id(settings.control_group)
        except ValueError as error:
            raise InputError(f"control_group: {error}") from None
        path = Path(settings.control_socket) if settings.control_socket else None
        is_moving = _place(path) != _place(self._control.path)
        bound = bind_path(path) if path and is_moving else None
        try:
            self._serve_metrics(settings.metrics)
        except CoretreeError:
            if bound and path:
                bound.close()
                path.unlink()
            raise
        if is_moving:
            self._control.move(bound)
        self._control.allow(group)

    def close(self) -> None:
        self._control.close()
        self._serve_metrics(None)

    def _serve_metrics(self, address: str | None) -> None:
        if address and not self._metrics:
            from coretree.linux.metrics import MetricsServer  # most routers are spared its memory

            self._metrics = MetricsServer(self._router, self._dataplane, self._journal)
        if self._metrics:
            self._metrics.move(address)

    async def _reload_and_report(self, reload: Callable[[], None]) -> list[dict[str, str | None]]:
        reload()
        problems = [each.as_json() for each in self._journal.problems if each.kind in ("bad_reload", "needs_restart")]
        await asyncio.sleep(0)  # for the step that gives the kernel its new rules
        return problems
