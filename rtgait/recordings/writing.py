"""Writing plain CSV."""

import csv
import gzip
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TextIO, cast

import numpy as np

from rtgait.files import Kind, PathLike, atomic
from rtgait.recordings.recording import Recording

_VALUES_AT_ONCE = 200_000
_GZIP_LEVEL = 4
"""The default of 9 takes several times as long over a signal, and saves a few per cent."""
_NUMBER = re.compile(r"[+-]?\d*\.?\d+")


def as_text(cell: str) -> str:
    """A name or label that a spreadsheet will not run as a formula. The reader takes the quote off again."""
    risky = cell.lstrip("'").startswith(("=", "+", "-", "@", "\t", "\r")) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell


def write_rows(file: TextIO, header: Sequence[str] | None, rows: Iterable[Sequence[object]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    if header is not None:
        writer.writerow(map(as_text, header))
    writer.writerows(rows)


@contextmanager
def _table_file(path: PathLike) -> Iterator[TextIO]:
    opener = partial(gzip.open, compresslevel=_GZIP_LEVEL) if str(path).lower().endswith(".gz") else open
    with (
        atomic(path, Kind.TABLE) as scratch,
        opener(scratch, "wt", encoding="utf-8", errors="replace", newline="") as file,
    ):
        yield cast(TextIO, file)


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with _table_file(path) as file:
        write_rows(file, header, rows)


def write_csv(recording: Recording, path: PathLike) -> None:
    """Write time, the channels and any labels. Nine digits give back every sample exactly."""
    write_pieces([recording], path)


def write_pieces(recordings: Iterable[Recording], path: PathLike) -> None:
    """As `write_csv`, from recordings that follow each other."""
    with _table_file(path) as file:
        for index, recording in enumerate(recordings):
            if not index:
                write_rows(file, ["time", *recording.channels, *([] if recording.labels is None else ["label"])], ())
            rows = max(1, _VALUES_AT_ONCE // (1 + len(recording.channels)))
            for start in range(0, len(recording), rows):
                _write_samples(file, recording.cut(start, start + rows))


def _write_samples(file: TextIO, part: Recording) -> None:
    samples = part.samples if part.missing is None else np.where(part.missing[:, None], np.nan, part.samples)
    numbers = np.column_stack([part.time_of(np.arange(len(part))), samples])
    # One format for all rows takes a third of the time of one for each number.
    lines = ("%.7f" + ",%.9g" * len(part.channels) + "\n") * len(part) % tuple(numbers.ravel().tolist())
    if part.labels is None:
        file.write(lines)
        return
    texts = np.array([*map(as_text, part.classes), ""], dtype=object)
    write_rows(file, None, ([*line.split(","), text] for line, text in zip(lines.splitlines(), texts[part.labels])))
