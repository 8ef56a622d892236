"""One decoder on its source, or a source with no decoder, in a stretch of a session."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtgait.recordings.recording import Recording
from rtgait.sessions.header import TrackHeader
from rtgait.sessions.layout import BLANKED, MISSING, TRACK_COLUMNS

_BY_FRAME = ("first_samples", "codes", "outputs", "progress")


@dataclass(frozen=True, eq=False)
class Track:
    """The arrays from `first_samples` on have a row for each frame that its piece stored."""

    about: TrackHeader
    recording: Recording
    """As it was sampled. In a further track, `times` are on the session's clock, and leave out what was not stored."""
    seen: Recording
    """As the decoder saw it: `recording` itself, unless an evoked response was subtracted."""
    first_samples: np.ndarray
    """How many samples its source had given before each frame's."""
    rows: np.ndarray
    """Where each frame's samples start and stop in `recording`."""
    codes: np.ndarray
    outputs: np.ndarray
    progress: np.ndarray


def with_cleaned(
    recording: Recording, decoded: Sequence[str], is_cleaned: np.ndarray, cleaned: np.ndarray
) -> Recording:
    """`cleaned` has the decoded channels of the samples for which `is_cleaned` is true."""
    if not is_cleaned.any():
        return recording
    seen = replace(recording, samples=recording.samples.copy())
    columns = [recording.channels.index(name) for name in decoded]
    seen.samples[np.flatnonzero(is_cleaned)[:, None], columns] = cleaned
    return seen


def further_track(
    about: TrackHeader,
    name: str,
    frame_ends_s: np.ndarray,
    decisions: np.ndarray,
    samples: np.ndarray,
    flags: np.ndarray,
    cleaned: np.ndarray,
) -> Track:
    """From the rows of its streams."""
    first_samples, counts, behind_s, codes, progress, is_cleaned = decisions[:, : len(TRACK_COLUMNS)].T
    counts = counts.astype(np.int64)
    stops = np.cumsum(counts)
    times = _times(stops[counts > 0], (frame_ends_s - behind_s)[counts > 0], about["rate_hz"])
    recording = Recording(
        samples,
        about["rate_hz"],
        tuple(about["channels"]),
        name=name,
        times=times,
        blanked=flags & BLANKED > 0,
        missing=flags & MISSING > 0,
    )
    return Track(
        about,
        recording,
        with_cleaned(recording, about["decoded"], np.repeat(is_cleaned > 0, counts), cleaned),
        first_samples.astype(np.int64),
        np.column_stack([stops - counts, stops]),
        codes.astype(np.int64),
        decisions[:, len(TRACK_COLUMNS) :],
        progress,
    )


def _times(stops: np.ndarray, ends_s: np.ndarray, rate_hz: float) -> np.ndarray:
    """Evenly spaced, on the straight line that fits the frames' ends. A link's jitter is no part of a sample's time."""
    if not len(stops):
        return np.zeros(0)
    offsets_s = ends_s - stops / rate_hz
    long_enough_to_drift = stops[-1] - stops[0] > 2 * rate_hz
    line = np.polyfit(stops, offsets_s, 1) if long_enough_to_drift else [np.median(offsets_s)]
    samples = np.arange(stops[-1])
    return samples / rate_hz + np.polyval(line, samples)


def joined_tracks(tracks: Sequence[Track]) -> Track:
    """Stretches of one further track that follow each other, as one."""

    def whole(recordings: Sequence[Recording]) -> Recording:
        keys = ("samples", "times", "blanked", "missing")
        samples, times, blanked, missing = (np.concatenate([getattr(each, key) for each in recordings]) for key in keys)
        return replace(recordings[0], samples=samples, times=times, blanked=blanked, missing=missing)

    recording = seen = whole([track.recording for track in tracks])
    if any(track.seen is not track.recording for track in tracks):
        seen = whole([track.seen for track in tracks])
    starts = np.cumsum([0, *(len(track.recording) for track in tracks)])
    rows = np.concatenate([track.rows + start for track, start in zip(tracks, starts)])
    by_frame = {key: np.concatenate([getattr(track, key) for track in tracks]) for key in _BY_FRAME}
    return Track(tracks[0].about, recording, seen, rows=rows, **by_frame)
