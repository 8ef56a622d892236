"""From a time column to an even grid of samples."""

import re
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

import numpy as np

from rtgait.errors import InputError, listing, require
from rtgait.frames import MAX_RATE_HZ
from rtgait.recordings.names import fold
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.stamps import Steadied, steadied
from rtgait.recordings.table import Column, Table, check_size

_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_SPELLINGS = {"s": "s|secs?|seconds?", "ms": "ms|msecs?|milliseconds?", "us": "[uμ]s|usecs?|microseconds?"}
_UNIT = "|".join(_SPELLINGS.values())
_TIME = re.compile(
    rf"(time ?stamps?|times?|t|zeit|temps|tiempo|tempo)\W*(in )?({_UNIT})?\W*|seconds|ms|x ?[(\[]({_UNIT})[)\]]"
)
_CLOCK_WORD = re.compile(r"time|stamp|clock|elapsed|epoch|unix|millis|micros|\bticks?\b|zeit|temps\b|tiempo")
_XSENS_CLOCK = "sampletimefine"
_XSENS_FEWEST_US = 4000
"""Xsens DOT counts microseconds, at up to 120 Hz. Its other sensors count tenths of a millisecond, in far fewer."""
_UNIX_S = (1e9, 4e9)
"""From 2001 to 2096. A time since 1970 lies there in only one unit."""
_SLOWEST_PLAIN_HZ = 49.0
_SLOWEST_HZ = 1e-6
SAME_RATE = 0.01
"""Rates within this share of one another are one rate, stated with more or fewer digits."""
_LATEST_ARRIVAL_S = 0.5
"""Time stamps that stray further than this from a straight line show a pause, not a radio's delays."""
_MOST_SPREAD = 20
_FREE_SPREAD_SAMPLES = 5_000_000
"""Gaps may make a recording 20 times as long as its rows, or this long. More is a wrong time, and would fill memory."""


def is_time(name: str) -> bool:
    return _TIME.fullmatch(fold(name)) is not None


def may_be_clock(name: str) -> bool:
    """Whether a name such as `elapsed_ms` or `IMU_Timestamp` is a clock's, provided that its values rise."""
    return is_time(name) or _CLOCK_WORD.search(fold(name)) is not None


def time_column(table: Table, options: ReadOptions) -> str | None:
    if options.time:
        return table.find(options.time, "--time")
    found = [name for name in table.columns if is_time(name.partition("#")[0])]
    found = [name for name in found if not table.columns[name].bookkeeping]
    found = [name for name in found if fold(name) != "t"] or found
    found = [name for name in found if seconds_per_unit(table.columns[name].unit, options)] or found
    require(len(found) < 2, f"{table.name}: {listing(found)} could each be the time; name one with --time")
    return found[0] if found else None


def seconds_per_unit(text: str, options: ReadOptions) -> float | None:
    """The scale that the option, or else a column's name and unit, gives."""
    if options.time_unit:
        return _UNITS[options.time_unit]
    words = re.findall(r"[^\W\d]+", fold(text))
    units = [unit for unit, spelling in _SPELLINGS.items() if any(re.fullmatch(spelling, word) for word in words)]
    return _UNITS[units[0]] if units else None


@dataclass(frozen=True)
class Timebase:
    rate_hz: float
    times: np.ndarray
    """The time of each of the column's rows."""
    places: np.ndarray | None = None
    """Where rows are missing: the place of each row on the even grid."""


def same_rate(one_hz: float, other_hz: float) -> bool:
    return abs(one_hz - other_hz) < SAME_RATE * other_hz


def timebase(table: Table, name: str, options: ReadOptions) -> Timebase:
    """The rate and times of one column."""
    column = table.columns[name]
    require(len(column.values) > 1, f"{table.name}: holds fewer than two samples; check that it is complete")
    clock = time_column(table, options)
    if column.times is not None and column.stamped_on_arrival and column.rate_hz:
        _refuse(table, column, ~np.isfinite(column.times), "the time is missing; record or export it again")
        return _from_arrivals(table, column, steadied(column.times, column.rate_hz), column.rate_hz, options)
    if column.times is not None:
        return _even(table, column, column.times, options, column.rate_hz)
    if clock and not table.columns[clock].bookkeeping and len(table.columns[clock].values) == len(column.values):
        if table.columns[clock].texts is None:
            return _from_time_column(table, clock, options)
        require(
            options.rate or column.rate_hz,
            f"{table.name}: column {clock!r} does not hold plain numbers; save time as seconds, or pass --rate HZ",
        )
        table.notice(f"{clock!r} does not hold plain numbers, so the rate was used and lost samples cannot be seen")
    # One --rate cannot speak for columns that each state their own.
    rate_hz = (column.rate_hz or options.rate) if _has_several_rates(table) else (options.rate or column.rate_hz)
    if not rate_hz:
        return _from_other_clock(table, name, options)
    require(
        _SLOWEST_HZ <= rate_hz <= MAX_RATE_HZ, f"{table.name}: a rate of {rate_hz:g} Hz is out of range; pass --rate HZ"
    )
    require(np.isfinite(column.start_s), f"{table.name}: {name!r} has no time of its start; export it again")
    if column.rate_hz and not same_rate(rate_hz, column.rate_hz):
        table.notice(f"states {column.rate_hz:g} Hz, but was read at the {rate_hz:g} Hz that was asked for")
    return Timebase(rate_hz, column.start_s + np.arange(len(column.values)) / rate_hz)


