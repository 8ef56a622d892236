"""Stimjim behind a pty, with the firmware's traps.

It stores a damaged line as far as it parses, fires slot 0 for any line that starts with T and no number, wraps a
current that is too large round to the other sign, and keeps slots and triggers when the host goes.

It prints into USB packets of 64 bytes, and sends a part-filled one only 4 to 5 ms after it last printed. A connector is
high from a trigger to the end of its train, and only if the train switches that connector's own channel on.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from firmware_bridge.clock import Clock
from firmware_bridge.stimjim import protocol
from firmware_bridge.stimjim.protocol import Mode, StoredTrain, TrainStage
from firmware_bridge.stimulator import DeliveredPulse
from firmware_bridge.wire import StimulatorDevice

COMPLIANCE_V = 13.7
_DAC_STEP_UA, _ADC_STEP_UA = 0.1017, 0.85
_LINE_BUFFER = 1000
_FLUSH_MS = 5
"""Counted down at each of the USB bus's 1 ms frames."""
_AT_POWER_UP = StoredTrain((Mode.GROUNDED, Mode.GROUNDED), 10_000, 500_000, ())
_MODE_NAMES = ("Voltage output", "Current output", "No output (high-Z)", "No output (grounded)")
_RULE = "-" * 34


@dataclass
class _Timer:
    slot: int
    started_s: float
    next_s: float
    pulses: int = 0


def _numbers(text: str) -> list[int]:
    """As sscanf reads them: up to the first that is damaged."""
    match = re.match(r" *-?\d+(, *-?\d+)*", text)
    return [int(each) for each in match[0].split(",")] if match else []


def _unit(mode: int) -> str:
    return "mV" if mode == Mode.VOLTAGE else "uA"


