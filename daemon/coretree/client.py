"""Asks a running daemon. It imports next to nothing, so that `coretree show` is quick."""

import json
import os
import socket
import struct
from typing import Any

from coretree.errors import CoretreeError, InputError

# An abstract socket belongs to its network namespace, and vanishes with its process.
NAMESPACE_SOCKET = "\0coretree"
_CREDENTIALS = struct.Struct("iII")


def peer_ids(connection: Any) -> tuple[int, int]:
    """Its user and its primary group."""
    _, user, group = _CREDENTIALS.unpack(
        connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    )
    return user, group


def ask(path: str | None, what: str, argument: str = "", timeout: float = 5) -> Any:
    """With no path, asks the daemon of the current network namespace."""
    place = f"at {path}" if path else "in this network namespace"
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(timeout)
        try:
            connection.connect(path or NAMESPACE_SOCKET)
            if not path and peer_ids(connection)[0] not in (0, os.geteuid()):
                raise CoretreeError("another user holds the daemon's socket in this namespace: use --socket")
            connection.sendall(json.dumps({"show": what, "argument": argument}).encode() + b"\n")
            with connection.makefile("rb") as replies:
                line = replies.readline()
            if line and not line.endswith(b"\n"):
                causes = "it has stopped or is very busy, or this command was suspended"
                raise CoretreeError(f"the daemon {place} broke off its answer: {causes}")
            reply = json.loads(line)
        except TimeoutError:
            raise CoretreeError(f"the daemon {place} does not answer: is it frozen?") from None
        except PermissionError:
            raise CoretreeError(f"only the owner of the daemon {place} may ask it: use sudo") from None
        except (OSError, ValueError):
            raise CoretreeError(f"no daemon is running {place}: start one, or name its socket with --socket") from None
    if "refused" in reply:
        raise CoretreeError(reply["refused"])
    if "error" in reply:
        raise InputError(reply["error"])
    return reply["result"]
