"""Settings, by the keys that a configuration gives them."""

from dataclasses import fields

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
    # `cores` is the key of two fields.
    key_of = {each.name: _KEYS.get(each.name, each.name) for each in fields(Settings)}
    chosen = {choose(key, dict.fromkeys(key_of.values()), "key") for key in keys}
    return settings.with_fields_of(Settings(), *(name for name, key in key_of.items() if key in chosen))
