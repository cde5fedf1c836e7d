"""A pseudo-terminal, on which a test types and reads as a user would."""

import os
import pty
import re
import select

from support import eventually


class Terminal:
    def __init__(self):
        self.ours, self.theirs = pty.openpty()
        self.streams = dict.fromkeys(("stdin", "stdout", "stderr"), self.theirs)
        self._screen = bytearray()

    def type(self, keys):
        self._screen.clear()
        os.write(self.ours, keys)

    def see(self, pattern):
        """Since the last keys."""
        eventually(lambda: re.search(pattern, self._read(), re.DOTALL), timeout=60)

    def type_and_see(self, keys, pattern):
        self.type(keys)
        self.see(pattern)

    def _read(self):
        while select.select([self.ours], [], [], 0)[0]:
            self._screen.extend(os.read(self.ours, 4096))
        return self._screen
