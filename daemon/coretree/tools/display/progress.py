"""Progress, on standard error."""

import sys
from collections.abc import Iterable
from typing import TypeVar

from coretree.errors import printable

_Item = TypeVar("_Item")


def say(text: str) -> None:
    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    say(f"coretree: warning: {text}")


def progress(items: Iterable[_Item], what: str, total: int | None = None, done: int = 0) -> Iterable[_Item]:
    """A bar appears only on a terminal, and only once the work has taken a second."""
    if not sys.stderr.isatty():
        return items
    from tqdm import tqdm  # slow to import, and most commands have no bar

    return tqdm(items, desc=what, total=total, initial=done, delay=1, leave=False)
