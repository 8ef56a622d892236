"""The data behind a session's timeline, which timeline.js draws. Its tracks have a bound on their size."""

import base64
import math
import zlib
from typing import Any

import numpy as np

from rtgait.analysis.replay import Replayed
from rtgait.frames import BUDGET_S, FRAME_HZ, frame_start
from rtgait.reports.drawing import colour
from rtgait.sessions.events import describe
from rtgait.sessions.piece import NO_BLOCK, seconds_at
from rtgait.sessions.state import InForce, decoded_channels, extra_channels
from rtgait.sessions.strides import Strides
from rtgait.sessions.survey import Survey

_MOST_DECODED, _MOST_EXTRAS = 6, 4
_SIGNAL_POINTS = 2**20
"""For all channels together. Noise does not compress, so each takes five bytes of the page."""
_FRAME_POINTS = 2**23
"""For all decisions and currents together, which compress well: every frame of five hours with two outputs."""
_LATENCY_POINTS = 2**16
_MOST_EVENTS = 20_000
_TOP = 2**15 - 1
_ABSENT = -(2**15)


class _Track:
    """One value for every `step` rows of a quantity: their highest, or their lowest."""

    def __init__(self, rows: int, rate_hz: float, most_points: int, reduce: np.ufunc = np.fmax) -> None:
        self.step, self._rate_hz, self._reduce = math.ceil(rows / most_points), rate_hz, reduce
        self._values = np.full(math.ceil(rows / self.step), np.nan, np.float32)
        self._rows = 0

    def add(self, values: np.ndarray) -> None:
        if not len(values):
            return
        first = self._rows // self.step
        starts = np.maximum(np.arange(first * self.step, self._rows + len(values), self.step) - self._rows, 0)
        points = self._values[first : first + len(starts)]
        self._reduce(points, self._reduce.reduceat(values, starts), out=points)
        self._rows += len(values)

    def packed(self, unit: float | None = None) -> dict[str, Any]:
        """As 16-bit multiples of `unit`, compressed."""
        is_there = np.isfinite(self._values)
        unit = unit or float(np.abs(self._values).max(where=is_there, initial=0)) / _TOP or 1.0
        whole = np.where(is_there, np.round(self._values / np.float64(unit)), _ABSENT).astype("<i2")
        data = base64.b64encode(zlib.compress(whole.tobytes(), 4)).decode()
        return {"step_s": self.step / self._rate_hz, "unit": unit, "data": data}