def _has_several_rates(table: Table) -> bool:
    return len({column.rate_hz for column in table.columns.values() if column.rate_hz}) > 1


def _from_other_clock(table: Table, name: str, options: ReadOptions) -> Timebase:
    """The last resort: a rising column that has a clock's name and a known unit. Time counts from its first row."""
    for clock, column in table.columns.items():
        if not may_be_clock(clock) or column.texts is not None or column.not_a_number:
            continue
        if len(column.values) != len(table.columns[name].values) or not np.isfinite(column.values).all():
            continue
        ticks = np.asarray(column.values, dtype=np.float64)
        # Earlier words of such a name may be a device's, as in `S_Timestamp`.
        scale = seconds_per_unit(column.unit, options) or seconds_per_unit(fold(clock).split()[-1], options)
        if not scale and re.search("unix|epoch", fold(clock)):
            scale = next((each for each in _UNITS.values() if _UNIX_S[0] < each * ticks[0] < _UNIX_S[1]), None)
        if fold(clock) == _XSENS_CLOCK and not options.time_unit:
            ticks = np.unwrap(ticks, period=2**32)
            scale = _xsens_tick_s(float(np.median(np.diff(ticks))))
        if scale and ticks[-1] > ticks[0]:
            base = _even(table, column, (ticks - ticks[0]) * scale, options, None)
            table.notice(f"was timed by {clock!r}, which gives {base.rate_hz:.6g} Hz; if that is wrong, pass --rate HZ")
            return base
    raise InputError(
        f"{table.name}: has no time column and states no rate for {name!r}; pass --rate HZ or --time COLUMN"
    )


def _xsens_tick_s(ticks_a_sample: float) -> float | None:
    """The length of a tick. The rates are whole, though the ticks between two samples are rounded."""
    if ticks_a_sample <= 0:
        return None
    rate_hz = round((1e6 if ticks_a_sample >= _XSENS_FEWEST_US else 1e4) / ticks_a_sample)
    return 1 / (rate_hz * ticks_a_sample) if rate_hz else None


def _from_time_column(table: Table, clock: str, options: ReadOptions) -> Timebase:
    column = table.columns[clock]
    stamps = np.asarray(table.numbers(clock), dtype=np.float64)
    scale = seconds_per_unit(f"{clock} {column.unit}", options)
    if not scale and (known_hz := options.rate or column.rate_hz):  # The rate tells which unit the column counts.
        span_s = (len(stamps) - 1) / known_hz
        scale = next((each for each in _UNITS.values() if same_rate(each * (stamps[-1] - stamps[0]), span_s)), None)
    base = _even(table, column, stamps * (scale or 1.0), options, column.rate_hz)
    require(
        scale or base.rate_hz >= _SLOWEST_PLAIN_HZ,
        f"{table.name}: read as seconds, {clock!r} gives {base.rate_hz:.4g} samples a second; "
        "say what it counts with --time-unit s, ms or us",
    )
    require(
        not options.rate or same_rate(options.rate, base.rate_hz),
        f"{table.name}: its time gives {base.rate_hz:.6g} Hz, not the {options.rate} of --rate; "
        "drop it or set --time-unit",
    )
    if column.rate_hz and not same_rate(column.rate_hz, base.rate_hz):
        table.notice(f"states {column.rate_hz:g} Hz, but its time gives {base.rate_hz:.6g} Hz, which was used")
    return base


def _refuse(table: Table, column: Column, rows: np.ndarray, cause: str) -> None:
    if rows.any():
        raise InputError(f"{table.name}: {column.where(int(rows.argmax()))}: {cause}")


