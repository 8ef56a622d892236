"""Following what each pulse leaves outside its blank, and subtracting it."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtgait.decoding.engine.stage import kernel
from rtgait.frames import FRAME_HZ, Timing
from rtgait.messages.fault import Fault
from rtgait.signals.leak_watch import FEWEST_SAMPLES, LeakWatch
from rtgait.signals.response_template import PULSE, Epoch, ResponseTemplate

_LISTENING_S = 2.0
"""Slots without a pulse show what is not a response. This long after the last pulse they are no longer needed."""
_LINK_MOVED_S = 0.001


class _Slot(NamedTuple):
    commanded: float
    """As a place in the samples, leaving out the link."""
    causes: np.ndarray
    pulse: bool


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


class ResponseTracker:
    """Cuts the stream into epochs at the pulses. It sees only samples that are neither blanked nor lost."""

    def __init__(
        self, timing: Timing, channels: Sequence[str], levels: np.ndarray, outputs: int, subtract: bool
    ) -> None:
        """`levels` are each channel's quiet and loud spread in training."""
        self._rate_hz, self._subtract = timing.rate_hz, subtract
        self._interval = timing.rate_hz / timing.pulse_hz
        self._template = template = ResponseTemplate(timing.rate_hz, timing.pulse_hz, outputs, levels)
        longest = math.ceil(self._interval) + 1
        self._watch = LeakWatch(channels, levels[1], timing.pulse_hz, longest, subtract)
        self._epoch = Epoch.empty(longest, len(channels), template.causes)
        self._times_s = np.zeros(longest)
        length = longest + 2 * (timing.rate_hz // FRAME_HZ + 1)
        self._ring, self._clean = np.zeros((length, len(channels)), dtype=np.float32), np.zeros(length, dtype=np.bool_)
        self._slots: deque[_Slot] = deque(maxlen=FRAME_HZ)
        self._listening_until = self._relearnt_at = -math.inf
        self._link = 0.0
        self._kept_from = self._kept_until = 0

    @property
    def state(self) -> str:
        if self._watch.leaking:
            return "subtracted" if self._subtract else "outlasts the blank"
        return "within the blank" if self._watch.checked else "not checked"

    def forget(self) -> None:
        """After a fault, the operator may have changed anything."""
        self._template.forget()
        self._watch.forget()
        self._slots.clear()

    def commanded(self, place: float, levels: Sequence[float]) -> None:
        """Call it for every slot, with each output's amplitude as a share of its maximum."""
        pulse = any(levels)
        if pulse:
            self._listening_until = place + _LISTENING_S * self._rate_hz
        if place <= self._listening_until:
            self._slots.append(_Slot(place, np.array([not pulse, pulse, *levels], dtype=np.float64), pulse))

    def cleaned(self, signal: np.ndarray, hidden: np.ndarray, first: int, link_s: float) -> np.ndarray | None:
        """Call it for every frame. Returns the frame without the response, or None if nothing is subtracted."""
        if not self._slots:
            return None
        if abs(link_s - self._link / self._rate_hz) > _LINK_MOVED_S:
            self._link = link_s * self._rate_hz
            self._template.forget()
        if first != self._kept_until:
            self._kept_from = first
        self._kept_until = first + len(signal)
        _keep(signal, hidden, first, self._ring, self._clean)
        if not (self._subtract and self._watch.leaking):
            return None
        result, epoch = None, self._epoch
        for index, slot in enumerate(self._slots):
            if slot.commanded + self._link >= self._kept_until:
                break
            if slot.pulse and (count := self._gather(index)):
                result = signal.copy() if result is None else result
                self._template.predict(epoch, count, slot.causes)
                self._template.fit(epoch, count)
                _subtract(epoch.places[:count], epoch.fitted, first, result)
        return result

    def _end_of(self, index: int) -> int:
        commanded = self._slots[index].commanded + self._interval
        if index + 1 < len(self._slots):
            commanded = min(commanded, self._slots[index + 1].commanded)
        return math.ceil(commanded + self._link)

    def _gather(self, index: int) -> int:
        """Put the clean samples that have come of this slot's epoch in `_epoch`, and return how many."""
        epoch, onset = self._epoch, self._slots[index].commanded + self._link
        if onset < max(self._kept_from, self._kept_until - len(self._ring)) - 1:
            return 0
        stop, bins_a_sample = min(self._end_of(index), self._kept_until), self._template.bins_a_sample
        return _gather(self._ring, self._clean, onset, stop, bins_a_sample, epoch.places, epoch.bins, epoch.samples)

    def learn(self) -> Fault | None:
        """Call it for every frame, once its pulse has left. It judges and learns the epochs that are over."""
        fault = None
        while self._slots and self._end_of(0) <= self._kept_until:
            count, slot = self._gather(0), self._slots.popleft()
            if count >= FEWEST_SAMPLES:
                fault = self._learn(slot, count) or fault
        return fault

    def _learn(self, slot: _Slot, count: int) -> Fault | None:
        epoch, template, watch, fault = self._epoch, self._template, self._watch, None
        fitted = slot.pulse and self._subtract and watch.leaking
        template.predict(epoch, count, slot.causes)
        if fitted:
            template.fit(epoch, count)
        if slot.pulse:
            times_s = np.multiply(epoch.places[:count], 1 / self._rate_hz, out=self._times_s[:count])
            response = epoch.fitted if fitted else epoch.expected
            fault = watch.check(times_s, epoch.samples, epoch.locked, epoch.expected, response)
        # A moved electrode changes the response at once. Learning it afresh is tried, once, before it is a fault.
        if watch.misfit and fitted and slot.commanded > self._relearnt_at + _LISTENING_S * self._rate_hz:
            self._relearnt_at = slot.commanded
            template.forget()
        template.learn(epoch, count, slot.causes, fitted=fitted)
        return fault

    def warm(self) -> None:
        """Load or compile every kernel. This tracker is of no use afterwards."""
        noise = np.random.default_rng(0).normal(size=(len(self._ring) - 1, self._ring.shape[1])).astype(np.float32)
        self._slots.clear()
        self.commanded(0.0, [1.0] * (self._template.causes - PULSE - 1))
        self._subtract = self._watch.leaking = True
        self.cleaned(noise, np.zeros(len(noise), dtype=np.bool_), 0, 0.0)
        self.learn()
