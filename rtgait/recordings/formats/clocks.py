"""What readers share to give each column its own clock."""

from dataclasses import replace

import numpy as np

from rtgait.errors import require
from rtgait.recordings.counters import sample_numbers
from rtgait.recordings.recording import Event
from rtgait.recordings.table import Column, Table
from rtgait.recordings.timebase import same_rate

_PRINTED_SHARE = 2e-6
"""Times and rates are often printed to seven digits, so they agree only to this share of the time."""


def stated_rate(name: str, rate_hz: float) -> float:
    """A rate from a header, checked, and whole where only the printing of its interval kept it from being so."""
    require(0 < rate_hz < np.inf, f"{name}: its header states no usable rate; export it again")
    return float(round(rate_hz)) if abs(round(rate_hz) - rate_hz) < _PRINTED_SHARE * rate_hz else float(rate_hz)


def rate_of(name: str, interval_s: float) -> float:
    return stated_rate(name, 1 / interval_s if interval_s else 0.0)


def filled_length(values: np.ndarray) -> int:
    """The rows up to the last value. A slower column ends early, and the rest of it is empty."""
    filled = np.flatnonzero(~np.isnan(values))
    return int(filled[-1]) + 1 if len(filled) else 0


def clock_length(times: np.ndarray) -> int:
    """The rows of a time column before those that pad it, which are empty or 0."""
    return filled_length(np.where(times == 0, np.nan, times))


def cut(column: Column, length: int) -> Column:
    """A column without its padding. One with a cell that is no number stays whole, for the refusal to point at."""
    return column if column.not_a_number else replace(column, values=column.values[:length])


def timed(columns: list[Column], times: np.ndarray | None, rate_hz: float | None) -> list[Column]:
    """Columns with their stated rate, and with their time stamps too where those tell of a gap or another rate."""
    if times is None or not len(times):
        return [replace(column, rate_hz=rate_hz) for column in columns]
    if rate_hz:
        elapsed_s = np.arange(len(times)) / rate_hz
        if (np.abs(times - times[0] - elapsed_s) <= 0.5 / rate_hz + _PRINTED_SHARE * elapsed_s).all():
            return [replace(column, rate_hz=rate_hz, start_s=float(times[0])) for column in columns]
        if not same_rate(times[-1] - times[0], elapsed_s[-1]):
            rate_hz = None
    return [replace(column, rate_hz=rate_hz, times=times) for column in columns]


def counted(table: Table, columns: list[Column], counter: np.ndarray, rate_hz: float) -> list[Column]:
    """Columns timed by a device's sample counter, in which a skipped number is a lost sample."""
    numbers = sample_numbers(counter)
    if numbers is None or (np.diff(numbers) < 1).any():
        table.notice("its sample counter is irregular, so lost samples cannot be seen")
        return timed(columns, None, rate_hz)
    return numbered(columns, numbers, rate_hz)


def numbered(columns: list[Column], numbers: np.ndarray, rate_hz: float) -> list[Column]:
    """Columns timed by the number of each row's sample."""
    if (np.diff(numbers) == 1).all():
        return [replace(column, rate_hz=rate_hz, start_s=float(numbers[0]) / rate_hz) for column in columns]
    times = numbers / rate_hz
    return [replace(column, rate_hz=rate_hz, times=times) for column in columns]


def time_at(column: Column, row: int) -> float:
    if column.times is not None:
        return float(column.times[row])
    return column.start_s + row / (column.rate_hz or np.nan)


def comments_as_events(comments: Column) -> list[Event]:
    """An event for each filled cell of a text column that has been given its clock."""
    return [Event(time_at(comments, row), text) for row, text in comments.filled_cells()]


def codes_as_events(codes: Column) -> list[Event]:
    """An event, named by its code, wherever a trigger column changes to a code other than 0."""
    values = np.nan_to_num(codes.values)
    rows = np.flatnonzero((np.diff(values, prepend=0) != 0) & (values != 0))
    return [Event(time_at(codes, row), f"{values[row]:.12g}") for row in rows.tolist()]


def bookkeeping(column: Column) -> Column:
    return replace(column, bookkeeping=True)
