"""Fields that a dataclass has gained since release 1.1.0.

Kept results are found by the repr of what they depend on. So such a field shows there only when it is set.
"""

from dataclasses import field, fields
from typing import Any, TypeVar

_Value = TypeVar("_Value")


def added(default: _Value) -> _Value:
    return field(default=default, metadata={"added": True})


def repr_as_released(instance: Any) -> str:
    values = ((each, getattr(instance, each.name)) for each in fields(instance) if each.repr)
    shown = (f"{each.name}={value!r}" for each, value in values if not each.metadata or value != each.default)
    return f"{type(instance).__name__}({', '.join(shown)})"
