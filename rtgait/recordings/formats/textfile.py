"""A text file whose encoding is settled: its first lines, to recognise it by, and the rest on demand."""

import re
from collections.abc import Callable, Generator, Iterator
from itertools import islice
from typing import TextIO

from rtgait.errors import InputError, require
from rtgait.recordings.formats.cells import is_blank
from rtgait.recordings.options import ReadOptions

_HEAD_LINES = 1000
LONGEST_LINE = 2**17
"""The csv module takes no longer cell."""
_LINES_AT_ONCE = 2000
_CHARACTERS_AT_ONCE = 2**20

Span = tuple[int, int | None]
"""The first line, counted from 0, and the line after the last, or None for the end of the file."""


class TextFile:
    """Text that can be read again and again, and that ends within `most_characters` even if it is packed."""

    def __init__(self, name: str, opened: Callable[[], TextIO], most_characters: int, options: ReadOptions) -> None:
        self.name = name
        self.options = options
        self.notices: list[str] = []
        """The flaws that reading went past."""
        self._opened = opened
        self._most_characters = most_characters
        self.head = [line for _, line in islice(self.lines(), _HEAD_LINES)]

    def find(self, pattern: str, within: int = 30) -> int | None:
        """The first of the opening lines that begins so, in any letter case and with or without a quote."""
        start = re.compile(rf'[\s"]*(?:{pattern})', re.IGNORECASE)
        return next((index for index, line in enumerate(self.head[:within]) if start.match(line)), None)

    def line_of(self, pattern: str, what: str) -> int:
        """The line that a writer always includes."""
        index = self.find(pattern, _HEAD_LINES)
        if index is None:
            raise InputError(f"{self.name}: its header lacks {what}; export it again, with the whole header")
        return index

    def filled(self, start: int, count: int) -> list[int]:
        """The next lines from `start` that hold anything."""
        found = list(islice((i for i in range(start, len(self.head)) if not is_blank(self.head[i])), count))
        require(len(found) == count, f"{self.name}: ends within its header; copy or export it again")
        return found

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line with its index."""
        size = 0
        with self._opened() as file:
            for index, line in enumerate(iter(lambda: file.readline(LONGEST_LINE), "")):
                size += len(line)
                if len(line) == LONGEST_LINE:
                    raise InputError(f"{self.name}: line {index + 1} is too long; put samples in rows")
                if size > self._most_characters:
                    raise self._too_large()
                yield index, line.rstrip("\0")

    def pieces(self, spans: list[Span]) -> Generator[str, None, None]:
        """The text of these spans of lines, in pieces of any length."""
        size, in_padding = 0, False
        for piece in self._pieces(spans):
            size += len(piece)
            if size > self._most_characters:
                raise self._too_large()
            # A recorder that loses power leaves NUL bytes to the end of the file. Anywhere else they hide lost rows.
            piece, nul, rest = ("", "\0", piece) if in_padding else piece.partition("\0")
            require(not rest.strip("\0"), f"{self.name}: holds NUL bytes, so it is damaged; copy or export it again")
            if in_padding := bool(nul):
                self.notices.append("ends in NUL bytes, so it may be cut short")
            if piece := piece.replace("\x1a", ""):  # DOS marks the end of a file so.
                yield piece

    def _pieces(self, spans: list[Span]) -> Iterator[str]:
        place = 0
        with self._opened() as file:
            for start, stop in spans:
                for _ in islice(file, start - place):
                    pass
                if stop is None:
                    yield from iter(lambda: file.read(_CHARACTERS_AT_ONCE), "")
                    return
                for first in range(start, stop, _LINES_AT_ONCE):
                    yield "".join(islice(file, min(_LINES_AT_ONCE, stop - first)))
                place = stop

    def _too_large(self) -> InputError:
        return InputError(
            f"{self.name}: unpacks to over {self._most_characters >> 20} MiB; unpack it or split it in time"
        )