class Timeline:
    """Gathers the lanes of the timeline from a replay's pieces."""

    def __init__(self, about: dict[str, Any], survey: Survey, replayed_classes: tuple[str, ...]) -> None:
        self._about, self._survey = about, survey
        decoded, extras = decoded_channels(about), extra_channels(about)
        self.channels = decoded[:_MOST_DECODED] + extras[: _MOST_EXTRAS if decoded else _MOST_DECODED]
        self.channels_not_drawn = len(decoded) + len(extras) - len(self.channels)
        self._classes = list(dict.fromkeys([*about["classes"], *replayed_classes]))
        self._as_live = np.array([*map(self._classes.index, replayed_classes), -1])
        frames, frame_hz = len(survey.span), FRAME_HZ * about["rate_hz"] / about["nominal_hz"]
        sample_points = _SIGNAL_POINTS // max(2, len(self.channels))
        frame_points = _FRAME_POINTS // (3 + 2 * len(about["stimulated"]))

        def by_sample(reduce: np.ufunc) -> _Track:
            return _Track(survey.samples, about["rate_hz"], sample_points, reduce)

        self._signals = {name: (by_sample(np.fmin), by_sample(np.fmax)) for name in self.channels}
        self._lost = by_sample(np.fmax)
        self._live, self._replayed = (_Track(frames, frame_hz, frame_points) for _ in range(2))
        self._sent, self._sham = (
            [_Track(frames, frame_hz, frame_points) for _ in about["stimulated"]] for _ in range(2)
        )
        self._decided, self._latency = (_Track(frames, frame_hz, _LATENCY_POINTS) for _ in range(2))
        self._turns: dict[int, list[int]] = {}
        """The first frame of each running of a block, and the frame after its last."""
        self.signal_step_ms = 1000 * self._lost.step / about["rate_hz"]

    def add(self, replayed: Replayed, in_force: InForce) -> None:
        piece = replayed.piece
        hidden = piece.blanked | piece.missing
        for name, tracks in self._signals.items():
            values = np.where(hidden, np.nan, piece.seen.samples[:, piece.seen.channels.index(name)])
            for track in tracks:
                track.add(values)
        self._lost.add(piece.missing)
        self._live.add(piece.on_span(piece.codes, -1))
        self._replayed.add(piece.on_span(self._as_live[replayed.codes], -1))
        for tracks_of_outputs, currents in (self._sent, piece.sent_ua), (self._sham, piece.sham_ua):
            for track, values in zip(tracks_of_outputs, piece.on_span(currents, np.nan).T):
                track.add(values)
        self._decided.add(piece.on_span(1000 * piece.timing[:, 1], np.nan))
        self._latency.add(piece.on_span(1000 * piece.timing[:, 2], np.nan))
        for turn in set(np.unique(in_force.turn).tolist()) - {NO_BLOCK}:
            frames = piece.span.start + np.flatnonzero(in_force.turn == turn)
            self._turns.setdefault(turn, [int(frames[0]), 0])[1] = int(frames[-1]) + 1

    def data(self, strides: Strides) -> dict[str, Any]:
        about, survey = self._about, self._survey
        lanes = [self._blocks(strides)] if self._turns else []
        lanes += [
            {"kind": "signal", "name": name, "low": low.packed(), "high": high.packed()}
            for name, (low, high) in self._signals.items()
        ]
        if about["classes"]:
            lanes.append({"kind": "phase", "name": "phase, live", "codes": self._live.packed(1)})
        lanes.append({"kind": "phase", "name": "phase, replayed", "codes": self._replayed.packed(1)})
        lanes += [
            {"kind": "current", "name": f"{name}, µA", "sent": sent.packed(), "sham": sham.packed()}
            for name, sent, sham in zip(about["stimulated"], self._sent, self._sham)
        ]
        if len(strides):
            duration_ms = np.round(1000 * (strides.end_s - strides.start_s)).astype(int).tolist()
            points = {"at_s": strides.start_s.round(3).tolist(), "ms": duration_ms}
            lanes.append({"kind": "strides", "name": "stride, ms", "left_out": strides.flaw.tolist()} | points)
        # The budget runs from when a frame is due. The latency also holds the wait for that, which is no lateness.
        times = {"ms": self._decided.packed(), "budget_ms": 1000 * BUDGET_S, "latency_ms": self._latency.packed()}
        lanes.append({"kind": "latency", "name": "time to decide, ms"} | times)
        lanes.append({"kind": "events", "name": "events", "events": self._events()})
        start_s = frame_start(survey.span.start, about["nominal_hz"]) / about["rate_hz"]
        return {
            "start_s": start_s,
            "end_s": start_s + survey.samples / about["rate_hz"],
            "classes": [{"name": name, "colour": colour(code)} for code, name in enumerate(self._classes)],
            "lost": self._lost.packed(1),
            "gaps": [[seconds_at(about, gap.start), seconds_at(about, gap.stop)] for gap in survey.gaps],
            "lanes": lanes,
        }

    def _blocks(self, strides: Strides) -> dict[str, Any]:
        conditions = list(dict.fromkeys(strides.turns))
        blocks = [
            {"name": strides.turns[turn].name, "colour": block_colour(conditions.index(strides.turns[turn]))}
            | {"start_s": seconds_at(self._about, start), "end_s": seconds_at(self._about, stop)}
            for turn, (start, stop) in self._turns.items()
        ]
        return {"kind": "blocks", "name": "block", "blocks": blocks}

    def _events(self) -> list[dict[str, Any]]:
        return [
            {
                "at_s": seconds_at(self._about, event["frame"]),
                "text": describe(event),
                "trouble": event["command"] in ("fault", "alarm", "gap"),
            }
            for event in self._survey.events_and_gaps()[:_MOST_EVENTS]
        ]


def block_colour(index: int) -> str:
    return colour(2 + index)  # The first two are the phases'.
