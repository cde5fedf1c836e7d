"""Encodes and decodes messages by their type annotations.

A message is a dataclass. Its fields go on the wire in order, big-endian and unpadded:

    a scalar          as its `Scalar` annotation says
    a NamedTuple      its scalars
    tuple[X, ...]     a 16-bit count, then that many scalars or NamedTuples
    str, bytes        a 16-bit length, then the bytes
    Message           a whole TLV

A field with a default was added after release 1.0.0. Such fields come last, and are left out while all have their
defaults; an older router ignores them. Those that are `later` are also left out, from the end, while they have theirs.

A message about groups has a wide form for IPv6. Its type has the top bit set, and each `either_family` scalar in it
takes 16 bytes. All those of one message must be of one family.
"""

import dataclasses
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import MISSING, dataclass, fields
from functools import cache
from itertools import groupby, repeat, starmap
from operator import attrgetter
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, get_args, get_origin, get_type_hints

from coretree.wire.addresses import Address, Group, RouterId, Source


class MalformedError(Exception):
    """Bytes that break the wire format."""


class Scalar(NamedTuple):
    code: str
    meaning: Literal["number", "flag", "address", "group", "source", "router", "mac"] = "number"
    # What `decode` and scapy call it, if not by its own name.
    public_name: str | None = None
    either_family: bool = False

    @property
    def is_address(self) -> bool:
        return self.meaning in ("address", "group", "source", "router")


IPV6_CODE = "16s"


U8 = Annotated[int, Scalar("B")]
U16 = Annotated[int, Scalar("H")]
U32 = Annotated[int, Scalar("I")]
U64 = Annotated[int, Scalar("Q")]
Flag = Annotated[bool, Scalar("?", "flag")]
Ipv4Field = Annotated[int, Scalar("I", "address")]
Ipv6Field = Annotated[int, Scalar(IPV6_CODE, "address")]
AddressField = Annotated[int, Scalar("I", "address", either_family=True)]
GroupField = Annotated[Group, Scalar("I", "group", either_family=True)]
SourceField = Annotated[Source, Scalar("I", "source", either_family=True)]
IdField = Annotated[RouterId, Scalar("I", "router")]
Mac = Annotated[bytes, Scalar("6s", "mac")]

MAX_U32 = 0xFFFFFFFF
TLV_HEADER = struct.Struct("!BH")
_COUNT = struct.Struct("!H")

MESSAGE_TYPES: dict[int, type["Message"]] = {}
WIDE = 0x80
_ADDRESS_TYPES: dict[str, type[Address]] = {"group": Group, "source": Source}


class Message:
    """One TLV. Defining a subclass with a TYPE is all it takes to have it encoded and decoded."""

    __slots__ = ()
    TYPE: ClassVar[int]

    def __init_subclass__(cls) -> None:
        if "TYPE" in vars(cls):
            MESSAGE_TYPES[cls.TYPE] = cls


@dataclass(slots=True)
class Unknown(Message):
    """A TLV from a later version. Routers skip it, or relay it whole inside `Routed`."""

    type: int
    body: bytes


def later(default: int) -> Any:
    """For a field at the end, which is to change no message that has no use for it."""
    return dataclasses.field(default=default, metadata={"later": True})


class Field(NamedTuple):
    name: str
    shape: Literal["scalar", "record", "list", "text", "bytes", "message"]
    scalars: tuple[tuple[str, Scalar], ...] = ()
    record: Any = None
    default: Any = MISSING
    is_later: bool = False

    @property
    def is_optional(self) -> bool:
        return self.default is not MISSING


def _describe(name: str, hint: Any) -> Field:
    if get_origin(hint) is Annotated:
        return Field(name, "scalar", ((name, hint.__metadata__[0]),))
    if get_origin(hint) is tuple:
        return _describe(name, get_args(hint)[0])._replace(shape="list")
    if hint is str:
        return Field(name, "text")
    if hint is bytes:
        return Field(name, "bytes")
    if hint is Message:
        return Field(name, "message")
    parts = {part: kind.__metadata__[0] for part, kind in get_type_hints(hint, include_extras=True).items()}
    return Field(name, "record", tuple((scalar.public_name or part, scalar) for part, scalar in parts.items()), hint)


def _widened(field: Field) -> Field:
    scalars = ((name, each._replace(code=IPV6_CODE) if each.either_family else each) for name, each in field.scalars)
    return field._replace(scalars=tuple(scalars))


