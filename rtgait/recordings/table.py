"""What a file holds, before any choice of channels or labels."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from rtgait.errors import InputError, listing, require, suggestion
from rtgait.recordings.names import matching

MAX_BYTES = 8 * 2**30
MAX_COLUMNS = 4096
MAX_CHANNELS = 512
MAX_VALUES = 10**9


def check_size(path: object, columns: int, values: int) -> None:
    require(
        columns <= MAX_COLUMNS, f"{path}: has {columns} columns, over the limit of {MAX_COLUMNS}; put samples in rows"
    )
    require(values <= MAX_VALUES, f"{path}: holds over {MAX_VALUES:,} values, which is the limit; split it in time")


@dataclass
class Column:
    values: np.ndarray
    """Numbers or, where `texts` is set, indices into it with -1 for an empty cell."""
    rate_hz: float | None = None
    start_s: float = 0.0
    texts: tuple[str, ...] | None = None
    unit: str = ""
    times: np.ndarray | None = None
    """Time stamps in seconds, in formats that keep them with each column."""
    not_a_number: tuple[int, str] | None = None
    """The row and text of the first cell that could not be read as a number."""
    auxiliary: bool = False
    """Not a channel unless it is asked for by name."""


@dataclass(frozen=True)
class Event:
    time_s: float
    name: str
    side: str = ""


@dataclass
class Table:
    name: str
    columns: dict[str, Column] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    where: Callable[[int], str] = lambda row: f"sample {row + 1}"
    """A row's place in the file, in words."""
    blanked: np.ndarray | None = None
    missing: np.ndarray | None = None

    def add(self, name: str, column: Column) -> None:
        """Add a column. A name that is taken gets a number."""
        unique, count = name, 1
        while unique in self.columns:
            count += 1
            unique = f"{name}#{count}"
        self.columns[unique] = column

    def find_all(self, pattern: str, flag: str) -> list[str]:
        found = matching(pattern, self.columns)
        require(found, f"{self.name}: has no column {pattern!r} for {flag}; {suggestion(pattern, self.columns)}")
        return found

    def find(self, pattern: str, flag: str) -> str:
        found = self.find_all(pattern, flag)
        require(len(found) == 1, f"{self.name}: {pattern!r} matches {listing(found)}; name one with {flag}")
        return found[0]

    def numbers(self, name: str) -> np.ndarray:
        column = self.columns[name]
        require(column.texts is None, f"{self.name}: column {name!r} holds text, not numbers; choose another")
        if column.not_a_number:
            row, text = column.not_a_number
            raise InputError(
                f"{self.name}: {self.where(row)}: {text!r:.40} in column {name!r} is not a number; "
                "correct or remove that line, or name the decimal mark with --decimal"
            )
        return column.values
