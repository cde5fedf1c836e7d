"""Rendezvous hashing: the router that weighs most for a key is chosen, so the loss of another changes nothing."""

from coretree.wire.addresses import RouterId

_MASK = 2**64 - 1


def rendezvous_weight(key: int, router: RouterId) -> int:
    """SplitMix64's finaliser. The key has up to 32 bits."""
    mixed = key << 32 | router
    mixed = (mixed ^ mixed >> 30) * 0xBF58476D1CE4E5B9 & _MASK
    mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EB & _MASK
    return mixed ^ mixed >> 31
