"""A table as named columns, which CSV and MAT files are both written from."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from rtgait.files import PathLike
from rtgait.recordings.writing import as_text, write_table

_ROWS_AT_ONCE = 10_000


class Column(NamedTuple):
    """Numbers, with NaN for none, or texts."""

    name: str
    values: np.ndarray
    form: str = ".6g"
    """How CSV writes a number that need not be whole."""
    choices: tuple[str, ...] | None = None
    """All that its texts can be, where they are few."""

    @property
    def is_text(self) -> bool:
        return self.values.dtype == object

    def cells(self, rows: slice) -> list[Any]:
        values = self.values[rows].tolist()
        if self.is_text:
            return [*map(as_text, values)]
        if self.values.dtype.kind != "f":
            return values
        return ["" if value != value else format(value, self.form) for value in values]


def texts(name: str, values: Iterable[str]) -> Column:
    return Column(name, np.array(list(values), dtype=object))


def for_each(names: Iterable[str], ending: str, values: np.ndarray, form: str = ".6g") -> list[Column]:
    return [Column(f"{name}{ending}", column, form) for name, column in zip(names, values.T)]


def of_records(records: Sequence[dict[str, Any]]) -> list[Column]:
    every = {name: [record[name] for record in records] for name in records[0]}
    return [
        texts(name, each) if isinstance(each[0], str) else Column(name, np.array(each), ".9g")
        for name, each in every.items()
    ]


def stacked(tables: Sequence[list[Column]]) -> list[Column]:
    """One under the other, matched by name. A column is empty in the rows of a table that lacks it."""
    by_name = [dict(zip(_distinct(table), table)) for table in tables]
    columns = []
    for name in dict.fromkeys(chain(*by_name)):
        first = next(table[name] for table in by_name if name in table)
        blank = np.array([""], object) if first.is_text else np.array([np.nan])
        parts = [
            own[name].values if name in own else blank.repeat(len(table[0].values))
            for own, table in zip(by_name, tables)
        ]
        columns.append(first._replace(values=np.concatenate(parts)))
    return columns


def _distinct(table: list[Column]) -> Iterator[tuple[str, bool, int]]:
    """A user's name may give a column the name of another."""
    seen = Counter[str]()
    for column in table:
        seen[column.name] += 1
        yield column.name, column.is_text, seen[column.name]


def write_csv(path: PathLike, batches: Iterable[list[Column]]) -> None:
    """`batches` are tables with the same columns."""
    tables = iter(batches)
    first = next(tables)

    def rows() -> Iterator[Sequence[object]]:
        for table in chain([first], tables):
            for start in range(0, len(table[0].values), _ROWS_AT_ONCE):
                yield from zip(*(column.cells(slice(start, start + _ROWS_AT_ONCE)) for column in table))

    write_table(path, [column.name for column in first], rows())
