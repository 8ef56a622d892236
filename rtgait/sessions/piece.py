"""A stretch of a session in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtgait.frames import FRAME_HZ, frame_start
from rtgait.recordings.recording import Recording
from rtgait.sessions.layout import BLANKED, MISSING, Stream, forms
from rtgait.sessions.scan import Batch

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

    def by_frame(self, reduce: np.ufunc, samples: np.ndarray) -> np.ndarray:
        """Reduce each frame's rows of `samples` to one: NaN for a frame that holds none, as under 60 Hz."""
        edges = self.edges
        reduced = np.full((len(self.span), *samples.shape[1:]), np.nan)
        has_samples = np.diff(edges) > 0
        reduced[has_samples] = reduce.reduceat(samples, edges[:-1][has_samples])
        return reduced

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


def piece_of(about: dict[str, Any], name: str, span: range, batches: Sequence[Batch], events: list[dict]) -> Piece:
    """From batches that hold every frame of `span`, or from none for a gap."""
    layout, outputs, edges = forms(about, FRAME_HZ), len(about["stimulated"]), _edges(about, span)

    def rows(stream: Stream) -> np.ndarray:
        form = layout[stream]
        data = b"".join([each for batch in batches for each in batch.rows.get(stream, ())])
        packed = np.frombuffer(data, np.uint8).reshape(-1, 1 + len(form.labels) * np.dtype(form.dtype).itemsize)
        return np.array(packed[:, 1:], order="C").view(form.dtype)

    decisions, details = rows(Stream.DECISIONS), rows(Stream.DETAILS)
    if len(details) < len(decisions):  # Format 1 has none.
        details = np.tile([np.nan, NO_BLOCK, False, *[0.0] * outputs, *[np.nan] * outputs], (len(decisions), 1))
    pulses = rows(Stream.PULSES) if outputs else np.zeros((len(decisions), 0))
    samples = rows(Stream.SIGNAL) if batches else np.zeros((edges[-1], len(about["channels"])), np.float32)
    flags = rows(Stream.FLAGS)[:, 0] if batches else np.full(edges[-1], MISSING, np.int8)
    recording = seen = _recording(about, name, span, samples, flags)
    if details[:, 2].any():
        cleaned_rows = np.flatnonzero(np.repeat(details[:, 2] > 0, np.diff(edges)))
        columns = [about["channels"].index(channel) for channel in about["decoded"]]
        seen = replace(recording, samples=samples.copy())
        seen.samples[np.ix_(cleaned_rows, columns)] = rows(Stream.CLEANED)
    return Piece(
        about,
        span,
        recording,
        seen,
        events,
        frames=decisions[:, 0].astype(np.int64),
        codes=decisions[:, 1].astype(np.int64),
        outputs=decisions[:, 2:],
        offered_ua=pulses[:, :outputs],
        sent_ua=pulses[:, outputs:],
        sham_ua=details[:, 3 : 3 + outputs],
        measured_ua=details[:, 3 + outputs :],
        progress=details[:, 0],
        blocks=details[:, 1].astype(np.int64),
        timing=rows(Stream.TIMING),
    )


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
    return Piece(about, span, recording, seen, events, **by_frame)
