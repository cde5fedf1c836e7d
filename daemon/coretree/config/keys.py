"""Settings, by the keys that a configuration gives them."""

from coretree.config.reader import KEY_OF_FIELD
from coretree.inputs.words import choose
from coretree.protocol.common.settings import Settings


def with_defaults(settings: Settings, keys: list[str]) -> Settings:
    """As if the configuration left these keys out. Raises ValueError for one that it could not have."""
    chosen = {choose(key, dict.fromkeys(KEY_OF_FIELD.values()), "key") for key in keys}
    return settings.with_fields_of(Settings(), *(name for name, key in KEY_OF_FIELD.items() if key in chosen))
