"""What the stimulators on serial ports share: a frame's pulses go in batches, each in time or not at all."""

import math
from collections.abc import Sequence

from firmware_bridge.capabilities import Output
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.stimulator import Stimulator, TimedPulse

LATE_S = 0.002
"""A pulse of a train is dropped if it would be later than this. That is a fifth of the shortest period."""
REPLY_WAIT_S = 0.008
"""How long a driver waits for the device to confirm a pulse. A healthy device takes about a millisecond."""
_ROUNDING_S = 1e-9


class SerialStimulator(Stimulator):
    """Cuts a frame's pulses into batches. One command gives a batch, which has at most one pulse for each output."""

    rest_s = 0.0
    """From the end of one batch until a healthy device can begin the next."""
    _joins_within_s = 0.0
    """A pulse joins the batch before it, if it is due no later than this after that has ended."""

    def __init__(self, port: str, outputs: Sequence[Output], clock: Clock, *, exclusive: bool) -> None:
        self._port, self._outputs, self._clock, self._exclusive = port, outputs, clock, exclusive
        self._failure: DeviceError | None = None
        self._free_s = -math.inf  # When the device was to be ready for another batch, by the plan.
        self._began_by_s = [-math.inf] * len(outputs)
        """The latest time at which each output's last pulse can have begun.

        A device that stalls fires late, so the time of a write says nothing about that. Only the reply does.
        """

    def play(self, pulses: Sequence[TimedPulse]) -> list[float | None]:
        starts_s: list[float | None] = [None] * len(pulses)
        waiting = list(range(len(pulses)))
        try:
            if not waiting and not self._failure:
                self._keep_alive()
            while waiting and not self._failure:
                batch = self._next_batch([pulses[place] for place in waiting])
                dropped = set()
                for place, start_s in zip(waiting, self._give(batch)):
                    starts_s[place] = start_s
                    if start_s is None:
                        dropped.add(pulses[place].channel)
                waiting = [place for place in waiting[len(batch) :] if pulses[place].channel not in dropped]
        except DeviceError as error:
            self._failure = self._failure or error
        if self._failure and all(start_s is None for start_s in starts_s):
            raise self._failure
        return starts_s

    def _keep_alive(self) -> None:
        """Check on the device in a frame that has no pulse, without waiting for it."""
        raise NotImplementedError

    def _give(self, batch: list[TimedPulse]) -> Sequence[float | None]:
        """As `play`. Once a pulse may have left, a failure is put in `_failure` and not raised."""
        raise NotImplementedError

    def _next_batch(self, waiting: Sequence[TimedPulse]) -> list[TimedPulse]:
        """The first of these pulses, and those that join it. None is late for having waited for the batch before."""
        batch: list[TimedPulse] = []
        ends_s = self._free_s
        for pulse in waiting:
            repeats = any(each.channel == pulse.channel for each in batch)
            if batch and (repeats or pulse.due_s > ends_s + self._joins_within_s):
                break
            if pulse.due_s < self._free_s:
                pulse = pulse._replace(deadline_s=max(pulse.deadline_s, self._free_s + LATE_S))
            batch.append(pulse)
            ends_s = max(ends_s, pulse.due_s) + pulse.seconds
        # Counted from when it was due, so that the allowance cannot grow from batch to batch.
        self._free_s = min(ends_s, batch[-1].due_s + sum(pulse.seconds for pulse in batch)) + self.rest_s
        return batch

    def _allowed_s(self, pulse: TimedPulse) -> float:
        """The earliest start that keeps this pulse apart from the last one on its output."""
        return self._began_by_s[pulse.channel] + self._outputs[pulse.channel].least_interval_s + _ROUNDING_S


class InTurnStimulator(SerialStimulator):
    """A device that begins a batch when it is told to, and gives its pulses one straight after another."""

    def _turns_s(self, batch: Sequence[TimedPulse]) -> list[float]:
        """When each pulse begins, counted from the first, and then when the last ends."""
        turns_s = [0.0]
        for pulse in batch:
            turns_s.append(turns_s[-1] + pulse.seconds)
        return turns_s

    def _wait_until_due(self, batch: Sequence[TimedPulse], turns_s: Sequence[float]) -> bool:
        """Wait until the batch is due and may follow its outputs' last pulses. False if that is, or would be, late."""
        deadline_s = min(pulse.deadline_s for pulse in batch)
        start_s = max(max(pulse.due_s, self._allowed_s(pulse)) - turn_s for pulse, turn_s in zip(batch, turns_s))
        if start_s > deadline_s:
            return False
        if start_s > self._clock.now():
            self._clock.sleep_until(start_s)
        return self._clock.now() <= deadline_s

    def _note_start(self, batch: Sequence[TimedPulse], began_by_s: float) -> None:
        for pulse, turn_s in zip(batch, self._turns_s(batch)):
            self._began_by_s[pulse.channel] = began_by_s + turn_s
