"""Turns frames into records: one for each control message, IGMP or MLD message, or multicast data packet."""

import socket
from collections.abc import Iterator
from typing import Any, NamedTuple

from coretree.tools.capture.reader import Contents, Frame, Reassembler
from coretree.wire import igmp, ipv6, mld, packet
from coretree.wire.addresses import IPV4, IPV6, Address, Family, Group, dotted
from coretree.wire.codec import MAX_U32, MESSAGE_TYPES, Field, MalformedError, Message, Scalar, Unknown, decode, layout
from coretree.wire.group_codecs import CODECS
from coretree.wire.group_management import Query, RecordType, Report
from coretree.wire.messages import Accept, Advert, Attach, Hello, Routed, TreeId, TreeKind

TYPES = (*(kind.__name__ for kind in MESSAGE_TYPES.values()), "IGMP", "MLD", "Data", "Unknown", "Malformed")


class Record(NamedTuple):
    time: float
    # A router's id, or a host's address.
    sender: str
    # The message's type, then that of the one that it carries.
    types: tuple[str, ...]
    fields: dict[str, Any]


def _value(value: Any, scalar: Scalar) -> Any:
    if scalar.is_address:
        return str(Address(value))
    return value.hex(":") if scalar.meaning == "mac" else value


def _tree(tree: TreeId) -> dict[str, Any]:
    return {
        "issuer": str(Address(tree.owner)),
        "generation": tree.generation,
        "root": dotted(tree.root),
        "kind": tree.kind,
    }


def _item(value: Any, field: Field) -> Any:
    """A field's value, or one of its list."""
    if field.record:
        return {part: _value(each, scalar) for each, (part, scalar) in zip(value, field.scalars, strict=True)}
    if field.scalars:
        return _value(value, field.scalars[0][1])
    return fields_of(value) if field.shape == "message" else value.hex() if field.shape == "bytes" else value


def fields_of(message: Message) -> dict[str, Any]:
    if isinstance(message, Unknown):
        return {"tlv": message.type, "body": message.body.hex()}
    found = {}
    for field in layout(message.TYPE):
        value = getattr(message, field.name)
        found[field.name] = [_item(each, field) for each in value] if field.shape == "list" else _item(value, field)
    return found


def _report(report: Report, family: Family) -> dict[str, Any]:
    leaving = RecordType.TO_IN, RecordType.BLOCK
    return {
        "version": report.version - (family is IPV6),
        "join": [str(each.group) for each in report.records if each.asks_for_data],
        "leave": [str(each.group) for each in report.records if each.kind in leaving and not each.asks_for_data],
        "by_source": [
            {"group": str(group), "record": kind.name, "sources": list(map(str, sorted(sources)))}
            for kind, group, sources in report.records
            if sources
        ],
    }


def _is_group_management(frame: Frame, contents: Contents) -> bool:
    if frame.family is IPV4:
        return contents.protocol == igmp.PROTOCOL
    kind = contents.data[0] if contents.data and not contents.offset else None
    return contents.protocol == ipv6.ICMP and kind in (mld.QUERY, mld.V1_REPORT, mld.V1_DONE, mld.V2_REPORT)


