"""Settings, by the keys that a configuration gives them, and which of them a running router can take."""

from dataclasses import fields, replace

from coretree.inputs.words import choose
from coretree.protocol.common.settings import Settings

_KEYS = {"key": "key_file", "static_cores": "cores", "groups": "group", "interfaces": "interface", "peers": "peer"}
# The id, and what all routers share.
_FIXED = ("router_id", "cores", "static_cores", "placement", "backbone", "alpha", "groups")
FIXED_KEYS = {_KEYS.get(name, name) for name in _FIXED}


def differing_keys(one: Settings, other: Settings) -> list[str]:
    names = (each.name for each in fields(Settings) if getattr(one, each.name) != getattr(other, each.name))
    return sorted({_KEYS.get(name, name) for name in names})


def applicable(new: Settings, running: Settings) -> Settings:
    """The new settings, but for those that only a restart can change."""
    return replace(new, **{name: getattr(running, name) for name in _FIXED})


def with_defaults(settings: Settings, keys: list[str]) -> Settings:
    """As if the configuration left these keys out. Raises ValueError for one that it could not have."""
    names = {_KEYS.get(each.name, each.name): each.name for each in fields(Settings)}
    chosen = (names[choose(key, names, "key")] for key in keys)
    return replace(settings, **{name: getattr(Settings(), name) for name in chosen})
