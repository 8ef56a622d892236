"""MATLAB files up to v7.3, through pymatreader. A nested field is named by its path: `Flex.signal`."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pymatreader import read_mat

from rtgait.errors import listing, require
from rtgait.recordings.formats.mat_exports import EXPORTS
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.table import Column, Table, check_size

_RATE = re.compile(r"fs|sr|srate|rate|fsample|sfreq|(samp|sample|sampling)_?(rate|freq|frequency)", re.IGNORECASE)
_MOST_RATES = 128


def read(path: Path, options: ReadOptions) -> Table:
    content = read_mat(path)
    with path.open("rb") as file:
        content = _in_order(content) if file.read(10) == b"MATLAB 7.3" else content
    table = Table(str(path))
    for recognises, fill in EXPORTS:
        if recognises(content):
            fill(table, content, options)
            return table
    for name, column in _columns(path, "", content, None):
        table.add(name, column)
    return table


def _in_order(value: Any) -> Any:
    """The fields of a v7.3 struct come in an order that changes from run to run."""
    if isinstance(value, dict):
        return {key: _in_order(value[key]) for key in sorted(value)}
    return [_in_order(each) for each in value] if isinstance(value, list) else value


def _is_rate(key: str, field: Any) -> bool:
    """Whether a field is one rate, or one for each channel. A longer series is a signal, such as a heart rate."""
    if not _RATE.fullmatch(key) or not isinstance(field, int | float | np.number | np.ndarray):
        return False
    return np.asarray(field).dtype.kind in "fiu" and 0 < np.size(field) <= _MOST_RATES


def _columns(path: Path, name: str, value: Any, rate_hz: float | None) -> Iterator[tuple[str, Column]]:
    if isinstance(value, dict):
        for key, field in value.items():
            if _is_rate(key, field):
                rates = np.unique(field)
                require(
                    len(rates) == 1,
                    f"{path}: {key!r} holds the rates {listing(rates.tolist())} without saying which signal has which; "
                    "save each signal in a struct with its own rate",
                )
                rate_hz = float(rates[0])
        for key, field in value.items():
            if not key.startswith("__") and not _is_rate(key, field):
                yield from _columns(path, f"{name}.{key}".lstrip("."), field, rate_hz)
    elif (
        isinstance(value, list) and len(value) > 1 and all(isinstance(each, str) or not np.size(each) for each in value)
    ):
        words = [each.strip() if isinstance(each, str) else "" for each in value]
        codes = {word: code for code, word in enumerate(dict.fromkeys(filter(None, words)))}
        yield (
            name,
            Column(np.array([codes.get(word, -1) for word in words]), rate_hz, texts=tuple(codes), auxiliary=True),
        )
    elif isinstance(value, list):
        for index, each in enumerate(value):
            yield from _columns(path, f"{name}.{index + 1}", each, rate_hz)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.size > 1:
        array = value.squeeze()
        if array.ndim == 1:
            yield name, Column(array, rate_hz)
        elif array.ndim == 2:
            rows = array if array.shape[0] < array.shape[1] else array.T  # Time is the longer side.
            check_size(path, len(rows), rows.size)
            yield from ((f"{name}.{index + 1}", Column(row, rate_hz)) for index, row in enumerate(rows))
