"""How a layer tells those above it that something has happened, without knowing who they are."""


class Event:
    """Each layer defines its own, and emits them through the context. `dispatch.py` shows what follows from each."""

    __slots__ = ()
