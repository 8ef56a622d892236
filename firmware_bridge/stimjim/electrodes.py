"""Whether the current that Stimjim measured is the current that was asked for."""

from collections import defaultdict, deque
from typing import NamedTuple

from firmware_bridge.errors import DeviceError
from firmware_bridge.stimjim.protocol import Report, StoredTrain

TOLERANCE = 0.1
"""Of the current asked for."""
NOISE_UA = 5
"""Allowed on top of that. Each phase is measured only once, in steps of 0.85 uA."""
WRONG_PULSES = 3
"""So many wrong pulses among an output's latest are a fault. A single one may be a spike in the measurement."""
LATEST_PULSES = 10


class Measurement(NamedTuple):
    """One pulse, as the device measured it."""

    output: int
    asked_ua: int
    first_ua: int
    """The cathodic phase, which is negative."""
    second_ua: int

    @property
    def current_ua(self) -> float:
        return (self.second_ua - self.first_ua) / 2

    @property
    def problem(self) -> str | None:
        """What is wrong with it, and what to do."""
        allowed_ua = TOLERANCE * self.asked_ua + NOISE_UA
        if min(-self.first_ua, self.second_ua) < self.asked_ua - allowed_ua:
            return "too little current; look for an open lead, or an impedance too high for 13.7 V"
        if max(-self.first_ua, self.second_ua) > self.asked_ua + allowed_ua:
            return "too much current; disconnect the subject and check the device on a resistor"
        if abs(self.first_ua + self.second_ua) > allowed_ua:
            return "unbalanced phases; check the electrode, and the device on a resistor"
        return None


def measurements(train: StoredTrain, report: Report) -> list[Measurement]:
    """One for each output that the train pulsed."""
    found = []
    for channel in range(len(train.modes)):
        phases = [place for place, stage in enumerate(train.stages) if stage.levels[channel]]
        if phases:
            first, second = phases
            asked_ua = train.stages[second].levels[channel]
            first_ua, second_ua = report.measured[first][channel], report.measured[second][channel]
            found.append(Measurement(channel + 1, asked_ua, first_ua, second_ua))
    return found


class CurrentCheck:
    """Raises `electrode_error` once an output has given several wrong pulses."""

    def __init__(self) -> None:
        self._wrong: dict[int, deque[bool]] = defaultdict(lambda: deque(maxlen=LATEST_PULSES))

    def check(self, pulse: Measurement) -> None:
        wrong = self._wrong[pulse.output]
        wrong.append(pulse.problem is not None)
        if sum(wrong) >= WRONG_PULSES:
            raise DeviceError(
                "electrode_error",
                f"output {pulse.output} gave {pulse.first_ua} and {pulse.second_ua} uA "
                f"where {pulse.asked_ua} uA was asked: {pulse.problem}",
            )
