"""Scapy layers for the header and for every message, made from the messages' own definitions."""

from collections.abc import Iterator
from typing import Any

from scapy import fields as scapy_fields
from scapy.layers.inet import UDP
from scapy.packet import Packet, bind_bottom_up, bind_layers

from coretree.wire import messages, packet
from coretree.wire.codec import IPV6_CODE, TLV_HEADER, WIDE, Field, Scalar, kind_of, layout

# Scapy's own annotations do not allow what its fields accept.
fields: Any = scapy_fields

_NUMBERS = {"B": fields.ByteField, "H": fields.ShortField, "I": fields.IntField, "Q": fields.LongField}
_ENUMS = {"kind": {kind.value: kind.name.lower() for kind in messages.TreeKind}}

# Ends the name of a message or a row in its form for IPv6.
_WIDE_SUFFIX = "Wide"

LAYERS: dict[str, type[Packet]] = {}
_BY_TYPE: dict[int, type[Packet]] = {}


class _Unpadded(Packet):
    def extract_padding(self, data: bytes) -> tuple[bytes, bytes]:
        return b"", data


class _Tlv(_Unpadded):
    def do_dissect(self, data: bytes) -> bytes:
        end = TLV_HEADER.size + int.from_bytes(data[1 : TLV_HEADER.size])
        super().do_dissect(data[:end])
        return data[end:]

    def post_build(self, data: bytes, payload: bytes) -> bytes:
        if self.length is None:
            data = TLV_HEADER.pack(data[0], len(data) - TLV_HEADER.size) + data[TLV_HEADER.size :]
        return data + payload


class _UnknownTlv(_Tlv):
    name = "Unknown"
    fields_desc = [fields.ByteField("type", 255), fields.ShortField("length", None), fields.XStrField("body", b"")]


def _message(data: bytes, **options: Any) -> Packet:
    return _BY_TYPE.get(data[0], _UnknownTlv)(data, **options)


def _scalar(name: str, scalar: Scalar, part: str = "") -> Any:
    if scalar.code == IPV6_CODE:
        return fields.IP6Field(name, "::")
    if scalar.is_address:
        return fields.IPField(name, "0.0.0.0")
    if scalar.meaning == "mac":
        return fields.MACField(name, "00:00:00:00:00:00")
    if part in _ENUMS:
        return fields.ByteEnumField(name, 0, _ENUMS[part])
    return _NUMBERS.get(scalar.code, fields.ByteField)(name, 0)


def _scapy_fields(field: Field) -> Iterator[Any]:
    name, size = field.name, f"{field.name}_count"
    if field.shape == "scalar" and field.is_optional:
        yield _OPTIONAL_BY_CODE[field.scalars[0][1].code](name, 0)
    elif field.shape == "scalar":
        yield _scalar(name, field.scalars[0][1])
    elif field.shape == "record":
        yield from (_scalar(f"{name}_{part}", scalar, part) for part, scalar in field.scalars)
    elif field.shape == "message":
        yield fields.PacketField(name, _UnknownTlv(), _message)
    elif field.shape != "list":
        yield fields.FieldLenField(size, None, length_of=name)
        kind = fields.StrLenField if field.shape == "text" else fields.XStrLenField
        yield kind(name, b"", length_from=lambda layer: getattr(layer, size))
    else:
        yield (_OptionalCount if field.is_optional else fields.FieldLenField)(size, None, count_of=name)
        counted = {"count_from": lambda layer: getattr(layer, size), "max_count": 0xFFFF}
        if field.record:
            is_wide = any(each.either_family and each.code == IPV6_CODE for _, each in field.scalars)
            row = _layer(
                field.record.__name__ + _WIDE_SUFFIX * is_wide,
                _Unpadded,
                [_scalar(part, each, part) for part, each in field.scalars],
            )
            yield fields.PacketListField(name, [], row, **counted)
        else:
            yield fields.FieldListField(name, [], _scalar("item", field.scalars[0][1]), **counted)


class _Optional(fields.Field):  # type: ignore[misc]
    """A field that a later release added at the end of a message, and that is left out unless it or a later is set."""

    def getfield(self, layer: Packet, data: bytes) -> Any:
        return super().getfield(layer, data) if data else (data, 0)

    def addfield(self, layer: Packet, data: bytes, value: Any) -> Any:
        position = [each.name for each in layer.fields_desc].index(self.name)
        later = (each for each in layer.fields_desc[position:] if isinstance(each, _Optional))
        is_needed = any(each.i2m(layer, layer.getfieldval(each.name)) for each in later)
        return super().addfield(layer, data, value) if is_needed else data


class _OptionalByte(_Optional, fields.ByteField):  # type: ignore[misc]
    pass


class _OptionalShort(_Optional, fields.ShortField):  # type: ignore[misc]
    pass


class _OptionalInt(_Optional, fields.IntField):  # type: ignore[misc]
    pass


_OPTIONAL_BY_CODE = {"?": _OptionalByte, "B": _OptionalByte, "H": _OptionalShort, "I": _OptionalInt}


class _OptionalCount(_Optional, fields.FieldLenField):  # type: ignore[misc]
    pass


def _layer(name: str, base: type[Packet], described: list[Any]) -> type[Packet]:
    make: Any = type(base)
    return LAYERS.setdefault(
        name, make(name, (base,), {"name": name, "fields_desc": described, "__module__": __name__})
    )


for _type, _kind in ((each, kind) for each in range(2 * WIDE) if (kind := kind_of(each))):
    _name = _kind.__name__ + _WIDE_SUFFIX * (_type > WIDE)
    _head = [fields.ByteField("type", _type), fields.ShortField("length", None)]
    _body = [each for field in layout(_type) for each in _scapy_fields(field)]
    _BY_TYPE[_type] = _layer(_name, _Tlv, [*_head, *_body, fields.XStrField("extension", b"")])


def _tag_size(layer: Packet) -> int:
    return packet.TAG_SIZE if int(layer.flags) & packet.AUTHENTICATED else 0


class _MessageList(fields.PacketListField):  # type: ignore[misc]
    def getfield(self, layer: Packet, data: bytes) -> Any:
        end = len(data) - _tag_size(layer)
        return data[end:], super().getfield(layer, data[:end])[1]


class Coretree(Packet):
    name = "Coretree"
    fields_desc = [
        fields.StrFixedLenField("magic", packet.MAGIC, 2),
        fields.ByteField("version", packet.VERSION),
        fields.FlagsField("flags", 0, 8, ["authenticated", "has_alias"]),
        fields.IPField("sender", "0.0.0.0"),
        fields.XIntField("session", 0),
        fields.LongField("counter", 0),
        fields.XIntField("to", 0),
        fields.ConditionalField(fields.IPField("alias", "0.0.0.0"), lambda layer: int(layer.flags) & packet.HAS_ALIAS),
        _MessageList("messages", [], _message, max_count=0xFFFF),
        fields.XStrLenField("tag", b"", length_from=_tag_size),
    ]

    def mysummary(self) -> str:
        return f"Coretree {self.sender} {' '.join(message.name for message in self.messages)}"


bind_bottom_up(UDP, Coretree, dport=packet.PORT)
bind_layers(UDP, Coretree, sport=packet.PORT, dport=packet.PORT)
