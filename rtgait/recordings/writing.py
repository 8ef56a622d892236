"""Writing plain CSV."""

import csv
import gzip
import re
from collections.abc import Iterable, Sequence
from typing import TextIO

import numpy as np

from rtgait.files import Kind, PathLike, atomic
from rtgait.recordings.recording import Recording

_ROWS_AT_ONCE = 100_000
_NUMBER = re.compile(r"[+-]?\d*\.?\d+")


def as_text(cell: str) -> str:
    """A name or label that a spreadsheet will not run as a formula. The reader takes the quote off again."""
    risky = cell.lstrip("'").startswith(("=", "+", "-", "@", "\t", "\r")) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell


def write_rows(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(as_text, header))
    writer.writerows(rows)


def write_csv(recording: Recording, path: PathLike) -> None:
    """Write time, the channels and any labels. Nine digits give back every sample exactly."""
    labelled = recording.labels is not None
    texts = np.array([*map(as_text, recording.classes), ""], dtype=object)

    def rows() -> Iterable[Sequence[object]]:
        for start in range(0, len(recording), _ROWS_AT_ONCE):
            part = recording.cut(start, start + _ROWS_AT_ONCE)
            samples = part.samples if part.missing is None else np.where(part.missing[:, None], np.nan, part.samples)
            columns = [[f"{time:.7f}" for time in part.time_of(np.arange(len(part))).tolist()]]
            columns += [[f"{value:.9g}" for value in column] for column in samples.T.tolist()]
            yield from zip(*columns, *([texts[part.labels]] if labelled else []))

    opener = gzip.open if str(path).endswith(".gz") else open
    with atomic(path, Kind.TABLE) as scratch, opener(scratch, "wt", encoding="utf-8", newline="") as file:
        write_rows(file, ["time", *recording.channels, *(["label"] if labelled else [])], rows())
