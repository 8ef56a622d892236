"""The size of the muscle's response to each pulse, from the raw signal.

It is taken peak to peak, from 2 ms after a pulse's end until 20 ms after its start or 2 ms before the next pulse. A
stride's value is the median over its strongest pulses. Each output gets the electrode on which its mean response is
largest. With too few pulses, or no response that stands out from the noise, there is no value.

Clipping lowers the value. Another output's response in the same window, or strong hum that is locked to the pulses, can
pass for it. On a nerve it is the part of the evoked response that outlasts 2 ms.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtgait.recordings.names import fold
from rtgait.sessions.doses import charge_nc, with_fate
from rtgait.sessions.header import tracks_of
from rtgait.sessions.inputs import SYNC, VOLTS_PER, Input, inputs_of
from rtgait.sessions.piece import Piece
from rtgait.sessions.pulses import PULSE
from rtgait.sessions.reader import Session, SessionReader

SLOWEST_EMG_HZ = 900
"""A slower source cannot tell an M-wave from its artefact."""
_BEFORE_S, _LATEST_ARTEFACT_S = 0.004, 0.04
"""Around a pulse's stored time. A link's delay that was never measured makes the artefact come late."""
_CLEAR_S, _LONGEST_S, _SHORTEST_S = 0.002, 0.02, 0.004
"""The window keeps clear of the artefacts, and ends this long after its own. What the next leaves may be too short."""
_TOGETHER_S = 0.003
"""Outputs that fire one after another within this time count as one artefact."""
_BEND_S = 0.001
_SHARP = 4.0
"""An artefact bends the signal this many times as much as is usual."""
_FEWEST_PULSES, _MOST_PULSES_A_PIECE = 20, 100
_CLEAR_RESPONSE = 2.0
"""The mean response's peak to peak, over the spread from pulse to pulse. The mean of 20 noises has about half of it."""
_KEPT_S = 0.5
"""Of the signal, from piece to piece. No source is further ahead of the pulses."""
_STRONGEST_SHARE = 0.95
"""Of a stride's largest charge. Weaker pulses belong to the ramps."""


class _Epoch(NamedTuple):
    """Pulses, each with the signal around it."""

    pulses: np.ndarray
    samples: np.ndarray
    """Pulses by times by channels."""
    clear_s: np.ndarray
    """From each pulse to the start of its window and to the end, were its artefact on time."""


class _Epochs:
    """Cuts one source's signal around the delivered pulses of bursts, which may come a piece before their samples."""

    def __init__(self, inputs: list[Input], rate_hz: float, most_pulses: int | None = None) -> None:
        self.inputs, self.rate_hz, self._most_pulses = inputs, rate_hz, most_pulses
        self._steps = np.arange(-round(_BEFORE_S * rate_hz), round((_LATEST_ARTEFACT_S + _LONGEST_S) * rate_hz))
        self.times_s = self._steps / rate_hz
        self._sample_s, self._samples = np.zeros(0), np.zeros((0, len(inputs)), np.float32)
        self._waiting = np.zeros(0, PULSE)

    def add(self, piece: Piece) -> Iterator[_Epoch]:
        recording = piece.tracks[self.inputs[0].track].recording
        sample_s = np.concatenate([self._sample_s, recording.time_of(np.arange(len(recording)))])
        samples = np.concatenate([self._samples, np.column_stack([each.values(piece) for each in self.inputs])])
        pulses = np.sort(np.concatenate([self._waiting, with_fate(piece.pulses)]), order="time_s")
        kept = np.searchsorted(sample_s, sample_s.max(initial=0) - _KEPT_S)
        self._sample_s, self._samples = sample_s[kept:], samples[kept:]
        firsts = np.searchsorted(sample_s, pulses["time_s"]) + self._steps[0]
        is_ready = firsts + len(self._steps) <= len(samples)
        self._waiting = pulses[~is_ready]
        clear_s = _clear_s(pulses)
        wanted = np.flatnonzero(is_ready & (firsts >= 0) & pulses["in_burst"] & (np.diff(clear_s)[:, 0] >= _SHORTEST_S))
        ends_s = sample_s[firsts[wanted, None] + [0, len(self._steps) - 1]] - pulses["time_s"][wanted, None]
        wanted = wanted[(np.abs(ends_s - self.times_s[[0, -1]]) < _CLEAR_S).all(axis=1)]  # Not across a gap.
        for output in np.unique(pulses["channel"][wanted]):
            own = wanted[pulses["channel"][wanted] == output][: self._most_pulses]
            cut = samples[firsts[own, None] + np.arange(len(self._steps))]
            is_whole = np.isfinite(cut).all(axis=(1, 2))
            if is_whole.any():
                yield _Epoch(pulses[own[is_whole]], cut[is_whole], clear_s[own[is_whole]])


def _clear_s(pulses: np.ndarray) -> np.ndarray:
    times_s = pulses["time_s"]
    following = np.searchsorted(times_s, times_s + _TOGETHER_S)
    ends_s = (times_s + 2e-6 * pulses["allowed_us"])[following - 1]
    next_s = np.append(times_s, np.inf)[following]
    return np.column_stack([ends_s + _CLEAR_S - times_s, np.minimum(next_s - _CLEAR_S - times_s, _LONGEST_S)])


class _Response(NamedTuple):
    """Where one output's M-wave shows."""

    size: float
    input: Input
    lag_s: float


