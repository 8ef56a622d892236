"""The simulated subject, with no device between it and the loop."""

from rtgait.rig.source_kind import SourceKind
from rtgait.rig.wiring import Wiring
from rtgait.simulation.amplifier import SimulatedAmplifier
from rtgait.sources.playback import SimulatorSource
from rtgait.sources.source import Source
from rtgait.sources.stream import StreamSource


class SimulatorKind(SourceKind):
    """`kind = "simulator"`. The `[simulation]` table describes the subject."""

    @property
    def simulated(self) -> bool:
        return True

    def build(self, wiring: Wiring, needed: tuple[str, ...]) -> Source:
        subject = wiring.simulate_subject(None, None)
        rate_hz, channels, settings = subject.nominal_hz, subject.channels, wiring.tables.simulation
        if not settings.poor_link:
            return SimulatorSource(subject, rate_hz, channels, wiring.clock)
        amplifier = SimulatedAmplifier(subject, rate_hz, len(channels), settings.link, wiring.clock)
        wiring.source_emulator = amplifier
        return StreamSource(amplifier, "the simulator", rate_hz, channels, wiring.clock)
