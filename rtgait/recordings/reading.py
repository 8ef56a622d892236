"""From a file of any format to a Recording."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from rtgait.errors import InputError, require
from rtgait.files import PathLike
from rtgait.recordings.channels import choose_channels, shared_timebase
from rtgait.recordings.formats.detect import TableReader, read_table
from rtgait.recordings.labels.doubts import off_the_clock
from rtgait.recordings.labels.second_file import starts_from_file
from rtgait.recordings.labels.starts import label_samples, label_starts
from rtgait.recordings.labels.typos import without_typos
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import UNLABELLED, Recording
from rtgait.recordings.resampling import resampled
from rtgait.recordings.table import Table

log = logging.getLogger(__name__)

_MOST_UPSAMPLING = 1.25
"""Beyond this, an amplifier at the new rate would deliver a band that the recording lacks."""
_LONGEST_REFUSAL = 1000
"""Characters after the file's name. A refusal quotes names from the file, and a damaged one can fill a screen."""


def read_file(
    path: PathLike,
    options: ReadOptions | None = None,
    *,
    channels: Sequence[str] = (),
    labelled: bool = True,
    keep_nan: bool = False,
    reader: TableReader = read_table,
) -> Recording:
    """Read a recording.

    `channels` are those that a model needs. `keep_nan` passes NaN on, for a caller that reports it. `reader` opens
    each file, for a caller that knows further formats.
    """
    options = options or ReadOptions.combine(None, {})
    with _brief_refusals(path), np.errstate(all="ignore"):  # What overflows is refused as not finite.
        table = reader(path, options)
        recording = _signal(table, choose_channels(table, options, tuple(channels)), options, keep_nan)
        recording = replace(recording, name=str(path))
        if labelled:
            recording = _with_labels(recording, table, options, reader)
        recording = recording.with_channels(channels or recording.channels)
        if options.resample:
            if options.resample > _MOST_UPSAMPLING * recording.rate_hz:
                table.notice(f"resampled, it still holds nothing above {recording.rate_hz / 2:g} Hz")
            recording = resampled(recording, options.resample)
    for notice in dict.fromkeys(table.notices):
        log.warning("%s", notice)
    return recording


@contextmanager
def _brief_refusals(path: PathLike) -> Iterator[None]:
    """Cut the middle out of an overlong refusal, which leaves its place in the file and its advice."""
    try:
        yield
    except InputError as error:
        text, half = str(error), _LONGEST_REFUSAL // 2
        if len(text) > len(str(path)) + _LONGEST_REFUSAL:
            raise InputError(f"{text[: len(str(path)) + half]} ... {text[-half:]}") from None
        raise


def _signal(table: Table, chosen: dict[str, str], options: ReadOptions, keep_nan: bool) -> Recording:
    """The chosen columns on an even grid, from --start to --stop."""
    names = list(chosen.values())
    base = shared_timebase(table, names, options)
    samples = np.empty((len(base.times), len(names)), dtype=np.float32)
    for index, name in enumerate(names):
        samples[:, index] = table.numbers(name)[: len(samples)]
    rows = slice(
        None if options.start is None else int(np.searchsorted(base.times, options.start - 0.25 / base.rate_hz)),
        None if options.stop is None else int(np.searchsorted(base.times, options.stop - 0.25 / base.rate_hz)),
    )
    columns = [table.columns[name] for name in names]
    blanked = _in_any(table.blanked, *(column.blanked for column in columns))
    missing = _in_any(table.missing, *(column.missing for column in columns))
    missing = np.zeros(len(samples), dtype=np.bool_) if missing is None else missing
    bad = np.zeros(len(samples), dtype=np.bool_)
    bad[rows] = ~np.isfinite(samples[rows]).all(axis=1)
    if bad.any() and options.gaps == "blank":
        missing |= bad
        samples[bad] = 0
    elif bad.any() and not keep_nan:
        row = int(bad.argmax())
        name = names[int(np.isfinite(samples[row]).argmin())]
        raise InputError(
            f"{table.name}: {table.columns[name].where(row)}: {name!r} is empty or not finite (NaN); pass --gaps "
            "blank to go on without such samples, or leave the column out with --channels"
        )
    recording = Recording(
        samples,
        base.rate_hz,
        tuple(chosen),
        name=table.name,
        times=base.times,
        blanked=blanked,
        missing=missing,
        units={channel: unit for channel, name in chosen.items() if (unit := table.columns[name].unit)},
        events=tuple(table.events),
        blocks=table.blocks,
    )
    if rows != slice(None):
        recording = recording.cut(rows.start, rows.stop)
        require(len(recording) > 1, f"{table.name}: nothing lies between --start and --stop; widen them")
    if base.places is not None:
        recording = _spread(recording, base.places[rows])
    if recording.missing is None or not recording.missing.any():
        return replace(recording, missing=None)
    table.notice(f"{recording.missing.sum()} samples are missing and will not be decoded")
    return recording


def _in_any(*masks: np.ndarray | None) -> np.ndarray | None:
    """A new mask of the samples that any of these marks."""
    distinct = {id(mask): mask for mask in masks if mask is not None}
    return np.logical_or.reduce(list(distinct.values())) if distinct else None


def _spread(recording: Recording, places: np.ndarray) -> Recording:
    """Put rows at their places in time, and mark the places between them as missing."""
    places = places - places[0]
    grid = np.arange(places[-1] + 1)
    samples = np.zeros((len(grid), len(recording.channels)), dtype=np.float32)
    samples[places] = recording.samples
    missing = np.ones(len(grid), dtype=np.bool_)
    missing[places] = recording.missing
    times = np.interp(grid, places, recording.time_of(np.arange(len(recording))))
    return replace(recording, samples=samples, times=times, missing=missing)


def _with_labels(recording: Recording, table: Table, options: ReadOptions, reader: TableReader) -> Recording:
    if options.label_file:
        source, starts = starts_from_file(table, options, reader)
        table.notices += source.notices
    else:
        source, starts = table, label_starts(table, options, separate=False)
    times = recording.time_of(np.arange(len(recording)))
    if options.start is None and options.stop is None:  # Most events lie outside any short part.
        marked = (starts or ()) if options.label_file else table.events
        if doubt := off_the_clock([event.time_s for event in marked], times[0], times[-1] + 1 / recording.rate_hz):
            table.notices.append(f"{source.name}: {doubt}")
    if starts is None:
        return recording
    try:
        labels, classes = label_samples(starts, times, recording.rate_hz)
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from None
    if recording.missing is not None:
        labels[recording.missing] = UNLABELLED
    require(
        not options.label_file or (labels != UNLABELLED).any(),
        f"{source.name}: no label falls within the recording's {times[0]:g} to {times[-1]:g} s; "
        "give both files the same clock, in seconds, or pass --label-offset or --sync",
    )
    recording, notices = without_typos(replace(recording, labels=labels, classes=classes))
    table.notices += [f"{source.name}: {notice}" for notice in notices]
    return recording
