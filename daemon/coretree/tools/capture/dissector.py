"""The Wireshark dissector: a Lua script, with tables that are made from the messages' own definitions."""

import struct
from collections.abc import Iterable
from importlib.resources import files
from string import Template

from coretree.wire.codec import IPV6_CODE, MESSAGE_TYPES, Field, Scalar, layout
from coretree.wire.messages import TreeKind


def _scalar_kind(name: str, scalar: Scalar) -> str:
    if scalar.is_address:
        return "either" if scalar.either_family else "ip6" if scalar.code == IPV6_CODE else "ip"
    if scalar.meaning != "number":
        return scalar.meaning
    return "kind" if name == "kind" else f"u{8 * struct.calcsize(scalar.code)}"


def _field(field: Field) -> str:
    kind = field.record.__name__ if field.record else _scalar_kind(*field.scalars[0]) if field.scalars else field.shape
    return field.name + "?" * field.is_optional + (f":[{kind}]" if field.shape == "list" else f":{kind}")


def _quoted(words: Iterable[str]) -> str:
    return f'"{" ".join(words)}"'


def dissector() -> str:
    layouts = {number: layout(number) for number in sorted(MESSAGE_TYPES)}
    records = {field.record: field.scalars for fields in layouts.values() for field in fields if field.record}
    script = Template(files(__package__).joinpath("coretree.lua").read_text("utf-8"))
    return script.substitute(
        records="\n    ".join(
            f"{record.__name__} = {_quoted(f'{name}:{_scalar_kind(name, scalar)}' for name, scalar in scalars)},"
            for record, scalars in records.items()
        ),
        messages="\n    ".join(
            f'[{number}] = {{ "{MESSAGE_TYPES[number].__name__}", {_quoted(map(_field, fields))} }},'
            for number, fields in layouts.items()
        ),
        tree_kinds=", ".join(f'[{kind.value}] = "{kind.name.lower()}"' for kind in TreeKind),
    )
