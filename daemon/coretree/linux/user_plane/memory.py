"""What the engine remembers for a while, and what it does only so often."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

_Key = TypeVar("_Key", bound=Hashable)


class Recent(Generic[_Key]):
    """A set of limited size, whose keys lapse."""

    def __init__(self, size: int) -> None:
        self.size = size
        # The one that was added longest ago comes first.
        self._until: OrderedDict[_Key, float] = OrderedDict()

    def has(self, key: _Key, now: float) -> bool:
        return self._until.get(key, now) > now

    def add(self, key: _Key, now: float, lasts: float) -> bool:
        """Returns whether there was room."""
        until = self._until
        if key in until:
            until.move_to_end(key)
        else:
            # More than one, so that it shrinks after a burst; and not all, which could take a second.
            for _ in range(2):
                if until and next(iter(until.values())) <= now:
                    until.popitem(last=False)
            if len(until) >= self.size:
                return False
        until[key] = now + lasts
        return True

    def current(self, now: float) -> list[_Key]:
        return [key for key, until in self._until.items() if until > now]


class RateLimit:
    """A token bucket."""

    def __init__(self, each_second: int, at_once: int) -> None:
        self._each_second = each_second
        self._at_once = at_once
        self._tokens = float(at_once)
        self._filled_at = 0.0

    def allows(self, now: float) -> bool:
        self._tokens = min(self._tokens + (now - self._filled_at) * self._each_second, self._at_once)
        self._filled_at = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True
