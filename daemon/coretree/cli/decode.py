import json
import os
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from io import BufferedReader

from coretree.errors import InputError
from coretree.inputs.words import choose, counted, folded, suggestion
from coretree.tools.capture.reader import FrameReader
from coretree.tools.capture.records import TYPES, Decoder, Record, describe, mentions
from coretree.tools.display.progress import warn
from coretree.tools.topology.load import preview_topology
from coretree.wire.addresses import Address

LAST_SECOND = 2**33


def _listed(values: list[str]) -> list[str]:
    return [word.strip() for value in values for word in value.split(",") if word.strip()]


def _open(name: str) -> BufferedReader:
    try:
        return open(sys.stdin.fileno() if name == "-" else name, "rb")
    except OSError as error:
        raise InputError(f"{name}: cannot read it: {error.strerror}") from None


def _learn_names(decoder: Decoder, arguments: Namespace) -> None:
    """A file is read twice, so that its first lines have names too. A pipe cannot be."""
    if arguments.topology:
        decoder.names.update(preview_topology(arguments.topology).names_by_id)
    if arguments.file == "-" or not os.path.isfile(arguments.file):
        return
    unheard = {folded(router): router for router in _listed(arguments.router)}
    with _open(arguments.file) as file:
        frames = FrameReader(file, arguments.file)
        for record in (record for frame in frames for record in decoder.records(frame, with_data=bool(unheard))):
            unheard.pop(record.sender, None)
    decoder.clipped = 0
    known = set(map(folded, [*decoder.names.values(), *decoder.names]))
    for router in (router for name, router in unheard.items() if name not in known):
        frames.finish()
        hint = suggestion(router, decoder.names.values())
        raise InputError(f"{arguments.file}: no router {router!r} is in it.{hint}")


class _Filter:
    def __init__(self, arguments: Namespace, names: dict[str, str]) -> None:
        try:
            self._types = {choose(word, TYPES, "type") for word in _listed(arguments.type)}
            self._groups = {str(Address.parse(word)) for word in _listed(arguments.group)}
        except ValueError as error:
            raise InputError(str(error)) from None
        self._routers, self._names = set(map(folded, _listed(arguments.router))), names

    def passes(self, record: Record) -> bool:
        # Segment numbers and timestamps are noise to most readers.
        if self._types.isdisjoint(record.types) if self._types else record.types[0] in ("Segment", "Measure"):
            return False
        by = (
            name
            for each in (record.sender, record.fields.get("source", ""))
            for name in (each, self._names.get(each, each))
        )
        if self._routers and self._routers.isdisjoint(map(folded, by)):
            return False
        return not self._groups or mentions(record.fields, self._groups)


def _selected(decoder: Decoder, arguments: Namespace) -> Iterator[Record]:
    wanted, is_any_shown = _Filter(arguments, decoder.names), False
    _learn_names(decoder, arguments)
    with _open(arguments.file) as file:
        frames = FrameReader(file, arguments.file)
        for record in filter(wanted.passes, (record for frame in frames for record in decoder.records(frame))):
            is_any_shown = True
            yield record
    sys.stdout.flush()
    for warning in frames.finish():
        warn(warning)
    if decoder.clipped:
        warn(f"{arguments.file}: only the start was kept of {counted(decoder.clipped, 'message')}: use `tcpdump -s 0`")
    if not is_any_shown:
        warn(f"{arguments.file}: nothing to show: passed over {counted(frames.packets, 'packet')}")


def _print_json(records: Iterator[Record], names: dict[str, str], is_live: bool) -> None:
    """A record a line. The list is closed also when the capture turns out damaged, or on Ctrl-C."""
    before = "["
    try:
        for at, sender, types, fields in records:
            row = {"time": at, "sender": sender, "name": names.get(sender), "type": types[-1], "fields": fields}
            print(before, json.dumps(row), flush=is_live)
            before = ","
        if before == "[":
            print("[]")
    finally:
        if before == ",":
            print("]")


def run(arguments: Namespace) -> int:
    decoder, is_live = Decoder(), arguments.file == "-"
    if arguments.json:
        _print_json(_selected(decoder, arguments), decoder.names, is_live)
        return 0
    for record in _selected(decoder, arguments):
        whole, microseconds = divmod(round(min(max(record.time, 0), LAST_SECOND) * 1e6), 10**6)
        second = time.strftime("%H:%M:%S", time.localtime(whole))
        sender, text = decoder.names.get(record.sender, record.sender), describe(record.fields, decoder.names)
        print(f"{second}.{microseconds:06} {sender:<10} {record.types[-1]:<13} {text}", flush=is_live)
    return 0
