"""Settings, by the keys that a configuration gives them."""

from dataclasses import fields

from coretree.protocol.common.settings import Settings

_KEYS = {"key": "key_file", "static_cores": "cores", "groups": "group", "interfaces": "interface", "peers": "peer"}


def differing_keys(one: Settings, other: Settings) -> list[str]:
    names = (each.name for each in fields(Settings) if getattr(one, each.name) != getattr(other, each.name))
    return sorted({_KEYS.get(name, name) for name in names})
