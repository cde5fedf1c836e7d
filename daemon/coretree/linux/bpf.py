"""Classic BPF, by which the kernel keeps from a socket the packets that it has no use for."""

import ctypes
import socket
import struct

# The operation, how far to jump if its test holds and if it does not, and the operand.
Instruction = tuple[int, int, int, int]
Filter = list[Instruction]

LOAD_WORD, LOAD_HALF, LOAD_BYTE, AND, JUMP_IF_EQUAL = 0x20, 0x28, 0x30, 0x54, 0x15
LOAD_ZERO_INDEX, LOAD_HEADER_SIZE, LOAD_HALF_AT_INDEX = 0x01, 0xB1, 0x48
# Offsets at which a word is what the kernel knows of the packet.
PACKET_TYPE, IFINDEX, PACKET_MARK = 0xFFFFF004, 0xFFFFF008, 0xFFFFF014
_RETURN = 0x06
ACCEPT, REJECT = (_RETURN, 0, 0, 0xFFFFFFFF), (_RETURN, 0, 0, 0)
_SO_ATTACH_FILTER = 26


def attach_filter(made: socket.socket, steps: Filter) -> None:
    program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    made.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(steps), ctypes.addressof(program)))
