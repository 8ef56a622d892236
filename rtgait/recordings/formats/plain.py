"""A plain table: one that no vendor's reader has recognised."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rtgait.recordings.counters import is_counter_name, sample_numbers
from rtgait.recordings.formats.cells import padded
from rtgait.recordings.formats.clocks import bookkeeping, clock_length, cut, numbered, timed
from rtgait.recordings.formats.header import rate_above
from rtgait.recordings.formats.layout import Layout, find_layout
from rtgait.recordings.formats.rows import read_rows
from rtgait.recordings.formats.textfile import Span, TextFile
from rtgait.recordings.names import fold, matching
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.table import Table
from rtgait.recordings.timebase import is_time, same_rate, seconds_per_unit, time_column

_CLOCKS_START_WITHIN_S = 1.0


def read(text: TextFile) -> Table:
    options = text.options
    layout = find_layout(text.name, text.head, options)
    labels = matching(options.label or "label", layout.names) + [n for n in layout.names if fold(n) == "labels"]
    numeric = [wanted and name not in labels for name, wanted in zip(layout.names, layout.numeric)]
    has_clock = options.time or any(map(is_time, layout.names))
    spans: list[Span] = [(layout.first_line, None)]
    columns = read_rows(text, spans, layout.separator, numeric, layout.decimal, rows_keep_time=not has_clock)
    table = Table(text.name)
    for name, unit, aliases, column in zip(layout.names, layout.units, _short_names(layout), columns):
        column.unit, column.aliases = unit, aliases
        # A separator at the end of every line leaves a column with no name and nothing in it.
        nameless = re.fullmatch(r"(unnamed|ch)\d+", name) and column.texts is None
        if not (nameless and not column.not_a_number and np.isnan(column.values).all()):
            table.add(name, column)
    if clocks := _separate_clocks(table, options):
        _give_own_clocks(table, clocks)
    elif stated := rate_above(layout.above, layout.decimal):
        _give_rate(table, *stated, options)
    return table


def _short_names(layout: Layout) -> list[tuple[str, ...]]:
    """For each column, the name that one row of the header alone would give it."""
    seen: Counter[str] = Counter()
    aliases: list[tuple[str, ...]] = []
    for name in padded(layout.short_names, len(layout.names)):
        seen[name] += 1
        aliases.append((name if seen[name] == 1 else f"{name}#{seen[name]}",) if name else ())
    return aliases


def _give_rate(table: Table, rate_hz: float, doubtful_line: int | None, options: ReadOptions) -> None:
    """Time the columns by the rate that the header states, and by a counter of samples if they have one."""
    clock = time_column(table, options)
    if doubtful_line is not None:
        if clock or options.rate or options.label_rate:
            return
        table.notice(f"the {rate_hz:g} Hz of line {doubtful_line + 1} were taken for its rate; if not, pass --rate HZ")
    if clock and table.columns[clock].texts is None:
        table.columns[clock].rate_hz = rate_hz
        return
    counters = (column for name, column in table.columns.items() if is_counter_name(name) and column.texts is None)
    numbers = next((each for column in counters if (each := sample_numbers(column.values)) is not None), None)
    columns = list(table.columns.values())
    if numbers is not None and (np.diff(numbers) >= 1).all():
        columns = numbered(columns, numbers, rate_hz)
    else:
        columns = timed(columns, None, rate_hz)
    table.columns = dict(zip(table.columns, columns))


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
