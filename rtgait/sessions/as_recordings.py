"""Sessions among the recordings that a command is given: in parts, without labels, or too long to hold at once."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rtgait.errors import InputError, listing, require
from rtgait.files import PathLike
from rtgait.frames import frame_start
from rtgait.recordings.channels import choose_channels
from rtgait.recordings.names import fold, matching
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import Recording
from rtgait.sessions.as_table import CLEANED_NOTICE, pieces_between, pulsed_tracks, table_of
from rtgait.sessions.header import tracks_of
from rtgait.sessions.parts import is_session_file, one_for_each_session
from rtgait.sessions.piece import Piece
from rtgait.sessions.reader import NoFrameError, SessionReader
from rtgait.sessions.reading import read_recording

log = logging.getLogger(__name__)


def read_several(
    paths: Sequence[PathLike], options: ReadOptions, channels: Sequence[str] = (), *, labelled: bool = True
) -> list[Recording]:
    """Read files as `sessions/*.xdf` names them: a session once, however many of its parts are named.

    Every run leaves a session in that folder, also a calibration or a run without the foot switch. Among several files,
    a session that is empty or gives no labels is left out with a warning, as long as one file remains.
    """
    paths = one_for_each_session(paths)
    recordings, left_out = [], []
    for path in paths:
        may_be_left_out = len(paths) > 1 and is_session_file(path)
        try:
            if may_be_left_out and labelled:
                _check_label_channel(path, options)
            recordings.append(read_recording(path, options, channels=channels, labelled=labelled))
        except InputError as error:
            if not (may_be_left_out and _has_nothing_to_give(path, options, channels, error)):
                raise
            left_out.append(error)
    if left_out and not recordings:
        raise left_out[0]
    for cause in left_out:
        log.warning("left out %s", cause)
    return recordings


class _NoLabelChannelError(InputError):
    """The session did not record the channel that labels are made from."""


def _check_label_channel(path: PathLike, options: ReadOptions) -> None:
    """From the header alone, which spares reading hours of signal in vain."""
    wanted = options.switch or options.ankle or options.label
    have = list(dict.fromkeys(name for track in tracks_of(SessionReader(path).about) for name in track["channels"]))
    if wanted and not options.label_file and not matching(wanted, have):
        raise _NoLabelChannelError(f"{path}: has no channel {wanted!r} to label it by, only {listing(have)}")


def _has_nothing_to_give(path: PathLike, options: ReadOptions, channels: Sequence[str], error: InputError) -> bool:
    """Whether a session was refused only for being empty, or for its labels."""
    if isinstance(error, NoFrameError | _NoLabelChannelError):
        return True
    with suppress(InputError):
        read_recording(path, options, channels=channels, labelled=False)
        return True
    return False


def read_in_pieces(path: PathLike, options: ReadOptions, channels: Sequence[str]) -> Iterator[Recording]:
    """What `read_recording` gives without labels, as recordings that follow each other.

    A session comes in pieces of a few megabytes. It comes whole, as any other file does, if it is to be resampled or
    the channels are not those of its first decoder.
    """
    if options.resample or options.rate or options.block or not _in_first_track(path, options, channels):
        yield read_recording(path, options, channels=channels, labelled=False)
        return
    reader = SessionReader(path)
    pulsed, chosen = pulsed_tracks(reader), dict[str, str]()
    samples, missing, cleaned = 0, 0, False
    for piece in pieces_between(reader, options):
        chosen = chosen or choose_channels(table_of(piece, pulsed), options, tuple(channels))
        recording = _chosen(piece, chosen, options)
        samples += len(recording)
        missing += int(np.asarray(recording.missing).sum())
        cleaned |= piece.seen is not piece.recording
        if len(recording):
            yield replace(recording, blanked=recording.blanked if 0 in pulsed else None).with_channels(channels)
    require(samples > 1, f"{path}: nothing lies between --start and --stop; widen them")
    notices = [CLEANED_NOTICE] * cleaned + [f"{missing} samples are missing and were not decoded"] * bool(missing)
    for notice in notices + reader.damage:
        log.warning("%s: %s", path, notice)


def _in_first_track(path: PathLike, options: ReadOptions, channels: Sequence[str]) -> bool:
    if not is_session_file(path):
        return False
    first, *others = tracks_of(SessionReader(path).about)
    as_decoded = {*map(fold, channels)} <= {*map(fold, first["decoded"])} and not (options.channels or options.stream)
    return not others or (bool(channels) and as_decoded)


def _chosen(piece: Piece, chosen: dict[str, str], options: ReadOptions) -> Recording:
    """The chosen channels under their new names, from --start to --stop."""
    seen, first = piece.seen, frame_start(piece.span.start, piece.about["nominal_hz"])
    times = np.arange(first, first + len(seen)) / seen.rate_hz
    start, stop = (
        None if limit_s is None else int(np.searchsorted(times, limit_s - 0.25 / seen.rate_hz))
        for limit_s in (options.start, options.stop)
    )
    rows = slice(start, stop)
    samples = seen.samples[rows, [seen.channels.index(name) for name in chosen.values()]]
    bad = ~np.isfinite(samples).all(axis=1)
    if bad.any() and options.gaps != "blank":
        raise InputError(
            f"{seen.name}: the sample at {times[rows][bad.argmax()]:.4f} s is not finite (NaN); pass --gaps blank "
            "to go on without such samples"
        )
    samples[bad] = 0
    return Recording(
        samples,
        seen.rate_hz,
        tuple(chosen),
        name=seen.name,
        times=times[rows],
        blanked=piece.blanked[rows],
        missing=piece.missing[rows] | bad,
    )
