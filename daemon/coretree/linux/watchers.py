"""The sockets through which a daemon is watched. They follow the settings."""

import asyncio
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from coretree.config.watching import group_id
from coretree.errors import InputError
from coretree.linux.control import ControlServer, bind_path
from coretree.linux.dataplane import DataPlane
from coretree.protocol.common.journal import Journal
from coretree.protocol.common.settings import Settings
from coretree.protocol.router import Router


class Watchers:
    def __init__(
        self, router: Router, dataplane: DataPlane, journal: Journal, answer: Callable[[str, str], Any]
    ) -> None:
        self._router = router
        self._dataplane = dataplane
        self._journal = journal
        self._control = ControlServer(answer)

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
        if path != self._control.path:
            self._control.move(bind_path(path) if path else None)
        self._control.allow(group)

    def close(self) -> None:
        self._control.close()

    async def _reload_and_report(self, reload: Callable[[], None]) -> list[dict[str, str | None]]:
        reload()
        problems = [each.as_json() for each in self._journal.problems if each.kind in ("bad_reload", "needs_restart")]
        await asyncio.sleep(0)  # for the step that gives the kernel its new rules
        return problems
