"""Turns a file into text, however an editor or a spreadsheet saved it."""

import codecs
from pathlib import Path

from coretree.errors import InputError

MAX_FILE_BYTES = 4_000_000

# UTF-32's mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_FILE_BYTES // 1_000_000} MB")
    return data


def _encoding_of(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[1:4:2] == b"\0\0":
        return "utf-16-le"
    return "utf-16-be" if data[0:4:2] == b"\0\0" else None


def decode_text(data: bytes, path: Path, declared: str = "utf-8") -> str:
    """Line ends become newlines. Bytes that fit no marked encoding are refused rather than guessed at."""
    encoding = _encoding_of(data) or declared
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
