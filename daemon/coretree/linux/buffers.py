"""Enlarges sockets' buffers. Only real root may pass the machine's limits, `net.core.rmem_max` and `wmem_max`."""

import socket

_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33


def _enlarge(made: socket.socket, forced: int, limited: int, size: int) -> bool:
    try:
        made.setsockopt(socket.SOL_SOCKET, forced, size)
    except PermissionError:
        made.setsockopt(socket.SOL_SOCKET, limited, size)
        return False
    return True


def enlarge_receive_buffer(made: socket.socket, size: int) -> None:
    _enlarge(made, _SO_RCVBUFFORCE, socket.SO_RCVBUF, size)


def enlarge_send_buffer(made: socket.socket, size: int) -> None:
    _enlarge(made, _SO_SNDBUFFORCE, socket.SO_SNDBUF, size)


def is_real_root() -> bool:
    """Whether this process has CAP_NET_ADMIN over the whole machine, and not only in a user namespace."""
    with socket.socket(socket.AF_UNIX) as probe:
        return _enlarge(probe, _SO_SNDBUFFORCE, socket.SO_SNDBUF, 0)
