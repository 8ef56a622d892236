"""Labels from columns, events, switches, file names and the ankle angle.

Every way gives the same thing: the times at which labels start. An empty name starts an unlabelled span.
"""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from rtgait.errors import InputError, listing, require
from rtgait.recordings.labels.ankle import ankle_angle, bridged, extension_events, without_unseen
from rtgait.recordings.labels.doubts import unlike_one_leg
from rtgait.recordings.names import fold, in_order, matching, side_of
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import UNLABELLED, Event
from rtgait.recordings.table import Column, Table
from rtgait.recordings.timebase import Timebase, is_time, seconds_per_unit, time_column, timebase

_GAIT_EVENTS = {
    "stance": re.compile(r"((foot|heel) ?(strike|contact)|touch ?down|initial ?contact)\W*\d*(m?s)?\W*"),
    "swing": re.compile(r"(foot|toe|lift)[ -]?off\W*\d*(m?s)?\W*"),
}
_SHORTEST_PHASE_S = 0.025
"""Half of a running mouse's swing."""
_ROUGHEST_SWITCH = 1.6
"""The variance from row to row, over the whole variance. Noise has 2, and phases of three rows each have 4/3."""


def label_column(table: Table, options: ReadOptions) -> str | None:
    if options.label:
        return table.find(options.label, "--label")
    found = [name for name in table.columns if fold(name.partition("#")[0]) in ("label", "labels")]
    require(len(found) < 2, f"{table.name}: {listing(found)} could each be the label; name one with --label")
    return found[0] if found else None


def columns_used(table: Table, options: ReadOptions) -> set[str]:
    """The columns that labels come from. A decoder must not be given them by default."""
    patterns = [
        options.label,
        options.switch,
        options.ankle,
        options.sync,
        *options.raters,
        *(each.rpartition("=")[0] for each in options.events),
    ]
    used = {name for pattern in patterns if pattern for name in table.matching(pattern)}
    used |= {name for marker in options.markers for name in _axes(table, marker)}
    return used | {name for name in table.columns if fold(name) in ("label", "labels") or gait_label(name)}


def label_starts(table: Table, options: ReadOptions, *, separate: bool) -> list[Event] | None:
    """The labels that a table gives, or None. `separate` says that it is a file of labels alone."""
    if options.name_pattern:
        found = re.search(options.name_pattern, Path(table.name).name)
        if not found:
            raise InputError(f"{table.name}: the name does not match {options.name_pattern!r}; correct --name-pattern")
        return [Event(-np.inf, found[1 if found.groups() else 0] or "")]
    if options.raters:
        names = [name for pattern in options.raters for name in table.find_all(pattern, "--raters")]
        mean = Column(np.array([table.numbers(name) for name in names]).mean(axis=0).round(4))
        base = timebase(table, names[0], options)
        return _ended(_from_column(replace(table, columns={"mean": mean}), "mean", base.times), base)
    if options.switch:
        return _from_switch(table, table.find(options.switch, "--switch"), options)
    if options.ankle or options.markers:
        return _from_ankle(table, options)
    name = label_column(table, options)
    if name and not options.events and not separate:
        base = timebase(table, name, options)
        return _ended(_from_column(table, name, base.times), base)
    events = events_of(table, options, separate=separate)
    if separate and name and not options.events and not any(gait_label(event.name) for event in events):
        return _from_label_rows(table, name, options)
    return _from_events(table, events, options, needed=separate or bool(options.events or options.side))


def label_samples(starts: list[Event], times: np.ndarray, rate_hz: float) -> tuple[np.ndarray, tuple[str, ...]]:
    """The label of each sample, and the classes in natural order."""
    classes = in_order({event.name for event in starts} - {""})
    require(len(classes) <= 1000, f"the labels take {len(classes)} values, over the limit of 1000; check --label")
    lookup = {name: code for code, name in enumerate(classes)}
    codes = np.array([UNLABELLED, *(lookup.get(event.name, UNLABELLED) for event in starts)], dtype=np.int16)
    edges = np.searchsorted(times, np.array([event.time_s for event in starts]) - 0.25 / rate_hz)
    return np.repeat(codes, np.diff([0, *edges, len(times)])), classes