@cache
def layout(tlv_type: int) -> list[Field]:
    if tlv_type & WIDE:
        return list(map(_widened, layout(tlv_type - WIDE)))
    kind: Any = MESSAGE_TYPES[tlv_type]
    hints = get_type_hints(kind, include_extras=True)
    return [
        _describe(each.name, hints[each.name])._replace(default=each.default, is_later="later" in each.metadata)
        for each in fields(kind)
    ]


@cache
def _family_field(tlv_type: int) -> Field | None:
    """The first whose first scalar is of either family."""
    return next((field for field in layout(tlv_type) if field.scalars and field.scalars[0][1].either_family), None)


def kind_of(tlv_type: int) -> type[Message] | None:
    kind = MESSAGE_TYPES.get(tlv_type & ~WIDE)
    return kind if kind and (tlv_type < WIDE or _family_field(kind.TYPE)) else None


def type_of(message: Message) -> int:
    """On the wire."""
    if field := _family_field(message.TYPE):
        address = getattr(message, field.name)
        while isinstance(address, tuple):
            address = address[0] if address else 0
        if address > MAX_U32:
            return message.TYPE | WIDE
    return message.TYPE


# A reader appends the values it finds at an offset, and returns the next offset.
_Reader = Callable[[bytes, int, list[Any]], int]
_Writer = Callable[[Any], bytes]


def _counted(body: bytes, offset: int, item_size: int) -> tuple[bytes, int]:
    start = offset + _COUNT.size
    end = start + _COUNT.unpack_from(body, offset)[0] * item_size
    if end > len(body):
        raise MalformedError("a list runs past the end of its message")
    return body[start:end], end


