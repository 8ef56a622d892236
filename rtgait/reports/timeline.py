"""The data behind a session's timeline, which timeline.js draws. Its traces have a bound on their size."""

import base64
import math
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rtgait.analysis.repeats import measures
from rtgait.analysis.replay import Replayed
from rtgait.frames import BUDGET_S, FRAME_HZ
from rtgait.reports.drawing import colour
from rtgait.sessions.doses import DELIVERED, PRETENDED, doses, with_fate
from rtgait.sessions.events import describe
from rtgait.sessions.inputs import Input, decoder_tracks, inputs_of, source_tracks
from rtgait.sessions.piece import NO_BLOCK, Piece, seconds_at
from rtgait.sessions.state import Condition, InForce
from rtgait.sessions.strides import Strides
from rtgait.sessions.survey import Survey

_MOST_DECODED, _MOST_EXTRAS = 6, 4
"""Of the channels of each source."""
_SIGNAL_POINTS = 2**20
"""For all channels together. Noise does not compress, so each takes five bytes of the page."""
_FRAME_POINTS = 2**23
"""For all decisions and currents together, which compress well: every frame of five hours with two outputs."""
_LATENCY_POINTS = 2**16
_PULSE_POINTS, _PULSE_HZ = 2**20, 1000
"""The pulses of trains are drawn to a millisecond, for a quarter of an hour."""
_MOST_EVENTS = 20_000
_TOP = 2**15 - 1
_ABSENT = -(2**15)
_OF_FEEDBACK = ("outcome", "level_ua", "level_us", "level_hz", "m_wave")
_KINDS_OF_PULSE = {"sent": DELIVERED, "sham": PRETENDED}


