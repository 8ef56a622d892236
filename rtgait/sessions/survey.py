"""A first pass through a session, for what must be known before anything is written or drawn."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rtgait.messages.pulses import Fate
from rtgait.recordings.recording import Recording
from rtgait.sessions.doses import DELIVERED, PRETENDED, charge_nc, doses, with_fate
from rtgait.sessions.header import TrackHeader, tracks_of
from rtgait.sessions.piece import NO_BLOCK, Piece
from rtgait.sessions.track import Track


class TrackSurvey:
    """The totals of one track's signal and decoder."""

    def __init__(self, about: TrackHeader) -> None:
        self.about, self.samples, self.lost_samples = about, 0, 0
        """Lost samples are those that the source lost, in frames that were stored."""
        self.peak = np.zeros(len(about["channels"]))
        """The largest finite size of a sample."""
        self.has_progress = self.has_blanks = False
        self._knots: list[tuple[int, float]] = []
        """The number and the time of each piece's first and last sample."""

    def add(self, track: Track) -> None:
        recording = track.recording
        if len(recording):
            ends = np.array([0, len(recording) - 1])
            self._knots += zip((self.samples + ends).tolist(), recording.time_of(ends).tolist())
            self.samples += len(recording)
        if len(track.codes):
            self._add_stored(recording)
            self.has_progress |= bool(np.isfinite(track.progress).any())

    def _add_stored(self, recording: Recording) -> None:
        self.lost_samples += int(np.asarray(recording.missing).sum())
        sizes = [np.abs(values).max(where=np.isfinite(values), initial=0) for values in recording.samples.T]
        self.peak = np.maximum(self.peak, sizes)
        self.has_blanks |= bool(np.asarray(recording.blanked).any())

    def even_clock(self) -> tuple[float, float] | None:
        """A start and a rate that time every sample to within half a sample, if there are such."""
        if self.samples < 2:
            return (self._knots[0][1] if self._knots else 0.0), float(self.about["rate_hz"])
        numbers, times_s = np.array(self._knots).T
        rate_hz = numbers[-1] / (times_s[-1] - times_s[0])
        return (times_s[0], rate_hz) if np.abs((times_s - times_s[0]) * rate_hz - numbers).max() <= 0.5 else None


class Survey:
    """The totals of a session's pieces. Arrays have an entry for each output."""

    def __init__(self, about: dict[str, Any], pieces: Iterable[Piece] = ()) -> None:
        outputs = len(about["stimulated"])
        self.span = range(0)
        self.tracks = [TrackSurvey(each) for each in tracks_of(about)]
        self.gaps: list[range] = []
        """The frames that were not stored."""
        self.events: list[dict[str, Any]] = []
        self.pulses = np.zeros((len(Fate), outputs), np.int64)
        """Of each fate."""
        self.measured_pulses = np.zeros(outputs, np.int64)
        self.largest_ua, self.widest_us, self.largest_nc, self.charge_nc = np.zeros((4, outputs))
        """Of what was delivered."""
        self.has_trains = np.zeros(outputs, np.bool_)
        """Whether a current for each frame does not say all: some had several pulses, or another width."""
        self._widths_us = np.array([channel["phase_width_us"] for channel in about["configuration"]["channel"]])
        self.has_blocks = False
        for piece in pieces:
            self.add(piece)

    @property
    def samples(self) -> int:
        """Of the source that paces the loop."""
        return self.tracks[0].samples

    @property
    def has_pretended(self) -> bool:
        return bool(self.pulses[list(PRETENDED)].any())

    def add(self, piece: Piece) -> None:
        self.span = range(self.span.start if self.span else piece.span.start, piece.span.stop)
        self.events += piece.events
        for survey, track in zip(self.tracks, piece.tracks):
            survey.add(track)
        if not len(piece.frames):
            goes_on = self.gaps and self.gaps[-1].stop == piece.span.start
            self.gaps.append(range(self.gaps.pop().start if goes_on else piece.span.start, piece.span.stop))
            return
        self._add_pulses(piece)
        self.measured_pulses += np.isfinite(piece.measured_ua).sum(axis=0)
        self.has_blocks |= bool((piece.blocks != NO_BLOCK).any())

    def _add_pulses(self, piece: Piece) -> None:
        np.add.at(self.pulses, (piece.pulses["fate"], piece.pulses["channel"]), 1)
        sent, given = with_fate(piece.pulses), with_fate(piece.pulses, DELIVERED + PRETENDED)
        np.maximum.at(self.largest_ua, sent["channel"], sent["allowed_ua"])
        np.maximum.at(self.widest_us, sent["channel"], sent["allowed_us"])
        np.maximum.at(self.largest_nc, sent["channel"], charge_nc(sent))
        np.add.at(self.charge_nc, sent["channel"], charge_nc(sent))
        self.has_trains[given["channel"][given["allowed_us"] != self._widths_us[given["channel"]]]] = True
        self.has_trains |= (doses(piece, DELIVERED + PRETENDED).pulses > 1).any(axis=0)

    def events_and_gaps(self) -> list[dict[str, Any]]:
        """In order of time. The recorder marks its own gaps; those from damage get the same event here."""
        marked = {event["frame"] for event in self.events if event["command"] == "gap"}
        unmarked = [
            {"command": "gap", "frame": gap.start, "frames": len(gap)} for gap in self.gaps if gap.start not in marked
        ]
        return sorted(self.events + unmarked, key=lambda event: event["frame"])
