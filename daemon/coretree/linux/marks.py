"""Packets' marks, as sockets read and set them."""

import struct

SO_RCVMARK = 75
MARK = struct.Struct("I")
# On all that the user plane's engine sends, so that it does not take that for a program's.
OWN_MARK = 0xC6000000
