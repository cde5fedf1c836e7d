from pathlib import Path


class FollowedFile:
    """One that a daemon appends lines to."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._offset = 0
        self._kept: list[bytes] | None = None

    def new_lines(self) -> list[bytes]:
        """The whole ones since the last call."""
        if self._kept is not None:
            kept, self._kept = self._kept, []
            return kept
        with self._path.open("rb") as file:
            file.seek(self._offset)
            whole, newline, _ = file.read().rpartition(b"\n")
        self._offset += len(whole) + len(newline)
        return whole.splitlines()

    def keep(self) -> None:
        """The file is about to be deleted."""
        self._kept = self.new_lines()