class _Average:
    """Of one source's signal around one output's pulses."""

    def __init__(self, epochs: _Epochs) -> None:
        self._epochs, self._count = epochs, 0
        self._sum, self._squares, self._bends = np.zeros((3, len(epochs.times_s), len(epochs.inputs)))
        self._clear_s: list[np.ndarray] = []

    def add(self, epoch: _Epoch) -> None:
        samples, step = epoch.samples.astype(np.float64), round(_BEND_S * self._epochs.rate_hz)
        self._count += len(samples)
        self._sum += samples.sum(axis=0)
        self._squares += (samples**2).sum(axis=0)
        bends = samples[:, : -2 * step] - 2 * samples[:, step:-step] + samples[:, 2 * step :]
        self._bends[step:-step] += np.abs(bends).sum(axis=0)
        self._clear_s.append(np.median(epoch.clear_s, axis=0))

    def responses(self) -> Iterator[_Response]:
        if self._count < _FEWEST_PULSES:
            return
        mean = self._sum / self._count
        spread = np.sqrt(np.maximum(self._squares / self._count - mean**2, 0))
        for column, each in enumerate(self._epochs.inputs):
            lag_s = self._lag_s(self._bends[:, column], mean[:, column])
            start_s, stop_s = lag_s + np.median(self._clear_s, axis=0)
            window = (self._epochs.times_s >= start_s) & (self._epochs.times_s <= stop_s)
            wave = mean[window, column]
            # An M-wave turns. An artefact's tail only decays, and an angle only drifts.
            turns = np.abs(np.diff(wave)).sum() - abs(wave[-1] - wave[0]) > np.ptp(wave) / 2
            if turns and np.ptp(wave) > _CLEAR_RESPONSE * spread[window, column].mean():
                yield _Response(np.ptp(wave) * VOLTS_PER.get(each.unit, 1.0), each, lag_s)

    def _lag_s(self, bends: np.ndarray, mean: np.ndarray) -> float:
        """To the first artefact, or 0 if none shows. An M-wave is too smooth to bend by more than its own size."""
        times_s, sizes = self._epochs.times_s, np.abs(mean - np.median(mean)) * self._count
        is_sharp = (bends > _SHARP * np.quantile(bends, 0.25)) & (bends > sizes) & (times_s < _LATEST_ARTEFACT_S)
        is_sharp &= bends > bends.max() / 2
        if not is_sharp.any():
            return 0.0
        first_s = times_s[is_sharp.argmax()]
        return float(times_s[np.where(is_sharp & (times_s <= first_s + 1.5 * _BEND_S), bends, 0).argmax()])


class MWaves:
    """Looks through a session for the channel on which each output's response is largest, and then measures it."""

    def __init__(self, session: Session | SessionReader) -> None:
        self._rates_hz = [track["rate_hz"] for track in tracks_of(session.about)]
        self._responses = self._look_through(session)
        self.channels = {output: response.input.name for output, response in self._responses.items()}
        """For each output that has one."""
        self._epochs = {
            output: _Epochs([response.input], self._rates_hz[response.input.track])
            for output, response in self._responses.items()
        }
        self._measured: dict[int, list[np.ndarray]] = {output: [np.zeros((0, 3))] for output in self._responses}

    def _look_through(self, session: Session | SessionReader) -> dict[int, _Response]:
        about, by_source = session.about, dict[int, list[Input]]()
        for each in inputs_of(about) if about["stimulated"] else ():
            is_line = each.name == about["marker"] or fold(each.name) == SYNC
            if each.may_be_volts and self._rates_hz[each.track] >= SLOWEST_EMG_HZ and not is_line:
                by_source.setdefault(each.track, []).append(each)
        sources = [_Epochs(inputs, self._rates_hz[track], _MOST_PULSES_A_PIECE) for track, inputs in by_source.items()]
        averages = {(output, each): _Average(each) for output in range(len(about["stimulated"])) for each in sources}
        for piece in session.pieces() if sources else ():
            for source in sources:
                for epoch in source.add(piece):
                    averages[epoch.pulses["channel"][0], source].add(epoch)
        found = [(output, response) for (output, _), each in averages.items() for response in each.responses()]
        return dict(sorted(found, key=lambda each: each[1].size))

    def add(self, piece: Piece) -> None:
        for output, epochs in self._epochs.items():
            for pulses, samples, clear_s in epochs.add(piece):
                if pulses["channel"][0] == output:
                    times_s = epochs.times_s - self._responses[output].lag_s
                    inside = np.where(
                        (times_s >= clear_s[:, :1]) & (times_s <= clear_s[:, 1:]), samples[..., 0], np.nan
                    )
                    sizes = np.nanmax(inside, axis=1) - np.nanmin(inside, axis=1)
                    self._measured[output].append(np.column_stack([pulses["frame"], charge_nc(pulses), sizes]))

    def between(self, output: int, frames: np.ndarray) -> np.ndarray:
        """From each frame to the next, the median peak to peak after the strongest pulses. NaN where there is none."""
        found = np.full(max(0, len(frames) - 1), np.nan)
        planned, charges, sizes = np.concatenate(self._measured[output]).T
        edges = np.searchsorted(planned, frames)
        for row in np.flatnonzero(np.diff(edges)):
            own = slice(edges[row], edges[row + 1])
            found[row] = np.median(sizes[own][charges[own] >= _STRONGEST_SHARE * charges[own].max()])
        return found
