"""Following what each pulse leaves outside its blank, and subtracting it.

Each pulse rate has its own template. Epochs overlap where a doublet's second pulse, or another output's, comes while a
response is still running. Each epoch is then seen less the responses to the other pulses.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import kernel
from rtgait.frames import FRAME_HZ, Timing
from rtgait.messages.fault import Fault
from rtgait.signals.artefact_lag import SPREAD_MS
from rtgait.signals.hum import MAINS_HZ, HumTracker, locked_tones, nearest_locked
from rtgait.signals.leak_watch import FEWEST_SAMPLES, LeakWatch, ending_rows
from rtgait.signals.placed_pulse import Onset
from rtgait.signals.response_template import PULSE, Epoch, ResponseTemplate

_LISTENING_S = 2.0
"""Slots without a pulse show what is not a response. This long after the last pulse they are no longer needed."""
_LINK_MOVED_S = 0.001
_LONGEST_EPOCH_S = 0.05
"""Longer than any M-wave."""
_MOST_SLOTS = 512
"""More than four outputs give at 100 Hz during the longest delay."""
_MOST_OVERLAPPING = 32
_MOST_TRAINS = 8
_SAME_RATE = 1.12
"""Rates within this ratio share a template, so that one which feedback moves is not learnt afresh at every stride."""


class _Train:
    """What is known of the response to the pulses of one rate."""

    def __init__(self, template: ResponseTemplate, watch: LeakWatch, own_hz: float | None) -> None:
        self.template, self.watch, self.own_hz = template, watch, own_hz
        self.last_pulse = self.relearnt_at = -math.inf


@dataclass(slots=True, eq=False)
class _Slot:
    """One epoch. Places are in samples, leaving out the link."""

    train: _Train
    commanded: float
    until: float
    causes: np.ndarray
    pulse: bool
    hum_hz: Sequence[int]
    """The tones to take out. Hum that is locked to the frames is learnt from their empty slots instead."""
    response: np.ndarray | None = None
    """As far as it is known, a row for each sample from `first` on. Only epochs that overlap others need it."""
    first: int = 0


@kernel
def _keep(samples: np.ndarray, hidden: np.ndarray, first: int, ring: np.ndarray, clean: np.ndarray) -> None:
    for row in range(len(samples)):
        place, usable = (first + row) % len(ring), not hidden[row]
        for channel in range(samples.shape[1]):
            ring[place, channel] = samples[row, channel]
            usable = usable and math.isfinite(samples[row, channel])
        clean[place] = usable


@kernel
def _gather(
    ring: np.ndarray,
    clean: np.ndarray,
    onset: float,
    stop: int,
    bins_a_sample: float,
    places: np.ndarray,
    bins: np.ndarray,
    samples: np.ndarray,
) -> int:
    count = 0
    for place in range(math.ceil(onset), stop):
        if clean[place % len(ring)]:
            places[count], bins[count] = place, (place - onset) * bins_a_sample
            for channel in range(ring.shape[1]):
                samples[count, channel] = ring[place % len(ring), channel]
            count += 1
    return count


@kernel
def _subtract(places: np.ndarray, response: np.ndarray, first: int, frame: np.ndarray) -> None:
    for row in range(len(places)):
        if places[row] >= first:
            for channel in range(frame.shape[1]):
                frame[places[row] - first, channel] -= response[row, channel]


@kernel
def _note(places: np.ndarray, fitted: np.ndarray, first: int, response: np.ndarray) -> None:
    for row in range(len(places)):
        if 0 <= places[row] - first < len(response):
            for channel in range(response.shape[1]):
                response[places[row] - first, channel] = fitted[row, channel]


@kernel
def _subtract_other(places: np.ndarray, response: np.ndarray, first: int, samples: np.ndarray) -> None:
    for row in range(len(places)):
        if 0 <= places[row] - first < len(response):
            for channel in range(response.shape[1]):
                samples[row, channel] -= response[places[row] - first, channel]


class ResponseTracker:
    """Cuts the stream into epochs at the pulses. It sees only samples that are neither blanked nor lost."""

    def __init__(
        self,
        timing: Timing,
        channels: Sequence[str],
        levels: np.ndarray,
        outputs: int,
        subtract: bool,
        own_rates_hz: Sequence[float] = (),
    ) -> None:
        """`levels` are each channel's quiet and loud spread in training.

        `own_rates_hz` are those of the planned trains that keep their own time. Hum that would be locked to one is
        followed from the start, so that it is known before any pulse.
        """
        self._rate_hz, self._default_hz, self._subtract = timing.rate_hz, timing.pulse_hz, subtract
        self._channels, self._levels, self._outputs = channels, levels, outputs
        self._longest = longest = math.ceil(_LONGEST_EPOCH_S * timing.rate_hz) + 1
        self._epoch = Epoch.empty(longest, len(channels), PULSE + 1 + outputs)
        self._times_s = np.zeros(longest)
        length = longest + 2 * (timing.rate_hz // FRAME_HZ + 1)
        self._ring, self._clean = np.zeros((length, len(channels)), dtype=np.float32), np.zeros(length, dtype=np.bool_)
        self._trains: list[_Train] = []
        self._slots: deque[_Slot] = deque(maxlen=_MOST_SLOTS)
        self._ended: deque[_Slot] = deque(maxlen=_MOST_OVERLAPPING)
        self._framed: _Slot | None = None
        """The newest of the slots that open frames."""
        self._hum = HumTracker(timing.rate_hz, len(channels))
        self._follows_hum = any(map(locked_tones, own_rates_hz))
        self._for_hum: list[tuple[np.ndarray, np.ndarray, int]] = []
        self._listening_until = self._overlapping_until = -math.inf
        self._link = 0.0
        self._kept_from = self._kept_until = 0
        self._train(None)

    @property
    def state(self) -> str:
        if self._leaking():
            return "subtracted" if self._subtract else "outlasts the blank"
        return "within the blank" if all(train.watch.checked for train in self._running()) else "not checked"

    @property
    def emerging(self) -> bool:
        """Whether a response seems to reach the decoder, and is still being learnt."""
        return any(slot.train.watch.emerging for slot in self._slots if slot.pulse)

    def _running(self) -> list[_Train]:
        """The trains that were in use when the last pulse was given."""
        since = max(train.last_pulse for train in self._trains) - _LISTENING_S * self._rate_hz
        return [train for train in self._trains if train.last_pulse >= since]

    def _subtracting(self) -> bool:
        return self._subtract and self._leaking()

    def _leaking(self) -> bool:
        return any(train.watch.leaking for train in self._running())

    def forget(self) -> None:
        """After a fault, the operator may have changed anything."""
        for train in self._trains:
            train.template.forget()
            train.watch.forget()
        self._slots.clear()
        self._ended.clear()

    def _train(self, own_hz: float | None) -> _Train:
        for train in self._trains:
            if train.own_hz == own_hz:
                return train
            if own_hz and train.own_hz and 1 / _SAME_RATE < own_hz / train.own_hz < _SAME_RATE:
                return train
        if len(self._trains) == _MOST_TRAINS:
            self._trains.remove(min(self._trains, key=lambda train: train.last_pulse))
        pulse_hz = own_hz or self._default_hz
        slowest_hz = max(own_hz / _SAME_RATE, 1 / _LONGEST_EPOCH_S) if own_hz else pulse_hz
        template = ResponseTemplate(self._rate_hz, slowest_hz, self._outputs, self._levels)
        mains_hz = nearest_locked(own_hz) if own_hz else MAINS_HZ[0]
        watch = LeakWatch(self._channels, self._levels[1], pulse_hz, self._longest, self._subtract, mains_hz)
        self._trains.append(_Train(template, watch, own_hz))
        return self._trains[-1]

    def commanded(self, onset: Onset) -> None:
        """Call it for every onset and every empty slot, in order of time."""
        place, pulse, later = onset.place, onset.real, onset.place + _LISTENING_S * self._rate_hz
        if not pulse and (onset.own_hz or place > self._listening_until):
            return
        span_s = min(1 / (onset.own_hz or self._default_hz), _LONGEST_EPOCH_S)
        causes = np.array([not pulse, pulse, *onset.levels], dtype=np.float64)
        hum_hz = locked_tones(onset.own_hz) if onset.own_hz else []
        slot = _Slot(self._train(onset.own_hz), place, place + span_s * self._rate_hz, causes, pulse, hum_hz)
        if pulse:
            slot.train.last_pulse = place
        if onset.own_hz:
            self._overlapping_until = later
            self._follows_hum |= bool(hum_hz)
        else:
            self._listening_until = later if pulse else self._listening_until
            if self._framed:
                self._framed.until = min(self._framed.until, place)
            self._framed = slot
        if pulse and place <= self._overlapping_until:
            self._foretell(slot)
        self._slots.append(slot)

    def _foretell(self, slot: _Slot) -> None:
        epoch, template, onset = self._epoch, slot.train.template, slot.commanded + self._link
        slot.first = math.ceil(onset)
        count = self._end_of(slot) - slot.first
        epoch.bins[:count] = (slot.first - onset + np.arange(count)) * template.bins_a_sample
        template.predict(epoch, count, slot.causes)
        slot.response = epoch.expected[:count].copy()

    def cleaned(self, signal: np.ndarray, hidden: np.ndarray, first: int, link_s: float) -> np.ndarray | None:
        """Call it for every frame. Returns the frame without the response, or None if nothing is subtracted."""
        result = self._cleaned(signal, hidden, first, link_s) if self._slots else None
        if self._follows_hum:
            self._for_hum.append((signal if result is None else result, hidden, first))
        return result

    def _cleaned(self, signal: np.ndarray, hidden: np.ndarray, first: int, link_s: float) -> np.ndarray | None:
        if abs(link_s - self._link / self._rate_hz) > _LINK_MOVED_S:
            self._link = link_s * self._rate_hz
            for train in self._trains:
                train.template.forget()
        if first != self._kept_until:
            self._kept_from = first
        self._kept_until = first + len(signal)
        _keep(signal, hidden, first, self._ring, self._clean)
        if not self._subtracting():
            return None
        result, epoch = None, self._epoch
        for slot in self._begun():
            if slot.pulse and (count := self._gather(slot)):
                result = signal.copy() if result is None else result
                slot.train.template.predict(epoch, count, slot.causes)
                slot.train.template.fit(epoch, count)
                _subtract(epoch.places[:count], epoch.fitted, first, result)
                if slot.response is not None:
                    _note(epoch.places[:count], epoch.fitted, slot.first, slot.response)
        return result

    def _begun(self) -> list[_Slot]:
        """The slots of which some sample has come, and that are not yet learnt."""
        return [slot for slot in self._slots if slot.commanded + self._link < self._kept_until]

    def _end_of(self, slot: _Slot) -> int:
        return math.ceil(slot.until + self._link)

    def _gather(self, slot: _Slot) -> int:
        """Put the clean samples that have come of this slot's epoch in `_epoch`, and return how many."""
        epoch, onset = self._epoch, slot.commanded + self._link
        if onset < max(self._kept_from, self._kept_until - len(self._ring)) - 1:
            return 0
        stop, bins_a_sample = min(self._end_of(slot), self._kept_until), slot.train.template.bins_a_sample
        count = _gather(self._ring, self._clean, onset, stop, bins_a_sample, epoch.places, epoch.bins, epoch.samples)
        if slot.hum_hz:
            self._hum.subtract(slot.hum_hz, epoch.places[:count], epoch.samples)
        if slot.commanded <= self._overlapping_until and self._leaking():
            for other in (*self._ended, *self._slots):
                overlaps = other.commanded < slot.until and slot.commanded < other.until
                if overlaps and other is not slot and other.response is not None:
                    _subtract_other(epoch.places[:count], other.response, other.first, epoch.samples)
        return count

    def learn(self) -> Fault | None:
        """Call it for every frame, once its pulses have left. It judges and learns the epochs that are over."""
        for frame in self._for_hum:
            self._hum.update(*frame)
        self._for_hum.clear()
        fault = None
        for slot in [slot for slot in self._slots if self._end_of(slot) <= self._kept_until]:
            count = self._gather(slot)
            self._slots.remove(slot)
            self._ended.append(slot)
            if count >= FEWEST_SAMPLES:
                fault = self._learn(slot, count) or fault
        return fault

    def _ends_clean(self, slot: _Slot, count: int) -> bool:
        """Whether the last of the samples that were gathered lie at the epoch's end, and not before another's blank."""
        ending = ending_rows(count)
        hidden = self._end_of(slot) - self._epoch.places.item(count - ending) - ending
        return bool(hidden <= SPREAD_MS * self._rate_hz / 1000)

    def _learn(self, slot: _Slot, count: int) -> Fault | None:
        train, epoch, fault = slot.train, self._epoch, None
        template, watch = train.template, train.watch
        fitted = slot.pulse and self._subtracting()
        whole = slot.commanded > self._overlapping_until or self._ends_clean(slot, count)
        template.predict(epoch, count, slot.causes)
        if fitted:
            template.fit(epoch, count)
        if slot.pulse:
            times_s = np.multiply(epoch.places[:count], 1 / self._rate_hz, out=self._times_s[:count])
            response = epoch.fitted if fitted else epoch.expected
            fault = watch.check(times_s, epoch.samples, epoch.locked, epoch.expected, response, whole)
        # A moved electrode changes the response at once. Learning it afresh is tried, once, before it is a fault.
        if watch.misfit and fitted and slot.commanded > train.relearnt_at + _LISTENING_S * self._rate_hz:
            train.relearnt_at = slot.commanded
            template.forget()
        template.learn(epoch, count, slot.causes, fitted=fitted, whole=whole)
        return fault

    def warm(self) -> None:
        """Load or compile every kernel. This tracker is of no use afterwards."""
        noise = np.random.default_rng(0).normal(size=(len(self._ring) - 1, self._ring.shape[1])).astype(np.float32)
        self._slots.clear()
        for place in (0.0, 1.0):
            self.commanded(Onset(place, [1.0] * self._outputs, own_hz=FRAME_HZ / 2))
        self._subtract = self._trains[-1].watch.leaking = True
        self._cleaned(noise, np.zeros(len(noise), dtype=np.bool_), 0, 0.0)
        self.learn()
