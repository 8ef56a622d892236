"""Choosing the columns that are channels, and the clock that they share."""

from collections import Counter
from dataclasses import replace

import numpy as np

from rtgait.errors import InputError, listing, require, suggestion
from rtgait.recordings.counters import counts_or_ticks, is_counter_name, sample_numbers
from rtgait.recordings.labels.starts import columns_used
from rtgait.recordings.names import fold, matching
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.stamps import steadied
from rtgait.recordings.table import MAX_CHANNELS, Column, Table
from rtgait.recordings.timebase import Timebase, is_time, may_be_clock, same_rate, time_column, timebase

_RAGGED_END_S = 0.1
"""Sensors that send in packets stop up to this much apart. A larger difference is another recording."""
_TIME_WITHIN_COLUMNS = 3
_EVEN_TICKS = 1.01
"""The ratio of a long step to a short one, in a device's own clock."""
_SAME_CLOCK = 1e-5
"""Rates measured from rounded time stamps differ by up to this share."""


def choose_channels(table: Table, options: ReadOptions, needed: tuple[str, ...]) -> dict[str, str]:
    """The column behind each channel. `needed` are the channels of a model."""
    require(table.columns, f"{table.name}: holds no samples; if it holds events, pass it with --label-file")
    taken = columns_used(table, options) | {time_column(table, options)}
    offered = _in_stream(table, options.stream) if options.stream else table
    chosen: dict[str, str] = {}
    for entry in options.channels:
        new, renamed, old = entry.partition("=")
        if renamed and entry not in offered.columns:
            chosen[new.strip()] = offered.find(old, "--channels")
        else:
            found = offered.find_all(entry, "--channels")
            counters = [name for name in found if name not in taken and _keeps_count(table, name)]
            signals = [name for name in found if name not in taken and name not in counters]
            plain = [name for name in signals if not table.columns[name].auxiliary]
            chosen |= {name: name for name in plain or signals or found}
            guessed = [name for name in counters if not table.columns[name].bookkeeping and not is_counter_name(name)]
            if signals and guessed:
                table.notice(
                    f"{listing(guessed)} count or tick, so {entry!r} leaves them out; name any that is a signal"
                )
    for name in needed:
        if fold(name) not in map(fold, chosen):
            chosen |= _named(offered, name)
            _refuse_twins(offered, name, needed)
    chosen = chosen or {name: name for name in _by_default(offered, taken)}
    require(
        chosen,
        f"{table.name}: has no column of samples among {listing(offered.columns)}, which hold time, "
        "counts, labels or text; save samples as plain numbers, or see --channels",
    )
    require(
        len(chosen) <= MAX_CHANNELS,
        f"{table.name}: has {len(chosen)} channels, over the limit of {MAX_CHANNELS}; choose with --channels",
    )
    if not options.channels and (twice := [name for name in chosen if f"{name}#2" in chosen]):
        table.notice(f"has several columns called {listing(twice)}; the later ones are called NAME#2 and so on")
    return _told_apart(chosen)


def _told_apart(chosen: dict[str, str]) -> dict[str, str]:
    """Models match channels in any letter case, so names that differ only in that get a number."""
    seen: Counter[str] = Counter()
    apart = {}
    for channel, column in chosen.items():
        seen[fold(channel)] += 1
        apart[channel if seen[fold(channel)] == 1 else f"{channel}#{seen[fold(channel)]}"] = column
    return apart


def _named(table: Table, channel: str) -> dict[str, str]:
    """The column that has a channel's name or, failing that, has it as an alias."""
    found = [name for name in matching(channel, table.columns) if fold(name) == fold(channel)]
    require(len(found) < 2, f"{table.name}: {listing(found)} could each be {channel!r}; choose with --channels NEW=OLD")
    if found:
        return {found[0]: found[0]}
    if numbered := _told_apart({name: name for name in table.columns}).get(channel):
        return {channel: numbered}
    aliased = [name for name, column in table.columns.items() if fold(channel) in map(fold, column.aliases)]
    return {channel: aliased[0]} if len(aliased) == 1 else {}


def _refuse_twins(table: Table, channel: str, needed: tuple[str, ...]) -> None:
    """A model that knows one column of a name must not be given the first of two by chance."""
    first, second = (next(iter(matching(name, table.columns)), None) for name in (channel, f"{channel}#2"))
    if first and second and fold(second) not in map(fold, needed):
        one, other = table.columns[first], table.columns[second]
        require(
            (one.stream, one.rate_hz) != (other.stream, other.rate_hz),
            f"{table.name}: has two columns {first!r}; "
            f"choose with --channels '{channel}={first}' or '{channel}={second}'",
        )