def _checked_gaps(
    table: Table, column: Column, places: np.ndarray, step_s: float, options: ReadOptions
) -> np.ndarray | None:
    """The places of the rows on the even grid, if some are skipped and that is allowed."""
    lost = np.diff(places, prepend=places[0] - 1) - 1
    if not lost.any():
        return None
    if options.gaps == "refuse":
        lost_ms = 1000 * step_s * lost[lost > 0][0]
        cause = f"{lost_ms:.4g} ms of samples are missing before it; pass --gaps blank to go on without them"
        _refuse(table, column, lost > 0, cause)
    if places[-1] > max(_MOST_SPREAD * len(places), _FREE_SPREAD_SAMPLES // len(table.columns)):
        cause = f"time jumps by {step_s * (lost.max() + 1):.4g} s; correct it, or split the file there"
        _refuse(table, column, lost == lost.max(), cause)
    check_size(table.name, 1, int(places[-1]) * len(table.columns))
    return places.astype(np.int64)


def _from_arrivals(table: Table, column: Column, steady: Steadied, stated_hz: float, options: ReadOptions) -> Timebase:
    """The clock of a stream whose samples were stamped as they arrived."""
    rate_hz = steady.rate_hz
    require(
        _SLOWEST_HZ <= rate_hz <= MAX_RATE_HZ * (1 + SAME_RATE), f"{table.name}: its time stamps give no usable rate"
    )
    if abs(stated_hz / rate_hz - 1) * steady.places[-1] < 1:  # The two never part by a sample.
        rate_hz = stated_hz
    if not same_rate(rate_hz, stated_hz):
        table.notice(f"states {stated_hz:g} Hz, but its time stamps give {rate_hz:.6g} Hz, which was used")
    if steady.wander_s:
        table.notice(
            f"its time stamps stray up to {1000 * steady.wander_s:.0f} ms from a steady rate, so samples may have been "
            "lost; events were placed by the stamps"
        )
    if steady.steps_back:
        row, back_s = steady.steps_back[0]
        table.clock_unsure_from_s = min(float(steady.times[row]) - back_s for row, back_s in steady.steps_back)
        later = f", and {len(steady.steps_back) - 1} more times" if len(steady.steps_back) > 1 else ""
        table.notice(
            f"its clock steps back by {back_s:.4g} s at {column.where(row)}{later}; "
            f"the samples were joined, and events from {table.clock_unsure_from_s:.3f} s on give no label"
        )
    return Timebase(rate_hz, steady.times, _checked_gaps(table, column, steady.places, 1 / rate_hz, options))


def _at_known_rate(table: Table, column: Column, times: np.ndarray, rate_hz: float, options: ReadOptions) -> Timebase:
    """The clock of rows whose times are uneven. They must agree with the rate, and then show only longer losses."""
    places = steadied(times, rate_hz).places
    elapsed_s = places / rate_hz
    drift_s = times - times[0] - places * (times[-1] - times[0]) / places[-1]
    if not same_rate(times[-1] - times[0], elapsed_s[-1]) or np.abs(drift_s).max() > _LATEST_ARRIVAL_S:
        _refuse_uneven(table, column, times)
    table.notice(f"its time stamps are uneven, so {rate_hz:g} Hz was used and a few lost samples cannot be seen")
    return Timebase(rate_hz, times[0] + elapsed_s, _checked_gaps(table, column, places, 1 / rate_hz, options))


def _refuse_uneven(table: Table, column: Column, times: np.ndarray) -> NoReturn:
    raise InputError(
        f"{table.name}: {column.where(int(np.diff(times).argmax()) + 1)}: time is uneven; save time with more digits "
        "or, if it tells when samples arrived, pass --rate HZ"
    )


def _even(table: Table, column: Column, times: np.ndarray, options: ReadOptions, stated_hz: float | None) -> Timebase:
    refuse = partial(_refuse, table, column)
    refuse(~np.isfinite(times), "the time is missing; fill it in or remove the line")
    steps = np.diff(times, prepend=times[0])
    refuse(steps < 0, "time runs backwards; sort the rows, or split the file there")
    require(times[-1] > times[0], f"{table.name}: time stands still; name the right column with --time")
    usual = float(np.median(steps[1:]))
    places = None
    odd = np.abs(steps - usual) > 0.5 * usual
    odd[0] = False
    mean = (times[-1] - times[0]) / (len(times) - 1)
    if odd.mean() > 0.05 or usual == 0:
        # Times rounded more coarsely than the step, or jittered: they must still follow one straight line.
        drift = np.abs(times - times[0] - mean * np.arange(len(times)))
        if drift.max() > 1.1 * max(mean, float(np.quantile(steps[steps > 0], 0.9))):
            if known_hz := stated_hz or options.rate:
                return _at_known_rate(table, column, times, known_hz, options)
            _refuse_uneven(table, column, times)
    elif odd.any():
        refuse(odd & (steps < usual), "the time repeats; remove the duplicate line")
        step_s = float(steps[1:][~odd[1:]].mean())
        places = _checked_gaps(
            table, column, np.cumsum(np.where(odd, np.round(steps / step_s), 1)) - 1, step_s, options
        )
    intervals = len(times) - 1 if places is None else int(places[-1])
    span = float(times[-1] - times[0])
    rate_hz = intervals / span
    require(
        _SLOWEST_HZ <= rate_hz <= MAX_RATE_HZ * (1 + 1e-6),
        f"{table.name}: time gives {rate_hz:.4g} samples a second; check --time-unit",
    )
    # Rounded times blur the rate: take the roundest one that they cannot tell from the measured one.
    blur = max(float(np.ptp(steps[1:][~odd[1:]])) if (~odd[1:]).any() else 0.0, 1e-9)
    if places is None:
        blur = max(blur, float(np.ptp(steps[1:])))
    for candidate in (stated_hz, round(rate_hz, -3), round(rate_hz, -2), round(rate_hz)):
        if candidate and abs(intervals / candidate - span) <= blur:
            rate_hz = float(candidate)
            break
    return Timebase(rate_hz, times, places)
