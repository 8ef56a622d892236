"""A first pass through a session, for what must be known before anything is written or drawn."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rtgait.sessions.piece import NO_BLOCK, Piece


class Survey:
    """The totals of a session's pieces. Arrays have an entry for each channel or each output."""

    def __init__(self, about: dict[str, Any], pieces: Iterable[Piece] = ()) -> None:
        outputs = len(about["stimulated"])
        self.span = range(0)
        self.samples = self.lost_samples = 0
        """Lost samples are those that the source lost, in frames that were stored."""
        self.gaps: list[range] = []
        """The frames that were not stored."""
        self.events: list[dict[str, Any]] = []
        self.peak = np.zeros(len(about["channels"]))
        """The largest finite size of a sample."""
        self.pulses, self.withheld, self.sham_pulses, self.measured_pulses = np.zeros((4, outputs), np.int64)
        self.largest_ua, self.total_ua = np.zeros((2, outputs))
        self.has_progress = self.has_blocks = self.has_blanks = False
        for piece in pieces:
            self.add(piece)

    def add(self, piece: Piece) -> None:
        self.span = range(self.span.start if self.span else piece.span.start, piece.span.stop)
        self.samples += len(piece.recording)
        self.events += piece.events
        if not len(piece.frames):
            goes_on = self.gaps and self.gaps[-1].stop == piece.span.start
            self.gaps.append(range(self.gaps.pop().start if goes_on else piece.span.start, piece.span.stop))
            return
        self.lost_samples += int(piece.missing.sum())
        sizes = [np.abs(values).max(where=np.isfinite(values), initial=0) for values in piece.recording.samples.T]
        self.peak = np.maximum(self.peak, sizes)
        self.pulses += (piece.sent_ua > 0).sum(axis=0)
        self.withheld += (piece.offered_ua > piece.sent_ua).sum(axis=0)
        self.sham_pulses += (piece.sham_ua > 0).sum(axis=0)
        self.measured_pulses += np.isfinite(piece.measured_ua).sum(axis=0)
        self.largest_ua = np.maximum(self.largest_ua, piece.sent_ua.max(axis=0))
        self.total_ua += piece.sent_ua.sum(axis=0)
        self.has_progress |= bool(np.isfinite(piece.progress).any())
        self.has_blocks |= bool((piece.blocks != NO_BLOCK).any())
        self.has_blanks |= bool(piece.blanked.any())

    def events_and_gaps(self) -> list[dict[str, Any]]:
        """In order of time. The recorder marks its own gaps; those from damage get the same event here."""
        marked = {event["frame"] for event in self.events if event["command"] == "gap"}
        unmarked = [
            {"command": "gap", "frame": gap.start, "frames": len(gap)} for gap in self.gaps if gap.start not in marked
        ]
        return sorted(self.events + unmarked, key=lambda event: event["frame"])
