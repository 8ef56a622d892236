"""A plain table: one that no vendor's reader has recognised."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rtgait.recordings.formats.cells import number
from rtgait.recordings.formats.clocks import bookkeeping, clock_length, cut, timed
from rtgait.recordings.formats.layout import find_layout
from rtgait.recordings.formats.rows import read_rows
from rtgait.recordings.formats.textfile import TextFile
from rtgait.recordings.names import fold, matching
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.table import Table
from rtgait.recordings.timebase import is_time, same_rate, seconds_per_unit, time_column

_RATE_LINE = re.compile(
    r"\W*(?:sampl(?:e|ing)[ _]?(?:rate|freq|frequency)|fs)(?:\W+hz)?\W+(?P<rate>\d+(?:\.\d+)?)(?: ?hz)?\W*",
    re.IGNORECASE,
)
_LONGEST_RATE_LINE = 200
_CLOCKS_START_WITHIN_S = 1.0


def read(text: TextFile) -> Table:
    options = text.options
    layout = find_layout(text.name, text.head, options)
    labels = matching(options.label or "label", layout.names) + [n for n in layout.names if fold(n) == "labels"]
    numeric = [wanted and name not in labels for name, wanted in zip(layout.names, layout.numeric)]
    columns = read_rows(text, [(layout.first_line, None)], layout.separator, numeric, layout.decimal)
    table = Table(text.name)
    for name, unit, column in zip(layout.names, layout.units, columns):
        column.unit = unit
        # A separator at the end of every line leaves a column with no name and nothing in it.
        nameless = re.fullmatch(r"(unnamed|ch)\d+", name) and column.texts is None
        if not (nameless and not column.not_a_number and np.isnan(column.values).all()):
            table.add(name, column)
    if clocks := _separate_clocks(table, options):
        _give_own_clocks(table, clocks)
    elif (rate_hz := _rate_above(text.head[: layout.first_line])) and time_column(table, options) is None:
        for column in table.columns.values():
            column.rate_hz = rate_hz
    return table


def _rate_above(lines: list[str]) -> float | None:
    """The rate in a line such as `# Sampling rate (Hz): 1000`."""
    found = [match for line in lines if len(line) < _LONGEST_RATE_LINE and (match := _RATE_LINE.fullmatch(line))]
    return number(found[0]["rate"]) if len(found) == 1 else None


def _separate_clocks(table: Table, options: ReadOptions) -> dict[str, np.ndarray]:
    """The times, in seconds, of each time column, if each group of columns has its own one on its left."""
    names = list(table.columns)
    clocks = {}
    for name, column in table.columns.items():
        stem = name.partition("#")[0]
        if (is_time(stem) or stem == options.time or "time" in re.findall(r"[a-z]+", fold(stem))) and not column.texts:
            times = column.values[: clock_length(column.values)]
            if len(times) > 1 and not column.not_a_number and (np.diff(times) >= 0).all():
                clocks[name] = times * (seconds_per_unit(f"{name} {column.unit}", options) or 1.0)
    places = [names.index(name) for name in clocks]
    if len(clocks) < 2 or any(after - before < 2 for before, after in pairwise([*places, len(names)])):
        return {}
    first, *others = clocks.values()
    if any(abs(times[0] - first[0]) > _CLOCKS_START_WITHIN_S for times in others):
        return {}  # One of them tells the time of day.
    repeated = len({name.partition("#")[0] for name in clocks}) == 1
    differ = any(len(times) != len(first) or not same_rate(np.ptp(times), np.ptp(first)) for times in others)
    return clocks if repeated or differ else {}


def _give_own_clocks(table: Table, clocks: dict[str, np.ndarray]) -> None:
    times = next(iter(clocks.values()))
    for name, column in table.columns.items():
        if name in clocks:
            times = clocks[name]
            table.columns[name] = bookkeeping(column)
            continue
        beyond = column.values[len(times) :]
        if (beyond >= 0).any() if column.texts is not None else np.nan_to_num(beyond).any():
            # It goes on after its clock, so the rest has no time and will be refused.
            unknown = np.full(len(beyond), np.nan)
            table.columns[name] = replace(column, times=np.concatenate([times, unknown]))
        else:
            [table.columns[name]] = timed([cut(column, len(times))], times, None)
    table.notice(f"has {len(clocks)} time columns; each column was timed by the nearest one on its left")
