"""The simulated subject, with no device between it and the loop."""

from rtgait.rig.kind import SourceKind
from rtgait.rig.wiring import Wiring
from rtgait.sources.playback import SimulatorSource
from rtgait.sources.source import Source


class SimulatorKind(SourceKind):
    """`kind = "simulator"`. The `[simulation]` table describes the subject."""

    @property
    def simulated(self) -> bool:
        return True

    def build(self, wiring: Wiring, needed: tuple[str, ...]) -> Source:
        subject = wiring.simulate_subject(None, None)
        return SimulatorSource(subject, subject.nominal_hz, subject.channels, wiring.clock)
