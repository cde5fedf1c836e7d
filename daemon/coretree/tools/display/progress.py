"""Progress, on standard error."""

import sys
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

_Item = TypeVar("_Item")


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def progress(items: Iterable[_Item], what: str, total: int | None = None) -> Iterable[_Item]:
    """A bar appears only on a terminal, and only once the work has taken a second."""
    return tqdm(items, desc=what, total=total, delay=1, leave=False, disable=None)
