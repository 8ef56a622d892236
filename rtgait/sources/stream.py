"""Frames from an amplifier that streams over a cable, a radio or a network."""

import math

import numpy as np

from firmware_bridge.amplifier import Amplifier
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from rtgait.frames import BUDGET_S, FRAME_S, frame_start
from rtgait.sources.sample_clock import SampleClock
from rtgait.sources.source import GIVE_UP_S, ROUNDING_S, TOO_LATE_S, Frame, Overdue, Source

_LAST_CHANCE_S = 0.005
"""If it was the host that paused, the data are there or about to be."""
_ALARM_S = 1.0
_LOOK_S = 0.05
"""While a frame is overdue, what has come of it is counted this often. That tells a slow stream from a silent one."""
_FRESH_S = 0.05
"""Longer than a sender's block, so the newest sample of a stream that keeps up is never this late."""
_EARLY_S = 0.003
"""No frame can be whole much before its time, so the thread sleeps through the packets until this long before."""
_QUIET_S = 0.001
"""Nothing is parsed this close to the moment when a frame is acted on."""
_MARGIN_S = 0.002
_POLLED_SLACK_S = 2 * FRAME_S
"""A stream that is polled can seem a frame later than it is, and it times no pulse, so it may be another behind."""


class StreamSource(Source):
    """Cuts a stream into frames, knows how old each is, and hands them on at an even pace."""

    def __init__(
        self, amplifier: Amplifier, port: str, rate_hz: float, channels: tuple[str, ...], clock: Clock
    ) -> None:
        super().__init__(rate_hz, channels, clock)
        self._amplifier, self._port = amplifier, port
        self.sample_clock = SampleClock(rate_hz, 0.0)
        self._samples = np.zeros((0, len(channels)), dtype=np.float32)
        self._lost = np.zeros(0, dtype=np.bool_)
        self._received = self._whole_frames = 0
        self._arrived_s = self._whole_s = 0.0
        """When samples last came, and when they last finished a frame."""
        self._bunching_s = self._behind_until_s = 0.0
        self._behind: DeviceError | None = None
        self._overdue_said = False
        self._polled_s = -math.inf
        self._trouble: DeviceError | None = None

    def open(self) -> None:
        self._amplifier.open()

    def start(self) -> None:
        self._amplifier.start()
        super().start()
        self.sample_clock = SampleClock(self.rate_hz, self._started, self.drift_ppm)

    @property
    def _wait_s(self) -> float:
        """From the earliest that a frame can arrive until it is acted on.

        The link's steady delay is part of `delay_s`. An amplifier that was slow to start makes that look longer than
        it is, so the room for bunches is kept in any case.
        """
        wait_s = min(self.delay_s, max(self.delay_s - self.sample_clock.link_s, self._bunching_s + _MARGIN_S))
        return wait_s + self._evening_s

    @property
    def _listening_from_s(self) -> float:
        """Until then the next frame cannot be whole, so its packets are not worth waking for."""
        return self.sample_clock.time_of(frame_start(self._whole_frames + 1, self.nominal_hz)) - _EARLY_S

    def poll(self, now_s: float) -> bool:
        if now_s != self._polled_s:  # One look takes in all that has come.
            self._polled_s = now_s
            self._receive(0.0)
        stop, wait_s = self._span()[1], self._wait_s
        if self._received < stop:
            return False
        return not wait_s or self.sample_clock.time_of(stop) + wait_s <= now_s + ROUNDING_S

    def read(self) -> Frame:
        start, stop = self._span()
        sample_clock = self.sample_clock
        self._await(stop)
        while max(self.clock.now(), self._listening_from_s) < (
            until_s := sample_clock.time_of(stop) + self._wait_s - _QUIET_S
        ):
            self._receive(until_s)
        count = stop - start
        samples, lost = np.ascontiguousarray(self._samples[:count]), self._lost[:count]
        self._samples, self._lost = self._samples[count:], self._lost[count:]
        return self._frame(samples, sample_clock.time_of(stop), lost, self._wait_s, sample_clock.link_s, self._trouble)

    def _await(self, samples: int) -> None:
        """Receive until this many samples have come."""
        while self._received < samples:
            self._receive(min(self._deadline_s(samples), self.clock.now() + _LOOK_S))
            if self._received < samples and self.clock.now() >= self._deadline_s(samples):
                self._receive(self.clock.now() + _LAST_CHANCE_S)
                if self._received < samples:
                    raise self._overdue()
        self._overdue_said = False

    @property
    def _trickling(self) -> bool:
        """Whether samples keep coming, though too few to finish a frame."""
        return self._arrived_s - self._whole_s > _LOOK_S + FRAME_S and self.clock.now() - self._arrived_s < _LOOK_S

    def _deadline_s(self, samples: int) -> float:
        if not self._received:
            return self._started + GIVE_UP_S
        due_s = self.sample_clock.time_of(samples)
        if self._overdue_said:
            return max(due_s, self._arrived_s) + GIVE_UP_S
        return (self._whole_s if self._trickling else max(due_s, self._whole_s)) + self.patience_s

    def _overdue(self) -> DeviceError:
        cause = f"{self._port} sends no samples; check its link and its power"
        if self._overdue_said or not self._received:
            return DeviceError("source_stalled", cause)
        self._overdue_said = True
        return Overdue("source_behind", self._too_slow()) if self._trickling else Overdue("source_stalled", cause)

    def _receive(self, until_s: float) -> None:
        """Wait for the next frame that is not yet whole, but no longer than this."""
        sample_clock, end = self.sample_clock, frame_start(self._whole_frames + 1, self.nominal_hz)
        if self._received:
            self._sleep_until(min(until_s, self._listening_from_s))
        samples, lost = self._amplifier.receive(end - self._received if self._received else 1, until_s)
        if not len(samples):
            return
        self._arrived_s = now_s = self.clock.now()
        if not self._received:
            self._whole_s = now_s
        self._samples, self._lost = np.concatenate([self._samples, samples]), np.concatenate([self._lost, lost])
        self._received += len(samples)
        sample_clock.arrived(self._received, now_s)
        if self._received >= end:
            self._whole_s = now_s
            sample_clock.frame_arrived(end, now_s)
            self._bunching_s = max(self._bunching_s, sample_clock.bunching_s)
            while frame_start(self._whole_frames + 1, self.nominal_hz) <= self._received:
                self._whole_frames += 1
        self._judge_arrival(now_s)

    def _judge_arrival(self, now_s: float) -> None:
        sample_clock = self.sample_clock
        if sample_clock.too_fast:
            cause = f"{self._port} sends more than {self.rate_hz:g} samples a second; check the rate that it is set to"
            raise DeviceError("source_rate", cause)
        slack_s = BUDGET_S if self.pacing else _POLLED_SLACK_S
        never_in_time = sample_clock.behind_s > self._wait_s + slack_s
        far_behind = self._far_behind(now_s)
        if far_behind or sample_clock.behind_s > slack_s:
            self._behind = self._behind or DeviceError("source_behind", self._too_slow())
            self._behind_until_s = now_s + _ALARM_S
        elif now_s > self._behind_until_s:
            self._behind = None
        self.alarm = self._behind
        self._trouble = self._behind if never_in_time or far_behind else None
        if self._trouble and not self.stimulating:
            self._trouble = None
            sample_clock.accept(now_s, self._received)

    def _far_behind(self, now_s: float) -> bool:
        """Whether the next frame is too late, and by the stream's fault: after a pause of the host, data are fresh."""
        time_of = self.sample_clock.time_of
        next_late_s = now_s - time_of(min(self._span()[1], self._received))
        newest_late_s = now_s - time_of(self._received)
        return next_late_s > self._wait_s + TOO_LATE_S and newest_late_s > _FRESH_S

    def _too_slow(self) -> str:
        came_hz = self.sample_clock.recent_rate_hz(self._received, self._arrived_s)
        return (
            f"{self._port} runs slower than it declares, or loses samples: about {came_hz:.0f} samples a second came, "
            f"not {self.rate_hz:g}; check its rate and its link, let no other program read it, and restart rtgait"
        )

    def close(self) -> None:
        self._amplifier.close()
