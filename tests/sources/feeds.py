"""Every kind of source, sending samples that tell their own number."""

from contextlib import closing, contextmanager
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.bitalino.driver import Bitalino
from firmware_bridge.bitalino.emulator import BitalinoEmulator
from firmware_bridge.bitalino.protocol import MILLIVOLTS_FULL_SCALE
from firmware_bridge.lsl.driver import LslInlet
from firmware_bridge.lsl.emulator import LslEmulator
from firmware_bridge.openephys.driver import OpenEphys
from firmware_bridge.openephys.emulator import OpenEphysEmulator
from firmware_bridge.poor_link import LinkQuality, PoorLink
from firmware_bridge.trigno.driver import Trigno
from firmware_bridge.trigno.emulator import TrignoEmulator
from rtgait.recordings.recording import Recording
from rtgait.rig.sources.trigno import TrignoStream
from rtgait.simulation.amplifier import SimulatedAmplifier
from rtgait.sources.playback import FileSource, SimulatorSource
from rtgait.sources.stream import StreamSource

PERIOD, STEP = 500, MILLIVOLTS_FULL_SCALE / 1024
"""Even a BITalino carries these values exactly."""


def values(first, count):
    return (STEP * (1 + np.arange(first, first + count) % PERIOD))[:, None].astype(np.float32)


def numbers(samples):
    return np.round(samples[:, 0] / STEP).astype(int) - 1


class Sawtooth:
    """It knows when each of its samples was truly taken."""

    taken = 0

    def start(self, now, rate_hz):
        self.started_s, self.rate_hz = now, rate_hz

    def prepare(self, count):
        pass

    def read(self, count):
        self.taken += count
        return values(self.taken - count, count)


class Feed(NamedTuple):
    source: Any
    device: Any
    signal: Sawtooth


def _streaming(kind, rate_hz, signal, clock, chunk_s):
    if kind == "bitalino":
        device = BitalinoEmulator(clock, signal, ["A1"])
        return device, StreamSource, Bitalino(device.port, ["A1"], rate_hz, clock)
    if kind == "lsl":
        device = LslEmulator(clock, signal, "Amp", [1], rate_hz, chunk_s)
        return device, StreamSource, LslInlet("Amp", [1], clock, device.pylsl)
    if kind == "openephys":
        device = OpenEphysEmulator(clock, signal, [1], rate_hz, onlookers=1)
        return device, StreamSource, OpenEphys(device.address, [1], clock)
    device = TrignoEmulator(clock, signal, [1])
    return device, TrignoStream, Trigno("base", [1], clock, connect=device.connect)


@contextmanager
def feed(kind, rate_hz, clock, *, seconds=10, chunk_s=0.004, **link):
    """An open source. `seconds` is the length of a file."""
    signal = Sawtooth()
    if kind == "file":
        yield Feed(FileSource(Recording(values(0, round(seconds * rate_hz)), rate_hz, ("a",)), clock), None, signal)
    elif kind == "simulator":
        yield Feed(SimulatorSource(signal, rate_hz, ("a",), clock), None, signal)
    elif kind == "link":
        device = SimulatedAmplifier(signal, rate_hz, 1, LinkQuality(**link), clock)
        yield Feed(StreamSource(device, "the simulator", rate_hz, ("a",), clock), device, signal)
    elif kind == "card":
        from firmware_bridge.nidaq.driver import Card
        from firmware_bridge.nidaq.emulator import CardEmulator
        from rtgait.sources.card import CardInputs, CardSource

        device, inputs = CardEmulator(clock, signal), CardInputs({"a": "ai0"}, rate_hz, 10.0, "diff", None, None)
        with closing(CardSource(Card("emulator", device.new_task), inputs, clock)) as source:
            source.open()
            yield Feed(source, device, signal)
    else:
        device, stream, driver = _streaming(kind, rate_hz, signal, clock, chunk_s)
        device.link = PoorLink(LinkQuality(**link))
        with device, closing(stream(driver, "the amplifier", rate_hz, ("a",), clock)) as source:
            source.open()
            yield Feed(source, device, signal)