def _streams(table: Table) -> list[str]:
    return list(dict.fromkeys(column.stream for column in table.columns.values() if column.stream))


def _in_stream(table: Table, pattern: str) -> Table:
    streams = _streams(table)
    require(streams, f"{table.name}: has only one stream; drop --stream, and choose columns with --channels")
    found = matching(pattern, streams)
    require(found, f"{table.name}: has no stream {pattern!r}; {suggestion(pattern, streams)}")
    require(len(found) == 1, f"{table.name}: {pattern!r} matches {listing(found)}; name one with --stream")
    columns = {name: column for name, column in table.columns.items() if column.stream == found[0]}
    if all(column.auxiliary or column.bookkeeping for column in columns.values()):
        columns = {name: replace(column, auxiliary=False) for name, column in columns.items()}
    return replace(table, columns=columns)


def _keeps_count(table: Table, name: str) -> bool:
    """Whether a column is a counter or a clock, by the reader's word, by its name or by its values."""
    column = table.columns[name]
    if column.bookkeeping:
        return True
    if table.only_signals or column.texts is not None:
        return False
    is_timed = bool(column.rough_hz) or any(map(is_time, list(table.columns)[:_TIME_WITHIN_COLUMNS]))
    return is_counter_name(name) or counts_or_ticks(column.values, name, is_timed=is_timed)


def _is_sparse(column: Column) -> bool:
    """Whether a column is empty or, as a slower sensor does in a table of text, fills only a row here and there."""
    if column.not_a_number or np.isfinite(column.values[:3]).all():
        return False
    filled = np.isfinite(column.values)
    return not filled.any() or (column.lines is not None and (filled[1:] & filled[:-1]).sum() < filled.sum() / 2)


def _by_default(table: Table, taken: set[str | None]) -> list[str]:
    """The fastest columns of numbers in the stream with the most samples."""
    rest = {
        name: column
        for name, column in table.columns.items()
        if name not in taken and not column.auxiliary and not column.bookkeeping
    }
    numbers = {name: column for name, column in rest.items() if column.texts is None}
    signals = {name: column for name, column in numbers.items() if not _keeps_count(table, name)}
    if len(numbers) == 1 and not any(map(is_counter_name, numbers)):
        signals = numbers  # With nothing to count beside it, a ramp is a test signal.
    signals = {name: column for name, column in signals.items() if not _is_sparse(column)} or signals
    if not signals:
        return []
    longest = max(len(column.values) for column in signals.values())
    stream = next(column.stream for column in signals.values() if len(column.values) >= 0.99 * longest)
    others = list(dict.fromkeys(column.stream for column in rest.values() if column.stream != stream))
    if others:
        table.notice(f"the stream {stream!r} was read; choose among the others, {listing(others)}, with --stream NAME")
    signals = {name: column for name, column in signals.items() if column.stream == stream}
    fastest_hz = max(column.rough_hz or 0 for column in signals.values())
    chosen = [name for name, column in signals.items() if not column.rough_hz or same_rate(column.rough_hz, fastest_hz)]
    skipped = [name for name, column in rest.items() if column.stream == stream and name not in chosen]
    if skipped:
        table.notice(f"not taken as channels: {listing(skipped)}; see --channels and --label")
    return chosen


def shared_timebase(table: Table, names: list[str], options: ReadOptions) -> Timebase:
    """The clock of these columns, for as long as all of them last. Columns on different clocks are refused."""
    clocks = {_clock_key(table.columns[name]): name for name in reversed(names)}
    bases = {name: timebase(table, name, options) for name in names if name in clocks.values()}
    first, base = names[0], bases[names[0]]
    for name, other in bases.items():
        if cause := _difference(base, other, is_timed=bool(table.columns[name].rough_hz)):
            raise InputError(
                f"{table.name}: {_described(first, base)} and {_described(name, other)} differ in {cause}; "
                "choose matching ones with --channels"
            )
    length = min(len(each.times) for each in bases.values())
    length -= _ragged_rows(table, names, length, base.rate_hz)
    if surplus := max(len(each.times) for each in bases.values()) - length:
        table.notice(f"its channels end up to {surplus} samples apart, and were cut to the shortest")
    require(
        not options.rate or same_rate(options.rate, base.rate_hz),
        f"{table.name}: {first!r} has {base.rate_hz:.6g} Hz, not the {options.rate} of --rate; "
        "drop it, or change the rate with --resample",
    )
    _check_counters(table, table.columns[first], base, options)
    return Timebase(base.rate_hz, base.times[:length], None if base.places is None else base.places[:length])


