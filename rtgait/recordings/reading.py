"""From a file of any format to a Recording."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtgait.errors import InputError, listing, require
from rtgait.files import PathLike
from rtgait.recordings.formats.detect import read_table
from rtgait.recordings.labels import columns_used, label_samples, label_starts
from rtgait.recordings.names import fold, matching
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import UNLABELLED, Recording
from rtgait.recordings.table import MAX_CHANNELS, Table
from rtgait.recordings.timebase import time_column, timebase

log = logging.getLogger(__name__)

_COUNTER = re.compile(r"index|idx|#|id|row|sample|samples|frame|sub ?frame|unnamed.*")


def read_recording(
    path: PathLike,
    options: ReadOptions | None = None,
    *,
    channels: Sequence[str] = (),
    labelled: bool = True,
    keep_nan: bool = False,
) -> Recording:
    """Read a recording.

    `channels` are those that a model needs. `keep_nan` passes NaN on, for a caller that reports it.
    """
    options = options or ReadOptions.combine(None, {})
    table = read_table(path, options)
    chosen = _choose_channels(table, options, channels)
    first = next(iter(chosen.values()))
    base = timebase(table, first, options)
    samples = np.empty((len(base.times), len(chosen)), dtype=np.float32)
    for index, name in enumerate(chosen.values()):
        column = table.columns[name]
        require(
            len(column.values) == len(samples) and column.rate_hz == table.columns[first].rate_hz,
            f"{path}: {first!r} and {name!r} differ in length or rate; choose matching ones with --channels",
        )
        with np.errstate(over="ignore"):  # What overflows is reported below, as not finite.
            samples[:, index] = table.numbers(name)
    rows = slice(
        None if options.start is None else int(np.searchsorted(base.times, options.start - 0.25 / base.rate_hz)),
        None if options.stop is None else int(np.searchsorted(base.times, options.stop - 0.25 / base.rate_hz)),
    )
    missing = np.zeros(len(samples), dtype=np.bool_) if table.missing is None else table.missing.copy()
    bad = np.zeros(len(samples), dtype=np.bool_)
    bad[rows] = ~np.isfinite(samples[rows]).all(axis=1)
    if bad.any() and options.gaps == "blank":
        missing |= bad
        samples[bad] = 0
    elif bad.any() and not keep_nan:
        row = int(bad.argmax())
        name = list(chosen.values())[int(np.isfinite(samples[row]).argmin())]
        raise InputError(
            f"{path}: {table.where(row)}: {name!r} is empty or not finite (NaN); pass --gaps blank to go on "
            "without such samples, or leave the column out with --channels"
        )
    recording = Recording(
        samples, base.rate_hz, tuple(chosen), name=str(path), times=base.times, blanked=table.blanked, missing=missing
    )
    if rows != slice(None):
        recording = recording.cut(rows.start, rows.stop)
        require(len(recording) > 1, f"{path}: nothing lies between --start and --stop; widen them")
    if base.places is not None:
        recording = _spread(recording, base.places[rows])
    if recording.missing is not None and recording.missing.any():
        log.warning("%s: %d samples are missing and will not be decoded", path, recording.missing.sum())
    else:
        recording = replace(recording, missing=None)
    if labelled:
        recording = _with_labels(recording, table, options)
    return recording.with_channels(channels or recording.channels)


def read(path: PathLike, study: PathLike | None = None, **options: object) -> Recording:
    """Read a recording with its labels. The options are the flags of the command line, with underscores."""
    return read_recording(path, ReadOptions.combine(study, options))


def _choose_channels(table: Table, options: ReadOptions, needed: Sequence[str]) -> dict[str, str]:
    """The column behind each channel."""
    chosen: dict[str, str] = {}
    taken = columns_used(table, options) | {time_column(table, options)}
    for entry in options.channels:
        new, renamed, old = entry.partition("=")
        if renamed and entry not in table.columns:
            chosen[new.strip()] = table.find(old, "--channels")
        else:
            found = table.find_all(entry, "--channels")
            plain = [name for name in found if name not in taken and not table.columns[name].auxiliary]
            chosen |= {name: name for name in plain or found}
    for name in needed:
        if fold(name) not in map(fold, chosen):
            chosen |= {each: each for each in matching(name, table.columns) if fold(each) == fold(name)}
    if not chosen:
        rest = {name: column for name, column in table.columns.items() if name not in taken and not column.auxiliary}
        fastest_hz = max((column.rate_hz or 0 for column in rest.values()), default=0)
        skipped = [
            name
            for name, column in rest.items()
            if column.texts is not None or _COUNTER.fullmatch(fold(name)) or (column.rate_hz or fastest_hz) < fastest_hz
        ]
        chosen = {name: name for name in rest if name not in skipped}
        if skipped:
            log.warning("%s: not taken as channels: %s; see --channels and --label", table.name, listing(skipped))
    require(chosen, f"{table.name}: has no column of samples among {listing(table.columns)}; see --channels")
    require(
        len(chosen) <= MAX_CHANNELS,
        f"{table.name}: has {len(chosen)} channels, over the limit of {MAX_CHANNELS}; choose with --channels",
    )
    if not options.channels:
        twice = [name for name in chosen if f"{name}#2" in table.columns]
        require(not twice, f"{table.name}: has two columns {listing(twice)}; choose with --channels (NAME or NAME#2)")
    require(
        len(set(map(fold, chosen))) == len(chosen),
        f"{table.name}: some of {listing(chosen)} differ only in letter case; rename with --channels NEW=OLD",
    )
    return chosen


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


def _with_labels(recording: Recording, table: Table, options: ReadOptions) -> Recording:
    if options.label_file:
        path = Path(recording.name)
        named = Path(options.label_file.replace("{stem}", Path(path.name.removesuffix(".gz")).stem))
        beside = path.parent / named
        # The rate and the time column describe the recording, not the file beside it.
        options = options.model_copy(update={"rate": None, "time": None, "time_unit": None})
        table = read_table(beside if beside.exists() or not named.exists() else named, options)
    starts = label_starts(table, options, separate=bool(options.label_file))
    if starts is None:
        return recording
    times = recording.time_of(np.arange(len(recording)))
    try:
        labels, classes = label_samples(starts, times, recording.rate_hz)
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None
    if recording.missing is not None:
        labels[recording.missing] = UNLABELLED
    require(
        not options.label_file or (labels != UNLABELLED).any(),
        f"{table.name}: no label falls within the recording's {times[0]:g} to {times[-1]:g} s; "
        "give both files the same clock, in seconds",
    )
    if len(set(map(fold, classes))) < len(classes):
        log.warning("%s: some of the labels %s differ only in letter case or spacing", table.name, listing(classes))
    return replace(recording, labels=labels, classes=classes)
