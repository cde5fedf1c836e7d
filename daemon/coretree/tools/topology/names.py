"""Makes names distinct."""

from collections.abc import Iterable

from coretree.inputs.words import folded


class NameNumbering:
    """Tells namesakes apart by a mark and a number, within a length. Case makes no difference."""

    def __init__(self, mark: str, length: int, taken: Iterable[str] = ()) -> None:
        self._mark, self._length = mark, length
        # No name is empty.
        self._taken = {"", *map(folded, taken)}
        self._last: dict[str, int] = {}

    def unique(self, wanted: str) -> tuple[str, int]:
        name = wanted = wanted[: self._length]
        number = 1
        while folded(name) in self._taken:
            number = self._last[folded(wanted)] = self._last.get(folded(wanted), 1) + 1
            name = f"{wanted[: self._length - len(str(number)) - 1]}{self._mark}{number}".strip()
        self._taken.add(folded(name))
        return name, number
