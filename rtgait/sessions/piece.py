"""A stretch of a session in memory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtgait.frames import FRAME_HZ, frame_start
from rtgait.recordings.recording import Recording
from rtgait.sessions.header import signal_owners, tracks_of
from rtgait.sessions.layout import BLANKED, MISSING, Stream, forms
from rtgait.sessions.pulses import OnePulseAFrame, pulses_of
from rtgait.sessions.scan import Batch
from rtgait.sessions.track import Track, further_track, joined_tracks, with_cleaned

NO_BLOCK = -1
BY_FRAME = (
    "frames",
    "codes",
    "outputs",
    "offered_ua",
    "sent_ua",
    "sham_ua",
    "measured_ua",
    "progress",
    "blocks",
    "timing",
)


@dataclass(frozen=True, eq=False)
class Piece:
    """Some of a session. The arrays from `frames` on have a row for each frame that was stored: see FrameRecord."""

    about: dict[str, Any]
    """The configuration, the model's text, and the names of classes and channels."""
    span: range
    """The frames that it covers, stored or not."""
    recording: Recording
    """As it was sampled. Frames that were not stored keep their place, as missing samples."""
    seen: Recording
    """As the decoder saw it: `recording` itself, unless an evoked response was subtracted."""
    events: list[dict[str, Any]]
    pulses: np.ndarray
    """Every pulse that its frames asked for, with the fields of `pulses.PULSE`."""
    further_tracks: tuple[Track, ...]
    frames: np.ndarray
    codes: np.ndarray
    outputs: np.ndarray
    offered_ua: np.ndarray
    sent_ua: np.ndarray
    sham_ua: np.ndarray
    measured_ua: np.ndarray
    progress: np.ndarray
    blocks: np.ndarray
    timing: np.ndarray
    """clock_s, decided_s and latency_s."""

    @property
    def tracks(self) -> tuple[Track, ...]:
        """Every decoder, and every source that has none. The first is what the piece's own members hold."""
        places, edges = self.frames - self.span.start, self.edges
        first = Track(
            tracks_of(self.about)[0],
            self.recording,
            self.seen,
            frame_start(self.frames, self.about["nominal_hz"]),
            np.column_stack([edges[places], edges[places + 1]]),
            self.codes,
            self.outputs,
            self.progress,
        )
        return first, *self.further_tracks

    @property
    def times(self) -> np.ndarray:
        """Of each stored frame's last sample."""
        return (frame_start(self.frames + 1, self.about["nominal_hz"]) - 1) / self.recording.rate_hz

    @property
    def edges(self) -> np.ndarray:
        """The row of `recording` at which each frame of `span` starts, and then its length."""
        return _edges(self.about, self.span)

    def on_span(self, values: np.ndarray, fill: float) -> np.ndarray:
        """One of the arrays with a row for every frame of `span`: `fill` where none was stored."""
        if len(self.frames) == len(self.span):
            return values
        filled = np.full((len(self.span), *values.shape[1:]), fill, values.dtype)
        filled[self.frames - self.span.start] = values
        return filled

    @property
    def missing(self) -> np.ndarray:
        return np.asarray(self.recording.missing)

    @property
    def blanked(self) -> np.ndarray:
        return np.asarray(self.recording.blanked)


def seconds_at(about: dict[str, Any], frame: Any) -> Any:
    """When a frame starts, on the session's sample clock."""
    return frame_start(frame, about["nominal_hz"]) / about["rate_hz"]


def _edges(about: dict[str, Any], span: range) -> np.ndarray:
    starts = frame_start(np.arange(span.start, span.stop + 1), about["nominal_hz"])
    return starts - starts[0]


def _recording(about: dict[str, Any], name: str, span: range, samples: np.ndarray, flags: np.ndarray) -> Recording:
    first = frame_start(span.start, about["nominal_hz"])
    return Recording(
        samples,
        about["rate_hz"],
        tuple(about["channels"]),
        name=name,
        times=np.arange(first, first + len(samples)) / about["rate_hz"] if first else None,
        blanked=flags & BLANKED > 0,
        missing=flags & MISSING > 0,
    )


