"""The lines of text that Stimjim's stimjimPulser firmware takes and prints. Bytes only.

The firmware checks almost nothing, so the limits that keep it sane are checked here.
"""

import re
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from firmware_bridge.capabilities import Output
from firmware_bridge.stimulator import TimedPulse

OUTPUTS = 2
SLOTS = 100
MAX_UA = 3300
"""Beyond about 3331 uA the converter wraps round, and the current changes its sign."""
SHORTEST_STAGE_US = 20
MAX_STAGES = 10
"""One more overwrites the firmware's memory."""
USB_PACKET_BYTES = 64

DURATION_US = 500
"""A pulse begins only within this time of the trigger. It is shorter than any period, so there is exactly one."""
REST_US = DURATION_US + 100
"""A period is this much longer than its pulses, so that the timer which ends the train never interrupts one."""

PUSH = b"S999\n" * 3
"""The device holds back a part-filled USB packet for 5 ms. These lines change nothing, and their refusals fill it."""
END_LINE = b"999\n"
"""Ends a line that another program left unfinished. A bare newline would fire `T1`; `T1999` is refused."""
STOP_TRAINS = b"T-1\nU-1\n"
_LONGEST_LINE = 200


class Mode(IntEnum):
    VOLTAGE = 0
    CURRENT = 1
    OPEN = 2
    GROUNDED = 3


class TrainStage(NamedTuple):
    """A stretch of time in which both outputs hold a level."""

    levels: tuple[int, int]
    """In uA, or in mV in voltage mode."""
    duration_us: int


class StoredTrain(NamedTuple):
    """What a slot holds. The stages are played once a period, until the duration has passed."""

    modes: tuple[int, int]
    period_us: int
    duration_us: int
    stages: tuple[TrainStage, ...]


EMPTY = StoredTrain((Mode.GROUNDED, Mode.GROUNDED), REST_US, DURATION_US, ())


def one_pulse_each(outputs: Sequence[Output], pulses: Sequence[TimedPulse]) -> StoredTrain:
    """Biphasic pulses, cathodic first. The outputs share stages, so they take turns.

    An output with no pulse is switched on too, at 0 uA, so that its connector marks the other's pulses.
    """
    modes = [Mode.GROUNDED, Mode.GROUNDED]
    for output in outputs:
        modes[output.number - 1] = Mode.CURRENT
    stages = []
    for pulse in pulses:
        output, current_ua = outputs[pulse.channel], pulse.counts
        if not 0 <= current_ua <= MAX_UA:
            raise ValueError(f"{current_ua} uA is outside 0 to {MAX_UA} uA")
        stages.append(_stage(output, -current_ua, pulse.width_us))
        if pulse.gap_us:
            stages.append(_stage(output, 0, pulse.gap_us))
        stages.append(_stage(output, current_ua, pulse.width_us))
    period_us = sum(stage.duration_us for stage in stages) + REST_US
    return StoredTrain((modes[0], modes[1]), period_us, DURATION_US, tuple(stages))


def _stage(output: Output, current_ua: int, duration_us: int) -> TrainStage:
    if duration_us < SHORTEST_STAGE_US:
        raise ValueError(f"a stage of {duration_us} us is under the {SHORTEST_STAGE_US} us that Stimjim can time")
    return TrainStage((current_ua, 0) if output.number == 1 else (0, current_ua), duration_us)


def store(slot: int, train: StoredTrain) -> bytes:
    head = b"S%d,%d,%d,%d,%d" % (slot, *train.modes, train.period_us, train.duration_us)
    stages = [b"%d,%d,%d" % (*stage.levels, stage.duration_us) for stage in train.stages]
    return b";".join([head, *stages]) + b"\n"


def trigger(slot: int) -> bytes:
    return b"T%d\n" % slot


def detach(connector: int) -> bytes:
    """The trigger connector, counted from 0, no longer starts a train. It becomes an output that marks them."""
    return b"R%d,-1\n" % connector


def ground(channel: int) -> bytes:
    return b"M%d,%d\n" % (channel, Mode.GROUNDED)


