"""Turns a file into text, however an editor or a spreadsheet saved it."""

import json
from pathlib import Path

from coretree.errors import InputError

MAX_FILE_BYTES = 4_000_000


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_FILE_BYTES // 1_000_000} MB")
    return data


def decode_text(data: bytes, path: Path, declared: str | None = None) -> str:
    """Line ends become newlines. What is not Unicode is refused, unless its encoding is `declared`."""
    encoding = declared or json.detect_encoding(data).removesuffix("-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line}: byte {data[error.start]:#04x} is not {encoding.upper()}: save the file as UTF-8"
        ) from None
    except (LookupError, UnicodeError):
        raise InputError(f"{path}: line 1: the encoding {encoding!r} is unknown: save the file as UTF-8") from None
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}: line {line}: this is binary data, not text")
    return text.replace("\u00a0", " ")


def read_text(path: Path) -> str:
    return decode_text(read_bytes(path), path)