def piece_of(
    about: dict[str, Any],
    name: str,
    span: range,
    batches: Sequence[Batch],
    events: list[dict],
    older_format: OnePulseAFrame | None = None,
) -> Piece:
    """From batches that hold every frame of `span`, or from none for a gap."""
    layout, outputs, edges = forms(about, FRAME_HZ), len(about["stimulated"]), _edges(about, span)

    def rows(stream: int) -> np.ndarray:
        if (form := layout.get(stream)) is None:
            return np.zeros((0, 0))
        data = b"".join([each for batch in batches for each in batch.rows.get(stream, ())])
        packed = np.frombuffer(data, np.uint8).reshape(-1, 1 + len(form.labels) * np.dtype(form.dtype).itemsize)
        return np.array(packed[:, 1:], order="C").view(form.dtype)

    decisions, details = rows(Stream.DECISIONS), rows(Stream.DETAILS)
    if len(details) < len(decisions):  # Format 1 has none.
        details = np.tile([np.nan, NO_BLOCK, False, *[0.0] * outputs, *[np.nan] * outputs], (len(decisions), 1))
    currents = rows(Stream.PULSES) if outputs else np.zeros((len(decisions), 0))
    samples = rows(Stream.SIGNAL) if batches else np.zeros((edges[-1], len(about["channels"])), np.float32)
    flags = rows(Stream.FLAGS)[:, 0] if batches else np.full(edges[-1], MISSING, np.int8)
    recording = _recording(about, name, span, samples, flags)
    is_cleaned = np.repeat(details[:, 2] > 0, np.diff(edges)) if batches else np.zeros(0, np.bool_)
    seen = with_cleaned(recording, about.get("decoded", ()), is_cleaned, rows(Stream.CLEANED))
    frames, timing = decisions[:, 0].astype(np.int64), rows(Stream.TIMING)
    offered_ua, sent_ua, sham_ua = currents[:, :outputs], currents[:, outputs:], details[:, 3 : 3 + outputs]
    if older_format:
        pulses = older_format.pulses(frames, timing[:, 2], offered_ua, sent_ua, sham_ua, events)
    else:
        pulses = pulses_of(rows(Stream.EVERY_PULSE))
    return Piece(
        about,
        span,
        recording,
        seen,
        events,
        pulses,
        _further_tracks(about, recording, frames, rows),
        frames=frames,
        codes=decisions[:, 1].astype(np.int64),
        outputs=decisions[:, 2:],
        offered_ua=offered_ua,
        sent_ua=sent_ua,
        sham_ua=sham_ua,
        measured_ua=details[:, 3 + outputs :],
        progress=details[:, 0],
        blocks=details[:, 1].astype(np.int64),
        timing=timing,
    )


def _further_tracks(
    about: dict[str, Any], pacing: Recording, frames: np.ndarray, rows: Callable[[int], np.ndarray]
) -> tuple[Track, ...]:
    headers, tracks = tracks_of(about), []
    signals = {0: pacing.samples if len(frames) else pacing.samples[:0]}
    for number, owner in list(enumerate(signal_owners(headers)))[1:]:
        if owner == number:
            signals[number] = rows(Stream.SIGNAL.of(number))
        decisions, flags, cleaned = (
            rows(stream.of(number)) for stream in (Stream.DECISIONS, Stream.FLAGS, Stream.CLEANED)
        )
        ends_s = seconds_at(about, frames + 1)
        tracks.append(
            further_track(headers[number], pacing.name, ends_s, decisions, signals[owner], flags[:, 0], cleaned)
        )
    return tuple(tracks)


def joined(pieces: Sequence[Piece]) -> Piece:
    """Pieces that follow each other, as one."""
    about, span = pieces[0].about, range(pieces[0].span.start, pieces[-1].span.stop)
    samples = np.concatenate([piece.recording.samples for piece in pieces])
    flags = np.concatenate([piece.blanked * np.int8(BLANKED) + piece.missing * np.int8(MISSING) for piece in pieces])
    recording = seen = _recording(about, pieces[0].recording.name, span, samples, flags)
    if any(piece.seen is not piece.recording for piece in pieces):
        seen = replace(recording, samples=np.concatenate([piece.seen.samples for piece in pieces]))
    events = [event for piece in pieces for event in piece.events]
    by_frame = {key: np.concatenate([getattr(piece, key) for piece in pieces]) for key in BY_FRAME}
    pulses = np.concatenate([piece.pulses for piece in pieces])
    further_tracks = tuple(map(joined_tracks, zip(*(piece.further_tracks for piece in pieces))))
    return Piece(about, span, recording, seen, events, pulses, further_tracks, **by_frame)
