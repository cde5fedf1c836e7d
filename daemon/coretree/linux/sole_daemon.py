"""Lets only one daemon run in a network namespace, whatever its data plane."""

import errno
import socket
import struct

from coretree.errors import CoretreeError
from coretree.linux.sockets import SOL_PACKET
from coretree.wire.packet import PORT

# An EtherType for local experiments (IEEE 802, 9.2.3).
_UNUSED_PROTOCOL, _PACKET_FANOUT = 0x88B5, 18


def claim_namespace() -> socket.socket:
    """The claim lasts while the socket is open.

    It is a fanout group with room for one. Any user could take a socket's name or port, and so keep the daemon out.
    """
    claim = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_UNUSED_PROTOCOL))
    try:
        # fanout_args has its id and its type in one word, as the option's older form does.
        claim.setsockopt(SOL_PACKET, _PACKET_FANOUT, struct.pack("II", PORT, 1))
    except OSError as error:
        claim.close()
        if error.errno != errno.ENOSPC:
            raise
        raise CoretreeError("a daemon is already running in this network namespace: stop it first") from None
    return claim