class Echo(NamedTuple):
    """What a slot holds, as the device prints it after each `store`."""

    slot: int
    train: StoredTrain


class Started(NamedTuple):
    slot: int


class Ended(NamedTuple):
    """The first line of a report. It is never held back, because more than a packet follows it."""

    pulses: int


class Report(NamedTuple):
    """What a train delivered."""

    pulses: int
    measured: tuple[tuple[int, int], ...]
    """For each stage, the level on both outputs near its end."""


Reply = Echo | Started | Ended | Report | str
"""A line that belongs to none of the others comes as its text."""

_REFUSAL = "Invalid PulseTrain index."
_RULE = re.compile(r"-{10,}")
_STARTED = re.compile(r"Started T train with parameters of PulseTrain (\d+)")
_COMPLETE = re.compile(r"Train complete\. Delivered (\d+) pulses\.")
_REPORT_HEADING = re.compile(r"Current/Voltage by stage:|Ch0 +Ch1")
_MEASURED = re.compile(r"Stage \d *(-?\d+)(?:uA|mV), *(-?\d+)(?:uA|mV),")
_ECHO_STAGE = r"\n\d+ +(\d+) usec +(-?\d+)(?:uA|mV) +(-?\d+)(?:uA|mV)"
_ECHO = re.compile(
    r"Parameters for PulseTrain\[(\d+)\]\n"
    r"mode\[ch0\]: (\d) .*\n"
    r"mode\[ch1\]: (\d) .*\n"
    r"period: +(\d+) usec.*\n"
    r"duration: +(\d+) usec.*\n"
    rf"stage +duration +output0 +output1((?:{_ECHO_STAGE})*)"
)
_LONGEST_ECHO = 6 + MAX_STAGES


class Parser:
    """Turns bytes, however they are cut, into replies."""

    def __init__(self) -> None:
        self.stages = 0
        """How many stages the next report has. Nothing else marks its end."""
        self._rest = b""
        self._echo: list[str] | None = None
        self._report: Report | None = None

    def feed(self, data: bytes) -> list[Reply]:
        *lines, self._rest = (self._rest + data).split(b"\n")
        if len(self._rest) > _LONGEST_LINE:
            lines, self._rest = [*lines, self._rest], b""
        texts = [line.decode("ascii", "replace").strip() for line in lines]
        replies = [self._take(text) for text in texts if text]
        return [reply for reply in replies if reply is not None]

    def _take(self, line: str) -> Reply | None:
        if self._echo is not None:
            return self._continue_echo(self._echo, line)
        if self._report is not None:
            return self._continue_report(self._report, line)
        if _RULE.fullmatch(line):
            self._echo = []
            return None
        if match := _COMPLETE.fullmatch(line):
            self._report = Report(int(match[1]), ())
            return Ended(self._report.pulses)
        if match := _STARTED.fullmatch(line):
            return Started(int(match[1]))
        return None if line == _REFUSAL else line

    def _continue_echo(self, lines: list[str], line: str) -> Reply | None:
        if not _RULE.fullmatch(line) and len(lines) < _LONGEST_ECHO:
            lines.append(line)
            return None
        self._echo = None
        match = _ECHO.fullmatch("\n".join(lines))
        if not match:
            return " ".join(lines) or line
        slot, mode_0, mode_1, period_us, duration_us = map(int, match.groups()[:5])
        stages = [TrainStage((int(one), int(two)), int(us)) for us, one, two in re.findall(_ECHO_STAGE, match[6])]
        return Echo(slot, StoredTrain((mode_0, mode_1), period_us, duration_us, tuple(stages)))

    def _continue_report(self, report: Report, line: str) -> Reply | None:
        if _REPORT_HEADING.fullmatch(line):
            return None
        self._report = None
        match = _MEASURED.fullmatch(line)
        if not match:
            return line
        report = Report(report.pulses, (*report.measured, (int(match[1]), int(match[2]))))
        if len(report.measured) >= self.stages:
            return report
        self._report = report
        return None