class Decoder:
    def __init__(self) -> None:
        self.names: dict[str, str] = {}
        self._trees: dict[bytes, TreeId] = {}
        self._label_senders: dict[bytes, str] = {}
        self._children: dict[bytes, str] = {}
        self._ids: dict[Address, str] = {}
        self._reassembler = Reassembler()
        # Messages that could not be read because the capture kept only their start.
        self.clipped = 0

    def records(self, frame: Frame, with_data: bool = True) -> Iterator[Record]:
        sender = self._ids.get(frame.source) or (
            "::" if frame.family is IPV6 and not frame.source else str(frame.source)
        )
        try:
            contents = frame.contents()
            if _is_group_management(frame, contents):
                yield from self._group_management(frame, sender)
            elif Group(frame.destination).is_routable:
                yield from [self._data(frame, contents)] if with_data else ()
            elif contents.protocol == socket.IPPROTO_UDP and (udp := self._reassembler.whole_payload(contents)):
                yield from self._control(frame, udp[8:]) if int.from_bytes(udp[2:4]) == packet.PORT else ()
        except MalformedError as error:
            if frame.is_clipped and frame.missing:
                self.clipped += 1
                return
            yield Record(frame.time, sender, ("Malformed",), {"reason": str(error)})

    def _group_management(self, frame: Frame, sender: str) -> Iterator[Record]:
        codec = CODECS[frame.family]
        message, objection = codec.inspect(frame.ip)
        mark = {"ignored": f"routers ignore it, since it has {objection}"} if objection else {}
        match message:
            case Query():
                query = {"query": str(message.group) if message.group else "general", "within_s": message.max_response}
                sources = list(map(str, message.sources))
                yield Record(frame.time, sender, (codec.NAME,), {**query, "sources": sources, **mark})
            case Report():
                yield Record(frame.time, sender, (codec.NAME,), _report(message, frame.family) | mark)

    def _data(self, frame: Frame, contents: Contents) -> Record:
        source, mac = str(frame.source), frame.source_mac
        size = len(contents.data) + frame.missing
        found = {"source": source, "group": str(frame.destination), "ttl": frame.ttl, "bytes": size}
        if mac in self._trees:
            found["tree"] = _tree(self._trees[mac])
        elif mac.startswith(packet.LABEL_PREFIX):
            found["label"] = mac.hex(":")
        if frame.destination_mac.startswith(packet.NUMBERED_PREFIX):
            found["number"] = int.from_bytes(frame.destination_mac[2:])
        found["delivered"] = mac.startswith(packet.DELIVERED_PREFIX)
        return Record(frame.time, self._label_senders.get(mac) or source, ("Data",), found)

    def _control(self, frame: Frame, data: bytes) -> Iterator[Record]:
        header, body, _ = packet.split(packet.without_alias(data)[1])
        sender = self._ids[frame.source] = dotted(header.sender)
        for message in decode(body):
            self._learn(sender, message)
            carried = [message, message.inner] if isinstance(message, Routed) else [message]
            yield Record(frame.time, sender, tuple(type(each).__name__ for each in carried), fields_of(message))

    def _learn(self, sender: str, message: Message) -> None:
        if isinstance(message, Hello | Advert) and message.router_name.isprintable():
            self.names[dotted(message.origin) if isinstance(message, Advert) else sender] = message.router_name
        elif isinstance(message, Attach | Accept):
            self._trees[message.label] = message.tree
            if isinstance(message, Attach):
                self._children[message.label] = sender
            else:
                # Each side sends under the label that the other chose.
                self._label_senders[message.child_label] = sender
                self._label_senders[message.label] = self._children.get(message.child_label, "")


def _text(value: Any, names: dict[str, str]) -> str:
    if isinstance(value, dict) and "generation" in value and "root" in value:
        kind = TreeKind(value["kind"]).name.lower() if value["kind"] in list(TreeKind) else value["kind"]
        return f"{kind}/{_text(value['root'], names)}#{value['generation']}"
    if isinstance(value, dict):
        return f"({describe(value, names)})"
    if isinstance(value, list):
        return "[" + " ".join(_text(item, names) for item in value) + "]"
    if value == MAX_U32:
        return "infinite"
    text = str(value)
    return names.get(text) or (text if text.isprintable() else ascii(text))


def describe(fields: dict[str, Any], names: dict[str, str]) -> str:
    """Flags appear by name when set; empty lists are left out."""
    shown = ((key, value) for key, value in fields.items() if value is not False and value != [] and value != {})
    return " ".join(key if value is True else f"{key}={_text(value, names)}" for key, value in shown)


def mentions(value: Any, wanted: set[str]) -> bool:
    if isinstance(value, dict | list):
        return any(mentions(item, wanted) for item in (value.values() if isinstance(value, dict) else value))
    return value in wanted
