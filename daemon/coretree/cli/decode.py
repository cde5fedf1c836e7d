import json
import os
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from typing import IO

from coretree.errors import InputError
from coretree.inputs.words import choose, folded, suggestion
from coretree.tools.capture.reader import read_frames
from coretree.tools.capture.records import TYPES, Decoder, Record, describe, mentions
from coretree.tools.topology.load import load_topology
from coretree.wire.addresses import Address

LAST_SECOND = 2**33


def _listed(values: list[str]) -> list[str]:
    return [word.strip() for value in values for word in value.split(",") if word.strip()]


def _open(name: str) -> IO[bytes]:
    if name == "-":
        return sys.stdin.buffer
    try:
        return open(name, "rb")
    except OSError as error:
        raise InputError(f"{name}: cannot read it: {error.strerror}") from None


def _learn_names(decoder: Decoder, arguments: Namespace) -> None:
    """A file is read twice, so that its first lines have names too. A pipe cannot be."""
    if arguments.topology:
        decoder.names.update({key: router.name for key, router in load_topology(arguments.topology).by_id.items()})
    if arguments.file == "-" or not os.path.isfile(arguments.file):
        return
    senders: set[str] = set()
    with _open(arguments.file) as file:
        for frame in read_frames(file, arguments.file):
            senders.update(record.sender for record in decoder.records(frame))
    known = [*decoder.names.values(), *decoder.names, *senders]
    for router in _listed(arguments.router):
        if folded(router) not in map(folded, known):
            raise InputError(
                f"{arguments.file}: no router {router!r} is in it.{suggestion(router, decoder.names.values())}"
            )


def _selected(decoder: Decoder, arguments: Namespace) -> Iterator[Record]:
    try:
        types = {choose(word, TYPES, "type") for word in _listed(arguments.type)}
        groups = {str(Address.parse(word)) for word in _listed(arguments.group)}
    except ValueError as error:
        raise InputError(str(error)) from None
    routers = set(map(folded, _listed(arguments.router)))
    _learn_names(decoder, arguments)
    with _open(arguments.file) as file:
        for frame in read_frames(file, arguments.file):
            for record in decoder.records(frame):
                # Segment numbers and timestamps are noise to most readers.
                wanted = types.intersection(record.types) if types else record.types[0] not in ("Segment", "Measure")
                by = {record.sender, record.fields.get("source", "")}
                by_wanted = routers & {folded(name) for each in by for name in (each, decoder.names.get(each, each))}
                if wanted and (not routers or by_wanted) and (not groups or mentions(record.fields, groups)):
                    yield record


def run(arguments: Namespace) -> int:
    decoder = Decoder()
    if arguments.json:
        records = [
            {"time": time, "sender": sender, "name": decoder.names.get(sender), "type": types[-1], "fields": fields}
            for time, sender, types, fields in _selected(decoder, arguments)
        ]
        print(json.dumps(records, indent=2))
        return 0
    for record in _selected(decoder, arguments):
        second = time.strftime("%H:%M:%S", time.localtime(min(record.time, LAST_SECOND)))
        sender, text = decoder.names.get(record.sender, record.sender), describe(record.fields, decoder.names)
        line = f"{second}.{int(record.time % 1 * 1e6):06} {sender:<10} {record.types[-1]:<13} {text}"
        print(line, flush=arguments.file == "-")
    return 0