class _Trace:
    """One value for every `step` rows of a quantity: their highest, or their lowest."""

    def __init__(self, rows: int, rate_hz: float, most_points: int, reduce: np.ufunc = np.fmax) -> None:
        self.step, self._rate_hz, self._reduce = math.ceil(rows / most_points), rate_hz, reduce
        self._values = np.full(math.ceil(rows / self.step), np.nan, np.float32)
        self._rows = 0

    def add(self, values: np.ndarray) -> None:
        """The next rows."""
        self._put(self._rows + np.arange(len(values)), values)
        self._rows += len(values)

    def place(self, times_s: np.ndarray, values: np.ndarray) -> None:
        """Values with times of their own, from the timeline's start."""
        self._put(np.round(times_s * self._rate_hz).astype(np.int64), values)

    def _put(self, rows: np.ndarray, values: np.ndarray) -> None:
        points = rows // self.step
        if len(starts := np.flatnonzero(np.diff(points, prepend=points[:1] - 1))):
            points, reduced = points[starts], self._reduce.reduceat(values, starts)
            is_shown = (points >= 0) & (points < len(self._values))
            self._reduce.at(self._values, points[is_shown], reduced[is_shown].astype(np.float32))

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
        self._start_s, self._seconds = seconds_at(about, survey.span.start), survey.samples / about["rate_hz"]
        inputs = [each for each in inputs_of(about) if each.name != about["marker"]]
        drawn = _drawn(inputs)
        self.channels_not_drawn = len(inputs) - len(drawn)
        decoders = decoder_tracks(about)
        live_classes = [name for number in decoders for name in survey.tracks[number].about["classes"]]
        self._classes = list(dict.fromkeys([*live_classes, *replayed_classes]))
        self._replayed_classes = replayed_classes
        frames, frame_hz = len(survey.span), FRAME_HZ * about["rate_hz"] / about["nominal_hz"]
        frame_points = _FRAME_POINTS // (2 + max(1, len(decoders)) + 2 * len(about["stimulated"]))

        def by_time(rate_hz: float, points: int, reduce: np.ufunc = np.fmax) -> _Trace:
            return _Trace(max(1, round(self._seconds * rate_hz)), rate_hz, points, reduce)

        def by_sample(number: int, reduce: np.ufunc) -> _Trace:
            return by_time(survey.tracks[number].about["rate_hz"], _SIGNAL_POINTS // max(2, len(drawn)), reduce)

        def by_frame(points: int = frame_points) -> _Trace:
            return _Trace(frames, frame_hz, points)

        self._signals = {each: (by_sample(each.track, np.fmin), by_sample(each.track, np.fmax)) for each in drawn}
        self._lost = by_sample(0, np.fmax)
        self._live, self._replayed = {number: by_frame() for number in decoders}, by_frame()
        self._currents = [{kind: by_frame() for kind in _KINDS_OF_PULSE} for _ in about["stimulated"]]
        self._trains = {
            int(index): {kind: by_time(_PULSE_HZ, _PULSE_POINTS) for kind in _KINDS_OF_PULSE}
            for index in np.flatnonzero(survey.has_trains)
        }
        self._decided, self._latency = by_frame(_LATENCY_POINTS), by_frame(_LATENCY_POINTS)
        self._turns: dict[int, list[int]] = {}
        """The first frame of each repeat of a block, and the frame after its last."""
        self.signal_step_ms = 1000 * self._lost.step / about["rate_hz"]

    def add(self, replayed: Replayed, in_force: InForce) -> None:
        piece = replayed.piece
        self._add_signals(piece)
        for number, trace in self._live.items():
            track = piece.tracks[number]
            trace.add(piece.on_span(self._codes(track.about["classes"])[track.codes], -1))
        self._replayed.add(piece.on_span(self._codes(self._replayed_classes)[replayed.codes], -1))
        self._add_pulses(piece)
        self._decided.add(piece.on_span(1000 * piece.timing[:, 1], np.nan))
        self._latency.add(piece.on_span(1000 * piece.timing[:, 2], np.nan))
        for turn in set(np.unique(in_force.turn).tolist()) - {NO_BLOCK}:
            frames = piece.span.start + np.flatnonzero(in_force.turn == turn)
            self._turns.setdefault(turn, [int(frames[0]), 0])[1] = int(frames[-1]) + 1

    def _codes(self, classes: Sequence[str]) -> np.ndarray:
        """The timeline's own code for each of a decoder's, and for none."""
        return np.array([*map(self._classes.index, classes), -1])

    def _add_signals(self, piece: Piece) -> None:
        tracks = piece.tracks
        for number in source_tracks(self._about):
            source = tracks[number].recording
            times_s = source.time_of(np.arange(len(source))) - self._start_s
            self._lost.place(times_s, np.asarray(source.missing))
            for each, traces in self._signals.items():
                if each.track == number:
                    seen = next((track for track in tracks if each.name in track.about["decoded"]), tracks[number]).seen
                    hidden = np.asarray(seen.blanked) | np.asarray(seen.missing)
                    for trace in traces:
                        trace.place(times_s, np.where(hidden, np.nan, seen.samples[:, each.column]))

    def _add_pulses(self, piece: Piece) -> None:
        for kind, fates in _KINDS_OF_PULSE.items():
            currents_ua = piece.on_span(doses(piece, fates).largest_ua[piece.frames - piece.span.start], np.nan)
            for traces, values in zip(self._currents, currents_ua.T):
                traces[kind].add(values)
            for index, traces in self._trains.items():
                pulses = with_fate(piece.pulses[piece.pulses["channel"] == index], fates)
                traces[kind].place(pulses["time_s"] - self._start_s, pulses["allowed_us"])

    def data(self, legs: list[Strides], turns: list[Condition]) -> dict[str, Any]:
        about, survey = self._about, self._survey
        lanes = [self._blocks(turns)] if self._turns else []
        lanes += [
            {"kind": "signal", "name": ", ".join(filter(None, each[:2])), "low": low.packed(), "high": high.packed()}
            for each, (low, high) in self._signals.items()
        ]
        for number, trace in self._live.items():
            name = survey.tracks[number].about["decoder"] if len(self._live) > 1 else "phase"
            lanes.append({"kind": "phase", "name": f"{name}, live", "codes": trace.packed(1)})
        lanes.append({"kind": "phase", "name": "phase, replayed", "codes": self._replayed.packed(1)})
        for index, name in enumerate(about["stimulated"]):
            for unit, traces in ("µA", self._currents[index]), ("each pulse, µs", self._trains.get(index, {})):
                packed = {kind: trace.packed() for kind, trace in traces.items()}
                lanes += [{"kind": "current", "name": f"{name}, {unit}", **packed}] if packed else []
        lanes += [lane for strides in legs if len(strides) for lane in _stride_lanes(strides)]
        # The budget runs from when a frame is due. The latency also holds the wait for that, which is no lateness.
        times = {"ms": self._decided.packed(), "budget_ms": 1000 * BUDGET_S, "latency_ms": self._latency.packed()}
        lanes.append({"kind": "latency", "name": "time to decide, ms"} | times)
        lanes.append({"kind": "events", "name": "events", "events": self._events()})
        return {
            "start_s": self._start_s,
            "end_s": self._start_s + self._seconds,
            "classes": [{"name": name, "colour": colour(code)} for code, name in enumerate(self._classes)],
            "lost": self._lost.packed(1),
            "gaps": [[seconds_at(about, gap.start), seconds_at(about, gap.stop)] for gap in survey.gaps],
            "lanes": lanes,
        }

    def _blocks(self, turns: list[Condition]) -> dict[str, Any]:
        conditions = list(dict.fromkeys(turns))
        blocks = [
            {"name": turns[turn].name, "colour": block_colour(conditions.index(turns[turn]))}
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
            for event in told_events(self._survey)[:_MOST_EVENTS]
        ]


def told_events(survey: Survey) -> list[dict[str, Any]]:
    """Feedback's steps come with every stride, and have lanes of their own."""
    return [
        event
        for event in survey.events_and_gaps()
        if event["command"] not in ("feedback", "outcome", "level", "rule") or event.get("error")
    ]


def _drawn(inputs: list[Input]) -> list[Input]:
    drawn = []
    for number in dict.fromkeys(each.track for each in inputs):
        decoded = [each for each in inputs if each.track == number and each.is_decoded]
        extras = [each for each in inputs if each.track == number and not each.is_decoded]
        drawn += decoded[:_MOST_DECODED] + extras[: _MOST_EXTRAS if decoded else _MOST_DECODED]
    return drawn


def _stride_lanes(strides: Strides) -> Iterator[dict[str, Any]]:
    steering = {f"{name}_{what}" for name in strides.outputs for what in _OF_FEEDBACK}
    for measure in measures(strides):
        if measure.key == "duration_ms" or measure.key in steering:
            rows = np.flatnonzero(np.isfinite(measure.values))
            yield {
                "kind": "strides",
                "name": f"{strides.leg} {measure.label}".strip() if measure.key == "duration_ms" else measure.label,
                "at_s": strides.start_s[rows].round(3).tolist(),
                "end_s": strides.end_s[rows].round(3).tolist(),
                "values": [float(f"{value:.5g}") for value in measure.values[rows].tolist()],
                "left_out": strides.flaw[rows].tolist(),
            }


def block_colour(index: int) -> str:
    return colour(2 + index)  # The first two are the phases'.