def _ragged_rows(table: Table, names: list[str], length: int, rate_hz: float) -> int:
    """The last few rows of a table of text, in which one of these columns has ended while another goes on."""
    most = min(max(round(_RAGGED_END_S * rate_hz), 1), length - 2)

    def empty_rows(column: Column) -> int:
        filled = np.isfinite(column.values[length - most - 1 : length])[::-1]
        return int(filled.argmax()) if filled.any() else most + 1

    numbers = {
        name: column
        for name, column in table.columns.items()
        if column.lines is not None and column.texts is None and not column.not_a_number and not _is_sparse(column)
    }
    rows = max((empty_rows(numbers[name]) for name in names if name in numbers), default=0)
    if not 0 < rows <= most:
        return 0
    goes_on = any(empty_rows(column) < rows and not _keeps_count(table, name) for name, column in numbers.items())
    return rows if goes_on else 0


def _clock_key(column: Column) -> tuple[object, ...]:
    return len(column.values), column.rate_hz, column.start_s, id(column.times)


def _described(name: str, base: Timebase) -> str:
    return f"{name!r} ({len(base.times)} samples at {base.rate_hz:.7g} Hz from {base.times[0]:.6g} s)"


def _difference(base: Timebase, other: Timebase, *, is_timed: bool) -> str | None:
    """What keeps two columns from being channels of one recording, if anything."""
    if abs(other.rate_hz / base.rate_hz - 1) > _SAME_CLOCK:
        return "rate"
    length, longer = sorted([len(base.times), len(other.times)])
    # Where the file gives no clock, only equal lengths suggest that two columns began together.
    if (longer - length) / base.rate_hz > (_RAGGED_END_S if is_timed else 0):
        return "length"
    # An amplifier that takes its channels in turn staggers them by less than a sample.
    if other is not base and np.abs(other.times[:length] - base.times[:length]).max() >= 1 / base.rate_hz:
        return "the times of their samples"
    return None


def _check_counters(table: Table, channel: Column, base: Timebase, options: ReadOptions) -> None:
    """Where only a rate gives the time, a counter that skips or a clock that jumps is the one sign of lost samples."""
    clock = time_column(table, options)
    if channel.times is not None or base.places is not None or (clock and not table.columns[clock].bookkeeping):
        return
    counting = {
        name: column.values
        for name, column in table.columns.items()
        if column.texts is None and len(column.values) == len(channel.values) and _keeps_count(table, name)
    }
    numbered = {name: numbers for name, values in counting.items() if (numbers := sample_numbers(values)) is not None}
    # An uneven clock only tells when samples arrived, so it is asked only where nothing counts them.
    numbered |= {
        name: _numbers_by_clock(values.astype(np.float64), base.rate_hz)
        for name, values in counting.items()
        if name not in numbered and may_be_clock(name) and np.isfinite(values).all()
        if not numbered or _ticks_evenly(values)
    }
    for name, numbers in numbered.items():
        if (skips := np.flatnonzero(np.diff(numbers) != 1)).size:
            table.notice(
                f"the counter {name!r} is out of step in {len(skips)} places, first at "
                f"{table.columns[name].where(int(skips[0]) + 1)}; samples may have been lost there, which makes later "
                "times early"
            )
            return


def _ticks_evenly(ticks: np.ndarray) -> bool:
    low, high = np.quantile(np.diff(ticks), [0.05, 0.95])
    return bool(high < _EVEN_TICKS * low)


def _numbers_by_clock(ticks: np.ndarray, rate_hz: float) -> np.ndarray:
    """The number of each row's sample, by a clock whose unit is not known."""
    span = max(len(ticks) // 8, 1)
    ticks_a_sample = np.median(ticks[span:] - ticks[:-span]) / span
    if ticks_a_sample <= 0:  # It hardly moves, and so tells nothing.
        return np.arange(len(ticks))
    return steadied((ticks - ticks[0]) / ticks_a_sample / rate_hz, rate_hz).places