class StimjimEmulator(StimulatorDevice):
    """Set an output's `load_ohms` to infinity for an open lead, or its `anodic_gain` for an imbalance."""

    def __init__(self, clock: Clock, load_ohms: float = 1000.0, marker_connector: int = 0) -> None:
        super().__init__(clock)
        self._marker_connector = marker_connector
        self.load_ohms = {1: load_ohms, 2: load_ohms}
        self.anodic_gain = {1: 1.0, 2: 1.0}
        self.printing_s = 0.0
        """How long it takes to print `Started`. The train's duration is already running then."""
        self.mangle: Callable[[bytes], bytes] = lambda line: line
        """Replace it to damage the lines that the host sends."""
        self._power_up()

    def _power_up(self) -> None:
        self.slots = [_AT_POWER_UP] * protocol.SLOTS
        self.triggers: dict[int, int] = {}
        """The slot that each connector starts."""
        self.modes: list[int] = [Mode.GROUNDED, Mode.GROUNDED]
        self.crashed = False
        self._timers: dict[str, _Timer] = {}
        self._line = b""
        self._packet, self._flush_at_s = b"", math.inf

    def restart(self) -> None:
        with self.lock:
            self._power_up()
            self._print("Booting StimJim on Teensy 3.5!", "Initializing triggers inputs...", "Ready to go!", "", "")

    @property
    def safe(self) -> bool:
        loaded = any(any(stage.levels) for train in self.slots for stage in train.stages)
        return not loaded and not self.triggers and min(self.modes) >= Mode.OPEN

    def edge(self, connector: int) -> None:
        """A rising edge reaches a trigger connector."""
        with self.lock:
            if connector in self.triggers:
                self._start("TU"[connector], self.triggers[connector], self.clock.now())

    def _print(self, *lines: str) -> None:
        text = self._packet + "".join(f"{line}\r\n" for line in lines).encode()
        whole = len(text) - len(text) % protocol.USB_PACKET_BYTES
        self._packet = text[whole:]
        self._flush_at_s = (math.floor(1000 * self.clock.now()) + _FLUSH_MS) / 1000
        if whole:
            self.reply(text[:whole])

    def _flush(self) -> None:
        packet, self._packet, self._flush_at_s = self._packet, b"", math.inf
        if packet:
            self.reply(packet)

    def receive(self, data: bytes, now: float) -> None:
        *lines, self._line = (self._line + data).split(b"\n")
        for line in lines:
            self.crashed |= len(line) >= _LINE_BUFFER
            if not self.crashed:
                text = self.mangle(line).decode("ascii", "replace")
                self._run(text[:1], text[1:], now)

    def _run(self, letter: str, arguments: str, now: float) -> None:
        first, second, third, *_ = [*_numbers(arguments), 0, 0, 0]
        slot = second if letter == "R" else first
        if letter in ("S", "T", "U", "R") and slot >= protocol.SLOTS:
            self._print("Invalid PulseTrain index.")
        elif letter == "S":
            self._store(slot, arguments)
        elif letter in ("T", "U") and slot < 0:
            self._timers.pop(letter, None)
            self._print(f"Forcing {letter} train to stop")
        elif letter in ("T", "U"):
            self._start(letter, slot, now)
        elif letter == "R" and slot >= 0 and not third:
            self.triggers[first] = slot
            self._print(f"Attaching interrupt to IN{first} to run PulseTrain[{slot}]")
        elif letter == "R":
            self.triggers.pop(first, None)
            self._print(f"Detaching interrupt to IN{first}", f"Programming IN{first} as output")
        elif letter == "M":
            self.modes[bool(first)] = second & 3
            self._print(f"Set channel {first} to mode {second}")
        elif letter == "C":  # It sweeps a voltage over the outputs.
            self.modes = [Mode.VOLTAGE, Mode.VOLTAGE]
        elif letter == "D":
            self.crashed = True

    def _store(self, slot: int, arguments: str) -> None:
        head, *parts = arguments.split(";")
        old, given = self.slots[slot], _numbers(head)[1:5]
        mode_0, mode_1, period_us, duration_us = [*given, *(*old.modes, old.period_us, old.duration_us)[len(given) :]]
        stages = list(old.stages) if len(given) < 4 else []
        for numbers in map(_numbers, parts if len(given) == 4 else []):
            if len(numbers) < 3:
                break
            stages.append(TrainStage((numbers[0], numbers[1]), numbers[2]))
        self.crashed |= len(stages) > protocol.MAX_STAGES
        mode_0, mode_1 = (mode if 0 <= mode <= Mode.GROUNDED else Mode.GROUNDED for mode in (mode_0, mode_1))
        self.slots[slot] = StoredTrain((mode_0, mode_1), max(period_us, 1), duration_us, tuple(stages))
        self._echo(slot, self.slots[slot])

    def _echo(self, slot: int, train: StoredTrain) -> None:
        units = [_unit(mode) for mode in train.modes]
        self._print(
            _RULE,
            f"Parameters for PulseTrain[{slot}]",
            *(f"  mode[ch{channel}]: {mode} ({_MODE_NAMES[mode]})" for channel, mode in enumerate(train.modes)),
            f"  period:    {train.period_us} usec ({train.period_us / 1e6:.3f} sec, {1e6 / train.period_us:.3f} Hz)",
            f"  duration:  {train.duration_us} usec ({train.duration_us / 1e6:.3f} sec)",
            "",
            "  stage    duration     output0   output1",
            *(
                f"   {place:2d}  {us:7d} usec {levels[0]:8d}{units[0]} {levels[1]:8d}{units[1]}"
                for place, (levels, us) in enumerate(train.stages)
            ),
            _RULE,
            "",
        )

    def _start(self, timer: str, slot: int, now: float) -> None:
        self._print("", f"Started {timer} train with parameters of PulseTrain {slot}")
        self._timers[timer] = _Timer(slot, now, now + self.printing_s)
        self.advance(now)

    def advance(self, now: float) -> float:
        for name, timer in list(self._timers.items()):
            train = self.slots[timer.slot]
            while name in self._timers and timer.next_s <= now:
                if timer.next_s - timer.started_s < train.duration_us * 1e-6:
                    self._play(train, timer)
                    timer.pulses += 1
                    timer.next_s = timer.started_s + timer.pulses * train.period_us * 1e-6
                else:
                    del self._timers[name]
                    self._report(train, timer.pulses)
        if self._flush_at_s <= now:
            self._flush()
        return min([self._flush_at_s, *(timer.next_s for timer in self._timers.values())])

    def _current_ua(self, train: StoredTrain, stage: TrainStage, channel: int) -> float:
        """What flows through the load."""
        level, ohms = stage.levels[channel], self.load_ohms[channel + 1]
        if train.modes[channel] != Mode.CURRENT:
            return 1000 * level / ohms if train.modes[channel] == Mode.VOLTAGE else 0.0
        code = int(level / _DAC_STEP_UA)
        wrapped = (code + 2**15) % 2**16 - 2**15
        current_ua = level if wrapped == code else wrapped * _DAC_STEP_UA
        if current_ua > 0:
            current_ua *= self.anodic_gain[channel + 1]
        return math.copysign(min(abs(current_ua), 1e6 * COMPLIANCE_V / ohms), current_ua)

    def _play(self, train: StoredTrain, timer: _Timer) -> None:
        pulses = []
        for channel in range(protocol.OUTPUTS):
            phases, begins_us = [], 0
            for stage in train.stages:
                if current_ua := self._current_ua(train, stage, channel):
                    phases.append((begins_us, current_ua, stage.duration_us))
                begins_us += stage.duration_us
            for place in range(0, len(phases), 2):
                begins_us, first_ua, first_us = phases[place]
                absent = (begins_us + first_us, 0.0, 0)
                second_begins_us, second_ua, second_us = phases[place + 1] if place + 1 < len(phases) else absent
                gap_us = second_begins_us - begins_us - first_us
                at_s = timer.next_s + begins_us * 1e-6
                pulses.append(DeliveredPulse(at_s, channel + 1, first_ua, second_ua, first_us, gap_us, second_us, 0.0))
        pulses.sort()
        if pulses and not timer.pulses and train.modes[self._marker_connector] < Mode.OPEN:
            ends_s = timer.started_s + math.ceil(train.duration_us / train.period_us) * train.period_us * 1e-6
            pulses[0] = pulses[0]._replace(marked_s=ends_s - pulses[0].time_s)
        for pulse in pulses:
            self.deliver(pulse)

    def _report(self, train: StoredTrain, pulses: int) -> None:
        lines = [f"Train complete. Delivered {pulses} pulses.", "Current/Voltage by stage: "]
        lines.append("           Ch0                Ch1 ")
        for place, stage in enumerate(train.stages):
            line = f"Stage {place}"
            for channel, mode in enumerate(train.modes):
                codes = round(self._current_ua(train, stage, channel) / _ADC_STEP_UA)
                level = stage.levels[channel] if mode == Mode.VOLTAGE else int(codes * _ADC_STEP_UA)
                line += f"{level if pulses else 0:6d}{_unit(mode)},          "
            lines.append(line)
        self._print(*lines)
