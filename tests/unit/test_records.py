"""What a router makes by the thousand stays small, and what its parts share cannot be changed under them."""

from dataclasses import FrozenInstanceError

import pytest

import coretree.protocol.router  # noqa: F401 (defines every event)
from coretree.protocol.common.events import Event
from coretree.protocol.common.settings import InterfaceSettings, Limits, Settings
from coretree.wire.codec import MESSAGE_TYPES, Unknown


def test_no_message_or_event_carries_a_dictionary():
    # `dataclass` makes a second class to give it slots, and the first may linger.
    events = {kind.__name__: kind for kind in Event.__subclasses__()}
    assert [kind for kind in (*MESSAGE_TYPES.values(), Unknown, *events.values()) if kind.__dictoffset__] == []


@pytest.mark.parametrize("settings", [Settings(), Limits(), InterfaceSettings("eth0")], ids=lambda s: type(s).__name__)
def test_settings_are_frozen(settings):
    with pytest.raises(FrozenInstanceError):
        settings.name = "other"


def test_printing_the_settings_does_not_show_the_key():
    assert "secret" not in repr(Settings(key=b"secret"))
