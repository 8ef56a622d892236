"""The files that make up one session. Each names its session in its header, so they may be renamed but not parted."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from rtgait.errors import InputError
from rtgait.files import PathLike
from rtgait.sessions.layout import BATCH_START, MAGIC
from rtgait.sessions.scan import Header, read_header

P = TypeVar("P", bound=PathLike)

_MARK = b"<rtgait_session>"
_HEAD_BYTES = 200
_SPARE_WITHIN_BYTES = 16 * 2**20
"""The spare header follows the first header and a few seconds of signal."""
_SESSION_ID = re.compile(rb"<session_id>(\w+)</session_id>")
_PART_ENDING = re.compile(r"_part\d+$")


class Part(NamedTuple):
    """One file of a session."""

    path: Path
    header: Header

    @property
    def number(self) -> int:
        return self.header.about.get("part", 1)

    @property
    def session_id(self) -> str | None:
        return self.header.about.get("session_id")


def part_name(first: Path, number: int) -> Path:
    """The name of a later file, which sorts after the first."""
    return first.with_name(f"{first.stem}_part{number:03d}{first.suffix}")


def is_session(path: PathLike) -> bool:
    with Path(path).open("rb") as file:
        head = file.read(_HEAD_BYTES)
        if head.startswith(MAGIC) and _MARK in head:
            return True
        further = file.read(_SPARE_WITHIN_BYTES) if Path(path).suffix.lower() == ".xdf" else b""
    return _MARK in further and BATCH_START in further


def is_session_file(path: PathLike) -> bool:
    """False too for a file that cannot be opened: reading it will say what is wrong with it."""
    with suppress(OSError):
        return Path(path).is_file() and is_session(path)
    return False


def parts_of(path: PathLike) -> list[Part]:
    """The files in the same folder that belong to this one's session, in order."""
    named = Part(Path(path), read_header(Path(path)))
    parts = {named.number: named}
    if named.session_id:
        # Of two copies of a part, the one that is named like this file wins.
        for other in sorted(named.path.parent.iterdir(), key=lambda each: (_stem(each) != _stem(named.path), each)):
            if other.name != named.path.name and (part := _if_related(other, named)):
                parts.setdefault(part.number, part)
    return [parts[number] for number in sorted(parts)]


def _stem(path: Path) -> str:
    return _PART_ENDING.sub("", path.stem)


def _if_related(path: Path, named: Part) -> Part | None:
    with suppress(OSError, InputError):  # The reader tells of a part that it misses.
        if path.suffix.lower() != ".xdf" or not path.is_file():
            return None
        with path.open("rb") as file:
            claimed = _SESSION_ID.search(file.read(_HEAD_BYTES))
        if _stem(path) == _stem(named.path) or (claimed and claimed[1].decode() == named.session_id):
            part = Part(path, read_header(path))
            return part if part.session_id == named.session_id else None
    return None


def one_for_each_session(paths: Iterable[P]) -> list[P]:
    """These files, but for the further parts of a session that is already among them. Any part reads as the whole."""
    kept, first_named = [], dict[tuple[Path, str], int]()
    for path in paths:
        with suppress(OSError, InputError):  # Reading the file will say what is wrong with it.
            if Path(path).is_file() and is_session(path):
                part = Part(Path(path), read_header(Path(path)))
                session = part.path.parent.resolve(), part.session_id or ""
                if part.session_id and first_named.setdefault(session, part.number) != part.number:
                    continue
        kept.append(path)
    return kept
