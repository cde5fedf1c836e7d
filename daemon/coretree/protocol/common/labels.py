"""The labels that this router gives out. Each is a head, which names a way in, and a tail, which names a branch.

All its branches' labels have the same head. A bypass has a head of its own at each router, and leaves the tail alone,
as the outer label of a stack does. So one bypass serves every tree.
"""

from random import Random

from coretree.wire.packet import LABEL_PREFIX

HEAD_SIZE = 3
_HEADS, _TAILS = 1 << 16, 1 << 24


def head_bytes(head: int) -> bytes:
    return LABEL_PREFIX + head.to_bytes(2)


def with_head(head: bytes, label: bytes) -> bytes:
    return head + label[HEAD_SIZE:]


class Labels:
    """It counts from random numbers, so that a label is not soon used again, here or by a neighbour."""

    def __init__(self, rng: Random) -> None:
        self._own_head = self._last_head = rng.randrange(_HEADS)
        self._last_tail = rng.randrange(_TAILS)
        self._heads_in_use = {self._own_head}
        self.of_branches = head_bytes(self._own_head)

    def for_branch(self) -> bytes:
        self._last_tail = (self._last_tail + 1) % _TAILS
        return self.of_branches + self._last_tail.to_bytes(3)

    def take_head(self) -> int:
        while self._last_head in self._heads_in_use:
            self._last_head = (self._last_head + 1) % _HEADS
        self._heads_in_use.add(head := self._last_head)
        self._last_head = (head + 1) % _HEADS
        return head

    def release_head(self, head: int) -> None:
        self._heads_in_use.remove(head)