def _changes(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))


def _ended(starts: list[Event], base: Timebase) -> list[Event]:
    """A column says nothing of the time after its last sample, though the recording may go on."""
    return [*starts, Event(float(base.times[-1]) + 1 / base.rate_hz, "")]


def _number_names(values: np.ndarray) -> dict[float, str]:
    """A name for each value: whole numbers in full, and others with the fewest digits that keep them apart."""
    distinct = np.unique(values[np.isfinite(values)]).tolist()
    for digits in (6, 9, 12):
        names = {value: str(int(value)) if value % 1 == 0 else f"{value:.{digits}g}" for value in distinct}
        if len(set(names.values())) == len({f"{value:.12g}" for value in distinct}):
            break
    return names


def _from_column(table: Table, name: str, times: np.ndarray) -> list[Event]:
    column = table.columns[name]
    if column.texts is None:
        values = np.where(np.isfinite(table.numbers(name)), column.values, np.inf)
        rows = _changes(values)
        names = _number_names(values[rows])
        return [Event(times[row], names.get(float(values[row]), "")) for row in rows]
    texts = (*column.texts, "")
    return [Event(times[row], texts[column.values[row]]) for row in _changes(column.values)]


def _from_label_rows(table: Table, name: str, options: ReadOptions) -> list[Event]:
    """Labels from a file that has a row for each change, or one for each frame."""
    column = table.columns[name]
    if column.rough_hz and time_column(table, options) is None:
        base = timebase(table, name, options)
        return _ended(_from_column(table, name, base.times), base)
    times = row_times(table, options)
    starts = _from_column(table, name, times)
    row_for_each_frame = len(times) > 2 * len(starts)
    if row_for_each_frame:
        starts.append(Event(float(times[-1] + np.median(np.diff(times))), ""))
    return starts


def switch_states(
    table: Table, name: str, options: ReadOptions, levels: tuple[float, float] | None
) -> tuple[np.ndarray, np.ndarray, Timebase]:
    """The times at which a two-level column takes a state, whether each state is on, and the column's clock.

    Without `levels`, it turns on at 60 and off at 40 per cent of its range.
    """
    values = table.numbers(name).astype(np.float64)
    base = timebase(table, name, options)
    filled = np.flatnonzero(np.isfinite(values))
    steps = np.diff(filled)
    # Beside faster columns, a slower one may fill only every so many rows.
    is_slower = len(steps) > 1 and steps.min() > 1 and np.ptp(steps) <= 1
    if is_slower:
        values, base = values[filled], Timebase(base.rate_hz / steps.mean(), base.times[filled])
    else:
        table.complete(name)
    low, high = np.quantile(values, [0.005, 0.995])
    on, off = levels or (low + 0.6 * (high - low), low + 0.4 * (high - low))
    # Between the two levels the state holds, so only rows outside them count. It holds through lost samples too.
    outside, lost = (values >= on) | (values <= off), table.columns[name].missing
    rows = np.flatnonzero(outside if lost is None or is_slower else outside & ~lost)
    state = values[rows] >= on
    require(
        state.any() and not state.all(),
        f"{table.name}: {name!r} never crosses {on:g} and {off:g}; set the levels with --switch-levels ON,OFF",
    )
    changes = _changes(state)
    return base.times[rows[changes]], state[changes], base


def _is_noise(values: np.ndarray, change_times_s: np.ndarray) -> bool:
    """Whether a column that was cut at shares of its own range changes its state as only noise or mains hum does."""
    states_s = np.diff(change_times_s)
    too_brief = states_s[states_s < _SHORTEST_PHASE_S].sum() > states_s.sum() / 2
    values = values[np.isfinite(values)].astype(np.float64)
    return bool(too_brief or np.diff(values).var() > _ROUGHEST_SWITCH * values.var())


