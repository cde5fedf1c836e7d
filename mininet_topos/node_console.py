"""Connects the prompt to a node's shell, without losing the shell or upsetting the user's terminal."""

import contextlib
import os
import select
import subprocess
import termios
from collections.abc import Iterator
from typing import Any, TextIO

from mininet_topos.nodes import SHELL_CHECK_MS

_LOCAL_MODES, _CONTROL_CHARACTERS = 3, 6


def check_shell_command(command: str) -> None:
    """Raises ValueError for what would end the node's shell, or leave it waiting for another line."""
    words = command.split()
    if words and words[0] in ("exit", "logout", "exec"):
        raise ValueError(f"`{words[0]}` would end the node's shell, which the lab needs")
    parsed = subprocess.run(["bash", "-n", "-c", f"{{ :\n{command}\n}}"], stdin=subprocess.DEVNULL, capture_output=True)
    if parsed.returncode:
        raise ValueError("that is not a whole shell command: check its quotes, brackets and last word")


@contextlib.contextmanager
def terminal_kept(keyboard: TextIO) -> Iterator[None]:
    """Undoes what the block does to the terminal's modes."""
    modes = termios.tcgetattr(keyboard) if keyboard.isatty() else None
    try:
        yield
    finally:
        if modes:
            with contextlib.suppress(termios.error):  # it may have been hung up
                termios.tcsetattr(keyboard, termios.TCSANOW, modes)


def attend(node: Any, keyboard: TextIO) -> None:
    """Passes keys to the node's command, Ctrl-C too, and prints its output until it ends."""
    poller = select.poll()
    for source in (keyboard, node.stdout):
        poller.register(source, select.POLLIN)
    with terminal_kept(keyboard):
        modes = termios.tcgetattr(keyboard)
        modes[_LOCAL_MODES] &= ~termios.ICANON
        modes[_CONTROL_CHARACTERS][termios.VMIN] = 1
        termios.tcsetattr(keyboard, termios.TCSANOW, modes)
        while node.waiting:
            try:
                if keyboard.fileno() in dict(poller.poll(SHELL_CHECK_MS)):
                    os.write(node.stdin.fileno(), os.read(keyboard.fileno(), 1))
                print(node.monitor(timeoutms=0), end="", flush=True)
            except KeyboardInterrupt:
                node.sendInt()
