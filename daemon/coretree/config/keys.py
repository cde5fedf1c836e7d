"""Settings, by the keys that a configuration gives them, and which of them a running router can take."""

from dataclasses import fields, replace

from coretree.inputs.words import choose
from coretree.protocol.common.settings import Settings
from coretree.wire.addresses import RouterId

_KEYS = {
    "key": "key_file",
    "other_keys": "other_key_files",
    "static_cores": "cores",
    "groups": "group",
    "interfaces": "interface",
    "peers": "peer",
}
# The id, and what all routers share.
_FIXED = ("router_id", "cores", "static_cores", "placement", "backbone", "alpha", "groups")
FIXED_KEYS = {_KEYS.get(name, name) for name in _FIXED}


def applicable(new: Settings, running: Settings) -> Settings:
    """The new settings, but for those that only a restart can change."""
    return replace(new, **{name: getattr(running, name) for name in _FIXED})


def awaiting_restart(new: Settings, running: Settings, router_id: RouterId) -> list[str]:
    """The keys that a running router cannot take from the new settings."""
    # To write down the id that was chosen changes nothing, and nor does another order of the ranges.
    if new.router_id == router_id:
        new = replace(new, router_id=running.router_id)
    if set(new.groups) == set(running.groups):
        new = replace(new, groups=running.groups)
    return sorted({_KEYS.get(name, name) for name in _FIXED if getattr(new, name) != getattr(running, name)})


def with_defaults(settings: Settings, keys: list[str]) -> Settings:
    """As if the configuration left these keys out. Raises ValueError for one that it could not have."""
    names = {_KEYS.get(each.name, each.name): each.name for each in fields(Settings)}
    chosen = (names[choose(key, names, "key")] for key in keys)
    return replace(settings, **{name: getattr(Settings(), name) for name in chosen})