def _from_switch(table: Table, name: str, options: ReadOptions) -> list[Event]:
    levels = (options.switch_levels[0], options.switch_levels[1]) if options.switch_levels else None
    times, states, base = switch_states(table, name, options, levels)
    require(
        levels or not _is_noise(table.numbers(name), times),
        f"{table.name}: {name!r} looks like noise, as a switch does that was never pressed; "
        "if it is a switch, set its levels with --switch-levels ON,OFF",
    )
    return _ended([Event(float(time), options.switch_labels[0 if on else 1]) for time, on in zip(times, states)], base)


def _axes(table: Table, marker: str) -> list[str]:
    pattern = re.compile(re.escape(fold(marker)) + r"[ .:-]?([xyz])\b(?!').*")  # x' is a velocity.
    found: dict[str, str] = {}
    for name, column in table.columns.items():
        for each in (name, *column.aliases):
            if match := pattern.fullmatch(fold(each)):
                found.setdefault(match[1], name)
    return [found[axis] for axis in sorted(found)]


def _seen(table: Table, name: str, options: ReadOptions) -> np.ndarray:
    """A column's values, with NaN where the tracker was unsure."""
    likelihood = table.columns[name].likelihood
    values = table.numbers(name)
    return values if likelihood is None else np.where(likelihood >= options.likelihood, values, np.nan)


def _from_ankle(table: Table, options: ReadOptions) -> list[Event]:
    if options.ankle:
        name = table.find(options.ankle, "--ankle")
        angle = _seen(table, name, options) * (1.0 if options.ankle_peaks == "maxima" else -1.0)
    else:
        axes = [_axes(table, marker) for marker in options.markers]
        for marker, names in zip(options.markers, axes):
            require(
                len(names) == len(axes[0]) >= 2,
                f"{table.name}: marker {marker!r} needs columns such as '{marker} x' and '{marker} y'; check --markers",
            )
        name = axes[0][0]
        angle = ankle_angle(*(np.column_stack([_seen(table, each, options) for each in names]) for names in axes))
    unseen = int((~np.isfinite(angle)).sum())
    require(
        2 * unseen < len(angle),
        f"{table.name}: there is no ankle angle in {unseen} of {len(angle)} rows, where a marker is unseen or two "
        "coincide; check --markers and --likelihood",
    )
    base = timebase(table, name, options)
    require(base.places is None, f"{table.name}: the ankle angle has a gap in time; fill it or split the file")
    events = extension_events(bridged(angle), base.times, base.rate_hz)
    require(events, f"{table.name}: the ankle angle has no stride with two peaks; check --ankle and --ankle-peaks")
    doubtful = sum(not event.name for event in events[:-1])
    if doubtful:
        table.notice(f"{doubtful} spans between ankle peaks fit neither phase and stay unlabelled")
    if unseen:
        table.notice(f"the ankle was not seen in {unseen} rows; the phases around each longer gap stay unlabelled")
    return without_unseen(events, angle, base.times, base.rate_hz)


def gait_label(name: str) -> str | None:
    return next((label for label, pattern in _GAIT_EVENTS.items() if pattern.fullmatch(fold(name))), None)


def row_times(table: Table, options: ReadOptions) -> np.ndarray:
    """The times of a list of events, which need not be even."""
    clock = time_column(table, options)
    if clock is None:
        raise InputError(
            f"{table.name}: has no time column for its labels; call one 'time' or, for frames, pass --label-rate HZ"
        )
    times = table.complete(clock) * (seconds_per_unit(f"{clock} {table.columns[clock].unit}", options) or 1.0)
    require((np.diff(times) >= 0).all(), f"{table.name}: time runs backwards; sort the rows")
    return times


def _holds_sides(column: Column) -> bool:
    return {side_of(text) for text in column.texts or () if len(fold(text).split()) == 1} >= {"left", "right"}


