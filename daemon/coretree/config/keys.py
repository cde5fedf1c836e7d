"""Settings, by the keys that a configuration gives them."""

from dataclasses import fields, replace

from coretree.inputs.words import choose
from coretree.protocol.common.settings import Settings

_KEYS = {
    "key": "key_file",
    "other_keys": "other_key_files",
    "static_cores": "cores",
    "groups": "group",
    "interfaces": "interface",
    "peers": "peer",
}


def with_defaults(settings: Settings, keys: list[str]) -> Settings:
    """As if the configuration left these keys out. Raises ValueError for one that it could not have."""
    names = {_KEYS.get(each.name, each.name): each.name for each in fields(Settings)}
    chosen = (names[choose(key, names, "key")] for key in keys)
    return replace(settings, **{name: getattr(Settings(), name) for name in chosen})
