import contextlib
import gc
import importlib
import resource
import sys
from argparse import Namespace
from pathlib import Path

from coretree.errors import CoretreeError
from coretree.linux.privileges import has_network_capabilities
from coretree.protocol.common.settings import Settings
from coretree.wire import codec


def preload() -> None:
    """Does the slow part of starting, which is the same for every daemon."""
    # Nothing made here is ever garbage. The collector should slow neither the start nor a repair to find that out.
    gc.disable()
    # asyncio loads OpenSSL if it can, for megabytes that the daemon never uses.
    sys.modules.setdefault("ssl", None)  # type: ignore[arg-type]
    for module in ("coretree.config.reader", "coretree.cli.subcommands", "coretree.linux.service"):
        importlib.import_module(module)
    from coretree.linux.planes import preload_plane

    preload_plane()
    # Prometheus's library does need it, if `metrics` is ever set.
    if sys.modules["ssl"] is None:
        del sys.modules["ssl"]
    codec.prepare()
    gc.freeze()
    gc.enable()


def run(arguments: Namespace) -> int:
    from coretree.config.reader import load_config

    def read() -> Settings:
        return load_config(Path(arguments.config)) if arguments.config else Settings()

    settings = read()
    if arguments.check:
        print(f"{arguments.config or 'the default configuration'}: ok")
        return 0
    if not has_network_capabilities():
        raise CoretreeError("the daemon needs root, or CAP_NET_ADMIN and CAP_NET_RAW: run it with sudo")
    # An interface takes up to four sockets, and a machine may have hundreds of containers.
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    preload()
    import asyncio

    from coretree.linux.log import JsonLog, TextLog
    from coretree.linux.planes import open_plane
    from coretree.linux.service import serve

    log = JsonLog() if arguments.log_format == "json" else TextLog()
    with open(arguments.record, "a") if arguments.record else contextlib.nullcontext() as record:
        asyncio.run(serve(settings, read, open_plane, log, record))
    return 0