class _AddressPacker:
    """Slower, for scalars that `struct` would not give as the integers that they are."""

    def __init__(self, scalars: list[Scalar]) -> None:
        self._plain = struct.Struct("!" + "".join(scalar.code for scalar in scalars))
        self.size = self._plain.size
        self._kinds = [(scalar.code == IPV6_CODE, _ADDRESS_TYPES.get(scalar.meaning)) for scalar in scalars]

    def pack(self, *values: Any) -> bytes:
        pairs = zip(values, self._kinds, strict=True)
        return self._plain.pack(*(value.to_bytes(16) if is_wide else value for value, (is_wide, _) in pairs))

    def unpack_from(self, buffer: bytes, offset: int) -> tuple[Any, ...]:
        return self._typed(self._plain.unpack_from(buffer, offset))

    def iter_unpack(self, buffer: bytes) -> Iterator[tuple[Any, ...]]:
        return map(self._typed, self._plain.iter_unpack(buffer))

    def _typed(self, values: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(
            (kind or int).from_bytes(value) if is_wide else kind(value) if kind else value
            for value, (is_wide, kind) in zip(values, self._kinds, strict=True)
        )


def _packer(named: Iterable[tuple[str, Scalar]]) -> struct.Struct | _AddressPacker:
    scalars = [scalar for _, scalar in named]
    if any(scalar.code == IPV6_CODE or scalar.meaning in _ADDRESS_TYPES for scalar in scalars):
        return _AddressPacker(scalars)
    return struct.Struct("!" + "".join(scalar.code for scalar in scalars))


def _scalar_run(run: list[Field]) -> tuple[_Reader, _Writer]:
    packer, values_of = _packer(field.scalars[0] for field in run), attrgetter(*(field.name for field in run))

    def read(body: bytes, offset: int, values: list[Any]) -> int:
        values += packer.unpack_from(body, offset)
        return offset + packer.size

    if len(run) == 1:
        return read, lambda message: packer.pack(values_of(message))
    return read, lambda message: packer.pack(*values_of(message))


def _record(field: Field) -> tuple[_Reader, _Writer]:
    packer, value_of = _packer(field.scalars), attrgetter(field.name)

    def read(body: bytes, offset: int, values: list[Any]) -> int:
        values.append(tuple.__new__(field.record, packer.unpack_from(body, offset)))
        return offset + packer.size

    return read, lambda message: packer.pack(*value_of(message))


def _list(field: Field) -> tuple[_Reader, _Writer]:
    packer, value_of = _packer(field.scalars), attrgetter(field.name)
    record, code = field.record, field.scalars[0][1].code
    of_groups = field.scalars[0][1].meaning == "group"

    def read(body: bytes, offset: int, values: list[Any]) -> int:
        data, offset = _counted(body, offset, packer.size)
        if record:
            values.append(tuple(map(tuple.__new__, repeat(record), packer.iter_unpack(data))))
        elif code == IPV6_CODE:
            values.append(tuple(item for (item,) in packer.iter_unpack(data)))
        else:
            items = struct.unpack(f"!{len(data) // packer.size}{code}", data)
            values.append(tuple(map(Group, items)) if of_groups else items)
        return offset

    def write(message: Message) -> bytes:
        items = value_of(message)
        if record:
            return _COUNT.pack(len(items)) + b"".join(starmap(packer.pack, items))
        if code == IPV6_CODE:
            return _COUNT.pack(len(items)) + b"".join(map(packer.pack, items))
        return struct.pack(f"!H{len(items)}{code}", len(items), *items)

    return read, write


def _string(field: Field) -> tuple[_Reader, _Writer]:
    is_text, value_of = field.shape == "text", attrgetter(field.name)

    def read(body: bytes, offset: int, values: list[Any]) -> int:
        data, offset = _counted(body, offset, 1)
        values.append(data.decode(errors="replace") if is_text else data)
        return offset

    def write(message: Message) -> bytes:
        data: bytes = value_of(message).encode() if is_text else value_of(message)
        return _COUNT.pack(len(data)) + data

    return read, write


def _inner_message(field: Field) -> tuple[_Reader, _Writer]:
    def read(body: bytes, offset: int, values: list[Any]) -> int:
        inner, offset = _read_tlv(body, offset, nested=True)
        values.append(inner)
        return offset

    return read, lambda message: encode(getattr(message, field.name))


_COMPOUNDS = {"record": _record, "list": _list, "text": _string, "bytes": _string, "message": _inner_message}


class _Codec(NamedTuple):
    readers: list[_Reader]
    writers: list[_Writer]
    optional: list[tuple[Field, _Reader, _Writer]]
    nests: bool


def _steps(described: list[Field]) -> Iterator[tuple[_Reader, _Writer]]:
    """Neighbouring scalars share one step."""
    for are_scalars, run in groupby(described, key=lambda field: field.shape == "scalar"):
        alike = list(run)
        yield from [_scalar_run(alike)] if are_scalars else (_COMPOUNDS[field.shape](field) for field in alike)


@cache
def _codec(tlv_type: int) -> _Codec:
    described = layout(tlv_type)
    steps = list(_steps([field for field in described if not field.is_optional]))
    optional = [(field, *next(_steps([field]))) for field in described if field.is_optional]
    nests = any(field.shape == "message" for field in described)
    return _Codec([read for read, _ in steps], [write for _, write in steps], optional, nests)


def prepare() -> None:
    """Builds the IPv4 codecs now, rather than at their first use, which may be in the middle of a repair."""
    for tlv_type in MESSAGE_TYPES:
        _codec(tlv_type)


def encode(message: Message) -> bytes:
    """One TLV."""
    if isinstance(message, Unknown):
        return TLV_HEADER.pack(message.type, len(message.body)) + message.body
    tlv_type = type_of(message)
    codec = _codec(tlv_type)
    body = b"".join([write(message) for write in codec.writers])
    if codec.optional and any(getattr(message, field.name) != field.default for field, _, _ in codec.optional):
        written = list(codec.optional)
        while (last := written[-1][0]).is_later and getattr(message, last.name) == last.default:
            written.pop()
        body += b"".join([write(message) for _, _, write in written])
    return TLV_HEADER.pack(tlv_type, len(body)) + body


def _read_tlv(data: bytes, offset: int, nested: bool = False) -> tuple[Message, int]:
    tlv_type, length = TLV_HEADER.unpack_from(data, offset)
    end = offset + TLV_HEADER.size + length
    if end > len(data):
        raise MalformedError("a message runs past the end of its packet")
    body = data[end - length : end]
    kind = MESSAGE_TYPES.get(tlv_type) or kind_of(tlv_type)
    if kind is None:
        return Unknown(tlv_type, body), end
    codec = _codec(tlv_type)
    if nested and codec.nests:
        raise MalformedError("messages are nested too deep")
    values: list[Any] = []
    position = 0
    for read in codec.readers:
        position = read(body, position, values)
    # Bytes after the last known field are left for later versions to define.
    for _, read, _ in codec.optional:
        if position < length:
            position = read(body, position, values)
    message = kind(*values)
    # It would be written in the other form, and a later address in it might not fit that.
    if tlv_type & WIDE and type_of(message) != tlv_type:
        raise MalformedError("a message for IPv6 has no IPv6 address")
    return message, end


def first_tlv(data: bytes) -> bytes:
    """As far as its length says, which is not checked."""
    return data[: TLV_HEADER.size + int.from_bytes(data[1 : TLV_HEADER.size])]


def decode(data: bytes) -> Iterator[Message]:
    """Every TLV in the data, in order."""
    offset = 0
    while offset < len(data):
        try:
            message, offset = _read_tlv(data, offset)
        except struct.error:
            raise MalformedError("a message is cut short") from None
        yield message
