"""Delimited text, plain or gzipped: its encoding, and the reader that knows its layout."""

import codecs
import gzip
import io
from pathlib import Path
from typing import BinaryIO, TextIO, cast

from rtgait.errors import InputError, require
from rtgait.recordings.formats import plain
from rtgait.recordings.formats.textfile import TextFile
from rtgait.recordings.formats.vendors import READERS
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.table import MAX_BYTES, Table

_MOST_PACKING = 200
_FREE_CHARACTERS = 64 * 2**20
"""A gzip file may unpack to 200 times its size and this much more. Recordings pack by about 3."""


def read(path: Path, options: ReadOptions) -> Table:
    encoding = options.encoding or _marked_encoding(path)
    try:
        codecs.lookup(encoding)
        return _read(path, encoding, options)
    except LookupError as error:
        if type(error) is not LookupError:
            raise
        raise InputError(f"--encoding {encoding!r} is not known; try utf-8, cp1252 or utf-16") from None
    except UnicodeError:
        require(not options.encoding and encoding == "utf-8-sig", f"{path}: is not {encoding} text; pass --encoding")
    # Numbers read the same in every legacy code page, so only names and labels can be in doubt.
    table = _read(path, "cp1252", options, errors="replace")
    words = [*table.columns, *(text for column in table.columns.values() for text in column.texts or ())]
    words += [event.name for event in table.events]
    doubtful = next((word for word in words if not word.isascii()), None)
    if doubtful:
        table.notice(f"is not UTF-8, so it was read as cp1252; if {doubtful!r} is wrong, pass --encoding")
    return table


def read_text(text: TextFile) -> Table:
    reader = next((reader for reader in READERS if reader.recognises(text)), plain)
    table: Table = reader.read(text)
    for notice in text.notices:
        table.notice(notice)
    return table


def _binary(path: Path) -> BinaryIO:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return cast(BinaryIO, gzip.open(path) if zipped else path.open("rb"))


def _marked_encoding(path: Path) -> str:
    with _binary(path) as file:
        head = file.read(4096)
    head = head.rstrip(b"\0") if head.endswith(bytes(4)) else head
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    require(not even + odd, f"{path}: is not text, nor a format that docs/recordings.md lists; export it as CSV")
    return "utf-8-sig"


def _read(path: Path, encoding: str, options: ReadOptions, errors: str = "strict") -> Table:
    def opened() -> TextIO:
        return io.TextIOWrapper(_binary(path), encoding=encoding, errors=errors)

    most_characters = min(MAX_BYTES, _FREE_CHARACTERS + _MOST_PACKING * path.stat().st_size)
    return read_text(TextFile(str(path), opened, most_characters, options))