def events_of(table: Table, options: ReadOptions, *, separate: bool) -> list[Event]:
    """The file's own events, and those that its columns stand for."""
    events = list(table.events)
    asked = {name for each in options.events for name in matching(each.rpartition("=")[0], table.columns)}
    clock = time_column(table, options)
    timed = clock is not None and not table.columns[clock].bookkeeping
    worded = [column for column in table.columns.values() if column.texts is not None]
    sides = next(filter(_holds_sides, worded), None) if separate and len(worded) > 1 else None
    side_at = dict(sides.filled_cells()) if sides else {}
    for name, column in table.columns.items():
        if column.texts is not None:
            if timed and (separate or options.events) and column is not sides:
                times = row_times(table, options)
                rows = np.flatnonzero(column.values >= 0) if separate else _changes(column.values)
                rows = rows[column.values[rows] >= 0]
                events += [Event(times[i], column.texts[column.values[i]], side_of(side_at.get(i, ""))) for i in rows]
        elif not is_time(name) and (name in asked or gait_label(name)):
            values = table.numbers(name)
            if separate and not timed and not column.rough_hz:  # A column that lists the times of one event.
                scale = seconds_per_unit(f"{name} {column.unit}", options) or 1.0
                events += [Event(float(time) * scale, name) for time in values[np.isfinite(values)]]
            else:
                marked = np.nan_to_num(values) != 0
                times = timebase(table, name, options).times
                events += [Event(times[row], name) for row in _changes(marked) if marked[row]]
    return sorted(events, key=lambda event: event.time_s)


def _side(text: str) -> str:
    return side_of(text) or fold(text)


def _from_events(table: Table, events: list[Event], options: ReadOptions, needed: bool) -> list[Event] | None:
    names = list(dict.fromkeys(event.name for event in events))
    meaning = {} if options.events else {name: label for name in names if (label := gait_label(name))}
    for each in options.events:
        pattern, _, label = each.rpartition("=")
        found = matching(pattern, names)
        require(found, f"{table.name}: has no event {pattern!r} (it has {listing(names)}); correct --events")
        meaning |= dict.fromkeys(found, label.strip())
    if not meaning:
        require(not needed, f"{table.name}: no gait events among {listing(names)}; pass --events EVENT=LABEL")
        return None
    if not options.events and (unused := [name for name in names if name not in meaning]):
        table.notice(f"the events {listing(unused)} give no label; if one should, pass --events EVENT=LABEL")
    events = [event for event in events if event.name in meaning]
    sides = sorted({_side(event.side) for event in events} - {""})
    if options.side:
        require(
            _side(options.side) in sides, f"{table.name}: has events for the sides {listing(sides)}; correct --side"
        )
        events = [event for event in events if _side(event.side) == _side(options.side)]
    elif len(sides) > 1:
        message = f"has events for the sides {listing(sides)}; choose one with --side"
        require(not needed, f"{table.name}: {message}")
        table.notice(message)
        return None
    starts, repeats = [], []
    for event, following in pairwise(events):
        # The same event twice means that one between them was not marked.
        repeated = meaning[event.name] == meaning[following.name]
        if repeated and following.time_s > event.time_s:
            repeats.append(event)
        starts.append(Event(event.time_s, "" if repeated else meaning[event.name]))
    starts.append(Event(events[-1].time_s, ""))
    if repeats:
        more = f", as do {len(repeats) - 1} more; check for two feet's events" if len(repeats) > 1 else ""
        table.notice(
            f"{repeats[0].name!r} comes twice from {repeats[0].time_s:.3f} s; that span stays unlabelled{more}"
        )
    if doubt := unlike_one_leg(starts, has_side=all(side_of(event.side) for event in events)):
        table.notice(doubt)
    sure = [start for start in starts if start.time_s < table.clock_unsure_from_s]
    return [*sure[:-1], *(Event(start.time_s, "") for start in sure[-1:])]
