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

_RATE_WORD = r"(?:samp|sample|sampling|frame)_?(?:rate|frequency|freq)|fsample|fsamp|sfreq|srate|rate|fs|sr"
_RATE = re.compile(rf"(?:{_RATE_WORD})(?:_?hz)?", re.IGNORECASE)
_GROUP_RATE = re.compile(rf"(?:{_RATE_WORD})(?P<after>\w{{2,}})|(?P<before>\w{{2,}}?)(?:{_RATE_WORD})", re.IGNORECASE)
_NO_SAMPLING = re.compile(r"stim|pulse|heart|step|stride|firing")
"""What has a rate of its own, which is not that of its samples."""
_ABOUT = re.compile(r"info|hdr|header|meta(data)?|param(eter)?s?|settings|config|cfg", re.IGNORECASE)
"""A struct that describes those beside it."""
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


def _stated_rates(path: Path, struct: dict[str, Any]) -> dict[str, float]:
    """A struct's rates by their group, which for `fsEMG` or `fs.EMG` is "emg". The group "" is every field."""
    rates = {}
    for key, field in struct.items():
        if _is_rate(key, field):
            distinct = np.unique(field)
            require(
                len(distinct) == 1,
                f"{path}: {key!r} holds the rates {listing(distinct.tolist())} without saying which signal has which; "
                "save each signal in a struct with its own rate",
            )
            rates[""] = float(distinct[0])
        elif isinstance(field, dict) and _RATE.fullmatch(key):
            rates |= {_letters(group): float(each) for group, each in field.items() if _is_number(each)}
        elif _is_number(field) and (found := _GROUP_RATE.fullmatch(key)):
            group = _letters(found["before"] or found["after"])
            if not _NO_SAMPLING.match(group):
                rates[group] = float(field)
    return rates


def _is_number(field: Any) -> bool:
    return isinstance(field, int | float | np.number) and bool(field > 0)


def _letters(name: str) -> str:
    return name.replace("_", "").lower()


def _rate_for(key: str, rates: dict[str, float]) -> float | None:
    groups = [group for group in rates if _letters(key).startswith(group) or _letters(key).endswith(group)]
    return rates[max(groups, key=len)] if groups else None


def _columns(path: Path, name: str, value: Any, rate_hz: float | None) -> Iterator[tuple[str, Column]]:
    if isinstance(value, dict):
        about = [field for key, field in value.items() if isinstance(field, dict) and _ABOUT.fullmatch(key)]
        rates = {group: hz for struct in (*about, value) for group, hz in _stated_rates(path, struct).items()}
        for key, field in value.items():
            if not key.startswith("__") and not _is_rate(key, field):
                yield from _columns(path, f"{name}.{key}".lstrip("."), field, _rate_for(key, rates) or rate_hz)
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
