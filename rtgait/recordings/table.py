"""What a file holds, before any choice of channels or labels."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rtgait.errors import InputError, listing, require, suggestion
from rtgait.recordings.names import matching
from rtgait.recordings.recording import Event

MAX_BYTES = 8 * 2**30
MAX_COLUMNS = 4096
MAX_CHANNELS = 512
MAX_VALUES = 10**9
_LEAST_REMNANT_S = 1.0
_STUB_SHARE = 0.01
"""A block under this share of the longest is a false start, such as Blackrock writes when it resets its clock."""


def check_size(path: object, columns: int, values: int) -> None:
    require(
        columns <= MAX_COLUMNS, f"{path}: has {columns} columns, over the limit of {MAX_COLUMNS}; put samples in rows"
    )
    require(values <= MAX_VALUES, f"{path}: holds over {MAX_VALUES:,} values, which is the limit; split it in time")


@dataclass
class Column:
    """One series of a file, with whatever the file says of its clock."""

    values: np.ndarray
    """Numbers or, where `texts` is set, indices into it with -1 for an empty cell."""
    rate_hz: float | None = None
    start_s: float = 0.0
    texts: tuple[str, ...] | None = None
    unit: str = ""
    times: np.ndarray | None = None
    """Time stamps in seconds, in formats that keep them with each column."""
    stamped_on_arrival: bool = False
    """`times` come from a computer's clock, and so have jitter. `rate_hz` is the rate that the device states."""
    not_a_number: tuple[int, str] | None = None
    """The row and text of the first cell that could not be read as a number."""
    auxiliary: bool = False
    """Not a channel unless it is asked for by name."""
    bookkeeping: bool = False
    """A counter or clock that the reader has already put to use. It is no channel, and times no other column."""
    stream: str = ""
    """The part of the file that it belongs to. Channels are taken from one stream."""
    aliases: tuple[str, ...] = ()
    """Other names that find it, such as its path in the file."""
    likelihood: np.ndarray | None = None
    """How sure a video tracker was of each value, from 0 to 1."""
    lines: np.ndarray | None = None
    """The line of a text file that each row came from."""
    blanked: np.ndarray | None = None
    missing: np.ndarray | None = None
    """In place of the table's, in a file whose columns differ in these."""

    @property
    def rough_hz(self) -> float | None:
        """The stated rate or, failing that, the mean rate of the time stamps."""
        if self.rate_hz or self.times is None or len(self.times) < 2:
            return self.rate_hz
        span_s = float(self.times[-1] - self.times[0])
        return (len(self.times) - 1) / span_s if span_s > 0 else None

    def where(self, row: int) -> str:
        """A row's place in the file, in words."""
        return f"sample {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def filled_cells(self) -> list[tuple[int, str]]:
        """The row and text of each cell of a text column that holds something."""
        texts = self.texts or ()
        return [(int(row), texts[self.values[row]]) for row in np.flatnonzero(self.values >= 0)]


@dataclass
class Table:
    """The columns and events of a file, or of one block of it."""

    name: str
    columns: dict[str, Column] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    blanked: np.ndarray | None = None
    missing: np.ndarray | None = None
    blocks: tuple[int, ...] = ()
    """The samples in each block, where the file has several."""
    only_signals: bool = False
    """The format keeps its counters and clocks apart, so a column that merely looks like one is a signal."""
    clock_unsure_from_s: float = np.inf
    """From here on the signal's clock told the same times twice, so no event can be placed."""
    notices: list[str] = field(default_factory=list)
    """What the user must know of this reading. They are shown once it has succeeded, so a refusal stays one line."""

    def add(self, name: str, column: Column) -> None:
        """Add a column. A name that is taken gets a number, and a blank one is `ch` and the channel's place."""
        check_size(self.name, len(self.columns) + 1, 0)
        name = name or f"ch{1 + sum(not each.bookkeeping for each in self.columns.values())}"
        unique, count = name, 1
        while unique in self.columns:
            count += 1
            unique = f"{name}#{count}"
        self.columns[unique] = column

    def notice(self, text: str) -> None:
        self.notices.append(f"{self.name}: {text}")

    def cut_short(self, held_s: float, stated_s: float) -> None:
        """Go on with the whole records of a file that ends early, unless next to nothing is left."""
        require(
            held_s > 0 and held_s >= min(stated_s / 2, _LEAST_REMNANT_S),
            f"{self.name}: is cut short; copy or export it again",
        )
        self.notice(f"is cut short, so only {held_s:.6g} s of its {stated_s:.6g} s were read")

    def choose_block(self, lengths: Sequence[int], asked: int | None, titles: Sequence[str] = ()) -> int:
        """The index of the block to read, given each one's samples and the number that `--block` gave."""
        require(any(lengths), f"{self.name}: holds no samples; check that it was saved")
        if len(lengths) == 1:
            return 0
        self.blocks = tuple(int(length) for length in lengths)
        held = f"{len(lengths)} sheets, {listing(titles)}" if titles else f"{len(lengths)} blocks"
        if asked is not None:
            require(asked <= len(lengths), f"{self.name}: has only {held}; correct --block")
            require(lengths[asked - 1], f"{self.name}: block {asked} holds no samples; choose another with --block")
            return asked - 1
        shortest = _STUB_SHARE * max(lengths)
        index = next(index for index, length in enumerate(lengths) if length >= shortest)
        self.notice(
            f"has {held}, of {listing(self.blocks)} {'rows' if titles else 'samples'}; "
            f"number {index + 1} was read; choose another with --block N"
        )
        return index

    def matching(self, pattern: str) -> list[str]:
        """The columns with this name or wildcard or, failing that, with such an alias."""
        found = matching(pattern, self.columns)
        if found:
            return found
        aliases = set(matching(pattern, (alias for column in self.columns.values() for alias in column.aliases)))
        return [name for name, column in self.columns.items() if aliases.intersection(column.aliases)]

    def find_all(self, pattern: str, flag: str) -> list[str]:
        found = self.matching(pattern)
        require(found, f"{self.name}: has no column {pattern!r} for {flag}; {suggestion(pattern, self.columns)}")
        return found

    def find(self, pattern: str, flag: str) -> str:
        found = self.find_all(pattern, flag)
        require(len(found) == 1, f"{self.name}: {pattern!r} matches {listing(found)}; name one with {flag}")
        return found[0]

    def numbers(self, name: str) -> np.ndarray:
        return self.numbers_of(self.columns[name], name)

    def numbers_of(self, column: Column, name: str) -> np.ndarray:
        if column.texts is not None:
            example = f", such as {column.texts[-1]!r:.40}" if column.texts else ""
            raise InputError(f"{self.name}: column {name!r} holds text, not numbers{example}; choose another")
        if column.not_a_number:
            row, text = column.not_a_number
            raise InputError(
                f"{self.name}: {column.where(row)}: {text!r:.40} in column {name!r} is not a number; "
                "correct or remove that line, or name the decimal mark with --decimal"
            )
        return column.values

    def complete(self, name: str) -> np.ndarray:
        """The numbers of a column that labels are made from, which may have no gap."""
        values = self.numbers(name)
        bad = ~np.isfinite(values)
        if bad.any():
            raise InputError(
                f"{self.name}: {self.columns[name].where(int(bad.argmax()))}: {name!r} has no value, so labels "
                "cannot be made from it; fill the gap"
            )
        return values
