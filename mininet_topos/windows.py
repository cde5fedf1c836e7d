"""Starts X programs on nodes."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import threading
from typing import Any

from coretree.errors import CoretreeError
from mininet_topos.namespaces import socket_in
from mininet_topos.system_tools import node_environment, require_tools, search_path

# A program that cannot open the display has given up by then.
STARTING_SECONDS = 0.3
FIRST_X_PORT = 6000
CHUNK = 1 << 16
# An entry of an Xauthority file is a family, and these, each after its length.
_AUTHORITY_FIELDS = ("address", "display", "scheme", "key")
_BY_HOST_NAME = (256).to_bytes(2)


def _display_for(node: Any) -> str:
    display = os.environ.get("DISPLAY", "")
    found = re.fullmatch(r"([\w.-]*):(\d{1,4})(\.\d+)?", display)
    if not found:
        raise CoretreeError("there is no display: DISPLAY should name one, as :0 does")
    if found[1] in ("", "unix"):
        return display
    # As after `ssh -X`: the display is at an address that the node cannot reach.
    port = FIRST_X_PORT + int(found[2])
    listener = node.workspace.cleanup.enter_context(socket_in(node.pid, socket.AF_INET, socket.SOCK_STREAM))
    with contextlib.suppress(OSError):  # an earlier window's listener serves this one too
        listener.bind(("127.0.0.1", port))
        listener.listen()
        listener.setblocking(True)
        node.workspace.cleanup.callback(listener.shutdown, socket.SHUT_RDWR)
        threading.Thread(target=_accept, args=(listener, (found[1], port)), daemon=True).start()
    return f"localhost:{display.partition(':')[2]}"


def _accept(listener: socket.socket, server: tuple[str, int]) -> None:
    with contextlib.suppress(OSError):
        while True:
            threading.Thread(target=_relay, args=(listener.accept()[0], server), daemon=True).start()


def _relay(program: socket.socket, server: tuple[str, int]) -> None:
    with contextlib.suppress(OSError), program, socket.create_connection(server) as display:
        answers = threading.Thread(target=_copy, args=(display, program), daemon=True)
        answers.start()
        _copy(program, display)
        answers.join()


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with contextlib.suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(CHUNK):
            sink.sendall(data)
    with contextlib.suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)


def _authority_for(node: Any) -> dict[str, str]:
    """X programs look their key up by the host's name. So the node gets the machine's keys under its own name."""
    entries, machines = [], os.environ.get("XAUTHORITY") or os.path.expanduser("~/.Xauthority")
    with contextlib.suppress(OSError), open(machines, "rb") as file:
        while family := file.read(2):
            address, *rest = (file.read(int.from_bytes(file.read(2))) for _ in _AUTHORITY_FIELDS)
            if family == _BY_HOST_NAME and address == socket.gethostname().encode():
                address = node.name.encode()
            entries += [family, *(len(field).to_bytes(2) + field for field in (address, *rest))]
    if not entries:
        return {}
    path = node.workspace.directory / f"{node.pid}.xauthority"
    path.write_bytes(b"".join(entries))
    return {"XAUTHORITY": str(path)}


def open_window(node: Any, command: list[str]) -> None:
    """The program ends with the lab, as does everything in its namespaces."""
    environment = {**node_environment(), "DISPLAY": _display_for(node), **_authority_for(node)}
    if not shutil.which(command[0], path=search_path()):
        raise CoretreeError(f"{command[0]} is not installed")
    process = node.popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=None, stderr=None)
    with contextlib.suppress(subprocess.TimeoutExpired):
        if process.wait(STARTING_SECONDS):
            advice = "" if os.geteuid() else ". If the display refused it, `xhost +si:localuser:root` lets root in"
            raise CoretreeError(f"{command[0]} on {node.name} exited with {process.returncode}{advice}")


def open_terminal(node: Any) -> None:
    require_tools("xterm")
    open_window(node, ["xterm", "-title", f"Node: {node.name}", "-e", "env", "TERM=ansi", "bash"])
