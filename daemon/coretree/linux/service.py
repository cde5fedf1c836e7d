"""The daemon's life as a process: waiting for an id, and the signals."""

import asyncio
import gc
import signal
from collections.abc import Callable
from functools import partial
from random import SystemRandom
from typing import TextIO

from coretree.config.modes import load_modes
from coretree.errors import InputError
from coretree.linux.collector import ShortCollections
from coretree.linux.daemon import Daemon
from coretree.linux.dataplane import OpenDataPlane
from coretree.linux.links import Links
from coretree.linux.log import DaemonLog
from coretree.linux.notify import notify, reload_and_notify
from coretree.linux.router_id import choose_router_id
from coretree.linux.sole_daemon import claim_namespace
from coretree.protocol.common.journal import LogEntry, NamedRouter, Topic
from coretree.protocol.common.settings import Settings
from coretree.protocol.router import Router


async def serve(
    settings: Settings,
    read_again: Callable[[], Settings],
    open_plane: OpenDataPlane,
    log: DaemonLog,
    record: TextIO | None,
) -> None:
    """Runs one router until SIGTERM or SIGINT. SIGHUP reads the configuration again."""
    loop, links = asyncio.get_running_loop(), Links()
    log.speak_for(lambda: NamedRouter(settings.router_id, settings.name))
    gc.callbacks.append(ShortCollections())

    def read_while_waiting() -> None:
        nonlocal settings
        try:
            settings = read_again()
        except InputError as error:
            log(LogEntry(loop.time(), Topic.WARNING, f"keeping the old configuration: {error}"))

    loop.add_signal_handler(signal.SIGHUP, read_while_waiting)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
    if not choose_router_id(settings, links):
        notify("STATUS=waiting for an address to take the router id from")
        log(LogEntry(loop.time(), Topic.DAEMON, "waiting for an address to take the router id from"))
        for name in settings.named_interfaces:
            log(LogEntry(loop.time(), Topic.WARNING, f"cannot use interface {name}: {links.why_unfit(name)}", name))
    while not (router_id := choose_router_id(settings, links)):
        await asyncio.sleep(0.1)
        list(links.changes())
    router = Router(settings, router_id, SystemRandom(), loop.time(), modes=load_modes(settings))
    log.speak_for(lambda: NamedRouter(router.id, router.settings.name))
    claim = claim_namespace()
    daemon = Daemon(router, links, open_plane, log, record)
    for stopping in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(stopping, daemon.stop)
    reload = partial(reload_and_notify, partial(daemon.reload, read_again))
    loop.add_signal_handler(signal.SIGHUP, reload)
    with claim:
        await daemon.run(reload)
    # Closing the loop would give them back their defaults, and a second one would spoil a clean exit.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        loop.remove_signal_handler(number)
        signal.signal(number, signal.SIG_IGN)
    log(LogEntry(loop.time(), Topic.DAEMON, "stopped"))
