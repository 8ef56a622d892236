"""Choosing the columns that are channels, and the clock that they share."""

from dataclasses import replace

import numpy as np

from rtgait.errors import InputError, listing, require, suggestion
from rtgait.recordings.counters import counts_or_ticks, is_counter_name, sample_numbers
from rtgait.recordings.labels.starts import columns_used
from rtgait.recordings.names import fold, matching
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.table import MAX_CHANNELS, Column, Table
from rtgait.recordings.timebase import Timebase, same_rate, time_column, timebase

_RAGGED_END_S = 0.1
"""Sensors that send in packets stop up to this much apart. A larger difference is another recording."""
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
            signals = [name for name in found if name not in taken and not _keeps_count(table, name)]
            plain = [name for name in signals if not table.columns[name].auxiliary]
            chosen |= {name: name for name in plain or signals or found}
    for name in needed:
        if fold(name) not in map(fold, chosen):
            chosen |= _named(offered, name)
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
    if not options.channels:
        twice = [name for name in chosen if f"{name}#2" in offered.columns]
        require(not twice, f"{table.name}: has two columns {listing(twice)}; choose with --channels (NAME or NAME#2)")
    require(
        len(set(map(fold, chosen))) == len(chosen),
        f"{table.name}: some of {listing(chosen)} differ only in letter case; rename with --channels NEW=OLD",
    )
    return chosen


def _named(table: Table, channel: str) -> dict[str, str]:
    """The column that has a channel's name or, failing that, has it as an alias."""
    found = [name for name in matching(channel, table.columns) if fold(name) == fold(channel)]
    if found:
        return {name: name for name in found}
    aliased = [name for name, column in table.columns.items() if fold(channel) in map(fold, column.aliases)]
    return {channel: aliased[0]} if len(aliased) == 1 else {}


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
    return is_counter_name(name) or counts_or_ticks(column.values)


def _is_empty(column: Column) -> bool:
    values = column.values
    return not column.not_a_number and not np.isfinite(values[:1]).any() and not np.isfinite(values).any()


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
    signals = {name: column for name, column in signals.items() if not _is_empty(column)} or signals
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
    if surplus := max(len(each.times) for each in bases.values()) - length:
        table.notice(f"its channels end up to {surplus} samples apart, and were cut to the shortest")
    require(
        not options.rate or same_rate(options.rate, base.rate_hz),
        f"{table.name}: {first!r} has {base.rate_hz:.6g} Hz, not the {options.rate} of --rate; "
        "drop it, or change the rate with --resample",
    )
    _check_counters(table, table.columns[first], base, options)
    return Timebase(base.rate_hz, base.times[:length], None if base.places is None else base.places[:length])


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
    """Where only a rate gives the time, a counter that skips is the one sign of lost samples."""
    clock = time_column(table, options)
    if channel.times is not None or base.places is not None or (clock and not table.columns[clock].bookkeeping):
        return
    for name, column in table.columns.items():
        if column.texts is not None or len(column.values) != len(channel.values) or not _keeps_count(table, name):
            continue
        numbers = sample_numbers(column.values)
        if numbers is not None and (skips := np.flatnonzero(np.diff(numbers) != 1)).size:
            table.notice(
                f"the counter {name!r} is out of step in {len(skips)} places, first at "
                f"{column.where(int(skips[0]) + 1)}; samples may have been lost there, which makes later times early"
            )
            return
