"""The command's entry point. Until it has blocked SIGHUP, it imports only what is built into the interpreter."""

import _signal  # type: ignore[import-not-found]
import sys


def hold_reloads() -> None:
    """SIGHUP would kill a daemon that is starting. Blocked, it waits for the daemon's handler."""
    _signal.pthread_sigmask(_signal.SIG_BLOCK, [_signal.SIGHUP])


def main(argv: list[str] | None = None) -> int:
    if argv is None and sys.argv[1:2] == ["daemon"]:
        hold_reloads()
    elif argv is None:
        from coretree.garbage import collect_seldom

        collect_seldom()
    from coretree.cli.subcommands import run

    return run(sys.argv[1:] if argv is None else argv)
