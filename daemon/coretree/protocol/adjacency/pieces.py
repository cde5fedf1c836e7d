"""Carries a segment that is too large for its link in pieces that fit any.

IP's own fragments are as large as the sender's MTU, and so are lost where the link is narrower than it seems.
"""

from collections.abc import Iterator

from coretree.wire.codec import encode
from coretree.wire.messages import Piece

# With all its headers and an Ack, a piece is within the 576 bytes that every IPv4 link carries (RFC 791, 3.1).
PIECE_BYTES = 480
# A segment is at most one message of the largest size.
MOST_PIECES = 0x10002 // PIECE_BYTES + 1


def split(number: int, tlvs: bytes) -> Iterator[bytes]:
    starts = range(0, len(tlvs), PIECE_BYTES)
    for index, start in enumerate(starts):
        yield encode(Piece(number, index, len(starts), tlvs[start : start + PIECE_BYTES]))


class Reassembly:
    """Pieces are kept across resends, so loss does not make a large segment start over."""

    def __init__(self) -> None:
        self._pieces: dict[int, dict[int, bytes]] = {}

    def add(self, piece: Piece) -> bytes | None:
        """The segment's messages, once this piece completes them."""
        if not piece.index < piece.count <= MOST_PIECES or len(piece.data) > PIECE_BYTES:
            return None
        pieces = self._pieces.setdefault(piece.segment, {})
        pieces[piece.index] = piece.data
        if not all(index in pieces for index in range(piece.count)):
            return None
        return b"".join(pieces[index] for index in range(piece.count))

    def forget(self, segment: int) -> None:
        self._pieces.pop(segment, None)
